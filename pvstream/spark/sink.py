"""The one place that fixes the order of a batch's writes. Each is safe to repeat after a crash.

Alarms go to Kafka first, since people wait for them; the topic is at least once, and a repeat has the same id.
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime

import msgspec
from delta.tables import DeltaTable
from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf

from pvstream.kafka.topics import Publisher
from pvstream.records.alarm import in_order
from pvstream.settings import Settings
from pvstream.spark.checkpoint import Checkpoint, Pin
from pvstream.spark.session import spark_schema
from pvstream.spark.stages import READINGS, REJECTS, SUMMARY, Summary, unpack_results
from pvstream.spark.worker import PIN_PROPERTY
from pvstream.store.alarms import store_events
from pvstream.store.readings import KEY
from pvstream.store.tables import LAYOUTS, Tables

_REJECT_BYTES_ON_TOPIC = 65_536  # the table keeps them all
_MOST_SPANS = 8


def _rows(batch: DataFrame, table: str) -> DataFrame:
    parcels = batch.where(sf.col("what") == table).select("content")
    return parcels.mapInArrow(unpack_results, spark_schema(LAYOUTS[table].schema))


def _within(summaries: list[Summary]) -> Column:
    """The stored rows that this batch could repeat, in terms that let Delta skip the other files."""
    spans: dict[object, list[datetime]] = {}
    for summary in summaries:
        for span in summary.spans:
            times = [
                datetime.fromtimestamp(micros // 1_000_000, UTC).replace(microsecond=micros % 1_000_000)
                for micros in span
            ]
            spans.setdefault(times[0].date(), []).extend(times)
    near = sf.lit(len(spans) > _MOST_SPANS)
    for times in list(spans.values())[:_MOST_SPANS]:
        near |= sf.col("stored.time").between(min(times), max(times))
    return sf.col("stored.date").isin(list(spans)) & near


class Sink:
    def __init__(self, tables: Tables, settings: Settings, checkpoint: Checkpoint, publisher: Publisher) -> None:
        self.tables, self.settings, self.checkpoint, self.publisher = tables, settings, checkpoint, publisher
        self.replayed_to = 0
        self.after_batch: Callable[[Pin, list[Summary]], None] = lambda pin, summaries: None

    def __call__(self, batch: DataFrame, batch_id: int) -> None:
        # The batch is lazy: nothing has been parsed or judged yet, so its tasks will all see this pin.
        arrays, models = (self.tables.open(name).version() for name in ("arrays", "models"))
        pin = self.checkpoint.pin(Pin(batch_id, time.time(), arrays, models, self.replayed_to))
        batch.sparkSession.sparkContext.setLocalProperty(PIN_PROPERTY, msgspec.json.encode(pin).decode())
        batch.persist(StorageLevel.MEMORY_AND_DISK)
        try:
            rows = batch.where(sf.col("what") == SUMMARY).select("content").collect()
            summaries = [msgspec.msgpack.decode(row.content, type=Summary) for row in rows]
            events = in_order(event for summary in summaries for event in summary.events)
            self.publisher.send_events(events)
            store_events(self.tables, events)
            if any(summary.readings for summary in summaries):
                self._store_readings(_rows(batch, READINGS), _within(summaries))
            if any(summary.rejects for summary in summaries):
                self._store_rejects(_rows(batch, REJECTS), batch_id)
        finally:
            batch.unpersist()
        self.after_batch(pin, summaries)

    def _store_readings(self, readings: DataFrame, within: Column) -> None:
        for name in KEY:
            within &= sf.col(f"stored.{name}") == sf.col(f"new.{name}")
        with self.tables.writing("readings"):
            stored = DeltaTable.forPath(readings.sparkSession, self.tables.path("readings")).alias("stored")
            stored.merge(readings.alias("new"), within).whenNotMatchedInsertAll().execute()

    def _store_rejects(self, rejects: DataFrame, batch_id: int) -> None:
        value = sf.substring("value", 1, _REJECT_BYTES_ON_TOPIC).alias("value_base64")
        message = sf.struct("reason", "partition", "offset", "arrived", sf.length("value").alias("bytes"), value)
        to_kafka = rejects.select(sf.to_json(message).alias("value")).write.format("kafka")
        to_kafka.option("kafka.bootstrap.servers", self.settings.servers).option(
            "topic", self.settings.topics.rejects
        ).save()
        to_delta = rejects.write.format("delta").mode("append")
        to_delta.option("txnAppId", self.checkpoint.identity.app_id).option("txnVersion", batch_id)
        with self.tables.writing("rejects"):
            to_delta.save(self.tables.path("rejects"))
