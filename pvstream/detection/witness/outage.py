"""No power: one array in good sun, or a whole plant whose sensors went dark with it."""

import math

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    LATE_START,
    OUTAGE,
    OUTPUT,
    PLAIN,
    SIGNAL,
    SNOW,
    UNUSED,
    WELL,
    WHOLE_PLANT,
    declare,
)
from pvstream.detection.signal import is_daytime
from pvstream.detection.state import Scene
from pvstream.models.arrays import TYPICAL_RATIO
from pvstream.models.model import NONE
from pvstream.models.ra import STC_IRRADIANCE
from pvstream.records.time import TICK_MINUTES

_NIGHT = 6 * 60 // TICK_MINUTES
_NO_VOLTAGE = 5.0
_HIGH_SUN = 20.0  # degrees, above which even the thickest cloud wakes an inverter


@compiled
def is_zero(point: Record, rules: Record) -> bool:
    return point.p_ac <= (0.0 if math.isnan(point.rating) else rules.zero_output * point.rating)


@compiled
def zero_point(
    point: Record, state: Record, condition: Record, sun: float, snowy: bool, tick: int, rules: Record
) -> None:
    """The array makes nothing while the plant has `sun`, as a share of nameplate."""
    if math.isnan(point.expected_w):
        suns = sun if math.isnan(point.light) else point.light / STC_IRRADIANCE * TYPICAL_RATIO
        point.expected_w = suns * point.rating
    point.share, state.recovery = 0.0, 0.0
    if state.zero_minutes == 0 and condition.kind == WELL:
        condition.since, condition.loss_kwh = tick, 0.0
    state.zero_minutes = min(state.zero_minutes + point.minutes, 10_000)
    if point.expected_w > 0:
        condition.loss_kwh += point.expected_w * point.minutes / 60_000

    overnight = tick - state.zero_minutes // TICK_MINUTES - state.produced > _NIGHT
    if state.zero_minutes < max(rules.late_start_minutes if overnight else rules.outage_minutes, 2 * point.minutes):
        return
    ever = state.produced > 0 or point.model != NONE
    if not ever and point.v_dc < _NO_VOLTAGE:
        declare(condition, OUTAGE, UNUSED, False)
    elif snowy and (condition.kind == WELL or condition.kind == SNOW):
        declare(condition, SNOW, PLAIN, False)
    elif condition.kind != OUTAGE or not condition.call:
        late = overnight and ever and state.zero_minutes < rules.late_start_longest
        declare(condition, LATE_START if late and condition.kind != SNOW else OUTAGE, PLAIN, True)


@compiled
def check_blackout(scene: Scene, plant: Record, clock: Record, height: float, tick: int, rules: Record) -> None:
    """Call it when nothing in the plant shows good sun. Night is told from a blackout by the sun's position."""
    zeros = floating = 0
    cold = False
    for array in range(plant.start, plant.stop):
        point = scene.now[array]
        if is_zero(point, rules) and not point.limited:
            zeros += 1
            floating += point.v_dc > 1.05 * scene.models[array].v_usual
            cold = cold or point.temp_air <= rules.snow_temperature or scene.conditions[array, OUTPUT].kind == SNOW
        elif not math.isnan(point.p_ac):
            clock.dark_since = 0
            return
    if zeros == 0 or not is_daytime(plant, clock, tick, rules):
        return
    if clock.dark_since == 0 or tick - clock.judged > _NIGHT or tick - clock.dark_since > 2 * _NIGHT:
        clock.dark_since, clock.dark_minutes = tick, 0
    sudden = (clock.dark_since - clock.sunny) * TICK_MINUTES <= max(
        15, clock.cadence
    ) and not height < rules.sun_elevation
    if sudden or (height > _HIGH_SUN and not cold):
        clock.dark_minutes = min(clock.dark_minutes + clock.cadence, 10_000)
    # Modules at open-circuit voltage have light on them, whatever the sensor says.
    needed = rules.late_start_minutes if 2 * floating > zeros else rules.blackout_minutes
    if clock.dark_minutes < (needed if sudden else 2 * rules.blackout_minutes):
        return
    for array in range(plant.start, plant.stop):
        condition = scene.conditions[array, OUTPUT]
        if scene.now[array].watched and condition.kind == WELL and scene.conditions[array, SIGNAL].kind == WELL:
            condition.since, condition.loss_kwh = clock.dark_since, 0.0
            declare(condition, OUTAGE, WHOLE_PLANT, True)
