"""The loop over turns. It reports each change of an array's condition as a finding."""

import math
from typing import NamedTuple

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import CHANNELS, CONDITION, OUTPUT, RELEARNED, RETIRED, SIGNAL, WELL, clear
from pvstream.detection.delivery import LONGEST_SPACING, ticks_in
from pvstream.detection.late import Copy, begin_backlog, copy_plant, end_backlog, restore_standing, restore_witnesses
from pvstream.detection.memory import remember
from pvstream.detection.paper import judge_by_paper
from pvstream.detection.signal import check_signal, declare_silent, silence_ends_at
from pvstream.detection.state import POINT, State, Workspace, forget
from pvstream.detection.ticks import ABSENT, BEGIN_BACKLOG, END_BACKLOG, LATE, MAIN, OLD, WITNESS, Turns
from pvstream.detection.witness.plant import judge_by_witnesses
from pvstream.models.model import NONE
from pvstream.records.time import NEVER, TICK_MINUTES, TICKS_PER_DAY

_LONGEST_VISIT_WAIT = 30 * TICKS_PER_DAY  # a silence that is worth no visit by then never will be
_PLACE = np.dtype([("array", "i4"), ("tick", "i4"), ("channel", "i4")])


class Findings(NamedTuple):
    """Where and when a condition changed, what it became, and what was seen at that tick."""

    places: np.ndarray
    conditions: np.ndarray
    points: np.ndarray

    @classmethod
    def room_for(cls, count: int) -> "Findings":
        return cls(np.empty(count, _PLACE), np.empty(count, CONDITION), np.empty(count, POINT))


class _Work(NamedTuple):
    """What the loop needs beside the workspace."""

    plants: np.ndarray
    clocks: np.ndarray
    senders: np.ndarray
    blank: np.ndarray
    findings: Findings
    before_turn: Copy
    before_backlog: Copy


@compiled
def _report(space: Workspace, plant: Record, tick: int, findings: Findings, found: int) -> int:
    conditions = space.conditions
    for array in range(plant.start, plant.stop):
        for channel in range(CHANNELS):
            condition = conditions[array, channel]
            if condition.news:
                place = findings.places[found]
                place.array, place.tick, place.channel = array, tick, channel
                findings.conditions[found], findings.points[found] = condition, space.now[array]
                condition.news, found = 0, found + 1
    return found


@compiled
def _begin_tick(space: Workspace, plant: Record, tick: int, blank: np.ndarray) -> None:
    """Forget the last tick's points, and act on the registry's `retired` and `relearn_from`."""
    for array in range(plant.start, plant.stop):
        spec, model, state = space.specs[array], space.models[array], space.states[array]
        space.now[array] = blank[0]
        point = space.now[array]
        point.watched = tick < spec.retired
        point.rating = model.pdc0 if math.isnan(spec.pdc0) else spec.pdc0
        relearning = spec.relearn_from <= tick
        fitted = model.pdc0 > 0 or model.level > 0  # a string has only the second
        point.learned = fitted and not (relearning and model.window_start < spec.relearn_from)
        point.model = model.kind if point.learned else NONE
        if not point.watched or (relearning and state.relearned != spec.relearn_from):
            state.relearned = spec.relearn_from if relearning else state.relearned
            forget(state)
            for channel in range(CHANNELS):
                clear(space.conditions[array, channel], RELEARNED if point.watched else RETIRED)


@compiled
def _without_strings(space: Workspace, plant: Record) -> Record:
    """The checks are given only a plant's ordinary arrays. Each of those leads to its own strings."""
    return space.plants_without_strings[space.specs[plant.start].plant]


@compiled
def _interval(last: int, tick: int) -> int:
    return min(tick - last, LONGEST_SPACING) * TICK_MINUTES


@compiled
def _take(row: Record, point: Record, state: Record) -> None:
    point.p_ac, point.p_limit, point.poa_global = row.p_ac, row.p_limit, row.poa_global
    point.v_dc, point.i_dc, point.temp_module, point.temp_air = row.v_dc, row.i_dc, row.temp_module, row.temp_air
    point.v_ac, point.temp_inverter, point.status = row.v_ac, row.temp_inverter, row.status
    interval = _interval(state.last, row.tick)
    point.minutes = max(TICK_MINUTES, min(interval, state.interval))  # so the row after a gap does not fill it
    state.interval, state.last = interval if state.last > 0 else 0, row.tick


@compiled
def _reveal_silence(space: Workspace, work: _Work, p: int, until: int, found: int, rules: Record) -> int:
    plant = work.plants[p]
    since, tick = silence_ends_at(plant, work.clocks[p], until, rules)
    if tick == NEVER:
        return found
    _begin_tick(space, plant, tick, work.blank)
    declare_silent(space, work.senders, _without_strings(space, plant), since, tick, until)
    remember(space, plant, TICK_MINUTES, tick, rules)
    found = _report(space, plant, tick, work.findings, found)
    # No turn comes while the plant is silent, so this is also where its silence grows long enough for a visit.
    for tick in range(since + ticks_in(rules.visit_blind_hours * 60), until, TICKS_PER_DAY):
        if space.conditions[plant.start, SIGNAL].visit or tick > since + _LONGEST_VISIT_WAIT:
            break
        remember(space, plant, TICK_MINUTES, tick, rules)
        found = _report(space, plant, tick, work.findings, found)
    return found


