"""The stream's work on the executors.

Readings travel between stages as packed Arrow tables, one row for each shard, so Spark shuffles a few large values and
never a row at a time.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql.streaming.state import GroupState

from pvstream.detection.rebuild import rebuilt_state
from pvstream.detection.state import State
from pvstream.detection.step import Clock, silence_due, step
from pvstream.kafka.sizing import weight
from pvstream.records.alarm import Event
from pvstream.records.fleet import Fleet, buckets, shard_of
from pvstream.records.messages import ORIGIN, as_objects, parse, reject_table
from pvstream.records.reading import READING_SCHEMA, REJECT_SCHEMA, first_of_each, only_ghi
from pvstream.records.schema import TIME, pack, unpack
from pvstream.records.time import NEVER, TICK_SECONDS
from pvstream.settings import Settings
from pvstream.spark.checkpoint import Pin
from pvstream.spark.worker import ShardModels, Worker, current_pin, worker
from pvstream.store.alarms import events_since
from pvstream.store.s3 import Bucket

PARCEL = pa.schema([("shard", pa.int32()), ("what", pa.string()), ("content", pa.binary())])
RESULT = pa.schema([("what", pa.string()), ("content", pa.binary())])
STATE = pa.schema([("state", pa.binary())])
READINGS, REJECTS, ARRIVALS, SUMMARY = "readings", "rejects", "arrivals", "summary"

_ARRIVED = pa.schema([*READING_SCHEMA, *(REJECT_SCHEMA.field(name) for name in ORIGIN)])
_CREATE_TIME = 0  # Kafka's code for a timestamp that the producer set
_SPAN = np.dtype(
    [(name, "i8") for name in ("partition", "first_offset", "last_offset", "first", "last", "weight", "own_time")]
)


class Summary(msgspec.Struct):
    """What the driver needs to know of one shard's batch."""

    events: list[Event] = []
    days: list[date] = []
    """The UTC dates of the readings to store."""
    offsets: dict[int, tuple[int, int]] = {}
    """The batch's first and last offset in each partition. Like `first` and `now`, it is the same for every shard."""
    first: float = 0.0
    now: float = 0.0
    readings: int = 0
    rejects: int = 0
    late: int = 0
    unknown: int = 0
    open_alarms: int = 0
    corrupt_models: int = 0
    silence_due: int = NEVER
    judged_share: tuple[float, float] = (0.0, 0.0)
    shares: dict[str, float] = {}
    """These two are as in the kernel's `Outcome`."""
    weight: int = 0
    """Of the whole batch, in readings. This and the next two are the same for every shard."""
    full: bool = False
    """Whether the batch may have stopped short of the topic's end."""
    own_time: bool = False
    """Whether producers set the timestamps, and not the broker."""

    @property
    def messages(self) -> int:
        return sum(last - first + 1 for first, last in self.offsets.values())


@dataclass
class Arrivals:
    """All that a batch holds for one shard."""

    readings: pa.Table
    """In the order in which they reached Kafka."""
    rejects: pa.Table
    summary: Summary

    @classmethod
    def of(cls, parcels: Iterable[pd.DataFrame]) -> "Arrivals":
        contents: dict[str, list[bytes]] = {READINGS: [], REJECTS: [], ARRIVALS: []}
        for frame in parcels:
            for what, content in zip(frame["what"], frame["content"], strict=True):
                contents[what].append(content)
        readings = pa.concat_tables([_ARRIVED.empty_table(), *map(unpack, contents[READINGS])])
        rejects = pa.concat_tables([REJECT_SCHEMA.empty_table(), *map(unpack, contents[REJECTS])])
        spans = np.concatenate([np.frombuffer(content, _SPAN) for content in contents[ARRIVALS]])
        offsets, now = {}, []
        for partition in np.unique(spans["partition"]).tolist():
            own = spans[spans["partition"] == partition]
            offsets[partition] = int(own["first_offset"].min()), int(own["last_offset"].max())
            now.append(int(own["last"].max()))
        summary = Summary(offsets=offsets, first=int(spans["first"].min()) / 1e6, weight=int(spans["weight"].sum()))
        summary.full, summary.own_time = summary.messages >= current_pin().limit / 2, bool(spans["own_time"].all())
        # Catching up is not silence. But a partition that was read to its end does not hold the clock back.
        summary.now = (min(now) if summary.full else max(now)) / 1e6
        return cls(readings.take(_arrival_order(readings)), rejects, summary)

    def results(self) -> pd.DataFrame:
        """A shard's rows of RESULT: its summary, and what there is to store."""
        readings = first_of_each(self.readings).select(READING_SCHEMA.names)
        self.summary.days = pc.unique(readings["time"].cast(pa.date32())).to_pylist()
        self.summary.readings, self.summary.rejects = len(readings), len(self.rejects)
        rows = [(SUMMARY, msgspec.msgpack.encode(self.summary))]
        rows += [(what, pack(table)) for what, table in ((READINGS, readings), (REJECTS, self.rejects)) if len(table)]
        return pd.DataFrame(rows, columns=RESULT.names)


