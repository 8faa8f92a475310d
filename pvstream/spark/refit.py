"""The nightly job: from the readings table to a new version in the models table.

Spark hands out runs of arrays, and each task reads its own from one pinned version of the table. History is kept
sorted by plant, so a task skips nearly all of each file and no reading is shuffled.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

from pvstream.errors import PvstreamError
from pvstream.flags.screen import MEASURED, screen
from pvstream.models.fit import fit
from pvstream.models.health import alarm_spans
from pvstream.models.history import History
from pvstream.models.model import MODEL_SCHEMA, Models
from pvstream.records.fleet import Fleet, buckets
from pvstream.records.schema import pack, unpack
from pvstream.records.time import TICKS_PER_DAY, start_of, time_of
from pvstream.settings import METHODS, Settings
from pvstream.spark.halving import by_halves
from pvstream.spark.session import spark_schema
from pvstream.spark.upkeep import upkeep
from pvstream.store.alarms import events_since
from pvstream.store.models import read_models, refits
from pvstream.store.readings import KEY, DataFile, listing, row_groups
from pvstream.store.status import Unfitted
from pvstream.store.tables import ROW_GROUP, Tables

_FITTED = MODEL_SCHEMA.append(pa.field("failure", pa.string()))


@dataclass(frozen=True)
class _Task:
    tables: Tables
    settings: Settings
    as_of: int
    ticks: int
    files: list[DataFile]
    versions: dict[str, int]
    """The Delta version of each table that it reads."""

    def _history(self, fleet: Fleet) -> History:
        history = History(len(fleet), self.as_of - self.ticks, self.ticks)
        plants = (fleet.plant_ids[0].as_py(), fleet.plant_ids[-1].as_py())
        for part in row_groups(self.tables, self.files, plants, None, [*KEY, *MEASURED]):
            history.add(screen(part, fleet))
        return history

    def _previous(self, fleet: Fleet, method: str) -> Models:
        earlier = [as_of for as_of in refits(self.tables, self.versions["models"]) if as_of < self.as_of]
        if not earlier:
            return Models.empty(len(fleet))
        where = pc.field("bucket").isin(np.unique(buckets(fleet.table["plant_id"])))
        return read_models(self.tables, fleet, method, earlier[-1], where, self.versions["models"])

    def _fitted(self, fleet: Fleet) -> pa.Table:
        history, since = self._history(fleet), time_of(self.as_of - self.ticks)
        spans = alarm_spans(events_since(self.tables, fleet.plant_ids, since, self.versions["alarms"]), self.as_of)
        tables = []
        for method in METHODS:
            previous = Models.empty(len(fleet)) if method == "paper" else self._previous(fleet, method)  # no memory
            models = fit(method, fleet, history, self.as_of, spans, previous, self.settings)
            tables.append(models.to_table(fleet, method))
        return pa.concat_tables(tables)

    def _carried_over(self, fleet: Fleet) -> pa.Table:
        kept = {method: replace(self._previous(fleet, method), valid_from=self.as_of) for method in METHODS}
        return pa.concat_tables(models.to_table(fleet, method) for method, models in kept.items())

    def _models(self, fleet: Fleet) -> Iterator[pa.Table]:
        """A plant that fails keeps the models that it had."""

        def rows_of(run: slice, failure: str | None = None) -> pa.Table:
            rows = (self._carried_over if failure else self._fitted)(Fleet(fleet.table[run]))
            return rows.append_column("failure", pa.repeat(pa.scalar(failure, pa.string()), len(rows)))

        return by_halves([*fleet.plants["start"].tolist(), len(fleet)], rows_of, rows_of)

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for arrays in batch["arrays"]:
                for rows in self._models(Fleet(unpack(arrays.as_buffer()))):
                    yield from rows.to_batches()


def _store(models: DataFrame, tables: Tables, arrays: int) -> None:
    """If every plant failed, the cause is not theirs. Then nothing is stored, so that the night can be run again."""
    rows = sorted(models.where("failure is not null").groupBy("plant_id", "failure").count().collect())
    failed = {plant_id: failure for plant_id, failure, _ in rows}
    if rows and sum(count for _, _, count in rows) == arrays * len(METHODS):
        raise PvstreamError(f"No plant could be fitted: {next(iter(failed.values()))}")
    by_shard = (
        models.drop("failure").repartition("method", "version").sortWithinPartitions("version", "method", "bucket")
    )
    writer = by_shard.write.format("delta").mode("append").option("parquet.block.row.count.limit", ROW_GROUP // 8)
    writer.save(tables.for_spark("models"))
    Unfitted(plants=failed).save(tables.home)


def refit(spark: SparkSession, tables: Tables, settings: Settings, as_of: int) -> bool:
    """Fit every array on the readings before this tick. Returns False, having changed nothing, if that is done."""
    with tables.writing("models"):
        if as_of in refits(tables):
            return False
        fleet = Fleet(tables.read("arrays"))
        parts = fleet.fitting_parts(settings.refit.arrays_per_task)
        ticks, versions = (
            round(settings.ra.days * TICKS_PER_DAY),
            {n: tables.open(n).version() for n in ("alarms", "models")},
        )
        task = _Task(
            tables,
            settings,
            as_of,
            ticks,
            listing(tables, start_of(as_of - ticks).date(), time_of(as_of).date()),
            versions,
        )
        work = spark.createDataFrame(pa.table({"arrays": pa.array([pack(part) for part in parts], pa.binary())}))
        models = work.repartition(len(parts)).mapInArrow(task, spark_schema(_FITTED))
        try:
            _store(models.persist(StorageLevel.DISK_ONLY), tables, len(fleet))
        finally:
            models.unpersist()
        return True


def night(spark: SparkSession, tables: Tables, settings: Settings, as_of: int) -> bool:
    """Upkeep comes first, as a sorted day is quicker to read. The models matter more, so they follow if it fails."""
    try:
        upkeep(spark, tables, settings, as_of)
    except Exception:
        refit(spark, tables, settings, as_of)
        raise
    return refit(spark, tables, settings, as_of)
