"""Output that is held down on purpose: by the grid's cap, or by the inverter's own."""

import math

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import CLIPPING, CURTAILMENT, PLAIN, WELL, clear, count_bad, declare

_FLAT = 0.012  # how far clipped power strays from its level
_PLATEAU_MINUTES = 20
_PLATEAU_SWING = 1.05  # how much the expected power must move while the actual does not
_LEAST_CAP = 0.4  # share of nameplate
_REPORT_MINUTES = 15
_OVER_MINUTES = 60


@compiled
def _is_clipping(point: Record, state: Record, pac0: float) -> bool:
    if point.p_ac >= 0.98 * pac0:
        return True
    expected = point.expected_w if math.isnan(point.own_w) else point.own_w  # its siblings may be clipping too
    if abs(point.p_ac / state.plateau - 1) <= _FLAT and not math.isnan(expected):
        state.plateau_minutes = min(state.plateau_minutes + point.minutes, 10_000)
        state.plateau += (point.p_ac - state.plateau) * point.minutes / (state.plateau_minutes + point.minutes)
        state.plateau_low, state.plateau_high = min(state.plateau_low, expected), max(state.plateau_high, expected)
    else:
        state.plateau, state.plateau_low, state.plateau_high, state.plateau_minutes = point.p_ac, expected, expected, 0
    held = state.plateau_minutes >= _PLATEAU_MINUTES and state.plateau_high > _PLATEAU_SWING * state.plateau_low
    if held and state.plateau > _LEAST_CAP * point.rating and state.plateau_high > _PLATEAU_SWING * state.plateau:
        state.cap = state.plateau
    elif point.p_ac > (1 + 2 * _FLAT) * state.cap:
        state.cap = 0.0
    return abs(point.p_ac / state.cap - 1) <= _FLAT


@compiled
def check_limits(point: Record, state: Record, condition: Record, pac0: float, tick: int) -> None:
    """Sets `limited`. One alarm covers a spell, and books what it costs."""
    if point.doubted:  # a frozen value looks like clipping at first
        clear(condition, PLAIN)
    if math.isnan(point.p_ac) or point.doubted:
        return
    curtailed = point.p_ac >= 0.95 * point.p_limit - 0.005 * point.rating
    point.limited = curtailed or _is_clipping(point, state, pac0)
    if not math.isnan(point.own) and point.limited:
        point.share, point.expected_w = point.own, point.p_ac / point.own if point.own > 0.05 else point.own_w
    if point.limited and (point.share < 0.97 or (curtailed and point.light > 0 and math.isnan(point.share))):
        count_bad(condition, tick, point.minutes)
        condition.good = 0
        if point.share < 1:
            condition.loss_kwh += (point.expected_w - point.p_ac) * point.minutes / 60_000
        if condition.kind != WELL or condition.bad >= _REPORT_MINUTES:
            declare(condition, CURTAILMENT if curtailed else CLIPPING, PLAIN, False)
    elif not point.limited:
        condition.bad = 0
        if condition.kind != WELL and not math.isnan(point.share):
            condition.good += point.minutes
            if condition.good >= _OVER_MINUTES:
                clear(condition, PLAIN)
