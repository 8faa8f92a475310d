"""One file of a data folder, as readings. A bad row or cell is set aside with a message, and the rest go on."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.errors import InputError
from pvstream.records.messages import bad_ids
from pvstream.records.reading import MAX_ID_LENGTH, NUMBERS, READING_SCHEMA
from pvstream.records.time import EARLIEST, LATEST
from pvstream.sheets.dates import is_plain, settle, spelling_fault
from pvstream.sheets.grid import as_text
from pvstream.sheets.problems import Problems
from pvstream.sheets.sheet import Sheet
from pvstream.sheets.stamps import NO_TIME, Stamps, read_stamps
from pvstream.sheets.text import cleaned, each_text
from pvstream.sheets.zones import Localizer

REQUIRED = ["time", "plant_id", "array_id"]
UNNAMED = "plant_id or array_id is empty, too long or holds a control character, so the row is left out"


def _is_bad_id(column: pa.ChunkedArray) -> np.ndarray:
    coded = column.combine_chunks().dictionary_encode()
    texts, lengths = coded.dictionary, pc.utf8_length(coded.dictionary).to_numpy()
    bad = bad_ids(pa.table({"plant_id": texts, "array_id": texts})) | (lengths == 0) | (lengths > MAX_ID_LENGTH)
    return pa.array(bad).take(coded.indices).fill_null(False).to_numpy(zero_copy_only=False)


def unnamed(table: pa.Table) -> np.ndarray:
    return _is_bad_id(table["plant_id"]) | _is_bad_id(table["array_id"])


def unreadable(stamp: str) -> str:
    return f"time {stamp[:40]!r} is not a date and time of the years {EARLIEST.year} to {LATEST.year}"


def as_readings(table: pa.Table) -> pa.Table:
    """With every field of a reading, null where the table lacks it."""
    known = set(table.column_names)
    columns = [table[f.name] if f.name in known else pa.nulls(len(table), f.type) for f in READING_SCHEMA]
    return pa.table(columns, schema=READING_SCHEMA)


class Spellings:
    """Gives an id as the registry spells it, where the two differ only in what nobody can see."""

    def __init__(self, registered: Iterable[str] = ()) -> None:
        self._exact = dict.fromkeys(registered)
        self._by_look = {cleaned(name): name for name in self._exact}

    def __call__(self, name: str) -> str:
        return name if name in self._exact else self._by_look.get(cleaned(name), name)


class _File:
    def __init__(self, path: Path, zones: Mapping[str, str], problems: Problems, spellings: Spellings) -> None:
        self.spellings = spellings
        self.sheet, self.zones, self.problems = Sheet(path, REQUIRED, READING_SCHEMA.names), zones, problems
        self.localizer = Localizer(str(path), self.sheet.grid.row_word, problems, "give its UTC offset")
        self.example = ""

    def _complain(self, lines: np.ndarray, kind: str, before: str, row: int, reason: str, count: int) -> None:
        where = f"{self.sheet.path}, {self.sheet.grid.row_word} {lines[row]}"
        self.problems.add(f"{where}: {before}{reason}", (self.sheet.path, kind), count)

    @cached_property
    def _order(self) -> int:
        """Takes a pass of its own over the file, so it is asked only where the dates leave a doubt."""
        batches = self.sheet.batches(Problems(), "time")
        days = {day for cells, _ in batches for day in read_stamps(cells["time"]).distinct()}
        if (settled := settle(days, self.example)) is None:
            doubt = f"time {self.example!r} could have the day or the month first"
            raise InputError(f"{self.sheet.path}: {doubt}: write it as 2026-06-01, or use `pvstream import --dates`")
        if fault := spelling_fault(days, settled[0]):
            raise InputError(f"{self.sheet.path} {fault}")
        return settled[0]

    def _order_of(self, stamps: Stamps, texts: pa.Array) -> int:
        if all(map(is_plain, stamps.distinct())):
            return 0
        self.example = texts[int((np.ptp(stamps.days, axis=1) > 0).argmax())].as_py()
        return self._order

    def readings(self, cells: dict[str, pa.Array], lines: np.ndarray) -> pa.Table:
        numeric = [name for name in NUMBERS if name in cells]
        self.sheet.numbers.learn(cells[name] for name in numeric)
        columns = {name: each_text(self.spellings, cells[name]) for name in ("plant_id", "array_id")}
        for name in numeric:
            complain = partial(self._complain, lines, name, f"{name} is taken as missing: ")
            columns[name] = pa.array(self.sheet.values(name, cells[name], complain), from_pandas=True)
        if "status" in cells:
            columns["status"] = pc.if_else(
                pc.equal(status := each_text(cleaned, as_text(cells["status"])), ""), None, status
            )
        table, stamps = pa.table(columns), read_stamps(cells["time"])
        order, plants = self._order_of(stamps, cells["time"]), columns["plant_id"].dictionary_encode()
        zones = pa.array(map(self.zones.get, plants.dictionary.to_pylist()), pa.string()).take(plants.indices)
        unread = stamps.wall(order) == NO_TIME
        if (bad := np.flatnonzero(unread | (np.isnan(stamps.offset) & zones.is_null().to_numpy(False)))).size:
            stamp = as_text(cells["time"].take(bad[:1]))[0].as_py()
            no_zone = f"time {stamp!r} has no zone, and arrays.csv gives its plant no timezone"
            reason = unreadable(stamp) if unread[bad[0]] else no_zone
            self._complain(lines, "time", "", bad[0], f"{reason}, so the row is left out", len(bad))
        if (bad := np.flatnonzero(unnamed(table))).size:
            self._complain(lines, "id", "", bad[0], UNNAMED, len(bad))
            stamps.forget(bad)
        return self.localizer.place(table, stamps, order, zones, lines)


def read_file(
    path: Path, zones: Mapping[str, str], problems: Problems, spellings: Spellings | None = None
) -> Iterator[pa.Table]:
    """A time with no zone is read in its plant's, from `zones`."""
    try:
        file = _File(path, zones, problems, spellings or Spellings())
        for cells, lines in file.sheet.batches(problems):
            yield as_readings(file.readings(cells, lines))
        yield from map(as_readings, file.localizer.finish())
    except pa.ArrowException as error:
        raise InputError(f"Cannot read {path}: {error}") from None
