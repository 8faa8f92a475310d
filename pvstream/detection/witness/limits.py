"""Output that is held down on purpose: by the grid's cap, or by the inverter's own."""

import math

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    HELD_BACK,
    HOT,
    OVERVOLTAGE,
    PLAIN,
    STATUS,
    WELL,
    add_loss,
    clear,
    count_bad,
    counted_on,
    declare,
)
from pvstream.detection.witness.shares import expected_power
from pvstream.diagnosis import is_held_back
from pvstream.flags.inverter import is_hot, is_overvoltage
from pvstream.flags.power import LOWEST_CLIPPING, is_clipped, is_curtailed
from pvstream.records.faults import CLIPPING, CURTAILMENT

_FLAT = 0.012  # share by which clipped power strays from its level; tuned
_PLATEAU_MINUTES = 20  # of flat power that show a level at which the inverter clips; tuned
_PLATEAU_SWING = 1.05  # the factor by which the expected power must move while the actual does not; tuned
_COSTLY = 0.97  # share of the expected output below which a limit is worth an alarm; ours
_STRAIN_TICKS = 4  # for which heat or a high voltage still explains a stop, during which both fall; ours
_REPORT_MINUTES = 15  # at a costly limit that open the alarm; ours
_OVER_MINUTES = 60  # off the limit that resolve it; ours


@compiled
def _follow_plateau(point: Record, state: Record) -> None:
    """Keep the level at which the power stands flat, and the range of what was expected meanwhile."""
    expected = point.expected_w if math.isnan(point.own_w) else point.own_w  # its siblings may be clipping too
    if abs(point.p_ac / state.plateau - 1) <= _FLAT and not math.isnan(expected):
        state.plateau_minutes = counted_on(state.plateau_minutes, point.minutes)
        state.plateau += (point.p_ac - state.plateau) * point.minutes / (state.plateau_minutes + point.minutes)
        state.plateau_low, state.plateau_high = min(state.plateau_low, expected), max(state.plateau_high, expected)
    else:
        state.plateau, state.plateau_low, state.plateau_high, state.plateau_minutes = point.p_ac, expected, expected, 0


@compiled
def _is_at_learned_cap(point: Record, state: Record) -> bool:
    """An inverter's limit shows as a plateau that the light would have let it leave."""
    _follow_plateau(point, state)
    held = state.plateau_minutes >= _PLATEAU_MINUTES and state.plateau_high > _PLATEAU_SWING * state.plateau_low
    if held and state.plateau > LOWEST_CLIPPING * point.rating and state.plateau_high > _PLATEAU_SWING * state.plateau:
        state.cap = state.plateau
    elif point.p_ac > (1 + 2 * _FLAT) * state.cap:
        state.cap = 0.0
    return abs(point.p_ac / state.cap - 1) <= _FLAT


@compiled
def strain_of(state: Record, tick: int) -> int:
    """HOT or OVERVOLTAGE if the inverter has just been so, or else PLAIN."""
    return state.strain if tick - state.strained <= _STRAIN_TICKS else PLAIN


@compiled
def _note_strain(point: Record, state: Record, tick: int) -> None:
    if point.status == OVERVOLTAGE or (is_overvoltage(point.v_ac) and point.status != HOT):
        state.strain, state.strained = OVERVOLTAGE, tick
    elif point.status == HOT or is_hot(point.temp_inverter):
        state.strain, state.strained = HOT, tick


@compiled
def _is_held_with_plant(point: Record, state: Record, tick: int) -> bool:
    """The inverter holds back under no strain, and no sibling runs free: the plant as a whole has a limit."""
    no_free_sibling = math.isnan(point.peer) or point.group_own < _COSTLY - 2 * point.own_spread
    short = point.own < _COSTLY - 2 * point.own_spread
    return short and no_free_sibling and is_held_back(point.own, point.raw_vr) and strain_of(state, tick) == PLAIN


@compiled
def _count_spell(point: Record, condition: Record, curtailed: bool, cause: int, tick: int) -> None:
    if point.share < _COSTLY or (curtailed and point.irradiance > 0 and math.isnan(point.share)):
        count_bad(condition, tick, point.minutes)
        condition.good = 0
        if point.share < 1:
            add_loss(condition, point.expected_w - point.p_ac, point.minutes)
        if condition.kind != WELL or condition.bad >= _REPORT_MINUTES:
            declare(condition, CURTAILMENT if curtailed else CLIPPING, cause, False)


@compiled
def check_limits(point: Record, state: Record, condition: Record, pac0: float, tick: int) -> None:
    """Sets `limited`. One alarm covers a spell, and books what it costs."""
    if point.doubted:  # a frozen value looks like clipping at first
        clear(condition, PLAIN)
    if math.isnan(point.p_ac) or point.doubted:
        return
    _note_strain(point, state, tick)
    curtailed = point.status == STATUS or is_curtailed(point.p_ac, point.p_limit, pac0, point.rating)
    clipped = is_clipped(point.p_ac, pac0) or (_is_at_learned_cap(point, state) and strain_of(state, tick) == PLAIN)
    unlogged = not (curtailed or clipped) and _is_held_with_plant(point, state, tick)
    point.limited = curtailed or clipped or unlogged
    if point.limited:
        if not math.isnan(point.own):
            point.share, point.expected_w = point.own, expected_power(point.p_ac, point.own, point.own_w)
        _count_spell(point, condition, curtailed or unlogged, HELD_BACK if unlogged else PLAIN, tick)
        return
    condition.bad = 0
    if condition.kind != WELL and not math.isnan(point.share):
        condition.good += point.minutes
        if condition.good >= _OVER_MINUTES:
            clear(condition, PLAIN)
