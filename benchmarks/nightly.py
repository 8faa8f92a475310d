"""The refit of 7,000 arrays on 90 days, against a Spark scan and aggregate of the same columns."""

import tempfile
import time
from collections.abc import Iterator
from statistics import median

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as sf

from benchmarks.tiled import Template, Tiled, replaced
from pvstream.flags.screen import MEASURED
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import load
from pvstream.spark.refit import refit
from pvstream.spark.session import spark_session
from pvstream.store.models import model_counts
from pvstream.store.readings import SORTED, commit, write_file
from pvstream.store.registry import register
from pvstream.store.tables import Tables


def days_of(fleet: Tiled) -> Iterator[pa.Table]:
    """Each day's readings, sorted by plant."""
    template = fleet.template
    ids = fleet.arrays.select(["plant_id", "array_id"]).append_column("source", [fleet.source])
    ids = ids.sort_by([("plant_id", "ascending"), ("array_id", "ascending")])
    for start in range(template.start, template.stop, TICKS_PER_DAY):
        day = template.between(start, start + TICKS_PER_DAY)
        array = template.fleet.locate(day)
        order, sources = np.argsort(array, kind="stable"), ids["source"].to_numpy()
        present = np.flatnonzero(np.isin(sources, array))
        rows = np.searchsorted(array[order], sources[present])[:, None] + np.arange(TICKS_PER_DAY)
        named = ids.take(np.repeat(present, TICKS_PER_DAY))
        yield replaced(day.take(order[rows.ravel()]), plant_id=named["plant_id"], array_id=named["array_id"])


def _store_days(tables: Tables, fleet: Tiled) -> int:
    """Each day as the nightly upkeep leaves it: one file, sorted by plant."""
    commit(tables, files := [write_file(tables, readings, SORTED) for readings in days_of(fleet)])
    return sum(file.rows for file in files)


def scan(readings: DataFrame) -> None:
    """The baseline: read and aggregate the columns that the detector reads."""
    averages = readings.groupBy("plant_id", "array_id").agg(sf.max("time"), *map(sf.avg, MEASURED))
    averages.write.format("noop").mode("overwrite").save()


def nightly(arrays: int = 7000, days: int = 90) -> None:
    fleet, settings = Tiled(Template(days), arrays), load()
    with tempfile.TemporaryDirectory(prefix="pvstream-bench-") as home:
        tables, scans, refits = Tables(home).create(), [], []
        register(tables, fleet.arrays)
        rows = _store_days(tables, fleet)
        with spark_session(tables.home, settings, "bench") as spark:
            for as_of in (fleet.template.stop - 1, fleet.template.stop):
                began = time.monotonic()
                scan(spark.read.format("delta").load(tables.path("readings")))
                scans.append(time.monotonic() - began)
                refit(spark, tables, settings, as_of)
                refits.append(time.monotonic() - began - scans[-1])
        print(f"Refit of {rows:,} readings, both methods: {dict(model_counts(tables, settings.method, as_of))}")
        print(
            f"Seconds, cold and warm: refit {refits[0]:.0f} and {refits[1]:.0f}, scan {scans[0]:.0f} and {scans[1]:.0f}"
        )
        print(f"Refit over scan: {median(refits) / median(scans):.2f}; warm alone {refits[1] / scans[1]:.2f}")
