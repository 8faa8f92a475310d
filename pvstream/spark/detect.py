"""The streaming job: read, parse, detect, write."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf
from pyspark.sql.streaming.query import StreamingQuery

from pvstream.errors import PvstreamError
from pvstream.kafka.topics import Publisher, create_topics
from pvstream.settings import Settings
from pvstream.spark.checkpoint import Checkpoint
from pvstream.spark.session import spark_schema, spark_session
from pvstream.spark.sink import Sink
from pvstream.spark.stages import PARCEL, RESULT, STATE, Stages
from pvstream.store.tables import Tables


def messages(spark: SparkSession, settings: Settings) -> DataFrame:
    source = (
        spark.readStream.format("kafka")
        .option("kafka.bootstrap.servers", settings.servers)
        .option("subscribe", settings.topics.readings)
        .option("startingOffsets", "earliest")
        .option("maxOffsetsPerTrigger", settings.stream.batch_messages)
        .load()
    )
    return source.select("value", "partition", "offset", sf.col("timestamp").alias("arrived"))


def judged(source: DataFrame, stages: Stages) -> DataFrame:
    return (
        source.mapInArrow(stages.parse, spark_schema(PARCEL))
        .groupBy("shard")
        .applyInPandasWithState(stages.detect, spark_schema(RESULT), spark_schema(STATE), "append", "NoTimeout")
    )


@dataclass
class Detector:
    """A running stream."""

    spark: SparkSession
    query: StreamingQuery
    sink: Sink

    def keep_watch(self) -> bool:
        """Wait a moment. False once the stream has ended; raises what stopped it if it failed."""
        return not self.query.awaitTermination(1)

    def finish_replay_to(self, tick: int) -> None:
        """Wait until all that the topic holds is judged and stored, given that no earlier reading is still to come."""
        self.query.processAllAvailable()
        self.sink.replayed_to = tick
        self.sink.publisher.send(self.sink.settings.topics.readings, [("", b"[]")])  # no readings, but it makes a batch
        self.query.processAllAvailable()
        self.sink.replayed_to = 0


@contextmanager
def only_detector(home: Path) -> Iterator[None]:
    lock = FileLock(home / "locks" / "detect.lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise PvstreamError(f"A detector is already running on {home}: stop it, or use another --home.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def detector(tables: Tables, settings: Settings, once: bool = False) -> Iterator[Detector]:
    with ExitStack() as stack:
        stack.enter_context(only_detector(tables.home))
        checkpoint = Checkpoint(tables.home, settings.stream.shards)
        create_topics(settings)
        publisher = stack.enter_context(closing(Publisher(settings)))
        spark = stack.enter_context(spark_session(tables.home, settings, "detect"))
        sink = Sink(Tables(tables.home), settings, checkpoint, publisher)
        stages = Stages(tables.home, settings, checkpoint.identity.app_id)

        writer = judged(messages(spark, settings), stages).writeStream.foreachBatch(sink)
        writer.option("checkpointLocation", str(checkpoint.spark))
        if once:
            writer.trigger(availableNow=True)
        else:
            writer.trigger(processingTime=f"{round(settings.stream.trigger_seconds * 1000)} milliseconds")
        query = writer.start()
        stack.callback(query.stop)
        yield Detector(spark, query, sink)


def detect(tables: Tables, settings: Settings, once: bool) -> None:
    """Run until stopped, or with `once` until what the topic held at the start is judged."""
    with detector(tables, settings, once) as running:
        while running.keep_watch():
            pass
