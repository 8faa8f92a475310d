"""The readings table. Whoever has rows writes Parquet files, and one commit adds them all, or none.

A row is written only if no stored file holds its array and time. Writers hold the table's lock from listing the files
to committing, so the first to arrive stays and a retry adds nothing.
"""

import json
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from urllib.parse import unquote

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import CommitProperties, PostCommitHookProperties, Transaction
from deltalake.transaction import AddAction, RemoveAction

from pvstream.records.reading import READING_SCHEMA, first_of_each, micros
from pvstream.store.atomic import sync
from pvstream.store.tables import ROW_GROUP, Tables

KEY = ["plant_id", "array_id", "time"]
SORTED, ARRIVED = "sorted", "arrived"
"""How a file's name begins. SORTED files are in KEY order, as a refit reads best; ARRIVED files in time order."""

_DAY = 86_400_000_000
_SMALL_ROWS = 50_000
_MOST_SMALL_FILES = 48


class DataFile(msgspec.Struct):
    """A file of one UTC date. `first` and `last` bound its times, in microseconds."""

    path: str
    size: int
    day: date
    rows: int
    first: int
    last: int
    first_plant: str
    last_plant: str

    @property
    def is_sorted(self) -> bool:
        return Path(self.path).name.startswith(SORTED)


def day_of(stamp: int) -> date:
    return date(1970, 1, 1) + timedelta(days=int(stamp) // _DAY)


def listing(tables: Tables, first: date = date.min, last: date = date.max) -> list[DataFile]:
    """The table's files of these dates, both included."""
    actions = pa.table(tables.open("readings").get_add_actions(flatten=True))
    if len(actions) == 0:
        return []
    days = actions["partition.date"].cast(pa.date32())
    actions = actions.filter(pc.and_(pc.greater_equal(days, first), pc.less_equal(days, last)))

    def column(name: str, kind: pa.DataType, otherwise: object) -> list:  # another writer may have left no statistics
        known = name in actions.column_names
        return actions[name].cast(kind).fill_null(otherwise).to_pylist() if known else [otherwise] * len(actions)

    columns = (
        map(unquote, actions["path"].to_pylist()),
        actions["size_bytes"].to_pylist(),
        actions["partition.date"].cast(pa.date32()).to_pylist(),
        column("num_records", pa.int64(), _SMALL_ROWS),
        column("min.time", pa.int64(), 0),
        [stamp + 999 for stamp in column("max.time", pa.int64(), 2**62)],  # Delta keeps milliseconds
        column("min.plant_id", pa.string(), ""),
        column("max.plant_id", pa.string(), "\U0010ffff"),
    )
    return [DataFile(*row) for row in zip(*columns, strict=True)]


def _with_columns(rows: pa.Table, columns: Sequence[str]) -> pa.Table:
    """A file from an earlier release lacks the fields that came later."""
    if rows.num_columns == len(columns):
        return rows
    for name in set(columns) - set(rows.column_names):
        rows = rows.append_column(name, pa.nulls(len(rows), READING_SCHEMA.field(name).type))
    return rows.select(columns)


def _opened(tables: Tables, file: DataFile, encoded: Sequence[str] | None = None) -> pq.ParquetFile:
    with tables.reading("readings"):
        return pq.ParquetFile(file.path, filesystem=tables.files("readings"), read_dictionary=encoded)


def row_groups(
    tables: Tables, files: Iterable[DataFile], plants: tuple[str, str], times: np.ndarray | None, columns: Sequence[str]
) -> Iterator[pa.Table]:
    """The parts of these files that may hold a plant in this range, at one of these sorted times. Ids come encoded."""

    def may_hold(first_plant: str, last_plant: str, first: int, last: int) -> bool:
        in_time = times is None or np.searchsorted(times, first) < np.searchsorted(times, last, "right")
        return first_plant <= plants[1] and plants[0] <= last_plant and bool(in_time)

    for file in files:
        if not may_hold(file.first_plant, file.last_plant, file.first, file.last):
            continue
        with _opened(tables, file, KEY[:2]) as parquet:
            plant, stamp = (parquet.schema.names.index(name) for name in ("plant_id", "time"))
            for n in range(parquet.num_row_groups):
                ids, stamps = (parquet.metadata.row_group(n).column(c).statistics for c in (plant, stamp))
                known = all(stats is not None and stats.has_min_max for stats in (ids, stamps))
                if not known or may_hold(ids.min, ids.max, stamps.min_raw, stamps.max_raw):
                    yield _with_columns(parquet.read_row_group(n, columns, use_threads=False), columns)


def _unstored(tables: Tables, readings: pa.Table, files: Sequence[DataFile]) -> pa.Table:
    times, plants = pc.unique(readings["time"]), pc.unique(readings["plant_id"])
    span, found = tuple(pc.min_max(plants).as_py().values()), []
    for part in row_groups(tables, files, span, np.sort(times.cast(pa.int64()).to_numpy()), KEY):
        found.append(part.filter(pc.is_in(part["time"], times)).cast(readings.select(KEY).schema))
    if not any(found):
        return readings
    numbered = readings.select(KEY).append_column("row", [np.arange(len(readings))])
    new = numbered.join(pa.concat_tables(found), KEY, join_type="left anti", use_threads=False)
    return readings.take(np.sort(new["row"].to_numpy()))


def write_file(tables: Tables, readings: pa.Table, order: str) -> DataFile:
    """Rows of one date, already in this order. The file is no part of the table until it is committed."""
    stamps, plants = micros(readings), pc.min_max(readings["plant_id"]).as_py()
    day = day_of(stamps[0])
    files, name = tables.files("readings"), f"date={day}/{order}-{uuid.uuid4()}.parquet"
    if not tables.bucket:
        files.create_dir(f"date={day}")
    with files.open_output_stream(name) as file:
        pq.write_table(
            readings, file, ROW_GROUP, write_statistics=KEY, store_schema=False, dictionary_pagesize_limit=1 << 17
        )
        size = file.tell()
    if not tables.bucket:  # before the commit, so that no power cut leaves the table naming half a file
        sync(Path(tables.path("readings"), name))
    return DataFile(name, size, day, len(readings), int(stamps.min()), int(stamps.max()), plants["min"], plants["max"])


def write_new(tables: Tables, readings: pa.Table, stored: Sequence[DataFile], order: str) -> list[DataFile]:
    """Write the rows that no stored file holds. They have no repeats among themselves."""
    readings, written = readings.select(READING_SCHEMA.names), []
    days = micros(readings) // _DAY
    for day in (found := np.unique(days)):
        rows = readings if len(found) == 1 else readings.filter(days == day)
        rows = _unstored(tables, rows, [file for file in stored if file.day == day_of(day * _DAY)])
        if len(rows):
            written.append(write_file(tables, _ordered(rows, order), order))
    return written


def _ordered(rows: pa.Table, order: str) -> pa.Table:
    if order == SORTED:
        return rows.sort_by([(name, "ascending") for name in KEY])
    stamps = micros(rows)
    return rows if (np.diff(stamps) >= 0).all() else rows.take(np.argsort(stamps, kind="stable"))


def _statistics(file: DataFile) -> str:
    first, last = (f"{np.datetime64(stamp // 1000, 'ms')}Z" for stamp in (file.first, file.last + 999))
    bounds = {"minValues": (first, file.first_plant), "maxValues": (last, file.last_plant)}
    values = {name: {"time": stamp, "plant_id": plant} for name, (stamp, plant) in bounds.items()}
    return json.dumps({"numRecords": file.rows, **values, "nullCount": dict.fromkeys(KEY, 0)})


def commit(
    tables: Tables,
    added: Sequence[DataFile],
    removed: Sequence[DataFile] = (),
    progress: Mapping[str, int] | None = None,
) -> None:
    """Files that replace others change no data. `progress` is kept as Delta application transactions."""
    now, changes = int(time.time() * 1000), not (added and removed)
    actions: list[AddAction | RemoveAction] = [
        AddAction(file.path, file.size, {"date": str(file.day)}, now, changes, _statistics(file)) for file in added
    ]
    actions += [RemoveAction(file.path, changes, now, file.size, {"date": str(file.day)}) for file in removed]
    if actions or progress:
        table = tables.open("readings")
        table.create_write_transaction(
            actions,
            "append",
            table.schema(),
            ["date"],
            commit_properties=CommitProperties(app_transactions=[Transaction(*i) for i in (progress or {}).items()]),
            post_commithook_properties=PostCommitHookProperties(cleanup_expired_logs=False),
        )


def by_day(files: Iterable[DataFile]) -> dict[date, list[DataFile]]:
    days = defaultdict(list)
    for file in files:
        days[file.day].append(file)
    return days


def merge_small(tables: Tables, files: Sequence[DataFile]) -> None:
    """Keep a day's file count bounded while the stream adds a few with every batch. Call it inside `writing`."""
    names = READING_SCHEMA.names
    for small in by_day(file for file in files if file.rows < _SMALL_ROWS and not file.is_sorted).values():
        if len(small) >= _MOST_SMALL_FILES:
            parts = (_opened(tables, file).read(names) for file in small)
            rows = pa.concat_tables(_with_columns(part, names).cast(READING_SCHEMA) for part in parts)
            commit(tables, [write_file(tables, _ordered(rows, ARRIVED), ARRIVED)], small)


def store_history(tables: Tables, readings: pa.Table) -> int:
    """Add the readings that the table lacks. Returns how many."""
    if len(readings) == 0:
        return 0
    stamps = micros(readings)
    with tables.writing("readings"):
        stored = listing(tables, day_of(stamps.min()), day_of(stamps.max()))
        written = write_new(tables, first_of_each(readings), stored, SORTED)
        commit(tables, written)
    return sum(file.rows for file in written)
