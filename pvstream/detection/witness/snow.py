"""Snow: a whole group near zero in the cold. It excuses losses until the array has had the warmth to shed it."""

import math

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import OUTPUT, PLAIN, SNOW, WELL, declare
from pvstream.detection.state import Scene
from pvstream.models.ra import STC_IRRADIANCE
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY

_COVERED = 0.25  # share of the light's worth that covered modules make at most
_SETTLED_MINUTES = 120  # frost and morning shade pass sooner
_SHEDDING_TICKS = 2 * TICKS_PER_DAY
_MELTS_ABOVE = 5.0


@compiled
def check_snow(scene: Scene, start: int, stop: int, sun: float, tick: int, rules: Record) -> None:
    """For one group, in good sun."""
    covered, cold = 0, False
    for array in range(start, stop):
        point = scene.now[array]
        if math.isnan(point.p_ac) or point.doubted:
            continue
        suns = point.light / STC_IRRADIANCE if point.light >= rules.ra_min_irradiance else sun
        if point.p_ac > _COVERED * suns * point.rating or point.limited:
            covered = -len(scene.now)
        covered += 1
        cold = cold or (point.temp_module if math.isnan(point.temp_air) else point.temp_air) <= rules.snow_temperature
    for array in range(start, stop):
        point, state, condition = scene.now[array], scene.states[array], scene.conditions[array, OUTPUT]
        if math.isnan(point.p_ac):
            continue
        if covered < 0:
            state.cold_minutes = 0
        elif cold or state.cold_minutes > 0:
            state.cold_minutes = min(state.cold_minutes + point.minutes, 10_000)
        if state.cold_minutes >= _SETTLED_MINUTES and cold:
            state.snowed, state.thaw = tick, 0.0
            if condition.kind == WELL:
                condition.since, condition.loss_kwh = tick - state.cold_minutes // TICK_MINUTES, 0.0
                state.share = point.share = 0.0
                declare(condition, SNOW, PLAIN, False)
        if condition.kind == SNOW:
            state.thaw += max(0.0, point.temp_air - _MELTS_ABOVE) * point.minutes / 60 if point.temp_air > 0 else 0.0


@compiled
def is_snowy(state: Record, condition: Record, tick: int, rules: Record) -> bool:
    if state.thaw >= rules.thaw_degree_hours:
        return False
    return (
        state.cold_minutes > 0 or tick - state.snowed < _SHEDDING_TICKS or (condition.kind == SNOW and state.snowed > 0)
    )
