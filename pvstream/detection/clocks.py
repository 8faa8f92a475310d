"""Fast clocks in replayed history.

A live reading is fast when it is ahead of Kafka's clock, and the parser rejects it. History has no such clock, so a row
far ahead of its plant is held. The plant's time jumps if most arrays follow, or if the held rows go on by themselves.
If a row comes on time instead, the held ones are set aside.
"""

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.delivery import ticks_in
from pvstream.detection.state import HELD, NEW, SET_ASIDE


@compiled
def is_recent(arrived: int, tick: int, rules: Record) -> bool:
    return arrived > 0 and arrived - tick <= ticks_in(rules.late_hours * 60)


@compiled
def _settle(rows: np.ndarray, held: np.ndarray, senders: np.ndarray, fate: int) -> None:
    for n in held:
        if rows[n].fate == HELD:
            rows[n].fate = fate
            senders[rows[n].array].fast |= fate == SET_ASIDE


@compiled
def _jump_is_real(
    rows: np.ndarray, held: np.ndarray, first: int, plant: Record, senders: np.ndarray, rules: Record
) -> bool:
    """Call it as the last of `held` joins them. `first` is the earliest tick among them."""
    row, followers, awaited = rows[held[-1]], 0, 0
    senders[row.array].followed = first
    if row.tick - first >= ticks_in(rules.grace_minutes):
        return True
    if len(held) > 256 and len(held) % 256:  # a large plant is not counted for each row
        return False
    for array in range(plant.start, plant.stop):
        followers += senders[array].followed == first and not senders[array].fast
        awaited += senders[array].missed < rules.patience_minutes
    return 2 * followers > awaited


@compiled
def _one_plant(
    rows: np.ndarray, queue: np.ndarray, plant: Record, clock: Record, senders: np.ndarray, rules: Record
) -> None:
    newest, held_from, first = int(clock.newest), -1, 0
    for i, n in enumerate(queue):
        row = rows[n]
        if row.fate != NEW and row.fate != HELD:
            continue
        row.fate = NEW
        if is_recent(row.arrived, row.tick, rules):
            newest, clock.disorder = max(newest, row.tick), 0
        elif row.tick <= newest - ticks_in(rules.grace_minutes):
            if senders[row.array].newest < row.tick and is_recent(newest, row.tick, rules):
                clock.disorder = max(clock.disorder, newest - row.tick)
            continue
        elif newest > 0 and row.tick > newest + ticks_in(rules.jump_minutes) and clock.disorder == 0:
            held_from, first = (i, row.tick) if held_from < 0 else (held_from, min(first, row.tick))
            row.fate = HELD
            if not _jump_is_real(rows, queue[held_from : i + 1], first, plant, senders, rules):
                continue
        if held_from >= 0:
            _settle(rows, queue[held_from : i + 1], senders, NEW if row.tick >= first else SET_ASIDE)
        newest, held_from = max(newest, row.tick), -1


@compiled
def hold_fast_clocks(
    rows: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    plants: np.ndarray,
    clocks: np.ndarray,
    senders: np.ndarray,
    rules: Record,
) -> None:
    """`order` gives the rows by plant, each plant's as they arrived, and `bounds` where each plant's begin."""
    for p in range(len(plants)):
        if bounds[p] < bounds[p + 1]:
            _one_plant(rows, order[bounds[p] : bounds[p + 1]], plants[p], clocks[p], senders, rules)
