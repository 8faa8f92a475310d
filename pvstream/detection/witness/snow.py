"""Snow: a whole group near zero in the cold. It excuses losses until the array has had the warmth to shed it."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import OUTPUT, PLAIN, WELL, begin, counted_on, declare
from pvstream.detection.state import Scene
from pvstream.flags.cover import is_freezing, is_uncovered
from pvstream.physics.power import STC_IRRADIANCE
from pvstream.records.faults import SNOW
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY

_SETTLED_MINUTES = 120  # of a covered group that show snow, as frost and morning shade pass sooner; ours
_SHEDDING_TICKS = 2 * TICKS_PER_DAY  # for which a loss after snow is still put down to it; ours
_MELTS_ABOVE = 5.0  # °C of the air; ours


@compiled
def _covered_and_cold(now: np.ndarray, sun: float, rules: Record) -> tuple[bool, bool]:
    """Whether no array of the group makes more than it could under snow, and whether any shows frost."""
    covered, cold = True, False
    for point in now:
        if not (math.isnan(point.p_ac) or point.doubted):
            suns = point.light / STC_IRRADIANCE if point.light >= rules.ra_min_irradiance else sun
            covered = covered and not (is_uncovered(point.p_ac, suns * point.rating) or point.limited)
            cold = cold or is_freezing(point.temp_module, point.temp_air, rules.snow_temperature)
    return covered, cold


@compiled
def check_snow(scene: Scene, start: int, stop: int, sun: float, tick: int, rules: Record) -> None:
    """For one group, in good sun."""
    covered, cold = _covered_and_cold(scene.now[start:stop], sun, rules)
    for array in range(start, stop):
        point, state, condition = scene.now[array], scene.states[array], scene.conditions[array, OUTPUT]
        if math.isnan(point.p_ac):
            continue
        if not covered:
            state.cold_minutes = 0
        elif cold or state.cold_minutes > 0:
            state.cold_minutes = counted_on(state.cold_minutes, point.minutes)
        if state.cold_minutes >= _SETTLED_MINUTES and cold:
            state.snowed, state.thaw = tick, 0.0
            if condition.kind == WELL:
                begin(condition, tick - state.cold_minutes // TICK_MINUTES)
                state.share = point.share = 0.0
                declare(condition, SNOW, PLAIN, False)
        if condition.kind == SNOW and point.temp_air > _MELTS_ABOVE:
            state.thaw += (point.temp_air - _MELTS_ABOVE) * point.minutes / 60


@compiled
def is_snowy(state: Record, condition: Record, tick: int, rules: Record) -> bool:
    if state.thaw >= rules.thaw_degree_hours:
        return False
    return (
        state.cold_minutes > 0 or tick - state.snowed < _SHEDDING_TICKS or (condition.kind == SNOW and state.snowed > 0)
    )
