"""Both clocks over a fleet's history: what `pvstream backtest` does.

Plants need nothing of each other in the stream, so runs of them are jobs for the workers. The nightly clock compares
plants, and one night's alarms change what the next night's neighbours say. So it follows in this process, night by
night, and the workers only reduce the readings to half-hours for it.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pvstream.detection.backtest import Backtest
from pvstream.errors import PvstreamError
from pvstream.nightly.backtest import Nights, nights_of, windows
from pvstream.nightly.days import gather
from pvstream.records.alarm import Event, in_order
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY, time_of
from pvstream.settings import Settings
from pvstream.workers import ALONE, Workers

Read = Callable[[int, int, pa.Array | None], Iterable[pa.Table]]
"""Gives the readings from one tick up to another, in time order: of these plants, or of all."""

_NIGHTLY_SHARE = 0.2  # of the work, for the progress bar

log = logging.getLogger(__name__)


class _Part(NamedTuple):
    start: int
    """Its first array's position in the whole fleet."""
    fleet: Fleet
    plants: pa.Array | None

    def halves(self) -> list["_Part"]:
        middle, table = int(self.fleet.plants["start"][len(self.fleet.plants) // 2]), self.fleet.table
        fleets = {self.start: Fleet(table[:middle]), self.start + middle: Fleet(table[middle:])}
        return [_Part(start, fleet, fleet.plant_ids) for start, fleet in fleets.items()]


class _Day(NamedTuple):
    arrays: slice
    end: int
    events: list[Event]
    backtest: Backtest | None = None
    """These arrays' own, with their last day."""
    failure: str | None = None


@dataclass(frozen=True)
class FleetBacktest:
    parts: list[Backtest]
    nights: Nights

    @property
    def events(self) -> list[Event]:
        return in_order([event for part in self.parts for event in part.events] + self.nights.events)


def _parts(fleet: Fleet, size: int) -> list[_Part]:
    fleets = fleet.parts(size)
    starts = accumulate(map(len, fleets[:-1]), initial=0)
    return [_Part(at, own, own.plant_ids if len(fleets) > 1 else None) for at, own in zip(starts, fleets, strict=True)]


def _stream(part: _Part, read: Read, first: int, stop: int, settings: Settings, told: int) -> Iterator[_Day]:
    """The days that end after the tick `told`. A part that fails is halved until the plant at fault is alone."""
    backtest, arrays, before = Backtest(part.fleet, settings), slice(part.start, part.start + len(part.fleet)), 0
    try:
        for end in backtest.run(read(backtest.history_from(first), stop, part.plants), first, stop):
            if end > told:
                yield _Day(arrays, told := end, backtest.events[before:], backtest if end == stop else None)
            before = len(backtest.events)
        return
    except (OSError, MemoryError, PvstreamError):  # the machine's fault, and no plant's
        raise
    except Exception as error:
        failure = f"from {time_of(told):%Y-%m-%d} on: {type(error).__name__}: {error}"[:300]
    if len(part.fleet.plants) == 1:
        yield _Day(arrays, stop, [], backtest, f"Plant {part.fleet.plant_ids[0]} could not be judged {failure}")
    else:
        for half in part.halves():
            yield from _stream(half, read, first, stop, settings, told)


def _half_hours(part: _Part, read: Read, first: int, count: int) -> Iterator[tuple[int, np.ndarray]]:
    yield part.start, gather(part.fleet, read(first, first + count * TICKS_PER_DAY, part.plants), first, count)


def _gathered(parts: list[_Part], read: Read, workers: Workers, first: int, count: int) -> np.ndarray:
    found = dict(workers.run([partial(_half_hours, part, read, first, count) for part in parts]))
    return np.concatenate([found[part.start] for part in parts])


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
    reached, finished, raised = np.full(len(fleet), first), list[_Day](), defaultdict[int, list[Event]](list)
    with closing(workers.run([partial(_stream, part, read, first, stop, settings, first) for part in parts])) as days:

        def wait_for(tick: int) -> None:
            while reached.min() < tick:
                day = next(days)
                share = float((day.end - reached[day.arrays]).sum()) / (stop - first) / len(fleet)
                advance(share * (1 - _NIGHTLY_SHARE * bool(span)))
                reached[day.arrays] = day.end
                raised[day.end] += day.events
                if day.backtest:
                    finished.append(day)

        wait_for(first + 1)  # which starts the workers
        nights, gathered = Nights(fleet, settings), partial(_gathered, _parts(fleet, size), read, workers)
        for as_of, window in windows(len(fleet), gathered, span, settings.nightly.days):
            wait_for(as_of)
            nights.judge(as_of, window, in_order(raised.pop(as_of, [])))
            advance(_NIGHTLY_SHARE / len(span))
        wait_for(stop)
    finished.sort(key=lambda day: day.arrays.start)
    failures = [day.failure for day in finished if day.failure]
    if len(failures) == len(fleet.plants):
        raise PvstreamError(failures[0])
    for failure in failures:
        log.warning("%s", failure)
    return FleetBacktest([day.backtest for day in finished if day.backtest], nights)
