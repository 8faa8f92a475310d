"""One night of the nightly clock in Spark, on 10,000 and on 100,000 simulated lone roofs that report hourly."""

import tempfile
import time
from contextlib import suppress

import numpy as np
import psutil
import pyarrow as pa
from pyspark.sql import SparkSession

from pvstream.physics.sky import Plane, clear_sky
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.reading import READING_SCHEMA
from pvstream.records.schema import TIME, to_table
from pvstream.records.time import TICK_SECONDS, TICKS_PER_DAY
from pvstream.settings import Settings, load
from pvstream.simulation.fleet import START
from pvstream.spark.nightly import nightly
from pvstream.spark.session import spark_session
from pvstream.store.readings import SORTED, commit, write_file
from pvstream.store.registry import register
from pvstream.store.tables import Tables

_ROOFS_PER_SQUARE_DEGREE = 5000
_FAULTY_EVERY, _FAULTY_DAYS = 100, 4


def _fill(tables: Tables, roofs: int, days: int) -> int:
    """The roofs lie at random, so that the order of their names says nothing of who is whose neighbour."""
    rng, side = np.random.default_rng(0), (roofs / _ROOFS_PER_SQUARE_DEGREE) ** 0.5
    names, places = [f"roof-{n:07}" for n in range(roofs)], rng.uniform(0, side, (roofs, 2))
    arrays = [Array(name, "a", 5000, None, 46 + y, 8 + x) for name, (y, x) in zip(names, places.tolist(), strict=True)]
    register(tables, to_table(arrays, ARRAY_SCHEMA))
    files, gain = [], rng.uniform(3.5, 4.5, (roofs, 1))
    for day in range(days):
        hours = range(START + day * TICKS_PER_DAY + 60, START + day * TICKS_PER_DAY + 216, 12)
        light = clear_sky(hours, Plane(48, 10, 25, 180)) * rng.uniform(0.5, 1)
        gain[::_FAULTY_EVERY] *= 0.6 if day == days - _FAULTY_DAYS else 1
        watts = (gain * light * rng.normal(1, 0.04, (roofs, len(hours)))).round().ravel()
        columns = {field.name: pa.nulls(len(watts), field.type) for field in READING_SCHEMA} | {
            "time": pa.array(np.tile(hours, roofs) * TICK_SECONDS * 1_000_000, TIME),
            "plant_id": pa.array(names).take(np.repeat(np.arange(roofs), len(hours))),
            "array_id": pa.repeat("a", len(watts)),
            "p_ac": watts,
        }
        files.append(write_file(tables, pa.table(columns, schema=READING_SCHEMA), SORTED))
    commit(tables, files)
    return sum(file.rows for file in files)


def _cpu_seconds() -> float:
    """Of this process, the JVM and its Python workers. Other work on the machine hardly moves it."""
    total = 0.0
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            total += sum(process.cpu_times()[:4])
    return total


def _night(spark: SparkSession, roofs: int, settings: Settings) -> float:
    with tempfile.TemporaryDirectory(prefix="pvstream-bench-") as home:
        tables, days = Tables(home).create(), settings.nightly.days
        rows = _fill(tables, roofs, days)
        began, before = time.monotonic(), _cpu_seconds()
        events = nightly(spark, tables, settings, START + days * TICKS_PER_DAY, lambda events: None)
        cpu, faulty = _cpu_seconds() - before, sum(int(str(e.data.plant_id)[5:]) % _FAULTY_EVERY == 0 for e in events)
    found = f"{faulty} of {roofs // _FAULTY_EVERY} faults found, {len(events) - faulty} other alarms"
    print(f"{roofs:,} roofs, {rows:,} readings: {cpu:.0f} CPU s, {time.monotonic() - began:.0f} s; {found}", flush=True)
    return cpu


def roofs() -> None:
    """A first night, which also stores what was expected of each earlier day. A small one warms the JVM."""
    settings = load()
    with tempfile.TemporaryDirectory() as logs, spark_session(Tables(logs).home, settings, "bench") as spark:
        _, small, large = (_night(spark, count, settings) for count in (1000, 10_000, 100_000))
    print(f"Ten times the roofs take {large / small:.1f} times the CPU")
