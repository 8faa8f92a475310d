"""From readings, however they arrive, to turns: which arrays are judged together at which tick, and by which witnesses.

- A plant's tick has its main turn when every array that is waited for has reached it, or is overdue by its own habit.
- A row that comes after that has a late turn, with its siblings' rows of that tick as witnesses.
- A row older than one that its array was already judged on is backlog. That is judged in one run, once it has paused.

Rows that reach Kafka in the same five minutes are one delivery, and their order does not matter. An array that was not
expected at a tick always has a late turn, so that it makes no difference whether its row came just before the main
turn or just after.
"""

import math
from typing import NamedTuple

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.clocks import hold_fast_clocks, is_recent
from pvstream.detection.delivery import lacks, note_reading, note_spacing, note_upload, set_pace, ticks_in, with_slack
from pvstream.detection.state import BACKLOG, DONE, HELD, JUDGED, NEW, REPEATED, TOO_LATE, WAITING, State
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY

MAIN, LATE, OLD, BEGIN_BACKLOG, END_BACKLOG = range(5)
TURN = np.dtype([(name, "i8") for name in ("kind", "plant", "tick", "closed", "start", "stop")])
"""`closed` is the plant's last main turn, which chooses the models. Its seats are those from `start` to `stop`."""
SUBJECT, WITNESS, ABSENT = range(3)
SEAT = np.dtype([("role", "i8"), ("place", "i8")])
"""`place` is a row, or for one that is absent an array."""

_KEPT_WITNESSES = 7  # rows of a group at one tick: enough for a median
_LONGEST_BACKLOG_WAIT = TICKS_PER_DAY // 4
_MOST_MISSED = 3  # ticks that one turn can count against an array, so that a night does not


class Turns(NamedTuple):
    rows: np.ndarray
    turns: np.ndarray
    seats: np.ndarray


class _Queue(NamedTuple):
    """The rows, by plant and tick; what is known of each array as a sender; and the turns and seats so far, flat."""

    rows: np.ndarray
    specs: np.ndarray
    senders: np.ndarray
    ages: np.ndarray
    gaps: np.ndarray
    turns: list[int]
    seats: list[int]


@compiled
def _fate(row: Record, sender: Record, gaps: np.ndarray, clock: Record, rules: Record) -> int:
    if row.tick < clock.newest - ticks_in(rules.late_hours * 60):
        return TOO_LATE
    if not lacks(sender, gaps, row.tick):
        return REPEATED
    note_reading(sender, gaps, row.tick, rules)
    sender.sensed = sender.sensed if math.isnan(row.poa_global) else max(sender.sensed, row.tick)
    return WAITING if row.tick > sender.passed else BACKLOG


@compiled
def _receive(queue: _Queue, delivery: np.ndarray, clock: Record, now: int, rules: Record) -> None:
    """Take in one delivery, which is in time order."""
    rows, senders, gaps = queue.rows, queue.senders, queue.gaps
    before, last = int(clock.newest), max(clock.newest, rows[delivery[-1]].tick)
    recent, lag = is_recent(now, last, rules), clock.lag if before > 0 else now - last
    time = now - lag if recent else before
    clock.steady = before > 0 and last <= time + ticks_in(rules.wait_minutes)
    clock.lag = min(lag, now - last) if recent else now - last
    fade = math.exp(-max(0, now - clock.lag - clock.counted) / TICKS_PER_DAY)
    clock.taken, clock.unjudged, clock.counted = fade * clock.taken, fade * clock.unjudged, now - clock.lag
    for n in delivery:
        row, sender = rows[n], senders[rows[n].array]
        if row.tick > sender.newest and (sender.arrived != now or sender.uploads == 0):
            note_upload(sender, queue.ages[row.array], time - row.tick if recent else 0, row.tick < before, rules)
            sender.arrived = now
            if recent and sender.uploads == 1:  # a first upload does not show when the next will come
                sender.habit = TICKS_PER_DAY
        row.fate, row.arrived = _fate(row, sender, gaps[row.array], clock, rules), now
        clock.taken += row.fate != REPEATED
        clock.unjudged += row.fate == TOO_LATE
        if row.fate == WAITING:
            clock.arrived, clock.newest = now, max(clock.newest, row.tick)
        elif row.fate == BACKLOG:
            clock.backlog_last = now - clock.lag
            clock.backlog_first = clock.backlog_first or clock.backlog_last


