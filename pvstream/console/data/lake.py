"""The Delta tables, for many threads. A table's file never changes, so what was read from one is kept."""

import threading
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from pvstream.store.tables import LAYOUTS, ROW_GROUP, Tables

T = TypeVar("T")
_OPEN_PARTITIONS = 40  # a few more days than a page shows unless it is asked
_PATIENCE = 0.25  # seconds of another thread's building after which a page makes do with the value before


@dataclass(frozen=True)
class File:
    fragment: ds.Fragment
    partition: Any
    schema: pa.Schema

    @property
    def path(self) -> str:
        return self.fragment.path

    @property
    def size(self) -> int:
        """In rows."""
        return self.fragment.metadata.num_rows

    def cells(self, column: str, rows: np.ndarray) -> Iterator[Any]:
        """Of these rising rows. Only the row groups that hold them are read."""
        start = 0
        for group in self.fragment.row_groups if len(rows) else []:
            if len(own := rows[(rows >= start) & (rows < start + group.num_rows)] - start):
                values = self.fragment.subset(row_group_ids=[group.id]).to_table(self.schema, columns=[column])[column]
                yield from (values[row].as_py() for row in own.tolist())
            start += group.num_rows

    def read(self, columns: list[str] | None = None, where: pc.Expression | None = None) -> pa.Table:
        try:
            return self.fragment.to_table(self.schema, columns=columns, filter=where)
        except pa.ArrowNotImplementedError:  # delta-rs rewrites text as views, whose statistics Arrow cannot compare
            return self.fragment.to_table(self.schema).filter(where).select(columns or self.schema.names)


class Lake:
    def __init__(self, tables: Tables, cache_mb: int) -> None:
        self._tables, self._room = tables, cache_mb << 20
        self._locks: dict[Hashable, threading.RLock] = defaultdict(threading.RLock)
        self._derived: dict[Hashable, tuple[list[int], Sequence[object], Any]] = {}
        self._began: dict[Hashable, float] = {}
        self._kept: OrderedDict[Hashable, pa.Table] = OrderedDict()
        self._keeping = threading.Lock()

    def _lock(self, key: Hashable) -> threading.RLock:
        with self._keeping:
            return self._locks[key]

    def _version(self, name: str) -> int:
        with self._lock(name):
            return self._tables.open(name).version()

    def derived(
        self,
        key: Hashable,
        names: Collection[str],
        build: Callable[[], T],
        given: Sequence[object] = (),
        may_lag: bool = False,
    ) -> T:
        """What `build` gives, built again only when one of these tables has changed, or one of the `given` values.

        With `may_lag`, nobody waits long for another thread to build it. Such a value must reach any that is derived
        from it through `given`.
        """
        wait = self._began.get(key, 0) + _PATIENCE - time.monotonic() if may_lag and key in self._began else None
        if not (lock := self._lock(key)).acquire(timeout=-1 if wait is None else max(wait, 0)):
            return self._derived[key][2]
        try:
            versions, old = [self._version(name) for name in names], self._derived.get(key)
            if old is None or (old[0], list(old[1])) != (versions, list(given)):
                if old is not None:
                    self._began[key] = time.monotonic()
                self._derived[key] = versions, given, build()
            return self._derived[key][2]
        finally:
            self._began.pop(key, None)
            lock.release()

    def last(self, key: Hashable) -> Any:
        """What was last derived under this key, or None."""
        return self._derived[key][2] if key in self._derived else None

    def kept(self, key: Hashable, read: Callable[[], pa.Table]) -> pa.Table:
        """What `read` gives, kept until it is the least recently used and room is short."""
        with self._keeping:
            if key in self._kept:
                self._kept.move_to_end(key)
                return self._kept[key]
        table = read()
        with self._keeping:
            if self._kept.setdefault(key, table) is table:
                self._room -= _weight(table)
            while self._room < 0:
                self._room += _weight(self._kept.popitem(last=False)[1])
        return table

    def files(self, name: str, first: date | None = None, last: date | None = None) -> list[File]:
        """Those that may hold these dates, both included."""

        def listed() -> list[File]:
            with self._lock(name):
                dataset, column = self._tables.dataset(name), LAYOUTS[name].partition
            before = self.last(("files", name)) or []
            opened = {file.path: file for file in _of_last_partitions(before) if file.schema == dataset.schema}
            return [
                opened.get(part.path)
                or File(part, ds.get_partition_keys(part.partition_expression).get(column), dataset.schema)
                for part in dataset.get_fragments()
            ]

        files, first, last = self.derived(("files", name), [name], listed), first or date.min, last or date.max
        bounds: dict[Any, tuple[Any, Any]] = {"date": (first, last), "month": (str(first)[:7], str(last)[:7])}
        if (span := bounds.get(LAYOUTS[name].partition)) is None:
            return files
        return [file for file in files if span[0] <= file.partition <= span[1]]

    def last_date(self, name: str) -> date | None:
        return max((file.partition for file in self.files(name)), default=None)

    def _part(self, name: str, file: File, plant_id: str | None, columns: list[str] | None = None) -> pa.Table:
        """At least this plant's rows. A large file is sorted by plant, so most of it is skipped."""
        own = plant_id if file.size > ROW_GROUP else None
        where = None if own is None else pc.field("plant_id") == own
        return self.kept((name, file.path, own, *(columns or ())), partial(file.read, columns, where))

    def newest(self, name: str, plant_id: str, columns: list[str]) -> pa.Table:
        """One plant's rows of the last version, in a table that gains one each night."""
        files, columns = self.files(name), ["plant_id", *columns]
        last = max((file.partition for file in files), default=None)
        parts = [self._part(name, file, plant_id, columns) for file in files if file.partition == last]
        table = pa.concat_tables(parts) if parts else LAYOUTS[name].schema.empty_table().select(columns)
        return table.filter(pc.equal(table["plant_id"], plant_id))

    def rows(
        self, name: str, plant_id: str | None = None, first: date | None = None, last: date | None = None
    ) -> pa.Table:
        """Of one plant or all, and if the table has a `date`, from `first` to `last`."""
        parts = [self._part(name, file, plant_id) for file in self.files(name, first, last)]
        table = pa.concat_tables(parts) if parts else LAYOUTS[name].schema.empty_table()
        if plant_id is not None:
            table = table.filter(pc.equal(table["plant_id"], plant_id))
        if first and last:
            table = table.filter(pc.and_(pc.greater_equal(table["date"], first), pc.less_equal(table["date"], last)))
        return table.combine_chunks() if plant_id else table


def _of_last_partitions(files: list[File]) -> list[File]:
    """A file keeps its footer once that is read, which is slow for a large one. These are the ones worth keeping."""
    last = set(sorted({file.partition for file in files})[-_OPEN_PARTITIONS:])
    return [file for file in files if file.partition in last]


def _weight(table: pa.Table) -> int:
    return table.get_total_buffer_size() + 1000 * table.num_columns  # an empty table is not free