def _arrival_order(readings: pa.Table) -> np.ndarray:
    """Offset order within a partition. A plant sent without a key spans several, which their times interleave."""
    partition, offset = readings["partition"].to_numpy(), readings["offset"].to_numpy()
    order = np.lexsort((offset, partition))
    arrived = readings["arrived"].cast(pa.int64()).to_numpy()[order]
    for run in np.split(arrived, np.flatnonzero(np.diff(partition[order])) + 1):
        np.maximum.accumulate(run, out=run)
    return order[np.argsort(arrived, kind="stable")]


def _spans(batch: pa.RecordBatch, arrived: np.ndarray, total_weight: int) -> Iterator[tuple[int, ...]]:
    """A row of _SPAN for each partition. The first carries the weight of all."""
    partitions, offsets = batch["partition"].to_numpy(), batch["offset"].to_numpy()
    own_time = bool((batch["timestampType"].to_numpy() == _CREATE_TIME).all())
    for n, partition in enumerate(np.unique(partitions)):
        times, own = arrived[partitions == partition], offsets[partitions == partition]
        yield partition, own.min(), own.max(), times.min(), times.max(), 0 if n else total_weight, own_time


def unpack_results(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for content in batch["content"]:
            yield from unpack(content.as_buffer()).to_batches(50_000)


@dataclass(frozen=True)
class Stages:
    home: Path | Bucket
    settings: Settings
    app_id: str

    @property
    def _worker(self) -> Worker:
        return worker(self.home, self.settings, self.app_id)

    def _zone_of(self, plant_id: str) -> str | None:
        return self._worker.zones(current_pin()).get(plant_id)

    def _parcels(self, readings: pa.Table, rejects: pa.Table) -> Iterator[tuple[int, str, bytes]]:
        shards = shard_of(buckets(readings["plant_id"]), self.settings.stream.shards)
        order = np.argsort(shards, kind="stable")
        readings = readings.cast(_ARRIVED).take(order)
        for shard, start, count in zip(*np.unique(shards[order], return_index=True, return_counts=True), strict=True):
            yield int(shard), READINGS, pack(readings.slice(start, count))
        if len(rejects):
            yield rejects["offset"][0].as_py() % self.settings.stream.shards, REJECTS, pack(rejects)

    def parse(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Kafka messages to parcels. Every shard also hears when they arrived, which is its clock for silence."""
        self._worker.task_begins()
        latest = int(current_pin().now * 1e6)  # a producer may set its own time, and be wrong
        spans: list[tuple[int, ...]] = []
        for batch in batches:
            arrived = np.minimum(batch["arrived"].cast(pa.int64()).to_numpy(), latest)
            messages = pa.Table.from_batches([batch]).drop_columns("arrived")
            messages = messages.append_column("arrived", pa.array(arrived).cast(TIME))
            readings, rejects = parse(messages, self._zone_of, self.settings.ticks.ahead_minutes)
            spans += _spans(batch, arrived, weight(len(readings) + len(rejects), batch["value"].nbytes))
            if parcels := list(self._parcels(readings, rejects)):
                yield pa.record_batch(list(map(list, zip(*parcels, strict=True))), schema=PARCEL)
        if spans:
            shards, content = self.settings.stream.shards, np.array(spans, _SPAN).tobytes()
            yield pa.record_batch([range(shards), [ARRIVALS] * shards, [content] * shards], schema=PARCEL)

    def _first_state(self, fleet: Fleet, pin: Pin) -> State:
        """Empty, unless a lost checkpoint left alarms open."""
        events = events_since(self._worker.tables, fleet.plant_ids, None, pin.alarms)
        return rebuilt_state(events, fleet, self.settings)

    def detect(self, key: tuple[int], parcels: Iterable[pd.DataFrame], kept: GroupState) -> Iterator[pd.DataFrame]:
        """One shard's step."""
        shard, pin, arrivals = int(key[0]), current_pin(), Arrivals.of(parcels)
        readings, summary, fleet = arrivals.readings, arrivals.summary, self._worker.fleet(pin, shard)
        if readings["ghi"].null_count < len(readings):  # a weather service's rows are for the nightly clock
            readings = readings.filter(~only_ghi(readings) | (fleet.locate(readings) >= 0))
        summary.unknown = len(readings)
        if len(fleet):
            state = State.from_bytes(kept.get[0]) if kept.exists else self._first_state(fleet, pin)
            clock = Clock(int(summary.first // TICK_SECONDS), int(summary.now // TICK_SECONDS), pin.replayed_to)
            outcome = step(state, fleet, ShardModels(self._worker, pin, shard, fleet), readings, self.settings, clock)
            kept.update((state.to_bytes(),))
            summary.events, summary.late, summary.unknown = outcome.events, outcome.late, outcome.unknown
            summary.open_alarms, summary.silence_due = len(state.alarms), silence_due(state, fleet, self.settings)
            summary.judged_share, summary.shares = outcome.judged_share, outcome.shares
            summary.corrupt_models = self._worker.corrupt.get(shard, 0)
            if len(outcome.set_aside):
                arrivals.rejects = pa.concat_tables([arrivals.rejects, _fast_clock(readings.take(outcome.set_aside))])
                arrivals.readings = readings.take(np.delete(np.arange(len(readings)), outcome.set_aside))
        yield arrivals.results()


def _fast_clock(readings: pa.Table) -> pa.Table:
    reasons = ["fast clock: stamped far ahead of the rest of its plant"] * len(readings)
    return reject_table(readings, reasons, [msgspec.json.encode(reading) for reading in as_objects(readings)])