@compiled
def _is_expected(sender: Record, tick: int, rules: Record) -> bool:
    return sender.missed < rules.patience_minutes and tick >= sender.passed + sender.spacing


@compiled
def _was_due(sender: Record, clock: Record, rules: Record) -> bool:
    """Whether the plant has been heard since this array's upload was due. If not, the whole plant may be silent."""
    brief = sender.wait <= ticks_in(rules.wait_minutes)
    return brief or clock.arrived - clock.lag > max(sender.newest, sender.joined) + sender.wait


@compiled
def _is_ready(senders: np.ndarray, clock: Record, tick: int, arrived: int, now: int, rules: Record) -> bool:
    """Whether this tick, whose first row came at `arrived`, need wait no longer."""
    grace, recent = ticks_in(rules.grace_minutes), is_recent(now, clock.newest, rules)
    time = now - clock.lag if recent else clock.newest
    waited = now - arrived >= grace and recent
    moved_on = clock.newest - tick >= grace and (clock.together or not recent)
    all_overdue = time - clock.newest >= with_slack(clock.habit) + grace
    for sender in senders:
        if sender.trails == 0 and sender.newest - sender.disorder < tick and _is_expected(sender, tick, rules):
            overdue = time - tick >= with_slack(sender.wait) + sender.disorder + grace
            if not ((waited or moved_on) and overdue and (all_overdue or _was_due(sender, clock, rules))):
                return False
    return True


@compiled
def _seat(seats: list[int], role: int, place: int) -> None:
    seats.append(role)
    seats.append(place)


