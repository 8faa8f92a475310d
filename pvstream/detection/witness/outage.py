"""No power: one array in good sun, or a whole plant whose sensors went dark with it."""

import math

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    OUTPUT,
    PLAIN,
    SIGNAL,
    TRIPS,
    UNUSED,
    WELL,
    WHOLE_PLANT,
    add_loss,
    begin,
    counted_on,
    declare,
)
from pvstream.detection.signal import is_daytime
from pvstream.detection.state import Workspace
from pvstream.detection.witness.limits import strain_of
from pvstream.flags.power import is_zero
from pvstream.models.model import NONE
from pvstream.physics.power import STC_IRRADIANCE, TYPICAL_RATIO
from pvstream.records.faults import LATE_START, OUTAGE, SNOW
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY

_NIGHT = 6 * 60 // TICK_MINUTES  # ticks without power that are a night and no pause; ours
_NO_VOLTAGE = 20.0  # V: an input with nothing connected shows less, and one module more; ours
_HIGH_SUN = 20.0  # degrees, above which even the thickest cloud wakes an inverter; ours
_OPEN_CIRCUIT = 1.05  # times the working voltage, above which modules have light on them but no load; ours
_ERRATIC = 0.5  # the spread at a time of day at which shade often takes nearly all; ours
_TRIPS = 4.5  # short stops, each fading over _TRIP_TICKS, that add up to an alarm; tuned
_TRIP_TICKS = 2 * TICKS_PER_DAY
_MEAN_SKY = 0.65  # share of nameplate for each unit of the sine of the sun's elevation, over all weathers; ours
_SUDDEN_MINUTES = 15  # from good sun to no power at all, which no dusk or weather front does; ours


@compiled
def _name_stop(point: Record, state: Record, condition: Record, overnight: bool, snowy: bool, rules: Record) -> None:
    ever = state.produced > 0 or point.model != NONE
    if not ever and point.v_dc < _NO_VOLTAGE:
        declare(condition, OUTAGE, UNUSED, False)
    elif snowy and (condition.kind == WELL or condition.kind == SNOW):
        declare(condition, SNOW, PLAIN, False)
    elif condition.kind != OUTAGE or not condition.call:
        cause = strain_of(state, state.tripped) if condition.kind == WELL and not overnight else PLAIN
        late = overnight and ever and state.zero_minutes < rules.late_start_longest
        declare(condition, LATE_START if late and condition.kind != SNOW else OUTAGE, cause, True)


@compiled
def _count_trip(point: Record, state: Record, condition: Record, snowy: bool, tick: int, rules: Record) -> None:
    """Stops that are each too short for an alarm add up. Once that alarm stands, each further one is an episode."""
    if not point.expected_w >= rules.good_sun * point.rating:
        return
    state.trips, state.tripped = state.trips * math.exp((state.tripped - tick) / _TRIP_TICKS) + 1, tick
    if condition.held == OUTAGE and state.trips > 2:
        condition.comes_and_goes = True
    known = condition.held == OUTAGE and condition.held_cause != WHOLE_PLANT
    if condition.kind == WELL and not snowy and (state.trips >= _TRIPS or known):
        declare(condition, OUTAGE, strain_of(state, tick) or TRIPS, True)


