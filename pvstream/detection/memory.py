"""From what the checks find to what an alarm says: episodes of one fault are one alarm, which may come to need a visit.

An episode that ends cleanly resolves its alarm at once. But if the fault is of a kind that comes and goes, or has
already come back, the alarm stands until the fault has stayed away for days.
"""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import (
    CHANNELS,
    FRESH,
    NAMEPLATE,
    NO_ELECTRICS,
    OUTPUT,
    PLAIN,
    PROGRESS,
    SIGNAL,
    TRIPS,
    WELL,
    WHOLE_PLANT,
    counted_on,
    standing,
)
from pvstream.detection.state import Workspace
from pvstream.detection.visits import AT_ONCE, NO_VISIT, keeps_returning, reason_to_visit
from pvstream.records.faults import BY_NUMBER, CATALOGUE, LATE_START, OUTAGE
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY

_FAMILY = np.array([WELL, *(CATALOGUE[BY_NUMBER[n].family].number for n in sorted(BY_NUMBER))])
_BRIEF_MINUTES = 60  # an outage shorter than this may be the first of many trips; ours
_BRIEF_WATCH_MINUTES = 120  # of sunshine for which it is then watched; ours
_QUIET_MINUTES = 480  # of sunshine without the fault, the least that shows it gone; ours
_LONG_EPISODE = TICKS_PER_DAY  # after stops of minutes or hours, one this long is a new fault; ours
_RETURN_TICKS = 7 * TICKS_PER_DAY  # within which a fault that was resolved has come back; ours
_ASSUMED_LOSS = 0.3  # share of the output at stake, for a fault that has no measure of its own; ours
_BLIND_RETURN_MINUTES = 1200  # of daylight without good readings, before their coming and going is worth a visit; ours


@compiled
def _is_another_fault(condition: Record) -> bool:
    if (condition.cause == WHOLE_PLANT) != (condition.held_cause == WHOLE_PLANT):
        return True
    if condition.visit != NO_VISIT and condition.call:
        return False
    return _FAMILY[condition.kind] != _FAMILY[condition.held] or (condition.held, condition.kind) == (
        LATE_START,
        OUTAGE,
    )


@compiled
def _resolve(condition: Record, tick: int) -> None:
    condition.resolved, condition.last_family = tick, _FAMILY[condition.held] * condition.held_call
    condition.held, condition.told, condition.away, condition.news = WELL, 0, True, FRESH


@compiled
def _open(condition: Record, tick: int) -> None:
    condition.returned = condition.last_family == _FAMILY[condition.kind] and tick - condition.resolved < _RETURN_TICKS
    condition.began, condition.episodes, condition.earlier_kwh, condition.minutes = condition.since, 1, 0.0, 0
    condition.days *= condition.returned
    condition.shown = tick
    condition.visit, condition.held_call, condition.away, condition.comes_and_goes = (
        NO_VISIT,
        False,
        False,
        condition.cause == TRIPS,
    )


@compiled
def _note_day(condition: Record, day: int) -> bool:
    """The fault shows now. Returns whether that is the first time today."""
    passed = day - condition.day
    if passed > 0:
        condition.days, condition.day = condition.days << min(passed, 8) & 255, day
    condition.days |= 1
    return passed > 0


@compiled
def _daily_kwh(condition: Record, channel: int, point: Record, state: Record, tick: int, rules: Record) -> float:
    """What the fault puts at stake each day."""
    if channel == OUTPUT and condition.episodes > 1:
        return (condition.earlier_kwh + condition.loss_kwh) / max(1.0, (tick - condition.began) / TICKS_PER_DAY)
    depth = 1.0 if channel == SIGNAL or _FAMILY[condition.kind] == OUTAGE else _ASSUMED_LOSS
    if channel == OUTPUT and depth < 1:
        depth = 1 - state.share
    return depth * point.rating / 1000 * rules.sun_hours


@compiled
def _weigh_visit(
    condition: Record, channel: int, point: Record, state: Record, spec: Record, tick: int, rules: Record
) -> None:
    price = rules.price if math.isnan(spec.price) else spec.price
    cost = rules.visit_cost if math.isnan(spec.visit_cost) else spec.visit_cost
    hours, returning = (
        (tick - condition.since) * TICK_MINUTES / 60,
        keeps_returning(condition.days, condition.minutes, rules),
    )
    if channel != OUTPUT and channel != NAMEPLATE:  # bad readings lose no energy, and most links come back
        hours *= rules.visit_hours / rules.visit_blind_hours
        returning = returning and condition.minutes >= _BLIND_RETURN_MINUTES
    daily = price * _daily_kwh(condition, channel, point, state, tick, rules)
    lost = price * (condition.earlier_kwh + condition.loss_kwh)
    returning = returning and (condition.episodes > 1 or condition.returned)
    condition.visit = reason_to_visit(hours, returning, cost if math.isnan(daily) else daily, lost, cost, rules)
    if condition.visit != NO_VISIT:
        condition.news = condition.news or PROGRESS


