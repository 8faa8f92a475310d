"""An array's own power reading: in the wrong unit, too high to be true, or frozen."""

import math

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    FROZEN,
    PLAIN,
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
    FROZEN_MINUTES,
    exceeds_light,
    is_frozen,
    is_in_kilowatts,
    is_in_milliwatts,
    is_limited,
    is_too_high,
    lags_dc,
    leaves_ceiling,
)
from pvstream.records.faults import BAD_SENSOR
from pvstream.records.time import TICK_MINUTES

_REPORT_MINUTES = 15  # of suspect readings that open the alarm; ours
_PROOF_MINUTES = 60  # of sound ones that resolve it, as at dawn a thousand times the power looks right for a while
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
    return FROZEN if frozen else PLAIN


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
def check_meter(
    point: Record, state: Record, spec: Record, model: Record, condition: Record, elevation: float, tick: int
) -> None:
    """Sets `doubted`."""
    if math.isnan(point.p_ac):
        return
    if condition.kind == WELL:
        _look_back(point, state, spec, model, condition, tick)
    state.power_still = counted_on(state.power_still, point.minutes) if point.p_ac == state.last_power else 0
    state.last_power = point.p_ac
    cause = _suspicion(point, state, spec, model, elevation)
    if cause != PLAIN:
        count_bad(condition, tick, point.minutes)
        condition.good = 0
        if condition.kind == WELL and condition.bad >= _REPORT_MINUTES:
            if cause == FROZEN:
                condition.since = tick - state.power_still // TICK_MINUTES
            declare(condition, BAD_SENSOR, cause, True)
    elif condition.kind == WELL:
        condition.bad = 0
    elif _proves_sound(point, state, condition):
        condition.good += point.minutes
        if condition.good >= _PROOF_MINUTES:
            clear(condition, PLAIN)
    point.doubted = cause != PLAIN or condition.kind != WELL
