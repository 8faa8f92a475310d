"""The nightly clock in a loop over history. It follows the stream's backtest, which needs nothing from it."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from pvstream.detection.backtest import last_night, since
from pvstream.nightly.areas import areas_of
from pvstream.nightly.days import DAY, gather
from pvstream.nightly.hearing import Hearing
from pvstream.nightly.notes import notes
from pvstream.nightly.watch import Watch
from pvstream.records.alarm import Event, in_order
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY, tick_of
from pvstream.settings import Settings

Read = Callable[[int, int], Iterable[pa.Table]]
"""Gives at least the fleet's readings from one tick up to another."""
Heard = Callable[[Watch, np.ndarray, Hearing], None]

_ARRAY_DAYS = 200_000  # gathered at once, at about 1 kB each


def nights_of(start: int, stop: int, settings: Settings) -> range:
    """The as-of ticks from `start` up to `stop`. The paper's method has no nightly clock."""
    first = last_night(start + TICKS_PER_DAY - 1, settings)
    return range(first, first if settings.method == "paper" else stop, TICKS_PER_DAY)


def windows(
    arrays: int, gathered: Callable[[int, int], np.ndarray], nights: range, count: int
) -> Iterator[tuple[int, np.ndarray]]:
    """For each night, the `count` days before it. `gathered` gives so many days from a tick."""
    days, stride = np.empty((arrays, 0), DAY), max(1, _ARRAY_DAYS // arrays)
    for some in (nights[at : at + stride] for at in range(0, len(nights), stride)):
        days = days[:, 1 - count :]
        new = count - 1 + len(some) - days.shape[1]
        days = np.concatenate([days, gathered(some[-1] - new * TICKS_PER_DAY, new)], axis=1)
        yield from ((as_of, days[:, at : at + count]) for at, as_of in enumerate(some))


class Nights:
    def __init__(self, fleet: Fleet, settings: Settings) -> None:
        self.fleet, self.settings = fleet, settings
        areas = areas_of(fleet, settings.nightly.reach_km, settings.refit.arrays_per_task)
        self.watches = [Watch(area, settings) for area in areas]
        self.events: list[Event] = []
        self.days_witnessed = np.zeros(len(fleet), int)
        """For each array, the days on which it sent a power value and had a witness."""
        self.notes: dict[int, str | None] = {}
        """Why it last had no other plant for a witness."""
        self._recent: list[Event] = []
        self._plants = [set(watch.plant_ids) for watch in self.watches]

    def _take_note(self, heard: Heard | None, watch: Watch, positions: np.ndarray, hearing: Hearing) -> None:
        sent = (hearing.power[:, -1] >= 0).any(axis=-1)
        for row, on, (witness, note) in zip(
            watch.area.rows[hearing.rows], sent, notes(watch, positions, hearing), strict=True
        ):
            if on:
                self.days_witnessed[row] += witness is not None
                self.notes[int(row)] = note
        if heard:
            heard(watch, positions, hearing)

    def judge(self, as_of: int, days: np.ndarray, streamed: list[Event], heard: Heard | None = None) -> None:
        """One night. `streamed` are the stream's events since the last."""
        recent = since(self._recent + streamed, as_of - days.shape[1] * TICKS_PER_DAY)
        new = list[Event]()
        for watch, own in zip(self.watches, self._plants, strict=True):
            known = [event for event in recent if event.data.plant_id in own]
            new += watch.night(as_of, days[watch.area.rows], known, partial(self._take_note, heard, watch))
        self.events += new
        self._recent = recent + new

    def run(self, read: Read, nights: range, streamed: Sequence[Event], heard: Heard | None = None) -> Iterator[int]:
        """Judge these nights, knowing of the stream's events as each night would have. Yields each, as progress."""

        def gathered(first: int, count: int) -> np.ndarray:
            return gather(self.fleet, read(first, first + count * TICKS_PER_DAY), first, count)

        events, told = in_order(streamed), 0
        for as_of, days in windows(len(self.fleet), gathered, nights, self.settings.nightly.days):
            before, told = told, bisect_left(events, as_of, key=lambda event: tick_of(event.time))
            self.judge(as_of, days, events[before:told], heard)
            yield as_of
