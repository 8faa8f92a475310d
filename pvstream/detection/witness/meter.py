"""An array's own power reading: in the wrong unit, or frozen."""

import math

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    BAD_SENSOR,
    FROZEN,
    PLAIN,
    UNIT_HIGH,
    UNIT_LOW,
    WELL,
    clear,
    count_bad,
    declare,
)
from pvstream.models.ra import STC_IRRADIANCE

_UNIT_STEP = 30  # a reading this many times off is in another unit, whatever the fault
_STILL_MINUTES = 30
_MINUTES = 15
_PROOF_MINUTES = 60  # at dawn, a thousand times the power looks right for a while


@compiled
def _suspicion(point: Record, state: Record, sun: float) -> int:
    """The cause, or PLAIN."""
    output, dc = point.p_ac / point.rating, point.v_dc * point.i_dc
    if output > _UNIT_STEP or (dc > 0.02 * point.rating and point.p_ac > _UNIT_STEP * dc and output > 2):
        return UNIT_HIGH
    if dc > 0.1 * point.rating and dc / _UNIT_STEP**2 / 3 < point.p_ac < dc / _UNIT_STEP**2 * 3:
        return UNIT_LOW
    # Clipping holds the power still too, but never above what the light allows, and the DC side goes on moving.
    impossible = sun < -2 or (output > 0.05 and output > 1.5 * point.poa_global / STC_IRRADIANCE)
    return FROZEN if state.power_still >= _STILL_MINUTES and output > 0.02 and impossible else PLAIN


@compiled
def check_meter(point: Record, state: Record, condition: Record, sun: float, tick: int) -> None:
    if math.isnan(point.p_ac):
        return
    still = point.p_ac == state.last_power
    state.power_still = min(state.power_still + point.minutes, 10_000) if still else 0
    state.last_power = point.p_ac
    cause = _suspicion(point, state, sun)
    if cause != PLAIN:
        count_bad(condition, tick, point.minutes)
        condition.good = 0
        if condition.kind == WELL and condition.bad >= _MINUTES:
            if cause == FROZEN:
                condition.since = tick - state.power_still // 5
            declare(condition, BAD_SENSOR, cause, True)
    elif condition.kind == WELL:
        condition.bad = 0
    elif point.p_ac > 0.1 * point.rating and not still:
        condition.good += point.minutes
        if condition.good >= _PROOF_MINUTES:
            clear(condition, PLAIN)
    point.doubted = cause != PLAIN or condition.kind != WELL
