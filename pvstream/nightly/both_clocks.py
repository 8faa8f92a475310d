"""Both clocks over a fleet's history: what `pvstream backtest` does.

Plants need nothing of each other in the stream, so runs of them are jobs for the workers. The nightly clock compares
plants, and one night's alarms change what the next night's neighbours say. So it follows in this process, night by
night, and the workers only reduce the readings to half-hours for it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pvstream.detection.backtest import Backtest
from pvstream.nightly.backtest import Nights, nights_of, windows
from pvstream.nightly.days import gather
from pvstream.records.alarm import Event, in_order
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings
from pvstream.workers import ALONE, Workers

Read = Callable[[int, int, pa.Array | None], Iterable[pa.Table]]
"""Gives the readings from one tick up to another, in time order: of these plants, or of all."""

_NIGHTLY_SHARE = 0.2  # of the work, for the progress bar


class _Part(NamedTuple):
    number: int
    fleet: Fleet
    plants: pa.Array | None


class _Day(NamedTuple):
    part: int
    end: int
    events: list[Event]
    backtest: Backtest | None
    """The part's own, with its last day."""


@dataclass(frozen=True)
class FleetBacktest:
    parts: list[Backtest]
    nights: Nights

    @property
    def events(self) -> list[Event]:
        return in_order([event for part in self.parts for event in part.events] + self.nights.events)


def _parts(fleet: Fleet, size: int) -> list[_Part]:
    fleets = fleet.parts(size)
    return [_Part(n, own, own.plant_ids if len(fleets) > 1 else None) for n, own in enumerate(fleets)]


def _stream(part: _Part, read: Read, first: int, stop: int, settings: Settings) -> Iterator[_Day]:
    backtest, told = Backtest(part.fleet, settings), 0
    for end in backtest.run(read(backtest.history_from(first), stop, part.plants), first, stop):
        yield _Day(part.number, end, backtest.events[told:], backtest if end == stop else None)
        told = len(backtest.events)


def _half_hours(part: _Part, read: Read, first: int, count: int) -> Iterator[tuple[int, np.ndarray]]:
    yield part.number, gather(part.fleet, read(first, first + count * TICKS_PER_DAY, part.plants), first, count)


def _gathered(parts: list[_Part], read: Read, workers: Workers, first: int, count: int) -> np.ndarray:
    found = dict(workers.run([partial(_half_hours, part, read, first, count) for part in parts]))
    return np.concatenate([found[part.number] for part in parts])


def backtest_fleet(
    fleet: Fleet,
    read: Read,
    first: int,
    stop: int,
    settings: Settings,
    workers: Workers = ALONE,
    advance: Callable[[float], None] = lambda share: None,
) -> FleetBacktest:
    """Judge the ticks from `first` up to `stop`. `advance` is told of each share of the work that is done."""
    size, span = settings.refit.arrays_per_task, nights_of(first, stop, settings)
    parts = _parts(fleet, min(size, -(-len(fleet) // workers.size)))
    reached, finished, raised = [first] * len(parts), dict[int, Backtest](), defaultdict[int, list[Event]](list)
    with closing(workers.run([partial(_stream, part, read, first, stop, settings) for part in parts])) as days:

        def wait_for(tick: int) -> None:
            while min(reached) < tick:
                day = next(days)
                share = (day.end - reached[day.part]) / (stop - first) * len(parts[day.part].fleet) / len(fleet)
                advance(share * (1 - _NIGHTLY_SHARE * bool(span)))
                reached[day.part] = day.end
                raised[day.end] += day.events
                if day.backtest:
                    finished[day.part] = day.backtest

        wait_for(first + 1)  # which starts the workers
        nights, gathered = Nights(fleet, settings), partial(_gathered, _parts(fleet, size), read, workers)
        for as_of, window in windows(len(fleet), gathered, span, settings.nightly.days):
            wait_for(as_of)
            nights.judge(as_of, window, in_order(raised.pop(as_of, [])))
            advance(_NIGHTLY_SHARE / len(span))
        wait_for(stop)
    return FleetBacktest([finished[part.number] for part in parts], nights)
