"""Part of the output is missing: a fast count for large losses, summed evidence for small ones, and the diagnosis."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    ALL_SIBLINGS,
    LATE_START,
    NO_ELECTRICS,
    OPEN_STRING,
    OUTAGE,
    PLAIN,
    SHADING,
    SHORT_CIRCUIT,
    SNOW,
    UNDERPERFORMANCE,
    WELL,
    WHOLE_PLANT,
    clear,
    declare,
)
from pvstream.detection.state import forget
from pvstream.records.time import TICK_MINUTES

_MEMORY_MINUTES = 180.0
_RIVAL_MINUTES = 60
_RESTART_MINUTES = 15
_ONSET_TICKS = 2
_GRAVE_LOSS = 0.4
_HASTE = 2.0
_MOVED = 0.08  # a shift in IR or VR that weather does not explain


@compiled
def _diagnose(state: Record) -> tuple[int, int]:
    """An open string takes current, a short takes voltage, shade moves both, and an inverter's loss moves neither."""
    if math.isnan(state.ir + state.vr):
        return UNDERPERFORMANCE, NO_ELECTRICS
    current, voltage = 1 - state.ir, 1 - state.vr
    if max(current, voltage) < (1 - state.share) / 3:
        return UNDERPERFORMANCE, PLAIN
    if min(abs(current), voltage) > max(_MOVED, max(current, voltage) / 3):
        return SHADING, PLAIN
    return OPEN_STRING if current > voltage else SHORT_CIRCUIT, PLAIN


@compiled
def _remember(point: Record, state: Record, minutes: float) -> None:
    """Fold a bad point into the run's means, which the alarm then quotes."""
    fresh = state.weight == 0
    state.weight = min(state.weight + minutes, _MEMORY_MINUTES)
    pull = minutes / state.weight
    state.share = point.share if fresh else state.share + pull * (point.share - state.share)
    if fresh or math.isnan(state.ir + state.vr):
        state.ir, state.vr = point.ir, point.vr
    elif not math.isnan(point.ir + point.vr):
        state.ir, state.vr = state.ir + pull * (point.ir - state.ir), state.vr + pull * (point.vr - state.vr)


@compiled
def _summed(total: float, loss: float, least: float, spread: float, minutes: int, rules: Record) -> float:
    """A CUSUM in minutes. Each point's say is bounded, so a deep passing shadow counts no more than a small fault."""
    if math.isnan(loss + spread):
        return total
    floor = max(least, rules.small_spreads * spread) / math.sqrt(rules.sensitivity)
    say = min(1.0, max(-1.5, (loss - floor) / (0.5 * least)))
    return max(0.0, total + say * minutes * min(1.0, (rules.steady_spread / spread) ** 2))


@compiled
def _is_large(loss: float, spread: float, rules: Record) -> bool:
    return loss > max(rules.large_loss, rules.large_spreads * spread) / math.sqrt(rules.sensitivity)


@compiled
def _announce(point: Record, state: Record, condition: Record, common: bool, snowy: bool) -> None:
    kind, cause = _diagnose(state)
    point.share, point.ir, point.vr = state.share, state.ir, state.vr
    state.suspended = not snowy
    if snowy:
        declare(condition, SNOW, PLAIN, False)
    else:
        declare(condition, UNDERPERFORMANCE if common else kind, ALL_SIBLINGS if common else cause, True)


@compiled
def _by_model_alone(point: Record) -> None:
    point.ir *= point.own / point.share
    point.share, point.spread, point.expected_w = point.own, point.own_spread, point.p_ac / point.own