@compiled
def _is_new_fault(condition: Record, channel: int, tick: int) -> bool:
    if condition.away:
        return _is_another_fault(condition)
    stopped = channel == SIGNAL or condition.kind == OUTAGE
    return stopped and condition.episodes > 1 and condition.visit == NO_VISIT and tick - condition.since > _LONG_EPISODE


@compiled
def _present(condition: Record, channel: int, tick: int) -> bool:
    """An episode stands. Returns False if it is another fault than the alarm's, which then ends first."""
    if condition.held == WELL:
        _open(condition, tick)
    elif _is_new_fault(condition, channel, tick):
        _resolve(condition, tick)
        return False
    elif condition.away:
        condition.away, condition.episodes, condition.shown = False, counted_on(condition.episodes, 1), tick
    lasting = tick - condition.since > _LONG_EPISODE and (channel != SIGNAL or condition.visit != NO_VISIT)
    if lasting and condition.episodes == 1:  # so its end will be a repair
        condition.returned = condition.comes_and_goes = False
    condition.comes_and_goes |= condition.kind == LATE_START
    condition.held, condition.held_cause, condition.quiet = condition.kind, condition.cause, 0
    condition.held_call = condition.call or (condition.held_call and condition.episodes > 1)
    if condition.told != standing(condition.held, condition.held_call):
        condition.told, condition.news = standing(condition.held, condition.held_call), FRESH
    return True


@compiled
def _watch_minutes(condition: Record) -> int:
    """The sunshine in which a fault that has not yet come back must stay away, before its alarm resolves."""
    if _FAMILY[condition.held] == OUTAGE:
        return _BRIEF_WATCH_MINUTES * ((condition.ended - condition.began) * TICK_MINUTES < _BRIEF_MINUTES)
    return _QUIET_MINUTES * (condition.held_cause == NO_ELECTRICS and condition.visit != NO_VISIT)  # it may be derating


@compiled
def _away(condition: Record, minutes: int, tick: int, rules: Record) -> None:
    """The alarm is open, but no episode stands."""
    recurs = condition.episodes > 1 or condition.returned or condition.comes_and_goes
    if not condition.away:
        condition.away, condition.ended = True, tick
        condition.earlier_kwh += condition.loss_kwh
        condition.news = PROGRESS if recurs and condition.episodes == 1 else 0
    condition.quiet = counted_on(condition.quiet, minutes)
    if recurs:
        gone = condition.quiet >= _QUIET_MINUTES and tick - condition.shown >= rules.memory_days * TICKS_PER_DAY
    else:
        gone = condition.quiet >= _watch_minutes(condition)
    if gone or rules.paper or not condition.held_call or condition.cause != PLAIN:
        _resolve(condition, tick)


@compiled
def _could_show(channel: int, point: Record) -> bool:
    return point.minutes > 0 and (channel != OUTPUT or point.sunlit or math.isnan(point.brightness))


@compiled
def _shows(condition: Record, channel: int, point: Record, minutes: int) -> bool:
    """Whether the fault is seen at this tick, and does not merely stand for want of light."""
    if channel == OUTPUT:
        return point.faulty > 0
    return minutes > 0 and condition.good == 0 and (channel != SIGNAL or math.isnan(point.p_ac))


@compiled
def _quote_means(condition: Record, channel: int, point: Record, state: Record) -> None:
    """A loss that had to wait for the last alarm to end is told a tick late, when the reading may be a good one."""
    if channel == OUTPUT and condition.news == FRESH and state.suspended and _FAMILY[condition.kind] != OUTAGE:
        point.share, point.ir, point.vr = state.share, state.ir, state.vr


@compiled
def remember(space: Workspace, plant: Record, minutes: int, tick: int, rules: Record) -> None:
    """Bring each alarm up to date, and mark its `news`. `minutes` is the daylight that this turn stands for."""
    conditions, now, states, specs = space.conditions, space.now, space.states, space.specs
    day = (tick + (0 if math.isnan(plant.longitude) else int(plant.longitude / 360 * TICKS_PER_DAY))) // TICKS_PER_DAY
    for array in range(plant.start, plant.stop):
        for channel in range(CHANNELS):
            condition, point = conditions[array, channel], now[array]
            if condition.kind == WELL:
                if condition.held != WELL:
                    _away(condition, minutes * _could_show(channel, point), tick, rules)
            elif _present(condition, channel, tick) and condition.held_call:
                _quote_means(condition, channel, point, states[array])
                if rules.paper:  # which knows no waiting
                    condition.visit = AT_ONCE
                elif _shows(condition, channel, point, minutes):
                    condition.minutes, condition.shown = counted_on(condition.minutes, minutes), tick
                    if _note_day(condition, day) and condition.episodes > 1:
                        condition.news = condition.news or PROGRESS
                    if condition.visit == NO_VISIT:
                        _weigh_visit(condition, channel, point, states[array], specs[array], tick, rules)
