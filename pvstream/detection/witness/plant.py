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
from pvstream.detection.witness.outage import check_blackout, is_zero, zero_point
from pvstream.detection.witness.sensor import check_sensor
from pvstream.detection.witness.shares import ask_model, ask_siblings, combine
from pvstream.detection.witness.snow import check_snow, is_snowy
from pvstream.quality.sun import sun_height


@compiled
def _sunshine(now: np.ndarray, rules: Record) -> float:
    """The most sun that a trusted array or sensor shows, as a share of nameplate."""
    sun = 0.0
    for point in now:
        if point.light / rules.good_irradiance * rules.good_sun > sun:
            sun = point.light / rules.good_irradiance * rules.good_sun
        if point.p_ac / point.rating > sun and not point.doubted:
            sun = point.p_ac / point.rating
    return sun


@compiled
def judge_by_witnesses(scene: Scene, plant: Record, clock: Record, tick: int, rules: Record) -> None:
    now, states, specs, conditions = scene.now, scene.states, scene.specs, scene.conditions
    height, noon = sun_height(tick, plant.latitude, plant.longitude)
    for array in range(plant.start, plant.stop):
        now[array].learned = now[array].learned and len(scene.profiles) > 0
        check_meter(now[array], states[array], conditions[array, METER], height, tick)
    if height < 0:
        return

    start = plant.start
    while start < plant.stop:
        check_sensor(scene, start, specs[start].group_stop, plant.stop - plant.start == 1, clock.cadence, tick, rules)
        start = specs[start].group_stop
    for array in range(plant.start, plant.stop):
        ask_model(scene, array, tick, rules)
    ask_siblings(scene, plant.start, plant.stop, tick, rules)
    for array in range(plant.start, plant.stop):
        combine(now[array], scene.models[array], not height < min(rules.low_sun, 0.8 * noon), rules)
        check_limits(now[array], states[array], conditions[array, LIMIT], specs[array].pac0, tick)

    sun = _sunshine(now[plant.start : plant.stop], rules)
    if sun >= rules.good_sun:
        clock.sunny, clock.dark_since, start = tick, 0, plant.start
        while start < plant.stop:
            check_snow(scene, start, specs[start].group_stop, sun, tick, rules)
            start = specs[start].group_stop
    else:
        check_blackout(scene, plant, clock, height, tick, rules)

    for array in range(plant.start, plant.stop):
        point, state, condition = now[array], states[array], conditions[array, OUTPUT]
        if math.isnan(point.p_ac) or point.doubted:
            continue
        snowy = is_snowy(state, condition, tick, rules)
        if not is_zero(point, rules):
            state.produced, state.zero_minutes = tick, 0
            producing_point(point, state, condition, snowy, tick, rules)
            if point.learned and condition.kind == WELL and not point.limited:
                check_shade(point, scene.models[array], scene.profiles[array], conditions[array, SHADE], tick, rules)
        elif sun >= rules.good_sun and not point.limited:
            zero_point(point, state, condition, sun, snowy, tick, rules)

    start = plant.start
    while start < plant.stop:
        check_nameplates(scene, start, specs[start].group_stop, tick, rules)
        start = specs[start].group_stop
