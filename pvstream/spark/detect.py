"""The streaming job: read, parse, detect, write."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from copy import copy
from pathlib import Path

from filelock import Timeout
from pyspark.errors import StreamingQueryException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf
from pyspark.sql.streaming.query import StreamingQuery

from pvstream.errors import PvstreamError
from pvstream.kafka.security import spark_options
from pvstream.kafka.sizing import first_limit
from pvstream.kafka.topics import Message, Publisher, admin_of, create_topics
from pvstream.records.time import TICK_SECONDS
from pvstream.settings import Settings
from pvstream.spark.checkpoint import Checkpoint, Identity, TopicRemade
from pvstream.spark.metrics import serving_metrics
from pvstream.spark.session import first_cause, spark_schema, spark_session
from pvstream.spark.sink import Sink
from pvstream.spark.stages import PARCEL, RESULT, STATE, Stages
from pvstream.spark.watch import Watch
from pvstream.store.status import detector_lock
from pvstream.store.tables import Tables

log = logging.getLogger(__name__)
_TRIES = 3
_PAUSE_SECONDS = 5


def messages(spark: SparkSession, settings: Settings, identity: Identity, limit: int | None = None) -> DataFrame:
    source = (
        spark.readStream.format("kafka")
        .options(**spark_options(settings))
        .option("subscribe", settings.topics.readings)
        .option("startingOffsets", json.dumps({identity.topic: identity.offsets}))
        .option("maxOffsetsPerTrigger", limit or settings.stream.batch_messages)
        .option("kafka.isolation.level", "read_committed")
        .option("failOnDataLoss", False)  # the sink reports it, and the fleet is still watched
        .option("kafka.max.poll.records", 20_000)
        .option("kafka.max.partition.fetch.bytes", 8 << 20)
        .option("kafka.fetch.max.wait.ms", 20)  # a fetch left waiting by one batch holds up the next
        .load()
    )
    columns = source.select("value", "partition", "offset", "timestampType", sf.col("timestamp").alias("arrived"))
    return columns.coalesce(int(spark.conf.get("spark.sql.shuffle.partitions") or 1))


def judged(source: DataFrame, stages: Stages) -> DataFrame:
    return (
        source.mapInArrow(stages.parse, spark_schema(PARCEL))
        .groupBy("shard")
        .applyInPandasWithState(stages.detect, spark_schema(RESULT), spark_schema(STATE), "append", "NoTimeout")
    )


class Detector:
    """A running stream."""

    def __init__(self, spark: SparkSession, stages: Stages, sink: Sink, once: bool) -> None:
        self.spark, self.sink, self._stages, self._once, self._failures = spark, sink, stages, once, (0, 0)
        self.query = self._start(first_limit(sink.settings, sink.watch.offsets))

    def _start(self, limit: int) -> StreamingQuery:
        """A query's limit on the messages in a batch is fixed when it starts."""
        sink, settings = self.sink, self.sink.settings
        sink.limit = sink.wanted_limit = limit
        results = judged(messages(self.spark, settings, sink.checkpoint.identity, limit), self._stages)
        writer = results.writeStream.foreachBatch(sink).option("checkpointLocation", sink.checkpoint.spark)
        if self._once:
            return writer.trigger(availableNow=True).start()
        return writer.trigger(processingTime=f"{round(settings.stream.trigger_seconds * 1000)} milliseconds").start()

    def _check_topic(self) -> None:
        if self.sink.watch.topic_remade:
            raise TopicRemade(self.sink.settings.topics.readings)

    def _follow(self) -> None:
        if progress := self.query.lastProgress:
            ends = json.loads(progress.json)["sources"][0]["endOffset"] or {}
            self.sink.watch.passed({int(p): end for offsets in ends.values() for p, end in offsets.items()})
        if (limit := self.sink.wanted_limit) != self.sink.limit:
            self.query.stop()
            self.query = self._start(limit)

    def keep_watch(self) -> bool:
        """Wait a moment. False once the stream has ended.

        A failed stream is started again: for as long as Kafka is away, and otherwise until one batch has failed thrice.
        """
        self._check_topic()
        try:
            if not (ended := self.query.awaitTermination(1)):
                self._follow()
            return not ended
        except StreamingQueryException as error:
            self._check_topic()
            status = self.sink.watch.status
            count = self._failures[1] + 1 if self._failures[0] == status.batches else 1
            if self._once or count >= _TRIES:
                raise
            log.warning("The stream failed, and will be started again: %s", first_cause(error))
        time.sleep(_PAUSE_SECONDS)
        while status.kafka_error:
            time.sleep(_PAUSE_SECONDS)
            count = 0
        self._check_topic()
        limit = self.sink.limit
        with suppress(PvstreamError):  # Kafka is away again, and the query will find that out
            limit = first_limit(self.sink.settings, self.sink.watch.offsets)
        self._failures, self.query = (status.batches, count), self._start(limit)
        return True

    def finish_replay_to(self, tick: int, simulated_arrival: bool = False) -> None:
        """Wait until all that the topic holds is judged and stored, given that no earlier reading is still to come."""
        self.query.processAllAvailable()
        self.sink.replayed_to = tick
        nothing = Message("", b"[]", tick * TICK_SECONDS * 1000 if simulated_arrival else None)  # but it makes a batch
        self.sink.publisher.send(self.sink.settings.topics.readings, [nothing])
        self.query.processAllAvailable()
        self.sink.replayed_to = 0


@contextmanager
def only_detector(home: Path) -> Iterator[None]:
    lock = detector_lock(home, timeout=1)  # `status` takes it for an instant
    try:
        lock.acquire()
    except Timeout:
        raise PvstreamError(f"A detector is already running on {home}: stop it, or use another --home.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def detector(
    tables: Tables, settings: Settings, once: bool = False, rebuild: bool = False, stages: type[Stages] = Stages
) -> Iterator[Detector]:
    with ExitStack() as stack:
        stack.enter_context(only_detector(tables.home))
        tables.check_writer()
        create_topics(settings)
        checkpoint = Checkpoint(tables, settings, rebuild)
        stack.enter_context(serving_metrics(tables, settings))
        publisher = stack.enter_context(closing(Publisher(settings)))
        admin = stack.enter_context(closing(admin_of(settings)))
        spark = stack.enter_context(spark_session(tables.home, settings, "detect", settings.stream.java_options))
        # Each thread reads the tables through its own handles.
        watch = Watch(copy(tables), settings, publisher, checkpoint.topic_id)
        sink = Sink(copy(tables), settings, checkpoint, publisher, admin, watch)
        stack.enter_context(watch.keeping())

        work = stages(tables.bucket or tables.home, settings, checkpoint.identity.app_id)
        running = Detector(spark, work, sink, once)
        stack.callback(lambda: running.query.stop())
        yield running


def detect(tables: Tables, settings: Settings, once: bool, rebuild: bool = False) -> None:
    """Run until stopped, or with `once` until what the topic held at the start is judged."""
    while True:
        with suppress(TopicRemade), detector(tables, settings, once, rebuild) as running:
            while running.keep_watch():
                pass
            return
