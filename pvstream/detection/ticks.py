"""Each plant keeps its own time: this turns readings, in the order they arrived, into closed ticks.

A tick closes when every awaited array has reported, or when the plant's readings have moved a grace past it. An array
that has long sent nothing is not awaited. Its first row back only wakes it, and is not judged: judging it would depend
on whether it came before or after the row that closed its tick.

A row far ahead of its plant's clock is held. The clock jumps if most arrays follow, or if the held rows go on for a
grace by themselves. If a row comes on time instead, the held ones are set aside as a fast clock.
"""

from typing import NamedTuple

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.records.time import TICK_MINUTES

LATE, OPEN, JUDGED, HELD, SET_ASIDE = range(5)

_NO_ROW = -1
# One open tick. They sit in a ring, at their tick modulo its length.
_SLOT = np.dtype([("tick", "i4"), ("reported", "i4")])


class Ticks(NamedTuple):
    """Rows by position. `judged` is in order of plant and tick; `pending` must lead the next batch."""

    judged: np.ndarray
    pending: np.ndarray
    fates: np.ndarray


@compiled
def _close(
    upto: int, clock: Record, states: np.ndarray, ring: np.ndarray, seats: np.ndarray, fates: np.ndarray, patience: int
) -> int:
    """Close the open ticks up to `upto`. Returns how many arrays are awaited afterwards."""
    while True:
        oldest = -1
        for slot in range(len(ring)):
            if 0 < ring[slot].tick <= upto and (oldest < 0 or ring[slot].tick < ring[oldest].tick):
                oldest = slot
        if oldest < 0:
            break
        minutes = min(ring[oldest].tick - clock.closed, 3) * TICK_MINUTES
        for array in range(len(states)):
            row = seats[oldest, array]
            if row == _NO_ROW:
                states[array].missed = min(states[array].missed + minutes, patience)
            else:
                fates[row] = JUDGED if states[array].missed < patience else LATE
                states[array].missed, states[array].fast, seats[oldest, array] = 0, False, _NO_ROW
        clock.closed, ring[oldest].tick = ring[oldest].tick, 0
    awaited = 0
    for slot in range(len(ring)):
        ring[slot].reported = 0
    for array in range(len(states)):
        if states[array].missed < patience:
            awaited += 1
            for slot in range(len(ring)):
                ring[slot].reported += seats[slot, array] != _NO_ROW
    return awaited


@compiled
def _due(ring: np.ndarray, awaited: int, overdue: int) -> int:
    """The last open tick that is complete, or is no later than `overdue`. 0 if there is none."""
    due = 0
    for slot in ring:
        if slot.tick <= overdue or slot.reported >= awaited > 0:
            due = max(due, slot.tick)
    return due


@compiled
def _one_plant(
    queue: np.ndarray,
    rows: np.ndarray,
    plant: Record,
    clock: Record,
    states: np.ndarray,
    fates: np.ndarray,
    flush: bool,
    rules: Record,
) -> None:
    grace, jump = int(rules.grace_minutes) // TICK_MINUTES, int(rules.jump_minutes) // TICK_MINUTES
    patience = int(rules.patience_minutes)
    ring, seats = np.zeros(grace + 1, _SLOT), np.full((grace + 1, len(states)), _NO_ROW, np.int32)
    awaited = _close(0, clock, states, ring, seats, fates, patience)
    held_from, held_first, held_last, followers = -1, 0, 0, 0
    followed = np.full(len(states), -1)
    i = taken = 0
    while i < len(queue):
        row = queue[i]
        array, tick = rows[row].array - plant.start, rows[row].tick
        i += 1
        if i <= taken and fates[row] != HELD:
            continue
        taken = max(taken, i)
        if tick <= clock.closed or tick <= clock.newest - grace:
            fates[row] = LATE
            if tick == clock.closed and states[array].missed >= patience:
                states[array].missed = 0
                awaited = _close(0, clock, states, ring, seats, fates, patience)
            continue
        if clock.newest > 0 and tick > clock.newest + jump:
            if held_from < 0:
                held_from, held_first, held_last, followers = i - 1, tick, tick, 0
            fates[row], held_first, held_last = HELD, min(held_first, tick), max(held_last, tick)
            if followed[array] != held_from and not states[array].fast:
                followed[array], followers = held_from, followers + 1
            if 2 * followers > awaited or held_last - held_first >= grace:
                clock.newest, i, held_from = held_first, held_from, -1  # the jump is real: take the held rows again
                followed[:] = -1
            continue
        if held_from >= 0:
            for earlier in queue[held_from : i - 1]:
                if fates[earlier] == HELD:
                    fates[earlier], states[rows[earlier].array - plant.start].fast = SET_ASIDE, True
            held_from = -1
        clock.newest = max(clock.newest, tick)
        due = _due(ring, 0, clock.newest - grace)
        if due > 0:
            awaited = _close(due, clock, states, ring, seats, fates, patience)
        slot = tick % len(ring)
        if seats[slot, array] == _NO_ROW:
            seats[slot, array], ring[slot].tick, fates[row] = row, tick, OPEN
            ring[slot].reported += states[array].missed < patience
        else:
            fates[row] = LATE
        due = _due(ring, awaited, 0)
        while due > 0:
            awaited = _close(due, clock, states, ring, seats, fates, patience)
            due = _due(ring, awaited, 0)
    if flush:
        _close(clock.newest, clock, states, ring, seats, fates, patience)


@compiled
def _all_plants(
    order: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
    plants: np.ndarray,
    clocks: np.ndarray,
    states: np.ndarray,
    flush: np.ndarray,
    rules: Record,
) -> np.ndarray:
    fates = np.zeros(len(rows), np.uint8)
    for p, plant in enumerate(plants):
        if bounds[p] < bounds[p + 1]:
            queue = order[bounds[p] : bounds[p + 1]]
            _one_plant(queue, rows, plant, clocks[p], states[plant.start : plant.stop], fates, flush[p], rules)
    return fates


def close_ticks(
    rows: np.ndarray,
    plant_of: np.ndarray,
    plants: np.ndarray,
    clocks: np.ndarray,
    states: np.ndarray,
    flush: np.ndarray,
    rules: Record,
) -> Ticks:
    """Sort out these rows, and move each plant's clock. A plant marked in `flush` has all its open ticks closed."""
    order = np.argsort(plant_of, kind="stable")
    bounds = np.searchsorted(plant_of[order], np.arange(len(plants) + 1))
    fates = _all_plants(order, bounds, rows, plants, clocks, states, flush, rules)
    judged = order[fates[order] == JUDGED]
    judged = judged[np.argsort((plant_of[judged].astype(np.int64) << 32) + rows["tick"][judged], kind="stable")]
    return Ticks(judged, np.concatenate([np.flatnonzero(fates == OPEN), np.flatnonzero(fates == HELD)]), fates)