@compiled
def _has_room(plant: Record, findings: Findings, found: int) -> bool:
    return found + 2 * CHANNELS * (plant.stop - plant.start) <= len(findings.places)


@compiled
def _take_seats(space: Workspace, rows: np.ndarray, seats: np.ndarray, turn: Record) -> None:
    now, states, conditions = space.now, space.states, space.conditions
    for seat in seats[turn.start : turn.stop]:
        array = seat.place if seat.role == ABSENT else rows[seat.place].array
        now[array].expected = seat.role != WITNESS
        if seat.role != ABSENT and now[array].watched:
            _take(rows[seat.place], now[array], states[array])
        if turn.kind == LATE and conditions[array, OUTPUT].kind != WELL and turn.tick < conditions[array, OUTPUT].since:
            now[array].expected = False  # newer readings of its plant hold an alarm on it


@compiled
def _judge_turn(space: Workspace, work: _Work, turns: Turns, turn: Record, rules: Record) -> None:
    plant, clock, tick = work.plants[turn.plant], work.clocks[turn.plant], turn.tick
    _begin_tick(space, plant, tick, work.blank)
    if turn.kind != MAIN:
        copy_plant(space, work.clocks, turn.plant, plant, work.before_turn)
    _take_seats(space, turns.rows, turns.seats, turn)
    if turn.kind == LATE:
        clock.dark_since = 0
    else:
        interval = _interval(clock.judged, tick)
        clock.cadence, clock.interval = max(TICK_MINUTES, min(interval, clock.interval)), interval
    if rules.paper:
        judge_by_paper(space, _without_strings(space, plant), tick, rules)
    else:
        judge_by_witnesses(space, _without_strings(space, plant), clock, tick, rules)
    if turn.kind != OLD:
        check_signal(space, _without_strings(space, plant), clock, tick, rules)
    clock.judged = tick
    remember(space, plant, clock.cadence * (clock.light == tick), tick, rules)
    if turn.kind != MAIN:
        restore_witnesses(space, plant, work.before_turn)
    if turn.kind == LATE:
        work.clocks[turn.plant] = work.before_turn.clocks[turn.plant]
    elif turn.kind == OLD:
        restore_standing(space, plant, work.before_backlog)


@compiled
def _judge_turns(space: Workspace, work: _Work, turns: Turns, rules: Record) -> tuple[int, int]:
    done = found = 0
    while done < len(turns.turns) and _has_room(work.plants[turns.turns[done].plant], work.findings, found):
        turn = turns.turns[done]
        plant, done = work.plants[turn.plant], done + 1
        if turn.kind == BEGIN_BACKLOG:
            begin_backlog(space, work.clocks, turn.plant, plant, turn.tick, work.before_backlog)
        elif turn.kind == END_BACKLOG:
            end_backlog(space, work.clocks, turn.plant, plant, work.before_backlog)
        else:
            if turn.kind == MAIN and turn.tick > work.clocks[turn.plant].judged + 1:
                found = _reveal_silence(space, work, turn.plant, turn.tick, found, rules)
            _judge_turn(space, work, turns, turn, rules)
            found = _report(space, plant, turn.tick, work.findings, found)
    return done, found


@compiled
def _judge_waits(space: Workspace, work: _Work, waits: np.ndarray, rules: Record) -> tuple[int, int]:
    done = found = 0
    while done < len(waits) and _has_room(work.plants[waits[done, 0]], work.findings, found):
        plant, until = work.plants[waits[done, 0]], waits[done, 1]
        found = _reveal_silence(space, work, waits[done, 0], until, found, rules)
        retired = 0
        for array in range(plant.start, plant.stop):
            retired = max(retired, space.specs[array].retired)
        if retired < until:  # a retired plant may never send the tick that would resolve its alarms
            _begin_tick(space, plant, retired, work.blank)
            remember(space, plant, 0, retired, rules)
            found = _report(space, plant, retired, work.findings, found)
        done += 1
    return done, found


def _blank() -> np.ndarray:
    blank = np.zeros(1, POINT)
    for name in POINT.names or ():
        blank[name] = np.nan if POINT[name].kind == "f" else 0
    blank["reference"] = -1
    return blank


_BLANK = _blank()


def judge(
    space: Workspace, state: State, plants: np.ndarray, todo: Turns | np.ndarray, rules: Record
) -> list[Findings]:
    """Judge turns, or pairs of a plant and the tick up to which it sent nothing."""
    largest, copies = (
        int((plants["stop"] - plants["start"]).max(initial=0)),
        (Copy.room_for(state), Copy.room_for(state)),
    )
    results, left = [], todo.turns if isinstance(todo, Turns) else todo
    while len(left):
        findings = Findings.room_for(2 * CHANNELS * largest + 4096)
        work = _Work(plants, state.plants, state.senders, _BLANK, findings, *copies)
        if isinstance(todo, Turns):
            done, found = _judge_turns(space, work, todo._replace(turns=left), rules)
        else:
            done, found = _judge_waits(space, work, left, rules)
        results.append(Findings(*(column[:found].copy() for column in findings)))
        left = left[done:]
    return results
