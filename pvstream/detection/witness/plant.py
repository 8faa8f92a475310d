"""One tick of one plant: first the instruments, then the witnesses, then each array."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import LIMIT, METER, OUTPUT, SHADE, WELL
from pvstream.detection.state import Scene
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
        if point.light / rules.good_irradiance * rules.good_sun > sensed:
            sensed = point.light / rules.good_irradiance * rules.good_sun
        if point.p_ac / point.rating > second and not point.doubted:
            best, second = max(best, point.p_ac / point.rating), min(best, point.p_ac / point.rating)
    return max(sensed, best if high_sun or len(now) < _MANY else second)


@compiled
def _is_first_of_group(specs: np.ndarray, array: int) -> bool:
    return array == 0 or specs[array - 1].group_stop == array


@compiled
def _ask_witnesses(scene: Scene, plant: Record, cadence: int, high_sun: bool, tick: int, rules: Record) -> None:
    """Set what is expected of each array, and whether it is at a limit."""
    specs, alone = scene.specs, plant.stop - plant.start == 1
    for array in range(plant.start, plant.stop):
        if _is_first_of_group(specs, array):
            check_sensor(scene, array, specs[array].group_stop, alone, cadence, tick, rules)
        ask_model(scene, array, tick, rules)
    ask_siblings(scene, plant.start, plant.stop, tick, rules)
    for array in range(plant.start, plant.stop):
        if scene.now[array].learned:
            allow_for_the_unknown(scene.now[array], scene.profiles[array], tick)
        check_step(scene.now[array], scene.states[array], high_sun, rules)
        combine(scene.now[array], scene.models[array], high_sun, rules)
        check_limits(scene.now[array], scene.states[array], scene.conditions[array, LIMIT], specs[array].pac0, tick)
        check_strings(scene, array, tick, rules)


@compiled
def _judge_group(scene: Scene, start: int, stop: int, sun: float, wintry: bool, tick: int, rules: Record) -> None:
    """The output of arrays that face the same way."""
    conditions = scene.conditions
    if sun >= rules.good_sun:
        check_snow(scene, start, stop, sun, tick, rules)
    for array in range(start, stop):
        point, state, condition = scene.now[array], scene.states[array], conditions[array, OUTPUT]
        if math.isnan(point.p_ac) or point.doubted:
            continue
        snowy = is_snowy(state, condition, wintry, tick, rules)
        if not is_zero(point.p_ac, point.rating, rules.zero_output):
            state.produced, state.zero_minutes = tick, 0
            producing_point(point, state, condition, snowy, tick, rules)
            if point.learned and condition.kind == WELL and not point.limited:
                check_shade(point, scene.models[array], scene.profiles[array], conditions[array, SHADE], tick, rules)
        elif sun >= rules.good_sun and not point.limited:
            zero_point(point, state, condition, sun, snowy, tick, rules)
    check_nameplates(scene, start, stop, tick, rules)


@compiled
def judge_by_witnesses(scene: Scene, plant: Record, clock: Record, tick: int, rules: Record) -> None:
    now, specs = scene.now, scene.specs
    height, noon = sun_height(tick, plant.latitude, plant.longitude)
    for array in range(plant.start, plant.stop):
        now[array].learned = now[array].learned and len(scene.profiles) > 0
        meter = scene.conditions[array, METER]
        check_meter(now[array], scene.states[array], specs[array], scene.models[array], meter, height, tick)
    if height < 0:
        return

    high_sun = not height < min(rules.low_sun, _NEAR_NOON * noon)
    wintry = is_wintry(now[plant.start : plant.stop], plant.latitude, noon)
    _ask_witnesses(scene, plant, clock.cadence, high_sun, tick, rules)
    sun = _sunshine(now[plant.start : plant.stop], high_sun, rules)
    if sun >= rules.good_sun:
        clock.sunny, clock.dark_since = tick, 0
    else:
        check_blackout(scene, plant, clock, height, wintry, tick, rules)
    for array in range(plant.start, plant.stop):
        if _is_first_of_group(specs, array):
            _judge_group(scene, array, specs[array].group_stop, sun, wintry, tick, rules)
