"""pvstream in a notebook: DataFrames in, models or alarms out. It needs neither Java nor a home.

`readings` has a reading's fields as columns, and `time` may be its index. `arrays` has the columns of arrays.csv;
without it, each array's nameplate is estimated. Rows that cannot be used are left out with a warning.
"""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pvstream.errors import InputError
from pvstream.nightly.both_clocks import backtest_fleet
from pvstream.records.alarm import event_table
from pvstream.records.reading import READING_SCHEMA
from pvstream.records.time import parse_time, tick_of
from pvstream.settings import Method, load
from pvstream.store.folder import Folder

__all__ = ["InputError", "backtest", "fit"]
_IDS = ["plant_id", "array_id"]
_MODEL_COLUMNS = [*_IDS, "model", "status", "w0", "w1", "w2", "pdc0", "pdc0_estimated", "samples", "error"]


def _as_read(readings: pd.DataFrame) -> pd.DataFrame:
    if "time" not in readings and (isinstance(readings.index, pd.DatetimeIndex) or "time" in readings.index.names):
        readings = readings.reset_index(names="time" if readings.index.nlevels == 1 else None)
    if missing := [name for name in ("time", *_IDS) if name not in readings]:
        raise InputError(f"readings has no column {', '.join(missing)}")
    known = readings[[name for name in READING_SCHEMA.names if name in readings]]
    # Parquet holds one type in a column, and the reader takes numbers and times from text.
    return known.astype({name: "string" for name in known if name in _IDS or known[name].dtype == object})


@contextmanager
def _folder(readings: pd.DataFrame, arrays: pd.DataFrame | None) -> Iterator[Folder]:
    """By way of a data folder, so that a frame is checked just as a file is."""
    readings = _as_read(readings)
    with tempfile.TemporaryDirectory(prefix="pvstream-") as scratch:
        (Path(scratch) / "readings").mkdir()
        readings.to_parquet(Path(scratch) / "readings" / "frame.parquet", index=False)
        listed = readings[_IDS].dropna().drop_duplicates() if arrays is None else arrays.convert_dtypes()
        listed.to_csv(Path(scratch) / "arrays.csv", index=False)
        try:
            folder = Folder(Path(scratch))
        except InputError as error:
            raise InputError(str(error).replace(f"{scratch}/", "").replace(scratch, "The data")) from None
        with folder:
            for line in folder.problems.lines():
                warnings.warn(line.replace(f"{scratch}/", ""), stacklevel=4)
            yield folder


def _tick(time: str | datetime | None, name: str, otherwise: int) -> int:
    return otherwise if time is None else tick_of(parse_time(time if isinstance(time, str) else time.isoformat(), name))


def backtest(
    readings: pd.DataFrame,
    arrays: pd.DataFrame | None = None,
    *,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    method: Method | None = None,
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The events that the stream would have raised from `start` up to `end`, as rows of the alarms table, with `visit`.

    `settings` is shaped like a settings file: `{"sensitivity": 2, "ra": {"days": 60}}`.
    """
    chosen = load(**{"method": method, **(settings or {})})
    with _folder(readings, arrays) as folder:
        first = max(_tick(start, "start", folder.first), folder.first)
        stop = min(_tick(end, "end", folder.stop), folder.stop)
        if first >= stop:
            raise InputError("There are no readings from start up to end")
        events = backtest_fleet(folder.fleet, folder.readings, first, stop, chosen).events
    return event_table(events).append_column("visit", pa.array([e.data.visit for e in events], pa.bool_())).to_pandas()


def fit(
    readings: pd.DataFrame,
    arrays: pd.DataFrame | None = None,
    *,
    as_of: str | datetime | None = None,
    method: Method | None = None,
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Each array's model from the readings before `as_of`, by default all of them.

    Where `model` is "ra", the expected array ratio at irradiance R is w0 + w1·R + w2·R². `status` says why not.
    """
    chosen = load(**{"method": method, **(settings or {})})
    with _folder(readings, arrays) as folder:
        tick = _tick(as_of, "as_of", folder.stop)
        parts = backtest_fleet(folder.fleet, folder.readings, tick, tick + 1, chosen).parts
    fitted = [part.models.to_table(part.fleet, chosen.method) for part in parts]
    return pa.concat_tables(fitted).select(_MODEL_COLUMNS).to_pandas()
