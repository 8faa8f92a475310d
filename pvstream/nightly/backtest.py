"""The nightly clock in a loop over history. It follows the stream's backtest, which needs nothing from it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from pvstream.detection.backtest import last_night
from pvstream.nightly.areas import areas_of
from pvstream.nightly.days import DAY, gather
from pvstream.nightly.hearing import Hearing
from pvstream.nightly.notes import notes
from pvstream.nightly.watch import Watch
from pvstream.records.alarm import RESOLVED, Event, in_order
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


def _windows(fleet: Fleet, read: Read, nights: range, count: int) -> Iterator[tuple[int, np.ndarray]]:
    """For each night, the `count` days before it."""
    days, stride = np.empty((len(fleet), 0), DAY), max(1, _ARRAY_DAYS // len(fleet))
    for some in (nights[at : at + stride] for at in range(0, len(nights), stride)):
        days = days[:, 1 - count :]
        new = count - 1 + len(some) - days.shape[1]
        first = some[-1] - new * TICKS_PER_DAY
        days = np.concatenate([days, gather(fleet, read(first, some[-1]), first, new)], axis=1)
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

    def run(self, read: Read, nights: range, streamed: Sequence[Event], heard: Heard | None = None) -> Iterator[int]:
        """Judge these nights, knowing of the stream's events as each night would have. Yields each, as progress."""
        coming, recent, count = in_order(streamed)[::-1], list[Event](), self.settings.nightly.days
        plants = [set(watch.plant_ids) for watch in self.watches]
        for as_of, days in _windows(self.fleet, read, nights, count):
            while coming and tick_of(coming[-1].time) < as_of:
                recent.append(coming.pop())
            begin = as_of - count * TICKS_PER_DAY
            ended = {e.data.alarm_id for e in recent if e.type == RESOLVED and tick_of(e.time) < begin}
            recent, new = [event for event in recent if event.data.alarm_id not in ended], list[Event]()
            for watch, own in zip(self.watches, plants, strict=True):
                known = [event for event in recent if event.data.plant_id in own]
                new += watch.night(as_of, days[watch.area.rows], known, partial(self._take_note, heard, watch))
            self.events += new
            recent += new
            yield as_of
