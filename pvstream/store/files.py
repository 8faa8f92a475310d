"""One file of a data folder, as readings. A bad row or cell is set aside with a message, and the rest go on."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pvstream.errors import InputError
from pvstream.records.messages import bad_ids, finite
from pvstream.records.reading import MAX_ID_LENGTH, NUMBERS, READING_SCHEMA
from pvstream.records.schema import TIME
from pvstream.records.time import EARLIEST, LATEST, reading_micros
from pvstream.store.text import Sheet, column_name

REQUIRED = ["time", "plant_id", "array_id"]
_MISSING = pa.array(["", "-", "na", "n/a", "#n/a", "nan", "null", "none"])


class Problems:
    """What was wrong with the input: the first case of each kind, and how many there were."""

    def __init__(self, messages: Iterable[str] = ()) -> None:
        self._cases: dict[Hashable, tuple[str, int]] = {message: (message, 1) for message in messages}

    def add(self, message: str, kind: Hashable = None, count: int = 1) -> None:
        first, before = self._cases.get(kind or message, (message, 0))
        self._cases[kind or message] = first, before + count

    def lines(self) -> list[str]:
        return [text + (f" ({count:,} rows like it)" if count > 1 else "") for text, count in self._cases.values()]


class _Chunk:
    """Some rows of a file, on their way to READING_SCHEMA."""

    def __init__(self, table: pa.Table, sheet: Sheet, unit: str, numbers: Sequence[int], problems: Problems) -> None:
        self.table, self.sheet, self.unit, self.numbers, self.problems = table, sheet, unit, numbers, problems

    def _complain(self, row: int, kind: str, reason: str, count: int = 1) -> None:
        path = self.sheet.path
        self.problems.add(f"{path}, {self.unit} {self.numbers[row]}: {reason}", (path, kind), count)

    def _text(self, name: str) -> pa.ChunkedArray:
        return self.table[name].cast(pa.string())

    def times(self, zones: Mapping[str, str]) -> pa.Array:
        column = self.table["time"]
        if pa.types.is_timestamp(column.type) and column.type.tz:
            times = column.cast(TIME, safe=False)
            sound = pc.and_(pc.greater_equal(times, EARLIEST), pc.less(times, LATEST)).fill_null(False)
            if (bad := np.flatnonzero(~sound.to_numpy())).size:
                self._complain(bad[0], "time", "time is missing or impossible, so the row is left out", len(bad))
            return pc.if_else(sound, times, None)
        read, found = cache(reading_micros), []
        stamps, plants = self._text("time").fill_null("").to_pylist(), self._text("plant_id").to_pylist()
        for row, (stamp, plant) in enumerate(zip(stamps, plants, strict=True)):
            try:
                if (time := read(stamp, zones.get(plant))) is None:
                    raise ValueError(f"time {stamp!r} has no zone, and arrays.csv gives its plant no timezone")
            except ValueError as error:
                time = None
                self._complain(row, "time", f"{error}, so the row is left out")
            found.append(time)
        return pa.array(found, pa.int64()).cast(TIME)

    def values(self, name: str) -> pa.Array:
        column = self.table[name]
        if not pa.types.is_string(column.type) and not pa.types.is_large_string(column.type):
            return finite(column.cast(pa.float64(), safe=False))
        column = pc.if_else(pc.is_in(pc.utf8_lower(column), _MISSING), None, column)
        try:
            return finite(column.cast(pa.float64()))
        except pa.ArrowInvalid:
            return finite(pa.array([self._number(name, *cell) for cell in enumerate(column.to_pylist())], pa.float64()))

    def _number(self, name: str, row: int, text: str | None) -> float | None:
        try:
            return None if text is None else float(self.sheet.number(text))
        except ValueError as error:
            self._complain(row, name, f"{name} is taken as missing: {error}"[:200])
            return None

    def readings(self, zones: Mapping[str, str]) -> pa.Table:
        columns = {field.name: pa.nulls(len(self.table), field.type) for field in READING_SCHEMA}
        columns |= {name: self.values(name) for name in NUMBERS if name in self.table.column_names}
        for name in {"plant_id", "array_id", "status"} & set(self.table.column_names):
            columns[name] = pc.if_else(pc.equal(self._text(name), ""), None, self._text(name))
        table = pa.table(columns | {"time": self.times(zones)}, schema=READING_SCHEMA)
        unnamed = bad_ids(table)
        for name in ("plant_id", "array_id"):
            unnamed |= pc.greater(pc.utf8_length(table[name]), MAX_ID_LENGTH).fill_null(True).to_numpy()
        if unnamed.any():
            reason = "plant_id or array_id is empty, too long or holds a control character, so the row is left out"
            self._complain(int(unnamed.argmax()), "id", reason, int(unnamed.sum()))
        sound = ~unnamed & table["time"].is_valid().to_numpy()
        return table if sound.all() else table.filter(sound)


def _parquet_chunks(sheet: Sheet, problems: Problems) -> Iterator[_Chunk]:
    with pq.ParquetFile(sheet.path) as file:
        columns = {column_name(name): name for name in file.schema_arrow.names}
        if missing := [name for name in REQUIRED if name not in columns]:
            raise InputError(f"{sheet.path} has no column {missing[0]}")
        wanted, done = [name for name in columns if name in READING_SCHEMA.names], 0
        for batch in file.iter_batches(250_000, columns=[columns[name] for name in wanted]):
            table = pa.table({name: batch[columns[name]] for name in wanted})
            yield _Chunk(table, sheet, "row", range(done + 1, done + len(table) + 1), problems)
            done += len(table)


def _csv_chunks(sheet: Sheet, problems: Problems) -> Iterator[_Chunk]:
    lines = iter(sheet)
    while batch := list(islice(lines, 50_000)):
        numbers, rows = [], []
        for number, cells in batch:
            try:
                rows.append(sheet.fitted(cells))
                numbers.append(number)
            except ValueError as error:
                problems.add(f"{sheet.path}, line {number}: {error}, so the row is left out", (sheet.path, "cells"))
        if rows:
            cells_by_name = zip(sheet.names, zip(*rows, strict=True), strict=True)
            table = pa.table({name: list(column) for name, column in cells_by_name if name in READING_SCHEMA.names})
            yield _Chunk(table, sheet, "line", numbers, problems)


def read_file(path: Path, zones: Mapping[str, str], problems: Problems) -> Iterator[pa.Table]:
    """A time with no zone is read in its plant's, from `zones`."""
    chunks = _csv_chunks if path.suffix.lower() == ".csv" else _parquet_chunks
    try:
        for chunk in chunks(Sheet(path, REQUIRED), problems):
            yield chunk.readings(zones)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
