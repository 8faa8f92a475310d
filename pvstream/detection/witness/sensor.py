"""A group's irradiance sensor, judged by its arrays and by the sky that it usually sees."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    ALL_SIBLINGS,
    BAD_SENSOR,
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
    declare,
)
from pvstream.detection.state import Scene, forget
from pvstream.models.model import CLEAR, RA
from pvstream.models.profile import usual
from pvstream.models.ra import STC_IRRADIANCE
from pvstream.models.robust import quantile

_STILL_MINUTES = 40
_LONGEST_PROOF = 1500  # sunlit minutes, about three days: a loose contact comes and goes


@compiled
def _verdict(scene: Scene, lead: int, light: float, output: float, tick: int, rules: Record) -> int:
    """The cause if the sensor is wrong now, PLAIN if it is right, and -1 if nothing shows."""
    if scene.states[lead].light_still >= _STILL_MINUTES and (light > 100 or output > rules.good_sun):
        return FROZEN
    if math.isnan(light):
        return MISSING if output > rules.good_sun and scene.now[lead].model == RA else -1
    suns = light / STC_IRRADIANCE
    if output > rules.good_sun and output > rules.sensor_ratio * suns:
        return READS_LOW
    clear_sky = usual(scene.profiles[lead], CLEAR, tick) if scene.now[lead].learned else np.nan
    if output > rules.min_output and suns > 1.2 * rules.sensor_ratio * output:  # either it or every array is wrong
        beyond = suns > rules.sensor_ratio or suns > rules.sensor_ratio * clear_sky + 0.1
        return READS_HIGH if beyond else -1
    return PLAIN if output > rules.good_sun else -1


@compiled
def _weigh(condition: Record, cause: int, minutes: int, tick: int, call_after: float, rules: Record) -> None:
    if cause == PLAIN and condition.kind == WELL:
        condition.bad = max(0, condition.bad - minutes)
    elif cause == PLAIN:
        condition.good += minutes
        if condition.good >= min(max(60, condition.bad), _LONGEST_PROOF):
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
def check_sensor(scene: Scene, start: int, stop: int, alone: bool, minutes: int, tick: int, rules: Record) -> None:
    """Sets each array's `light`. The group's counts are kept with its first watched array."""
    now, values, conditions = scene.now, scene.scratch, scene.conditions
    lead, count = -1, 0
    for array in range(start, stop):
        lead = array if lead < 0 and now[array].watched else lead
        if not math.isnan(now[array].poa_global):
            values[count] = now[array].poa_global
            count += 1
    if lead < 0:
        return
    light, count = quantile(values, count, 0.5), 0
    for array in range(start, stop):
        if now[array].p_ac / now[array].rating > rules.zero_output and not now[array].doubted:
            values[count] = now[array].p_ac / now[array].rating
            count += 1
    state, condition = scene.states[lead], conditions[lead, IRRADIANCE]
    if not math.isnan(light):
        state.light_still = min(state.light_still + minutes, 10_000) if np.float32(light) == state.last_light else 0
        state.last_light = light
    cause = _verdict(scene, lead, light, quantile(values, count, 0.5), tick, rules)
    _weigh(condition, cause, minutes, tick, rules.sensor_minutes if alone else rules.sensor_call_minutes, rules)

    for array in range(start, stop):
        if not now[array].watched:
            continue
        conditions[array, IRRADIANCE].since = condition.since
        declare(conditions[array, IRRADIANCE], condition.kind, condition.cause, condition.call)
        if condition.kind == WELL and cause <= PLAIN:
            now[array].light = light if math.isnan(now[array].poa_global) else now[array].poa_global
        elif conditions[array, OUTPUT].cause == ALL_SIBLINGS and condition.kind != WELL:  # it was the sensor all along
            clear(conditions[array, OUTPUT], PLAIN)
            forget(scene.states[array])
