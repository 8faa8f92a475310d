"""A group's irradiance sensor, judged by its arrays and by the sky that it usually sees."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    ALL_SIBLINGS,
    FROZEN,
    IRRADIANCE,
    MISSING,
    OUTPUT,
    PLAIN,
    READS_HIGH,
    READS_LOW,
    WELL,
    clear,
    count_bad,
    counted_on,
    declare,
)
from pvstream.detection.state import Workspace, forget
from pvstream.detection.witness.shares import has_lost_voltage
from pvstream.models.model import CLEAR, RA
from pvstream.models.profile import usual
from pvstream.models.robust import quantile
from pvstream.physics.power import STC_IRRADIANCE
from pvstream.records.faults import BAD_SENSOR

_STILL_MINUTES = 40  # of one value in daylight that show a frozen sensor; ours
_DAYLIGHT = 100  # W/m² that no sensor shows at night; ours
_LOSS_MARGIN = 1.2  # irradiance over output, of an array with the usual losses; ours
_CLOUD_EDGE = 0.1  # kW/m² that the edge of a cloud may add to a clear sky; ours
_SHORTEST_PROOF, _LONGEST_PROOF = 60, 1500  # sunlit minutes that resolve it, as a loose contact comes and goes; ours
_SURPLUS = 1.12  # times what its sensor allows, which a group makes only if the sensor is wrong; ours
_SURPLUS_MINUTES = 60  # of that, after which a loss by the same sensor is not believed; ours
_FORGIVEN = 0.1  # minutes of that which each other minute takes away; ours
_UNKNOWN = -1


@compiled
def _verdict(space: Workspace, lead: int, light: float, output: float, tick: int, rules: Record) -> int:
    """The cause if the sensor is wrong now, PLAIN if it is right, and _UNKNOWN if nothing shows."""
    if space.states[lead].light_still >= _STILL_MINUTES and (light > _DAYLIGHT or output > rules.good_sun):
        return FROZEN
    if math.isnan(light):
        return (
            MISSING
            if output > rules.good_sun and space.now[lead].model == RA and space.now[lead].expected
            else _UNKNOWN
        )
    suns = light / STC_IRRADIANCE
    if output > rules.good_sun and output > rules.sensor_ratio * suns:
        return READS_LOW
    clear_sky = usual(space.profiles[lead], CLEAR, tick) if space.now[lead].learned else np.nan
    if output > rules.min_output and suns > _LOSS_MARGIN * rules.sensor_ratio * output:  # it or every array is wrong
        beyond = suns > rules.sensor_ratio or suns > rules.sensor_ratio * clear_sky + _CLOUD_EDGE
        return READS_HIGH if beyond else _UNKNOWN
    return PLAIN if output > rules.good_sun else _UNKNOWN


@compiled
def _weigh(condition: Record, cause: int, minutes: int, tick: int, call_after: float, rules: Record) -> None:
    if cause == PLAIN and condition.kind == WELL:
        condition.bad = max(0, condition.bad - minutes)
    elif cause == PLAIN:
        condition.good += minutes
        if condition.good >= min(max(_SHORTEST_PROOF, condition.bad), _LONGEST_PROOF):
            clear(condition, PLAIN)
    elif cause == MISSING and condition.bad >= rules.sensor_minutes:
        condition.good = 0  # a missing value misleads nobody, so it never asks for a person
    elif cause > PLAIN:
        count_bad(condition, tick, minutes)
        condition.good = 0
        if condition.bad >= rules.sensor_minutes:
            call = condition.bad >= call_after and cause != MISSING
            declare(condition, BAD_SENSOR, condition.cause if condition.call else cause, call)


@compiled
def _medians(now: np.ndarray, scratch: np.ndarray, rules: Record) -> tuple[float, float]:
    """Of a group's irradiance, and of the output of its running arrays as a share of their ratings."""
    count = 0
    for point in now:
        scratch[count] = point.poa_global
        count += not math.isnan(point.poa_global)
    light, count = quantile(scratch, count, 0.5), 0
    for point in now:
        scratch[count] = point.p_ac / point.rating
        count += scratch[count] > rules.zero_output and not point.doubted
    return light, quantile(scratch, count, 0.5)


@compiled
def check_step(point: Record, state: Record, high_sun: bool, rules: Record) -> None:
    """A sensor whose clock has slipped, or that has been turned, reads too little at one time of day and too much at
    another. So after a surplus, a loss that only the sensor shows is not believed for a while.
    """
    own = point.own if math.isnan(point.peer) else point.group_own
    if own > _SURPLUS + point.own_spread and point.p_ac > rules.good_sun * point.rating and high_sun:
        state.surplus_minutes = state.surplus_minutes + point.minutes
        if state.surplus_minutes >= _SURPLUS_MINUTES:
            state.surplus_minutes = 3 * _SURPLUS_MINUTES
    elif own > 0:
        state.surplus_minutes = max(0.0, state.surplus_minutes - _FORGIVEN * point.minutes)
    only_by_sensor = own < 1 - rules.small_loss and not has_lost_voltage(point, rules)
    if only_by_sensor and state.surplus_minutes >= _SURPLUS_MINUTES:
        point.own, point.group_own = np.nan if math.isnan(point.peer) else point.own, np.nan


@compiled
def check_sensor(space: Workspace, start: int, stop: int, alone: bool, minutes: int, tick: int, rules: Record) -> None:
    """Sets each array's `light`. The group's counts are kept with its first watched array."""
    now, conditions, lead = space.now, space.conditions, start
    while lead < stop and not now[lead].watched:
        lead += 1
    if lead == stop:
        return
    light, output = _medians(now[start:stop], space.scratch, rules)
    state, condition = space.states[lead], conditions[lead, IRRADIANCE]
    if not math.isnan(light):
        state.light_still = counted_on(state.light_still, minutes) if np.float32(light) == state.last_light else 0
        state.last_light = light
    cause = _verdict(space, lead, light, output, tick, rules)
    _weigh(condition, cause, minutes, tick, rules.sensor_minutes if alone else rules.sensor_call_minutes, rules)

    for array in range(start, stop):
        if not now[array].watched:
            continue
        conditions[array, IRRADIANCE].since, conditions[array, IRRADIANCE].good = condition.since, condition.good
        declare(conditions[array, IRRADIANCE], condition.kind, condition.cause, condition.call)
        if condition.kind == WELL and cause <= PLAIN:
            now[array].irradiance = light if math.isnan(now[array].poa_global) else now[array].poa_global
        elif conditions[array, OUTPUT].cause == ALL_SIBLINGS and condition.kind != WELL:  # it was the sensor all along
            clear(conditions[array, OUTPUT], PLAIN)
            forget(space.states[array])
