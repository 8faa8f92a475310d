"""The daily job's results: gathered on disk, and then put into a home's tables or written as CSV."""

import tempfile
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from types import TracebackType

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
from deltalake import PostCommitHookProperties, WriterProperties, write_deltalake

from pvstream.errors import InputError
from pvstream.records import prognosis, results
from pvstream.sheets.text import each_text, guarded
from pvstream.store.tables import LAYOUTS, ROW_GROUP, Tables

SCHEMAS = results.SCHEMAS | prognosis.SCHEMAS
_MEMORY_ROW_GROUP = 32  # plants: their rows are large, and a task wants only its own
_ORDER = ("plant_id", "group", "array_id", "date", "first", "kind", "method", "status", "check")


class Spool:
    """Tables by name, added piece by piece and read back memory-mapped: a fleet's years need not fit in memory."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="pvstream-")
        self._pieces: dict[str, list[Path]] = defaultdict(list)

    def __enter__(self) -> "Spool":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._folder.cleanup()

    def add(self, tables: Mapping[str, pa.Table]) -> None:
        for name, rows in tables.items():
            self._pieces[name].append(path := Path(self._folder.name, f"{name}-{len(self._pieces[name])}"))
            with pa.ipc.new_file(str(path), rows.schema) as file:
                file.write_table(rows)

    def read(self, name: str, schema: pa.Schema | None = None) -> pa.Table:
        """`schema` is for the case that nothing was added."""
        pieces = [pa.ipc.open_file(pa.memory_map(str(path))).read_all() for path in self._pieces[name]]
        return pa.concat_tables(pieces or [(schema or SCHEMAS[name]).empty_table()])


def _ranked(rows: pa.Table) -> pa.Table:
    """A fleet's recommendations in order. Of those that gain alike, the open come first, then the more critical."""
    rows = rows.append_column("open", [np.asarray(rows["state"].to_numpy() == "open", bool)])
    order = [(name, "descending") for name in ("net_gain", "open", "criticality", "end")]
    rows = rows.sort_by([*order, ("id", "ascending")]).drop_columns("open")
    return rows.set_column(0, results.RECOMMENDATIONS.field("rank"), [np.arange(1, len(rows) + 1)])


def in_order(name: str, rows: pa.Table) -> pa.Table:
    if name == "recommendations":
        return _ranked(rows)
    return rows.sort_by([(column, "ascending") for column in _ORDER if column in rows.column_names])


def _kept(tables: Tables, name: str, replaced: pa.Table, where: pc.Expression | None) -> pa.Table:
    """The stored rows that this run does not replace."""
    rows = tables.read(name, None, SCHEMAS[name].names, where).cast(SCHEMAS[name])
    since = replaced["since"].take(places := pc.index_in(rows["plant_id"], replaced["plant_id"].combine_chunks()))
    return rows.filter(places.is_null() if where is None else pc.less(rows["date"], since).fill_null(True))


def _replace(tables: Tables, name: str, spool: Spool, replaced: pa.Table) -> None:
    """In one commit. Only the partitions from the earliest replaced day on are written again."""
    new, partition, predicate = spool.read(name), LAYOUTS[name].partition, None
    if partition is None:
        rows = in_order(name, pa.concat_tables([_kept(tables, name, replaced, None), new]))
    else:
        first: date = pc.min(replaced["since"]).as_py()
        first = first.replace(day=1) if partition == "month" else first
        stored = (str(part[partition])[:7] for part in tables.open(name).partitions())
        last = max(str(pc.max(new["date"]).as_py() or first)[:7], max(stored, default=""))
        for month in np.arange(np.datetime64(first, "M"), np.datetime64(last, "M") + 1):
            during = (pc.field("date") >= max(first, month.item())) & (pc.field("date") < (month + 1).item())
            where = pc.field("month") == str(month) if partition == "month" else during
            merged = pa.concat_tables([_kept(tables, name, replaced, where), new.filter(during)])
            spool.add({f"whole {name}": in_order(name, merged)})
        rows = spool.read(f"whole {name}", SCHEMAS[name])
        predicate = f"{partition} >= '{first:%Y-%m}'" if partition == "month" else f"{partition} >= '{first}'"
    size = _MEMORY_ROW_GROUP if name == "analyzed" else ROW_GROUP
    write_deltalake(
        tables.open(name),
        rows,
        mode="overwrite",
        predicate=predicate,
        writer_properties=WriterProperties(max_row_group_size=size, compression="SNAPPY"),
        post_commithook_properties=PostCommitHookProperties(cleanup_expired_logs=False),
    )


def store_results(tables: Tables, spool: Spool, *names: str) -> None:
    """Put these tables' new rows in place of the old."""
    for name in names:
        if len(replaced := spool.read("replaced").filter(pc.field("table") == name)):
            with tables.writing(name):
                _replace(tables, name, spool, replaced)


def _as_cells(column: pa.Array) -> pa.Array:
    if pa.types.is_list(column.type):
        column = pc.binary_join(column, "; ")
    if pa.types.is_string(column.type):
        return each_text(guarded, column)
    if pa.types.is_timestamp(column.type):
        return pc.strftime(column.cast(pa.timestamp("s")), "%Y-%m-%dT%H:%M:%SZ")
    return pc.add(pc.round(column, 7), 0.0) if pa.types.is_floating(column.type) else column  # adding 0 mends -0


def write_csv(path: Path, rows: pa.Table) -> None:
    names = [name for name in rows.column_names if name not in ("month", "memory")]
    batches = rows.select(names).to_batches(ROW_GROUP) or [pa.RecordBatch.from_pylist([], rows.select(names).schema)]
    try:
        with path.open("wb") as file:
            for n, batch in enumerate(batches):
                cells = pa.record_batch([_as_cells(column) for column in batch.columns], names)
                csv.write_csv(cells, file, csv.WriteOptions(include_header=n == 0, quoting_header="none"))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}") from None
