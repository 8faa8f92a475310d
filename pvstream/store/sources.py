"""A home and a data folder, each as the daily job reads it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import pyarrow as pa

from pvstream.nightly.expected import WITNESSED
from pvstream.records.alarm import Event
from pvstream.records.fleet import Fleet
from pvstream.records.results import SCHEMAS
from pvstream.records.time import TICKS_PER_DAY, start_of, tick_of_micros
from pvstream.store.alarms import stored_events
from pvstream.store.folder import Folder
from pvstream.store.nights import of_plants, read_witnessed
from pvstream.store.readings import listing, row_groups
from pvstream.store.tables import Tables

_EPOCH = date(1970, 1, 1)


class HomeSource:
    """The readings and alarms as they stand when it is made, so that every task sees the same."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self._files, self._alarms = tables, listing(tables), tables.open("alarms").version()
        totals = Counter[int]()
        for file in self._files:
            totals[(file.day - _EPOCH).days] += file.rows
        self.totals: Mapping[int, int] = dict(totals)
        newest = max((tick_of_micros(file.last) for file in self._files), default=0)
        self.newest = min(newest, (max(totals, default=0) + 1) * TICKS_PER_DAY)  # a file may lack statistics

    def readings(self, fleet: Fleet, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        first, last = start_of(start).date(), start_of(stop).date()
        files = (file for file in self._files if first <= file.day <= last)
        return row_groups(self._tables, files, (fleet.plant_ids[0].as_py(), fleet.plant_ids[-1].as_py()), None, columns)

    def events(self, fleet: Fleet) -> list[Event]:
        return stored_events(self._tables, of_plants(fleet), self._alarms)

    def stored(self, name: str, fleet: Fleet) -> pa.Table:
        return self._tables.read(name, None, SCHEMAS[name].names, of_plants(fleet)).cast(SCHEMAS[name])

    def witnessed(self, fleet: Fleet, start: int, stop: int) -> pa.Table:
        return read_witnessed(self._tables, fleet, start, stop)


class FolderSource:
    """It has no alarms, and no earlier results."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self.newest = folder, folder.stop - 1
        days = range((folder.first - 1) // TICKS_PER_DAY, folder.stop // TICKS_PER_DAY + 1)
        self.totals: Mapping[int, int] = dict.fromkeys(days, 0)

    def readings(self, fleet: Fleet, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        plants = fleet.plant_ids if len(fleet.plant_ids) < len(self._folder.fleet.plant_ids) else None
        return (table.select(columns) for table in self._folder.readings(start, stop, plants))

    def events(self, fleet: Fleet) -> list[Event]:
        return []

    def stored(self, name: str, fleet: Fleet) -> pa.Table:
        return SCHEMAS[name].empty_table()

    def witnessed(self, fleet: Fleet, start: int, stop: int) -> pa.Table:
        return WITNESSED.empty_table()
