"""The one place that fixes the order of a batch's writes. Each is safe to repeat after a crash.

Alarms go to Kafka first, since people wait for them; the topic is at least once, and a repeat has the same id. The
readings go last, with the offsets that they reach, so those offsets vouch for everything else.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime
from functools import partial

import msgspec
import pyarrow as pa
from kafka import KafkaAdminClient
from pyspark import StorageLevel
from pyspark.sql import DataFrame
from pyspark.sql import functions as sf

from pvstream.kafka.security import spark_options
from pvstream.kafka.sizing import next_limit
from pvstream.kafka.topics import Publisher, offset_ranges
from pvstream.records.alarm import in_order
from pvstream.records.reading import REJECT_SCHEMA, Reject
from pvstream.records.schema import to_table
from pvstream.settings import Settings
from pvstream.spark.checkpoint import Checkpoint, Pin, TopicRemade, offset_key, stored_offsets
from pvstream.spark.session import spark_schema
from pvstream.spark.stages import READINGS, REJECTS, SUMMARY, Summary, unpack_results
from pvstream.spark.watch import Watch
from pvstream.spark.worker import PIN_PROPERTY
from pvstream.store.alarms import store_events
from pvstream.store.readings import ARRIVED, DataFile, commit, listing, merge_small, write_new
from pvstream.store.tables import Tables

log = logging.getLogger(__name__)
_REJECT_BYTES_ON_TOPIC = 65_536  # the table keeps them all


def _contents(batch: DataFrame, what: str) -> DataFrame:
    return batch.where(sf.col("what") == what).select("content")


def _write_readings(
    tables: Tables, stored: list[DataFile], parcels: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """On an executor. No other task has rows of the same plants."""
    if batches := list(unpack_results(parcels)):
        written = write_new(tables, pa.Table.from_batches(batches), stored, ARRIVED)
        yield pa.record_batch({"files": [msgspec.json.encode(written)]})


class Sink:
    def __init__(
        self,
        tables: Tables,
        settings: Settings,
        checkpoint: Checkpoint,
        publisher: Publisher,
        admin: KafkaAdminClient,
        watch: Watch,
    ) -> None:
        self.tables, self.settings, self.checkpoint = tables, settings, checkpoint
        self.publisher, self._admin, self.watch = publisher, admin, watch
        self.replayed_to = 0
        self.limit = self.wanted_limit = settings.stream.batch_messages
        """The most messages in a batch of the running query, and what the last batch showed that it should be."""
        watch.offsets = stored_offsets(tables, settings.topics.readings, list(offset_ranges(settings)))

    def __call__(self, batch: DataFrame, batch_id: int) -> None:
        if self.watch.finds_topic_remade(self._admin):
            raise TopicRemade(self.settings.topics.readings)
        # The batch is lazy: nothing has been parsed or judged yet, so its tasks will all see this pin.
        self.watch.batch_begins()
        arrays, models, alarms = (self.tables.open(name).version() for name in ("arrays", "models", "alarms"))
        pin = self.checkpoint.pin(
            Pin(batch_id, time.time(), arrays, models, alarms, self.replayed_to, self.watch.offsets, self.limit)
        )
        self.checkpoint.sync()
        batch.sparkSession.sparkContext.setLocalProperty(PIN_PROPERTY, msgspec.json.encode(pin).decode())
        batch.persist(StorageLevel.MEMORY_AND_DISK)
        try:
            summaries = [
                msgspec.msgpack.decode(row.content, type=Summary) for row in _contents(batch, SUMMARY).collect()
            ]
            events = in_order(event for summary in summaries for event in summary.events)
            self.publisher.send_events(events)
            store_events(self.tables, events)

            offsets = summaries[0].offsets if summaries else {}
            notes, lost = self._losses(pin, offsets)
            if notes or any(summary.rejects for summary in summaries):
                self._store_rejects(batch, notes, batch_id)
            reached = {partition: last + 1 for partition, (_, last) in offsets.items()}
            self._store_readings(batch, [day for summary in summaries for day in summary.days], reached)
        finally:
            batch.unpersist()
        name = f"{self.checkpoint.identity.app_id}/{batch_id}"
        self.watch.batch_ends(name, summaries, reached, lost if notes else None)
        self.checkpoint.sync()  # the state, before Spark notes that the batch is done
        if summaries:
            whole = summaries[0]
            self.wanted_limit = next_limit(self.limit, whole.messages, whole.weight, whole.full, self.settings)

    def _losses(self, pin: Pin, offsets: dict[int, tuple[int, int]]) -> tuple[list[Reject], int]:
        """A reject for each partition that did not go on where it had stopped, and how many messages that cost."""
        odd = {p: first for p, (first, _) in offsets.items() if first != pin.offsets.get(p, first)}
        notes, lost, ranges = [], 0, offset_ranges(self.settings) if odd else {}
        for partition, first in odd.items():
            wanted = pin.offsets[partition]
            if first < wanted:
                reason = f"the topic was reset: offset {wanted} was due, and {first} came"
            elif ranges[partition][0] > wanted:  # other gaps are transactions' markers, or were aborted
                reason, lost = f"lost to Kafka's retention: offsets {wanted} to {first - 1}", lost + first - wanted
            else:
                continue
            log.warning("Partition %d of %s: %s.", partition, self.settings.topics.readings, reason)
            notes.append(Reject(datetime.fromtimestamp(pin.now, UTC), partition, wanted, reason, b""))
        return notes, lost

    def _store_readings(self, batch: DataFrame, days: list[date], reached: dict[int, int]) -> None:
        progress = {offset_key(self.settings.topics.readings, p): offset for p, offset in reached.items()}
        with self.tables.writing("readings"):
            stored, written = listing(self.tables, min(days), max(days)) if days else [], []
            if days:
                write = partial(_write_readings, self.tables, [file for file in stored if file.day in set(days)])
                for row in _contents(batch, READINGS).mapInArrow(write, "files binary").collect():
                    written += msgspec.json.decode(row.files, type=list[DataFile])
            commit(self.tables, written, progress=progress)
            merge_small(self.tables, stored + written)

    def _store_rejects(self, batch: DataFrame, notes: list[Reject], batch_id: int) -> None:
        rejects = _contents(batch, REJECTS).mapInArrow(unpack_results, spark_schema(REJECT_SCHEMA))
        if notes:
            rejects = rejects.unionByName(batch.sparkSession.createDataFrame(to_table(notes, REJECT_SCHEMA)))
        value = sf.substring("value", 1, _REJECT_BYTES_ON_TOPIC).alias("value_base64")
        message = sf.struct("reason", "partition", "offset", "arrived", sf.length("value").alias("bytes"), value)
        to_kafka = rejects.select(sf.to_json(message).alias("value")).write.format("kafka")
        to_kafka.options(**spark_options(self.settings), topic=self.settings.topics.rejects).save()
        to_delta = rejects.write.format("delta").mode("append")
        to_delta.option("txnAppId", self.checkpoint.identity.app_id).option("txnVersion", batch_id)
        with self.tables.writing("rejects"):
            to_delta.save(self.tables.for_spark("rejects"))
            self.tables.compact("rejects")
