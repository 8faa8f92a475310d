"""The stream's work on the executors.

Readings travel between stages as packed Arrow tables, one row for each shard, so Spark shuffles a few large values and
never a row at a time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql.streaming.state import GroupState

from pvstream.detection.state import State
from pvstream.detection.step import Clock, silence_due, step
from pvstream.records.alarm import Event
from pvstream.records.fleet import buckets, shard_of
from pvstream.records.messages import ORIGIN, as_objects, parse, reject_table
from pvstream.records.reading import READING_SCHEMA, REJECT_SCHEMA, first_of_each
from pvstream.records.schema import TIME, pack, unpack
from pvstream.records.time import NEVER, TICK_SECONDS
from pvstream.settings import Settings
from pvstream.spark.worker import ShardModels, Worker, current_pin, worker
from pvstream.store.readings import with_dates

PARCEL = pa.schema([("shard", pa.int32()), ("what", pa.string()), ("content", pa.binary())])
RESULT = pa.schema([("what", pa.string()), ("content", pa.binary())])
STATE = pa.schema([("state", pa.binary())])
READINGS, REJECTS, ARRIVALS, SUMMARY = "readings", "rejects", "arrivals", "summary"

_ARRIVED = pa.schema([*READING_SCHEMA, *(REJECT_SCHEMA.field(name) for name in ORIGIN)])


class Summary(msgspec.Struct):
    """What the driver needs to know of one shard's batch."""

    events: list[Event] = []
    spans: list[tuple[int, int]] = []
    """The first and last stamp, in microseconds, of the readings to store for each date."""
    readings: int = 0
    rejects: int = 0
    late: int = 0
    unknown: int = 0
    silence_due: int = NEVER


