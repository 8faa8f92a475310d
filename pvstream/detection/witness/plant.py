"""One tick of one plant: first the instruments, then the witnesses, then each array."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import LIMIT, METER, OUTPUT, SHADE, WELL
from pvstream.detection.state import Workspace
from pvstream.detection.witness.habits import check_nameplates, check_shade
from pvstream.detection.witness.limits import check_limits
from pvstream.detection.witness.losses import producing_point
from pvstream.detection.witness.meter import check_meter
from pvstream.detection.witness.outage import check_blackout, zero_point
from pvstream.detection.witness.sensor import check_sensor, check_step
from pvstream.detection.witness.shares import allow_for_the_unknown, ask_model, ask_siblings, combine
from pvstream.detection.witness.snow import check_snow, is_snowy, is_wintry
from pvstream.detection.witness.strings import check_strings
from pvstream.flags.power import is_zero
from pvstream.physics.sun import sun_height

_MANY = 4  # arrays; ours
_NEAR_NOON = 0.8  # share of noon's elevation from which the sun counts as high, in a northern winter; ours


@compiled
def _sunshine(now: np.ndarray, high_sun: bool, rules: Record) -> float:
    """The most sun that a trusted array or sensor shows, as a share of nameplate.

    A low sun can light one array of many by itself, such as a tracker that has stalled facing it. Then it takes two.
    """
    sensed = best = second = 0.0
    for point in now:
        if point.irradiance / rules.good_irradiance * rules.good_sun > sensed:
            sensed = point.irradiance / rules.good_irradiance * rules.good_sun
        if point.p_ac / point.rating > second and not point.doubted:
            best, second = max(best, point.p_ac / point.rating), min(best, point.p_ac / point.rating)
    return max(sensed, best if high_sun or len(now) < _MANY else second)


@compiled
def _is_first_of_group(specs: np.ndarray, array: int) -> bool:
    return array == 0 or specs[array - 1].group_stop == array


@compiled
def _ask_witnesses(space: Workspace, plant: Record, cadence: int, high_sun: bool, tick: int, rules: Record) -> None:
    """Set what is expected of each array, and whether it is at a limit."""
    specs, alone = space.specs, plant.stop - plant.start == 1
    for array in range(plant.start, plant.stop):
        if _is_first_of_group(specs, array):
            check_sensor(space, array, specs[array].group_stop, alone, cadence, tick, rules)
        ask_model(space, array, tick, rules)
    ask_siblings(space, plant.start, plant.stop, tick, rules)
    for array in range(plant.start, plant.stop):
        if space.now[array].learned:
            allow_for_the_unknown(space.now[array], space.profiles[array], tick)
        check_step(space.now[array], space.states[array], high_sun, rules)
        combine(space.now[array], space.models[array], high_sun, rules)
        check_limits(space.now[array], space.states[array], space.conditions[array, LIMIT], specs[array].pac0, tick)
        check_strings(space, array, tick, rules)


@compiled
def _judge_group(space: Workspace, start: int, stop: int, sun: float, wintry: bool, tick: int, rules: Record) -> None:
    """The output of arrays that face the same way."""
    conditions = space.conditions
    if sun >= rules.good_sun:
        check_snow(space, start, stop, sun, tick, rules)
    for array in range(start, stop):
        point, state, condition = space.now[array], space.states[array], conditions[array, OUTPUT]
        if math.isnan(point.p_ac) or point.doubted:
            continue
        snowy = is_snowy(state, condition, wintry, tick, rules)
        if not is_zero(point.p_ac, point.rating, rules.zero_output):
            state.produced, state.zero_minutes = tick, 0
            producing_point(point, state, condition, snowy, tick, rules)
            if point.learned and condition.kind == WELL and not point.limited:
                check_shade(point, space.models[array], space.profiles[array], conditions[array, SHADE], tick, rules)
        elif sun >= rules.good_sun and not point.limited:
            zero_point(point, state, condition, sun, snowy, tick, rules)
    check_nameplates(space, start, stop, tick, rules)


@compiled
def judge_by_witnesses(space: Workspace, plant: Record, clock: Record, tick: int, rules: Record) -> None:
    now, specs = space.now, space.specs
    height, noon = sun_height(tick, plant.latitude, plant.longitude)
    for array in range(plant.start, plant.stop):
        now[array].learned = now[array].learned and len(space.profiles) > 0
        meter = space.conditions[array, METER]
        check_meter(now[array], space.states[array], specs[array], space.models[array], meter, height, tick)
    if height < 0:
        return

    high_sun = not height < min(rules.low_sun, _NEAR_NOON * noon)
    wintry = is_wintry(now[plant.start : plant.stop], plant.latitude, noon)
    _ask_witnesses(space, plant, clock.cadence, high_sun, tick, rules)
    sun = _sunshine(now[plant.start : plant.stop], high_sun, rules)
    if sun >= rules.good_sun:
        clock.sunny, clock.dark_since = tick, 0
    else:
        check_blackout(space, plant, clock, height, wintry, tick, rules)
    for array in range(plant.start, plant.stop):
        if _is_first_of_group(specs, array):
            _judge_group(space, array, specs[array].group_stop, sun, wintry, tick, rules)
