"""Snow: a whole group far down in the cold. It excuses losses until the array has had time to shed it."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import OUTPUT, PLAIN, WELL, begin, counted_on, declare
from pvstream.detection.state import Workspace
from pvstream.flags.cover import is_freezing, is_uncovered
from pvstream.physics.power import STC_IRRADIANCE
from pvstream.records.faults import DERATING, SNOW
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY

_SETTLED_MINUTES = 120  # of a covered group that show snow, as frost and morning shade pass sooner; ours
_SHEDDING_TICKS = 2 * TICKS_PER_DAY  # for which a loss after snow is still put down to it; ours
_THIN_SNOW = 0.75  # share of its usual output below which a whole group in frost is under snow; ours
_SNOW_LATITUDE, _WINTER_NOON = 43.0, 40.0  # degrees. With no thermometer, snow is likely further north in winter; ours
_NIGHT_TICKS = TICKS_PER_DAY // 3
_CLEAR_SIBLINGS = 1.5  # degree-hours that an hour of sun counts for, at zero beside clear siblings; half above zero
_MELTS_ABOVE = 5.0  # °C of the air; ours


@compiled
def _covered_and_cold(now: np.ndarray, sun: float, rules: Record) -> tuple[bool, bool]:
    """Whether no array of the group makes more than it could under snow, and whether any shows frost."""
    covered, cold = True, False
    for point in now:
        if not (math.isnan(point.p_ac) or point.doubted):
            suns = point.irradiance / STC_IRRADIANCE if point.irradiance >= rules.ra_min_irradiance else sun
            thin = max(point.own, point.group_own) < _THIN_SNOW and point.group_own > 0 and not point.vr < _THIN_SNOW
            covered = covered and (thin or not is_uncovered(point.p_ac, suns * point.rating)) and not point.limited
            cold = cold or is_freezing(point.temp_module, point.temp_air, rules.snow_temperature)
    return covered, cold


@compiled
def check_snow(space: Workspace, start: int, stop: int, sun: float, tick: int, rules: Record) -> None:
    """For one group, in good sun."""
    covered, cold = _covered_and_cold(space.now[start:stop], sun, rules)
    for array in range(start, stop):
        point, state, condition = space.now[array], space.states[array], space.conditions[array, OUTPUT]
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
        if condition.kind == SNOW:
            warmth = point.temp_air - _MELTS_ABOVE if point.temp_air > _MELTS_ABOVE else 0.0
            clear = point.peers > rules.good_sun and not covered
            state.thaw += (warmth + _CLEAR_SIBLINGS * clear * (1.0 if point.p_ac <= 0 else 0.5)) * point.minutes / 60


@compiled
def is_wintry(now: np.ndarray, latitude: float, noon: float) -> bool:
    """Whether snow is likely, at a plant that measures no temperature."""
    wintry = abs(latitude) > _SNOW_LATITUDE and noon < _WINTER_NOON
    for point in now:
        wintry = wintry and math.isnan(point.temp_air) and math.isnan(point.temp_module)
    return wintry


@compiled
def is_snowy(state: Record, condition: Record, wintry: bool, tick: int, rules: Record) -> bool:
    if state.thaw >= rules.thaw_degree_hours:
        return False
    onset = tick if condition.bad > 0 else condition.since
    if wintry and condition.kind == WELL and condition.held != DERATING and onset - state.normal > _NIGHT_TICKS:
        return True  # it has not been seen clear since the night
    if wintry and condition.kind == SNOW:
        return True
    return (
        state.cold_minutes > 0 or tick - state.snowed < _SHEDDING_TICKS or (condition.kind == SNOW and state.snowed > 0)
    )