@compiled
def _gather(point: Record, state: Record, condition: Record, snowy: bool, tick: int, rules: Record) -> None:
    quiet = condition.bad == 0 and state.common_minutes == 0 and state.power_sum + state.voltage_sum == 0
    if quiet:
        condition.since, condition.loss_kwh, state.weight = tick, 0.0, 0.0
    loss, minutes = 1 - point.share, point.minutes
    # A short or a blown fuse comes in one step. A tracker that is slow to find the maximum power point, or shade, does
    # not: unless they take very much, they are left to the sums.
    sudden = condition.bad > 0 or tick - state.normal <= _ONSET_TICKS + minutes // TICK_MINUTES or loss > _GRAVE_LOSS
    off_peak = point.ir > 1.03 + point.spread  # below its best voltage an array gives more current, as no fault does
    if loss < rules.small_loss:
        state.normal = tick
    dropped = min(loss, 1 - point.vr) > max(rules.large_voltage, rules.large_spreads * point.vr_spread) and point.vr > 0
    if (_is_large(loss, point.spread, rules) or dropped) and sudden and point.sunlit and not off_peak:
        if condition.bad == 0 and max(state.power_sum, state.voltage_sum) < rules.small_minutes / 2:
            condition.since, condition.loss_kwh, state.weight = tick, 0.0, 0.0
        condition.bad += minutes
    elif loss < rules.large_loss or not point.sunlit or _is_large(1.0, 2 * point.spread, rules):
        condition.bad = 0
    state.power_sum = _summed(
        state.power_sum,
        min(loss, rules.small_loss) if off_peak else loss,
        rules.small_loss,
        point.spread,
        minutes,
        rules,
    )
    if _is_large(loss / 1.5, point.spread / 1.5, rules) and point.sunlit and not off_peak:
        state.power_sum += _HASTE * minutes  # a large loss whose onset nobody saw, at night or under cloud
    # A short takes power and voltage alike. Under shade the tracker trades one for the other.
    voltage = min(1 - point.vr, loss + rules.small_voltage / 2) if 1 - point.vr < 1.6 * loss + 2 * point.spread else 0.0
    if point.sunlit and not off_peak:
        state.voltage_sum = _summed(state.voltage_sum, voltage, rules.small_voltage, point.vr_spread, minutes, rules)

    # Siblings that all fail clear each other, so that takes the sensor's word alone, for longer.
    common = _is_large(1 - max(point.own, point.group_own), 1.25 * point.own_spread, rules) and point.group_own > 0
    if common and point.sunlit and not off_peak:
        state.common_minutes += minutes
        if condition.bad == 0:
            _by_model_alone(point)
    elif not math.isnan(point.own) and not common:
        state.common_minutes = 0
    condition.loss_kwh += max(0.0, point.expected_w - point.p_ac) * minutes / 60_000
    _remember(point, state, minutes * min(1.0, (rules.steady_spread / point.spread) ** 2))

    if condition.bad >= max(rules.large_minutes, 3 * minutes):
        _announce(point, state, condition, False, snowy)
    elif state.common_minutes >= rules.common_minutes:
        _announce(point, state, condition, True, snowy)
    elif max(state.power_sum, state.voltage_sum) >= rules.small_minutes / rules.sensitivity:
        _announce(point, state, condition, False, snowy)


@compiled
def _follow(point: Record, state: Record, condition: Record, snowy: bool, rules: Record) -> None:
    """A standing fault ends when the output is nearer to normal than to the fault."""
    if (condition.cause == ALL_SIBLINGS or condition.kind == SNOW) and point.own < point.share:
        _by_model_alone(point)
    loss, depth = 1 - point.share, min(max(1 - state.share, rules.small_loss), 0.3)
    condition.loss_kwh += max(0.0, point.expected_w - point.p_ac) * point.minutes / 60_000
    spread = point.spread
    if condition.kind == SHORT_CIRCUIT and point.vr_spread < spread and point.vr > 0:
        loss, spread = (1 - point.vr + min(loss, 1 - point.vr)) / 2, point.vr_spread
    minutes = point.minutes * min(1.0, (depth / (rules.recovery_spreads * spread)) ** 2)
    if loss < depth / 2:
        state.recovery += minutes
        if state.recovery >= rules.recovery_minutes:
            clear(condition, PLAIN)
            forget(state)
        return
    state.recovery = max(0.0, state.recovery - minutes)
    _remember(point, state, point.minutes * min(1.0, (rules.steady_spread / point.spread) ** 2))
    kind = SNOW if condition.kind == SNOW and snowy else _diagnose(state)[0]
    state.rival_count = min(state.rival_count + point.minutes, _RIVAL_MINUTES) if kind == state.rival else 0
    state.rival = kind
    if kind != condition.kind and state.rival_count >= _RIVAL_MINUTES and condition.cause != ALL_SIBLINGS:
        _announce(point, state, condition, False, False)


@compiled
def _restarted(point: Record, state: Record, condition: Record, rules: Record) -> None:
    """Power is back after an outage. The alarm goes on if a fault stood before it, or if much is still missing."""
    if point.p_ac < rules.min_output / 2 * point.rating and not point.share > 0.5:
        return
    if state.suspended:
        _announce(point, state, condition, False, False)
    elif _is_large(1 - point.share, point.spread, rules) and condition.cause != WHOLE_PLANT:
        state.recovery, condition.good = 0.0, condition.good + point.minutes
        _remember(point, state, point.minutes)
        if condition.good >= _RIVAL_MINUTES:
            condition.good = 0
            _announce(point, state, condition, False, False)
    else:
        state.recovery += point.minutes
        if state.recovery >= _RESTART_MINUTES:
            clear(condition, PLAIN)
            forget(state)


@compiled
def producing_point(point: Record, state: Record, condition: Record, snowy: bool, tick: int, rules: Record) -> None:
    if condition.kind == OUTAGE or condition.kind == LATE_START:
        if point.limited:
            point.share = np.nan
        _restarted(point, state, condition, rules)
    elif math.isnan(point.share) or point.limited:
        if condition.kind == SNOW and point.p_ac > rules.good_sun * point.rating and not point.learned:
            clear(condition, PLAIN)
    elif condition.kind == WELL:
        _gather(point, state, condition, snowy, tick, rules)
    else:
        _follow(point, state, condition, snowy, rules)
