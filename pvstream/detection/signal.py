"""No signal: an array that sends no power value, or a plant that sends nothing, while there is light."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import PLAIN, SIGNAL, WELL, WHOLE_PLANT, clear, count_bad, declare
from pvstream.detection.delivery import with_slack
from pvstream.detection.state import Workspace
from pvstream.physics.sun import sun_height
from pvstream.records.faults import NO_SIGNAL
from pvstream.records.time import NEVER, TICK_MINUTES, TICKS_PER_DAY

_HALF_HOUR = 30 // TICK_MINUTES
_STEADY_MINUTES = 15  # of values that end a silence, and of silence that undoes them
_LONGEST_NIGHT = 200 * TICKS_PER_DAY


@compiled
def _half_hour_bit(tick: int) -> int:
    return 1 << (tick % TICKS_PER_DAY // _HALF_HOUR)


@compiled
def is_daytime(plant: Record, clock: Record, tick: int, rules: Record) -> bool:
    """Whether a working plant would be awake: by the sun, or with no position by when it has had light lately."""
    if math.isnan(plant.latitude + plant.longitude):
        return tick - clock.bright <= 2 * _HALF_HOUR or (clock.lit | clock.lit_before) & _half_hour_bit(tick) != 0
    height, noon = sun_height(tick, plant.latitude, plant.longitude)
    return height > max(3.0, min(rules.sun_elevation, 0.7 * noon))


@compiled
def _learn_daylight(clock: Record, tick: int, light: float) -> None:
    bit = _half_hour_bit(tick)
    if tick // _HALF_HOUR != clock.judged // _HALF_HOUR:
        clock.lit_before = clock.lit_before & ~bit | clock.lit & bit
        clock.lit |= bit
    if light < 1:
        clock.lit &= ~bit
    if light >= 2:
        clock.bright = tick


@compiled
def silence_ends_at(plant: Record, clock: Record, until: int, rules: Record) -> tuple[int, int]:
    """If the plant sends nothing after its last judged tick: when its silence begins to count, and when it has lasted
    long enough for an alarm. The second is NEVER if that is not before `until`.
    """
    awake = clock.light == clock.judged  # many loggers send nothing in poor light
    needed = max(rules.silence_minutes if awake else rules.asleep_minutes, 2 * clock.cadence)
    since, minutes = NEVER, 0
    longest = 2 * TICKS_PER_DAY if math.isnan(plant.latitude + plant.longitude) else _LONGEST_NIGHT
    gap = rules.topic_gap_to - rules.topic_gap_from > with_slack(clock.habit) + 1  # longer than between its uploads
    if clock.judged > 0 and (until - clock.judged - 1) * TICK_MINUTES >= needed:
        for tick in range(clock.judged + 1, min(until, clock.judged + longest)):
            excused = gap and rules.topic_gap_from <= tick <= rules.topic_gap_to
            if not excused and is_daytime(plant, clock, tick, rules):
                since, minutes = min(since, tick), minutes + TICK_MINUTES
                if minutes >= needed:
                    return since, tick
    return since, NEVER


@compiled
def declare_silent(space: Workspace, senders: np.ndarray, plant: Record, since: int, tick: int, until: int) -> None:
    """The plant has sent nothing before `until`. That says nothing yet of an array that always trails far behind."""
    cause = WHOLE_PLANT
    for array in range(plant.start, plant.stop):
        cause = PLAIN if space.states[array].last + senders[array].trails >= until else cause
    for array in range(plant.start, plant.stop):
        condition, state = space.conditions[array, SIGNAL], space.states[array]
        if tick >= space.specs[array].retired or state.last + senders[array].trails >= until:
            continue
        state.absent = max(state.absent, until - 1)  # so that the first rows of a backlog do not end the silence
        if condition.kind == WELL:
            condition.since, condition.good = since, 0
            declare(condition, NO_SIGNAL, cause, True)


@compiled
def light_level(now: np.ndarray, rules: Record) -> float:
    """The most light that any of these arrays shows, where 1 is enough to wake an inverter. NaN if none shows any."""
    level = np.nan
    for point in now:
        output = np.nan if point.doubted else point.p_ac / point.rating
        for shown in (point.poa_global / rules.light_irradiance, output / rules.light_output if output < 2 else np.nan):
            if shown > level or math.isnan(level):
                level = shown
    return level


@compiled
def _missed(state: Record, condition: Record, minutes: int, tick: int, rules: Record) -> None:
    state.absent = max(state.absent, tick)
    count_bad(condition, tick, minutes)
    if condition.bad >= _STEADY_MINUTES:
        condition.good = 0
    if condition.kind == WELL and condition.bad >= max(rules.silence_minutes, 2 * minutes):
        declare(condition, NO_SIGNAL, PLAIN, True)


@compiled
def _heard(point: Record, state: Record, condition: Record, tick: int) -> None:
    condition.bad = 0
    if condition.kind != WELL and tick > state.absent and tick >= condition.since:  # an old row ends no newer silence
        condition.good += point.minutes
        if condition.good >= _STEADY_MINUTES:
            clear(condition, PLAIN)


@compiled
def check_signal(space: Workspace, plant: Record, clock: Record, tick: int, rules: Record) -> None:
    level = light_level(space.now[plant.start : plant.stop], rules)
    if math.isnan(level):
        light = is_daytime(plant, clock, tick, rules)
    else:
        _learn_daylight(clock, tick, level)
        light = level >= 1 and not sun_height(tick, plant.latitude, plant.longitude)[0] < 0
    if light:
        clock.light = tick
    elif rules.paper or not is_daytime(plant, clock, tick, rules):
        return
    for array in range(plant.start, plant.stop):
        point, state, condition = space.now[array], space.states[array], space.conditions[array, SIGNAL]
        if point.watched and point.expected and not math.isnan(point.p_ac):
            _heard(point, state, condition, tick)  # any value, even zero in the dark, shows that the link is back
        elif point.watched and point.expected and light:  # many inverters sleep in poor light
            _missed(state, condition, clock.cadence, tick, rules)
