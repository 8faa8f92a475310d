"""A few arrays' readings, and when each plant was last heard."""

import operator
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import cached_property, partial, reduce

import pyarrow as pa
import pyarrow.compute as pc

from pvstream.console.data.lake import File, Lake
from pvstream.flags.screen import MEASURED
from pvstream.records.reading import READING_SCHEMA, micros
from pvstream.records.time import start_of, tick_of_micros

_COLUMNS = ["time", "plant_id", "array_id", *MEASURED, "energy_total"]
_HEARD_DAYS = 2


def readings_of(lake: Lake, plant_id: str, array_ids: Sequence[str], start: int, stop: int) -> pa.Table:
    """Those of the ticks from `start` to `stop`, in time order."""
    named = reduce(operator.or_, (pc.field("array_id") == name for name in array_ids))  # `isin` skips no row groups
    where = (pc.field("plant_id") == plant_id) & named
    parts = [
        lake.kept((file.path, plant_id, *array_ids), partial(file.read, _COLUMNS, where))
        for file in lake.files("readings", start_of(start).date(), start_of(stop).date())
    ]
    table = pa.concat_tables(parts) if parts else READING_SCHEMA.empty_table().select(_COLUMNS)
    ticks = tick_of_micros(micros(table))
    return table.filter((start <= ticks) & (ticks < stop)).sort_by("time")


def _newest(rows: pa.Table) -> pa.Table:
    return rows.group_by("plant_id").aggregate([("time", "max")]).rename_columns({"time_max": "time"})


def _newest_in(file: File) -> pa.Table:
    return _newest(file.read(["plant_id", "time"]))


class Heard(dict[str, datetime]):
    """Each plant's newest stored reading. A plant with none on the table's last two dates is left out."""

    @cached_property
    def newest(self) -> datetime | None:
        return max(self.values(), default=None)


def last_heard(lake: Lake) -> Heard:
    def build() -> Heard:
        if (last := lake.last_date("readings")) is None:
            return Heard()
        files = lake.files("readings", last - timedelta(_HEARD_DAYS - 1))
        rows = _newest(pa.concat_tables(lake.kept(("heard", f.path), partial(_newest_in, f)) for f in files))
        return Heard(zip(rows["plant_id"].to_pylist(), rows["time"].to_pylist(), strict=True))

    return lake.derived("heard", ["readings"], build, may_lag=True)