@compiled
def zero_point(
    point: Record, state: Record, condition: Record, sun: float, snowy: bool, tick: int, rules: Record
) -> None:
    """The array makes nothing while the plant has `sun`, as a share of nameplate."""
    if point.spread > _ERRATIC and not point.brightness > 2 * rules.good_sun:
        return
    if math.isnan(point.expected_w):
        output = sun if math.isnan(point.irradiance) else point.irradiance / STC_IRRADIANCE * TYPICAL_RATIO
        point.expected_w = output * point.rating
    point.share, state.recovery = 0.0, 0.0
    tripped = state.zero_minutes == 0 and tick - state.produced <= max(2, point.minutes // TICK_MINUTES)
    if state.zero_minutes == 0 and condition.kind == WELL:
        begin(condition, tick)
    if tripped:
        _count_trip(point, state, condition, snowy, tick, rules)
    point.faulty = True
    state.zero_minutes = counted_on(state.zero_minutes, point.minutes)
    add_loss(condition, point.expected_w, point.minutes)
    overnight = tick - state.zero_minutes // TICK_MINUTES - state.produced > _NIGHT
    needed = rules.late_start_minutes if overnight else rules.outage_minutes
    if state.zero_minutes >= max(needed, (2 + overnight) * point.minutes):  # the first sunny reading may be mostly dawn
        _name_stop(point, state, condition, overnight, snowy, rules)


@compiled
def _count_dark(space: Workspace, plant: Record, rules: Record) -> tuple[int, int, bool]:
    """The arrays at zero, or -1 if any makes power; those of them at open-circuit voltage; and whether it freezes."""
    zeros = floating = 0
    cold = False
    for array in range(plant.start, plant.stop):
        point = space.now[array]
        if is_zero(point.p_ac, point.rating, rules.zero_output) and not point.limited:
            zeros += 1
            floating += point.v_dc > _OPEN_CIRCUIT * space.models[array].v_usual
            cold = cold or point.temp_air <= rules.snow_temperature or space.conditions[array, OUTPUT].kind == SNOW
        elif not math.isnan(point.p_ac):
            return -1, 0, False
    return zeros, floating, cold


@compiled
def _declare_blackout(space: Workspace, plant: Record, since: int, minutes: int) -> None:
    for array in range(plant.start, plant.stop):
        point, condition = space.now[array], space.conditions[array, OUTPUT]
        if (
            point.watched
            and condition.kind == WELL
            and (space.conditions[array, SIGNAL].kind == WELL or point.p_ac <= 0)
        ):
            begin(condition, since)
            declare(condition, OUTAGE, WHOLE_PLANT, True)
            add_loss(condition, point.expected_w, minutes)


@compiled
def _cost_darkness(space: Workspace, plant: Record, height: float) -> None:
    """Nothing shows the light, so what is lost is estimated from the sun's height and an average sky."""
    sun = math.sin(math.radians(height if not math.isnan(plant.latitude) else _HIGH_SUN * 2))
    for array in range(plant.start, plant.stop):
        point, condition = space.now[array], space.conditions[array, OUTPUT]
        point.share, point.expected_w = 0.0, _MEAN_SKY * sun * point.rating
        if condition.cause == WHOLE_PLANT and condition.kind == OUTAGE and not math.isnan(point.p_ac):
            add_loss(condition, point.expected_w, point.minutes)
            point.faulty = True


@compiled
def check_blackout(
    space: Workspace, plant: Record, clock: Record, height: float, wintry: bool, tick: int, rules: Record
) -> None:
    """Call it when nothing in the plant shows good sun. Night is told from a blackout by the sun's position."""
    zeros, floating, cold = _count_dark(space, plant, rules)
    if zeros < 0:
        clock.dark_since = 0
    if zeros <= 0 or not is_daytime(plant, clock, tick, rules):
        return
    _cost_darkness(space, plant, height)
    if clock.dark_since == 0 or tick - clock.judged > _NIGHT or tick - clock.dark_since > 2 * _NIGHT:
        clock.dark_since, clock.dark_minutes = tick, 0
    fading_minutes = (clock.dark_since - clock.sunny) * TICK_MINUTES
    sudden = fading_minutes <= max(_SUDDEN_MINUTES, clock.cadence) and not height < rules.sun_elevation
    if sudden or (height > _HIGH_SUN and not (cold or wintry)):
        clock.dark_minutes = counted_on(clock.dark_minutes, clock.cadence)
    # Modules at open-circuit voltage have light on them, whatever the sensor says.
    needed = rules.late_start_minutes if 2 * floating > zeros else rules.blackout_minutes
    if clock.dark_minutes >= (needed if sudden else 2 * rules.blackout_minutes):
        _declare_blackout(space, plant, clock.dark_since, clock.dark_minutes)
