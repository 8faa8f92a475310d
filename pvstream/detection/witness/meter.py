"""An array's own power reading: in the wrong unit, at odds with its DC side, frozen, or mixed with a battery's."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    BELOW_DC,
    FROZEN,
    HUNG,
    PLAIN,
    REVERSED,
    TOO_HIGH,
    UNIT_HIGH,
    UNIT_LOW,
    WELL,
    begin,
    clear,
    count_bad,
    counted_on,
    declare,
)
from pvstream.flags.power import (
    BATTERY_MINUTES,
    FROZEN_MINUTES,
    STANDBY,
    exceeds_light,
    is_below_dc,
    is_from_battery,
    is_frozen,
    is_in_kilowatts,
    is_in_milliwatts,
    is_limited,
    is_too_high,
    lags_dc,
    leaves_ceiling,
)
from pvstream.physics.power import TYPICAL_EFFICIENCY
from pvstream.records.faults import BAD_SENSOR
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY

_REPORT_MINUTES = 15  # of suspect readings that open the alarm; ours
_PROOF_MINUTES = 60  # of sound ones that resolve it, as at dawn a thousand times the power looks right for a while
_CALL_MINUTES = 120  # of readings that lag the DC side or hang, before someone is asked to look; ours
_HUNG_MINUTES = 10  # for which AC and DC power both stand exactly still, as they never do in sunlight; ours
_BATTERY_TICKS = 180 * TICKS_PER_DAY  # a battery may stay empty all winter; ours
_PROOF_OUTPUT = 0.1  # share of the rating below which a reading proves nothing; ours


@compiled
def _suspicion(point: Record, state: Record, spec: Record, model: Record, elevation: float) -> int:
    """The cause, or PLAIN."""
    p_dc = point.v_dc * point.i_dc
    if is_in_milliwatts(point.p_ac, p_dc, point.rating):
        return UNIT_HIGH
    if is_in_kilowatts(point.p_ac, p_dc, point.rating):
        return UNIT_LOW
    from_dc = p_dc * model.efficiency
    if is_too_high(point.p_ac, from_dc, point.poa_global, spec.pdc0):
        return TOO_HIGH
    frozen = is_frozen(point.p_ac, state.power_still, from_dc, point.poa_global, elevation, point.rating)
    if frozen:
        return FROZEN
    if is_limited(point.p_ac, point.p_limit, spec.pac0, point.rating):
        return PLAIN
    if is_below_dc(point.p_ac, from_dc, point.rating) and p_dc != state.last_dc:
        return REVERSED if is_below_dc(0.0, -point.p_ac, point.rating) else BELOW_DC
    hung = state.power_still >= _HUNG_MINUTES and p_dc == state.last_dc and point.p_ac > STANDBY * point.rating
    return HUNG if hung else PLAIN


@compiled
def _leave_out_battery(point: Record, state: Record, elevation: float, tick: int) -> None:
    """A hybrid inverter's AC power is not its modules'. Such an array is judged by its DC power."""
    p_dc = point.v_dc * point.i_dc
    if is_from_battery(point.p_ac, p_dc, elevation, point.rating):
        state.night_minutes = counted_on(state.night_minutes, point.minutes * (point.p_ac != state.last_power))
        state.battery = tick if state.night_minutes >= BATTERY_MINUTES else state.battery
    elif elevation > 0:
        state.night_minutes = 0
    if tick - state.battery < _BATTERY_TICKS:
        point.p_ac = TYPICAL_EFFICIENCY * p_dc if p_dc >= 0 or elevation < 0 else np.nan


@compiled
def _look_back(point: Record, state: Record, spec: Record, model: Record, condition: Record, tick: int) -> None:
    """A value that stood still while the DC power rose, and now catches up, was frozen and at no limit.

    While there is no alarm, `good` counts the minutes for which it has lagged.
    """
    if point.p_ac == state.last_power:
        lagging = lags_dc(point.p_ac, point.v_dc * point.i_dc * model.efficiency, point.rating)
        if lagging and not is_limited(point.p_ac, point.p_limit, spec.pac0, point.rating):
            condition.good = counted_on(condition.good, point.minutes)
        return
    if condition.good >= FROZEN_MINUTES and leaves_ceiling(point.p_ac, state.last_power):
        begin(condition, tick - state.power_still // TICK_MINUTES)
        declare(condition, BAD_SENSOR, FROZEN, True)
    condition.good = 0


@compiled
def _proves_sound(point: Record, state: Record, condition: Record) -> bool:
    still_high = condition.cause == TOO_HIGH and exceeds_light(point.p_ac, point.poa_global, point.rating)
    return point.p_ac > _PROOF_OUTPUT * point.rating and state.power_still == 0 and not still_high


@compiled
def _count_suspect(point: Record, state: Record, condition: Record, cause: int, tick: int) -> None:
    count_bad(condition, tick, point.minutes)
    condition.good = 0
    if condition.bad >= _REPORT_MINUTES and not condition.call:
        if condition.kind == WELL and cause in (FROZEN, HUNG):
            condition.since = tick - state.power_still // TICK_MINUTES
        passing = cause in (BELOW_DC, HUNG) or condition.cause == HUNG
        declare(condition, BAD_SENSOR, cause, condition.bad >= _CALL_MINUTES or not passing)


@compiled
def check_meter(
    point: Record, state: Record, spec: Record, model: Record, condition: Record, elevation: float, tick: int
) -> None:
    """Sets `doubted`."""
    _leave_out_battery(point, state, elevation, tick)
    if math.isnan(point.p_ac):
        return
    if condition.kind == WELL:
        _look_back(point, state, spec, model, condition, tick)
    state.power_still = counted_on(state.power_still, point.minutes) if point.p_ac == state.last_power else 0
    state.last_power = point.p_ac
    cause = _suspicion(point, state, spec, model, elevation)
    state.last_dc = point.v_dc * point.i_dc
    if cause != PLAIN:
        _count_suspect(point, state, condition, cause, tick)
    elif condition.kind == WELL:
        condition.bad = 0
    elif _proves_sound(point, state, condition):
        condition.good += point.minutes
        if condition.good >= _PROOF_MINUTES:
            clear(condition, PLAIN)
    point.doubted = cause != PLAIN or condition.kind != WELL