@dataclass(frozen=True)
class Arrivals:
    """All that a batch holds for one shard."""

    readings: pa.Table
    """In the order in which they reached Kafka."""
    rejects: pa.Table
    first: int
    now: int

    @classmethod
    def of(cls, parcels: Iterable[pd.DataFrame]) -> "Arrivals":
        contents: dict[str, list[bytes]] = {READINGS: [], REJECTS: [], ARRIVALS: []}
        for frame in parcels:
            for what, content in zip(frame["what"], frame["content"], strict=True):
                contents[what].append(content)
        readings = pa.concat_tables([_ARRIVED.empty_table(), *map(unpack, contents[READINGS])])
        rejects = pa.concat_tables([REJECT_SCHEMA.empty_table(), *map(unpack, contents[REJECTS])])
        spans = np.concatenate([np.frombuffer(content, np.int64) for content in contents[ARRIVALS]]).reshape(-1, 2)
        first, now = (spans.min(axis=0) // (TICK_SECONDS * 1_000_000)).tolist()
        return cls(readings.take(_arrival_order(readings)), rejects, first, now)


def _arrival_order(readings: pa.Table) -> np.ndarray:
    """Offset order within a partition. A plant sent without a key spans several, which their times interleave."""
    partition, offset = readings["partition"].to_numpy(), readings["offset"].to_numpy()
    order = np.lexsort((offset, partition))
    arrived = readings["arrived"].cast(pa.int64()).to_numpy()[order]
    for run in np.split(arrived, np.flatnonzero(np.diff(partition[order])) + 1):
        np.maximum.accumulate(run, out=run)
    return order[np.argsort(arrived, kind="stable")]


def results(readings: pa.Table, rejects: pa.Table, summary: Summary) -> pd.DataFrame:
    """A shard's rows of RESULT: its summary, and what there is to store."""
    readings = with_dates(first_of_each(readings))
    spans = readings.select(["date", "time"]).group_by("date").aggregate([("time", "min"), ("time", "max")])
    summary.spans = list(
        zip(*(spans[name].cast(pa.int64()).to_pylist() for name in ("time_min", "time_max")), strict=True)
    )
    summary.readings, summary.rejects = len(readings), len(rejects)
    rows = [(SUMMARY, msgspec.msgpack.encode(summary))]
    rows += [(what, pack(table)) for what, table in ((READINGS, readings), (REJECTS, rejects)) if len(table)]
    return pd.DataFrame(rows, columns=RESULT.names)


def unpack_results(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for content in batch["content"]:
            yield from unpack(content.as_buffer()).to_batches(50_000)


@dataclass(frozen=True)
class Stages:
    home: Path
    settings: Settings
    app_id: str

    @property
    def _worker(self) -> Worker:
        return worker(self.home, self.settings, self.app_id)

    def _parcels(self, messages: pa.Table) -> Iterator[tuple[int, str, bytes]]:
        def zone_of(plant_id: str) -> str | None:
            return self._worker.registry(current_pin()).zones.get(plant_id)

        readings, rejects = parse(messages, zone_of, self.settings.ticks.ahead_minutes)
        shards = shard_of(buckets(readings["plant_id"]), self.settings.stream.shards)
        order = np.argsort(shards, kind="stable")
        readings = readings.cast(_ARRIVED).take(order)
        for shard, start, count in zip(*np.unique(shards[order], return_index=True, return_counts=True), strict=True):
            yield int(shard), READINGS, pack(readings.slice(start, count))
        if len(rejects):
            yield rejects["offset"][0].as_py() % self.settings.stream.shards, REJECTS, pack(rejects)

    def parse(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Kafka messages to parcels. Every shard also hears when they arrived, which is its clock for silence."""
        latest = int(current_pin().now * 1e6)  # a producer may set its own time, and be wrong
        spans: dict[int, tuple[int, int]] = {}
        for batch in batches:
            arrived = np.minimum(batch["arrived"].cast(pa.int64()).to_numpy(), latest)
            partitions = batch["partition"].to_numpy()
            for partition in np.unique(partitions).tolist():
                times = np.append(arrived[partitions == partition], spans.get(partition, np.empty(0, np.int64)))
                spans[partition] = times.min(), times.max()
            messages = pa.Table.from_batches([batch]).drop_columns("arrived")
            if parcels := list(self._parcels(messages.append_column("arrived", pa.array(arrived).cast(TIME)))):
                yield pa.record_batch(list(map(list, zip(*parcels, strict=True))), schema=PARCEL)
        if spans:
            shards, content = self.settings.stream.shards, np.array(list(spans.values()), np.int64).tobytes()
            yield pa.record_batch([range(shards), [ARRIVALS] * shards, [content] * shards], schema=PARCEL)

    def detect(self, key: tuple[int], parcels: Iterable[pd.DataFrame], kept: GroupState) -> Iterator[pd.DataFrame]:
        """One shard's step."""
        shard, pin, arrivals = int(key[0]), current_pin(), Arrivals.of(parcels)
        readings, rejects, summary = arrivals.readings, arrivals.rejects, Summary()
        fleet = self._worker.registry(pin).fleet(shard)
        if len(fleet) == 0:
            summary.unknown = len(readings)
        else:
            state = State.from_bytes(kept.get[0]) if kept.exists else State()
            models, clock = ShardModels(self._worker, pin, shard), Clock(arrivals.first, arrivals.now, pin.replayed_to)
            outcome = step(state, fleet, models, readings, self.settings, clock)
            kept.update((state.to_bytes(),))
            summary = Summary(outcome.events, late=outcome.late, unknown=outcome.unknown)
            summary.silence_due = silence_due(state, fleet, self.settings)
            if len(outcome.set_aside):
                rejects = pa.concat_tables([rejects, _fast_clock(readings.take(outcome.set_aside))])
                readings = readings.take(np.delete(np.arange(len(readings)), outcome.set_aside))
        yield results(readings, rejects, summary)


def _fast_clock(readings: pa.Table) -> pa.Table:
    reasons = ["fast clock: stamped far ahead of the rest of its plant"] * len(readings)
    return reject_table(readings, reasons, [msgspec.json.encode(reading) for reading in as_objects(readings)])