@compiled
def _end_turn(queue: _Queue, kind: int, plant: int, tick: int, clock: Record) -> None:
    start = queue.turns[-1] if len(queue.turns) else 0
    queue.turns.extend([kind, plant, tick, clock.closed, start, len(queue.seats) // 2])


@compiled
def _is_absent(sender: Record, clock: Record, tick: int, rules: Record) -> bool:
    """For an array with no row in this main turn: whether it should have had one."""
    if tick < sender.passed + sender.spacing:
        return False
    if sender.newest >= tick:
        return True
    return tick > max(sender.newest, sender.joined) + sender.trails if sender.trails else _was_due(sender, clock, rules)


@compiled
def _main_turn(queue: _Queue, start: int, stop: int, plant: Record, clock: Record, rules: Record) -> None:
    rows, senders, seats = queue.rows, queue.senders, queue.seats
    tick = rows[start].tick
    for n in range(start, stop):
        if rows[n].fate == WAITING and _is_expected(senders[rows[n].array], tick, rules):
            rows[n].fate = JUDGED
            note_spacing(senders[rows[n].array], tick)
            _seat(seats, SUBJECT, n)
    minutes = min(tick - clock.closed, _MOST_MISSED) * TICK_MINUTES
    for array in range(plant.start, plant.stop):
        if _is_absent(senders[array], clock, tick, rules) and senders[array].passed < tick:
            senders[array].missed = min(senders[array].missed + minutes, rules.patience_minutes)
            _seat(seats, ABSENT, array)
    clock.closed = tick
    _end_turn(queue, MAIN, queue.specs[plant.start].plant, tick, clock)


@compiled
def _further_turn(queue: _Queue, start: int, stop: int, fate: int, clock: Record) -> None:
    """For the rows of one tick that have this fate. Those that were judged before stand as witnesses."""
    rows = queue.rows
    for n in range(start, stop):
        if rows[n].fate == JUDGED:
            _seat(queue.seats, WITNESS, n)
        elif rows[n].fate == fate:
            rows[n].fate = JUDGED
            _seat(queue.seats, SUBJECT, n)
            if fate == WAITING:
                note_spacing(queue.senders[rows[n].array], rows[n].tick)
    _end_turn(queue, LATE if fate == WAITING else OLD, queue.specs[rows[start].array].plant, rows[start].tick, clock)


@compiled
def _tick_at(rows: np.ndarray, start: int, stop: int, fate: int) -> tuple[int, int]:
    """Where the rows of this tick end, and when the first of them with this fate arrived, or -1 if none has it."""
    end, arrived = start, -1
    while end < stop and rows[end].tick == rows[start].tick:
        if rows[end].fate == fate and (arrived < 0 or rows[end].arrived < arrived):
            arrived = rows[end].arrived
        end += 1
    return end, arrived


@compiled
def _take_turns(
    queue: _Queue, start: int, stop: int, plant: Record, clock: Record, now: int, flush: bool, rules: Record
) -> int:
    """Give a turn to each tick that is ready. Returns where the rows that still wait begin."""
    rows, senders = queue.rows, queue.senders[plant.start : plant.stop]
    while start < stop and rows[start].tick <= clock.newest:
        tick, (end, arrived) = rows[start].tick, _tick_at(rows, start, stop, WAITING)
        if arrived >= 0 and tick > clock.closed:
            if not (flush or _is_ready(senders, clock, tick, arrived, now, rules)):
                break
            _main_turn(queue, start, end, plant, clock, rules)
            arrived = _tick_at(rows, start, stop, WAITING)[1]
        if arrived >= 0:
            if not (flush or tick < clock.newest or now - arrived >= ticks_in(rules.grace_minutes)):
                break
            _further_turn(queue, start, end, WAITING, clock)
        start = end
    return start


@compiled
def _take_backlog(queue: _Queue, start: int, stop: int, clock: Record, now: int, flush: bool, rules: Record) -> None:
    paused = now - clock.lag - clock.backlog_last >= ticks_in(rules.grace_minutes)
    if not clock.backlog_first or not (
        flush or paused or now - clock.lag - clock.backlog_first >= _LONGEST_BACKLOG_WAIT
    ):
        return
    clock.backlog_first, plant, begun = 0, queue.specs[queue.rows[start].array].plant, False
    while start < stop and queue.rows[start].tick <= clock.newest:
        end, arrived = _tick_at(queue.rows, start, stop, BACKLOG)
        if arrived >= 0:
            if not begun:
                _end_turn(queue, BEGIN_BACKLOG, plant, queue.rows[start].tick, clock)
            begun = True
            _further_turn(queue, start, end, BACKLOG, clock)
        start = end
    if begun:
        _end_turn(queue, END_BACKLOG, plant, clock.closed, clock)


@compiled
def _is_wanted(queue: _Queue, plant: Record, clock: Record, tick: int, rules: Record) -> bool:
    """Whether a row of this tick may still come."""
    if tick >= clock.newest - ticks_in(rules.late_hours * 60):
        senders, gaps, specs = queue.senders, queue.gaps, queue.specs
        for array in range(plant.start, plant.stop):
            if lacks(senders[array], gaps[array], tick) and tick < specs[array].retired:
                return True
    return False


@compiled
def _keep_witnesses(
    queue: _Queue, start: int, stop: int, plant: Record, clock: Record, counts: np.ndarray, rules: Record
) -> None:
    """A judged row is kept only while a sibling may need it, and only if it shows some light. Lockstep keeps none."""
    rows, specs = queue.rows, queue.specs
    while start < stop:
        end, backlog = _tick_at(rows, start, stop, BACKLOG)
        waiting = backlog >= 0 or _tick_at(rows, start, stop, WAITING)[1] >= 0
        wanted = waiting or _is_wanted(queue, plant, clock, rows[start].tick, rules)
        for row in rows[start:end]:
            counts[specs[row.array].group_stop] = 0
        for row in rows[start:end]:
            if row.fate == JUDGED:
                group, lit = specs[row.array].group_stop, row.p_ac > 0 or row.poa_global > 0 or row.i_dc > 0
                counts[group] += lit
                if not (waiting or (wanted and lit and counts[group] <= _KEPT_WITNESSES)):
                    row.fate = DONE
        start = end


@compiled
def _one_plant(
    queue: _Queue,
    first: int,
    stop: int,
    fresh: np.ndarray,
    plant: Record,
    clock: Record,
    now: int,
    flush: bool,
    rules: Record,
) -> None:
    """`fresh` are the places of its new rows, by arrival and then by tick."""
    rows, start, taken = queue.rows, first, 0
    senders, specs = queue.senders[plant.start : plant.stop], queue.specs[plant.start : plant.stop]
    while taken < len(fresh):
        arrived, upto = max(rows[fresh[taken]].arrived, clock.arrived), taken
        while upto < len(fresh) and rows[fresh[upto]].arrived <= arrived:
            upto += 1
        if arrived - 1 > clock.arrived:  # what the clock alone would have settled meanwhile
            start = _take_turns(queue, start, stop, plant, clock, arrived - 1, False, rules)
            _take_backlog(queue, first, stop, clock, arrived - 1, False, rules)
        _receive(queue, fresh[taken:upto], clock, arrived, rules)
        set_pace(senders, specs, clock, rules)
        start = min(start, fresh[taken])
        while start > first and rows[start - 1].tick == rows[start].tick:
            start -= 1
        start, taken = _take_turns(queue, start, stop, plant, clock, arrived, False, rules), upto
        _take_backlog(queue, first, stop, clock, arrived, False, rules)
    if now - 1 > clock.arrived or flush:
        _take_turns(queue, start, stop, plant, clock, now - 1, flush, rules)
        _take_backlog(queue, first, stop, clock, now - 1, flush, rules)


@compiled
def _all_plants(
    rows: np.ndarray,
    bounds: np.ndarray,
    fresh: np.ndarray,
    fresh_bounds: np.ndarray,
    fleet: tuple[np.ndarray, np.ndarray],
    state: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    now: int,
    flush: bool,
    rules: Record,
) -> tuple[np.ndarray, np.ndarray]:
    (plants, specs), (clocks, senders, ages, gaps) = fleet, state
    queue = _Queue(rows, specs, senders, ages, gaps, [0 for _ in range(0)], [0 for _ in range(0)])
    counts = np.zeros(len(specs) + 1, np.int32)
    for p in range(len(plants)):
        if bounds[p] < bounds[p + 1]:
            own = fresh[fresh_bounds[p] : fresh_bounds[p + 1]]
            _one_plant(queue, bounds[p], bounds[p + 1], own, plants[p], clocks[p], now, flush, rules)
            _keep_witnesses(queue, bounds[p], bounds[p + 1], plants[p], clocks[p], counts, rules)
    return np.array(queue.turns), np.array(queue.seats)


def _by_plant(plant_of: np.ndarray, within: np.ndarray | int, plants: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable order by plant and then by `within`, and where each plant begins in it."""
    order = np.argsort((plant_of.astype(np.int64) << 32) + within, kind="stable")
    return order, np.searchsorted(plant_of[order], np.arange(plants + 1))


def take_turns(
    state: State, fleet: Fleet, arrivals: np.ndarray, now: int, flush: bool, rules: Record
) -> tuple[Turns, np.ndarray]:
    """Queue these rows, which are in the order they arrived. Returns the turns that are ready, and each row's fate.

    With `flush`, no more rows are to come for any tick so far.
    """
    carried, rows, count = len(state.pending), np.concatenate([state.pending, arrivals]), len(fleet.plants)
    plant_of = fleet.specs["plant"][rows["array"]]
    hold_fast_clocks(rows, *_by_plant(plant_of, 0, count), fleet.plants, state.plants, state.senders, rules)
    order, bounds = _by_plant(plant_of, rows["tick"], count)
    rows, plant_of = rows.take(order), plant_of[order]
    fresh = np.flatnonzero(rows["fate"] == NEW)
    by_arrival, fresh_bounds = _by_plant(plant_of[fresh], rows["arrived"][fresh], count)
    known = (fleet.plants, fleet.specs), (state.plants, state.senders, state.ages, state.gaps)
    turns, seats = _all_plants(rows, bounds, fresh[by_arrival], fresh_bounds, *known, now, flush, rules)
    fates = np.empty(len(rows), np.uint8)
    fates[order] = rows["fate"]
    state.pending = rows[(rows["fate"] <= HELD)]
    return Turns(rows, turns.view(TURN), seats.view(SEAT)), fates[carried:]
