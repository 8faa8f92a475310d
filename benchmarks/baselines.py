"""The two jobs that the detector is measured against: python -m benchmarks.baselines floor|obvious

Settings come from the environment, as for `pvstream detect`.
"""

import json
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as sf
from pyspark.sql.streaming.state import GroupState

from pvstream.kafka.topics import Publisher
from pvstream.records.reading import READING_SCHEMA
from pvstream.settings import Settings, load
from pvstream.spark.checkpoint import Checkpoint
from pvstream.spark.detect import detector, messages
from pvstream.spark.session import spark_schema, spark_session
from pvstream.spark.stages import Arrivals, Stages
from pvstream.store.status import Status
from pvstream.store.tables import Tables


class NoDetection(Stages):
    def detect(self, key: tuple[int], parcels: Iterable[pd.DataFrame], kept: GroupState) -> Iterator[pd.DataFrame]:
        yield Arrivals.of(parcels).results()


def floor(tables: Tables, settings: Settings) -> None:
    """The same reading, parsing and storing, duplicates dropped, with no registry, models, state or alarms."""
    with detector(tables, settings, stages=NoDetection) as running:
        while running.keep_watch():
            pass


def obvious(tables: Tables, settings: Settings) -> None:
    """The paper's band and count, with state keyed by array. It is spared diagnosis, k-NN and storing."""
    band, points, least = settings.paper.band, settings.paper.points, settings.ra.min_irradiance

    def count(key: tuple[str, str], frames: Iterable[pd.DataFrame], state: GroupState) -> Iterator[pd.DataFrame]:
        bad = state.get[0] if state.exists else 0
        for frame in frames:
            for _, is_bad in sorted(zip(frame["time"], frame["bad"], strict=True)):
                bad = bad + 1 if is_bad else 0
                if bad == points:
                    yield pd.DataFrame({"value": [json.dumps(key)]})
        state.update((bad,))

    with spark_session(tables.home, settings, "obvious") as spark, closing(Publisher(settings)) as publisher:
        checkpoint, status = Checkpoint(tables, settings), Status()

        def publish(batch: DataFrame, batch_id: int) -> None:
            publisher.send(settings.topics.alarms, [("", row.value.encode()) for row in batch.collect()])

        models = spark.read.format("delta").load(tables.path("models")).where("method = 'paper' and model = 'ra'")
        models = models.select("plant_id", "array_id", "w0", "w1", "w2", "pdc0").localCheckpoint()
        parsed = sf.from_json(sf.col("value").cast("string"), spark_schema(READING_SCHEMA)).alias("reading")
        readings = messages(spark, settings, checkpoint.identity).select(parsed).select("reading.*")
        r = sf.col("poa_global")
        ratio = sf.col("p_ac") / sf.col("pdc0") / (r / 1000) / (sf.col("w0") + sf.col("w1") * r + sf.col("w2") * r * r)
        checked = readings.where(r >= least).join(sf.broadcast(models), ["plant_id", "array_id"])
        checked = checked.select("plant_id", "array_id", "time", (sf.abs(ratio - 1) > band).alias("bad"))
        alarms = checked.groupBy("plant_id", "array_id").applyInPandasWithState(
            count, "value string", "bad int", "append", "NoTimeout"
        )
        writer = alarms.writeStream.foreachBatch(publish).option("checkpointLocation", checkpoint.spark)
        query = writer.trigger(processingTime=f"{round(settings.stream.trigger_seconds * 1000)} milliseconds").start()
        while query.isActive:
            time.sleep(0.2)
            if query.lastProgress:
                ends = json.loads(query.lastProgress.json)["sources"][0]["endOffset"]
                status.readings = sum(ends[settings.topics.readings].values())
                status.save(tables.home)


if __name__ == "__main__":
    from benchmarks import baselines  # so that executors can import NoDetection by name

    given = load()
    {"floor": baselines.floor, "obvious": baselines.obvious}[sys.argv[1]](Tables(given.home), given)
