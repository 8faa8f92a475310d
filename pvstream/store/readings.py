"""History in the readings table."""

from datetime import datetime

import pyarrow as pa
import pyarrow.compute as pc

from pvstream.records.reading import READING_SCHEMA, first_of_each
from pvstream.store.tables import Tables

KEY = ["plant_id", "array_id", "time"]


def between(first: datetime, last: datetime) -> pc.Expression:
    """Both ends included. The dates let a scan skip whole partitions."""
    date, time = pc.field("date"), pc.field("time")
    return (date >= first.date()) & (date <= last.date()) & (time >= first) & (time <= last)


def with_dates(readings: pa.Table) -> pa.Table:
    return readings.select(READING_SCHEMA.names).append_column("date", readings["time"].cast(pa.date32()))


def store_history(tables: Tables, readings: pa.Table) -> int:
    """Add the readings that the table lacks, sorted by plant as a refit reads them. Returns how many."""
    if len(readings) == 0:
        return 0
    span = pc.min_max(readings["time"]).as_py()
    with tables.writing("readings"):
        stored = tables.read("readings", columns=KEY, filter=between(span["min"], span["max"]))
        new = first_of_each(readings).join(stored, KEY, join_type="left anti")
        if len(new):
            tables.write("readings", with_dates(new).sort_by([(name, "ascending") for name in ("date", *KEY)]))
    return len(new)
