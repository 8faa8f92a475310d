"""Which of a plant's days are to be done: the new, the backfilled, and those that were asked for."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Protocol

import numpy as np
import pyarrow as pa

from pvstream.analysis.plant import zone_of
from pvstream.daily.memory import Memory
from pvstream.physics.energy import day_starts, local_dates
from pvstream.records.alarm import Event
from pvstream.records.fleet import Fleet
from pvstream.records.reading import micros
from pvstream.records.time import NEVER, TICK_SECONDS, TICKS_PER_DAY, tick_of_micros
from pvstream.settings import Settings

DAY = timedelta(days=1)


class Source(Protocol):
    """A home, or a data folder."""

    newest: int
    """The tick of the fleet's last reading."""
    totals: Mapping[int, int]
    """The fleet's readings on each UTC day since 1970."""

    def readings(self, fleet: Fleet, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        """At least these plants' readings of these ticks."""

    def events(self, fleet: Fleet) -> list[Event]:
        """These plants' stored alarm events."""

    def stored(self, name: str, fleet: Fleet) -> pa.Table:
        """These plants' rows of one of the job's tables."""

    def witnessed(self, fleet: Fleet, start: int, stop: int) -> pa.Table:
        """At least these plants' rows of `witnessed` for these ticks, one for each array and day."""


@dataclass(frozen=True)
class Order:
    settings: Settings
    classifier: bytes
    now: int
    """A day that is still running at this tick is left for the next run."""
    start: date | None = None
    """Days from this one are done again. A plant that was never analysed begins here."""
    stop: date | None = None


def local_day(tick: int, zone: str) -> date:
    return local_dates(np.array([tick]), zone)[0].item()


def first_tick(day: date, zone: str) -> int:
    return int(day_starts(day, day, zone)[0])


@dataclass
class Agenda:
    fleet: Fleet
    memory: Memory
    source: Source
    order: Order
    _then: Counter[int] = field(default_factory=Counter)
    _now: Counter[int] = field(default_factory=Counter)
    _earliest: int = NEVER

    def __post_init__(self) -> None:
        memory, self.zone = self.memory, zone_of(self.fleet)
        self.last = local_day(self.source.newest - TICKS_PER_DAY // 2, self.zone)  # the readings reach its noon
        self.last -= DAY * (self.last == local_day(self.order.now, self.zone))
        self.last = max(min(self.last, (self.order.stop or date.max) - DAY), memory.last or date.min)
        self.stop, self.arrays = first_tick(self.last + DAY, self.zone), self.fleet.table["array_id"].to_pylist()
        settled = memory.stop // TICKS_PER_DAY - 1 if memory.arrays == self.arrays else 0
        totals = self.source.totals.items()
        self.doubtful = {day for day, rows in totals if day >= settled or memory.totals.get(day) != rows}
        """The UTC days on which its readings must be counted."""

    def count(self, stamps: np.ndarray) -> None:
        """Some of its readings' times, each once."""
        ticks, days = tick_of_micros(stamps), stamps // (TICKS_PER_DAY * TICK_SECONDS * 1_000_000)
        self._earliest = min(self._earliest, int(ticks.min()))
        for counts, stop in ((self._then, self.memory.stop), (self._now, self.stop)):
            counts.update(
                dict(zip(*(v.tolist() for v in np.unique(days[ticks < stop], return_counts=True)), strict=True))
            )

    @property
    def born(self) -> date | None:
        """None if it has no reading by the last day."""
        seen = local_day(self._earliest, self.zone) if self._earliest < self.stop else None
        return min(filter(None, (self.memory.born, seen)), default=None)

    def first_new(self, born: date) -> date:
        """The first day whose readings are new, or that is asked for again. It is after `last` if there is none."""
        memory, start = self.memory, self.order.start
        if memory.last is None:
            return min(max(born, start or born), self.last)
        changed = [day for day in self.doubtful if self._then[day] != memory.counts.get(day, 0)]
        days = [memory.last + DAY, *(local_day(day * TICKS_PER_DAY, self.zone) for day in changed)]
        if start:  # the results of days whose readings have expired must stay
            days.append(max(start, local_day(min(self.source.totals) * TICKS_PER_DAY, self.zone)))
        return max(born, min(days))

    def done(self) -> Memory:
        counts = self.memory.counts | {day: self._now[day] for day in self.doubtful}
        totals = dict(self.source.totals)
        return Memory(born=self.born, last=self.last, stop=self.stop, arrays=self.arrays, counts=counts, totals=totals)


def count_readings(fleet: Fleet, agendas: Mapping[int, Agenda], source: Source) -> None:
    """One pass over the ids and times of the days in doubt. `agendas` are by the plant's position in the fleet."""
    days = np.array(sorted(set().union(*(agenda.doubtful for agenda in agendas.values()))), int)
    for run in np.split(days, 1 + np.flatnonzero(np.diff(days) > 1)) if len(days) else ():
        start, stop = int(run[0]) * TICKS_PER_DAY, int(run[-1] + 1) * TICKS_PER_DAY
        for table in source.readings(fleet, start, stop + 1, ("plant_id", "array_id", "time")):
            arrays, stamps = fleet.locate(table), micros(table)
            within = (arrays >= 0) & (stamps >= start * TICK_SECONDS * 10**6) & (stamps < stop * TICK_SECONDS * 10**6)
            plants, stamps = fleet.specs["plant"][arrays[within]], stamps[within]
            for plant in agendas.keys() & np.unique(plants).tolist():
                agendas[plant].count(stamps[plants == plant])
