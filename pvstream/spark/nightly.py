"""The nightly clock as a Spark job. Neighbours live in different runs of plants, so it has two stages.

The first reduces each run's readings to half-hours, as the refit reads them. The second judges each area, with the
arrays around it. Only those half-hours are shuffled, and no array is compared with more than twenty others.
"""

import pickle
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf

from pvstream.errors import PvstreamError
from pvstream.models.model import version_of
from pvstream.nightly.areas import Area, areas_of
from pvstream.nightly.days import COLUMNS, DAY, gather
from pvstream.nightly.expected import WITNESSED, expected_rows
from pvstream.nightly.hearing import Hearing
from pvstream.nightly.notes import notes
from pvstream.nightly.stored import NIGHTS, recall, remembered
from pvstream.nightly.watch import Watch
from pvstream.records.alarm import Event, decode, encode, in_order
from pvstream.records.fleet import Fleet
from pvstream.records.schema import pack, unpack
from pvstream.records.time import TICKS_PER_DAY, start_of, time_of
from pvstream.settings import Settings
from pvstream.spark.halving import by_halves
from pvstream.spark.session import spark_schema
from pvstream.store.alarms import events_since, store_events
from pvstream.store.nights import nights, read_night, unsent_events
from pvstream.store.readings import DataFile, listing, row_groups
from pvstream.store.tables import ROW_GROUP, Tables

_PARCEL = pa.schema(
    [
        ("area", pa.int64()),
        ("row", pa.int64()),  # the array's position in the fleet
        ("days", pa.binary()),
        ("memory", pa.binary()),
        ("events", pa.list_(pa.binary())),  # its plant's
        ("failure", pa.string()),  # why its plant's days or events could not be read
    ]
)
_RESULT = pa.unify_schemas([NIGHTS, WITNESSED])
FAILED = "the last night could not judge it: "
"""Begins the note of such a plant."""


class _Unread(Exception):
    """The first stage failed for one of these plants."""


@dataclass(frozen=True)
class _Night:
    tables: Tables
    settings: Settings
    as_of: int
    previous: int | None
    files: list[DataFile]
    alarms_version: int

    @property
    def first(self) -> int:
        return self.as_of - self.settings.nightly.days * TICKS_PER_DAY

    def _parcels(self, run: Fleet, start: int, areas: np.ndarray, rows: np.ndarray) -> Iterator[pa.Table]:
        """A parcel for each of these `rows`, which rise, to the area beside it. `run` begins at the row `start`."""

        def parcels(part: slice, failure: str | None = None) -> pa.Table:
            fleet, events, memories = Fleet(run.table[part]), defaultdict(list), {}
            plants = (fleet.plant_ids[0].as_py(), fleet.plant_ids[-1].as_py())
            readings = () if failure else row_groups(self.tables, self.files, plants, None, COLUMNS)
            days = gather(fleet, readings, self.first, self.settings.nightly.days)
            if not failure:
                for event in events_since(self.tables, fleet.plant_ids, time_of(self.first), self.alarms_version):
                    events[event.data.plant_id].append(encode(event))
            if self.previous is not None:
                kept = read_night(self.tables, self.previous, fleet, "memory")
                memories = dict(zip(fleet.locate(kept).tolist(), kept["memory"].to_pylist(), strict=True))
            own = slice(*np.searchsorted(rows - start, [part.start, part.stop]))
            plant_ids, arrays = fleet.table["plant_id"].to_pylist(), (rows[own] - start - part.start).tolist()
            contents = [(days[n].tobytes(), memories.get(n), events[plant_ids[n]], failure) for n in arrays]
            return pa.table([areas[own], rows[own], *map(list, zip(*contents, strict=True))], schema=_PARCEL)

        return by_halves([*run.plants["start"].tolist(), len(run)], parcels, parcels)

    def reduce(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for work in batch["work"].to_pylist():
                arrays, *addresses = pickle.loads(work)
                for parcels in self._parcels(Fleet(unpack(arrays)), *addresses):
                    yield from parcels.to_batches()

    def _judged(self, area: Area, parcels: pa.Table) -> pa.Table:
        if failures := parcels["failure"].take(area.own).drop_null():
            raise _Unread(failures[0].as_py())
        watch, said, rows = Watch(area, self.settings), dict[int, tuple[str | None, str | None]](), []
        recall(watch, parcels["memory"].take(area.own).to_pylist())
        days = np.frombuffer(b"".join(parcels["days"].to_pylist()), DAY).reshape(len(parcels), -1)
        known = in_order(map(decode, parcels["events"].combine_chunks().flatten().unique().to_pylist()))

        def heard(arrays: np.ndarray, hearing: Hearing) -> None:
            said.update(zip(arrays.tolist(), notes(watch, arrays, hearing), strict=True))
            rows.append(expected_rows(watch, arrays, hearing, self.previous or self.first))

        events = watch.night(self.as_of, days, known, heard)
        return pa.concat_tables([remembered(watch, self.as_of, said, events), *rows], promote_options="default")

    def judge(self, described: pa.Table, parcels: pa.Table) -> pa.Table:
        """A plant that fails keeps its memory, and with that its open alarms."""
        area, parcels = pickle.loads(described["work"][0].as_py()), parcels.sort_by("row")

        def judged(part: slice) -> pa.Table:
            some = replace(area, own=area.own[part], candidates=area.candidates[part], whole=area.whole[part])
            return self._judged(some, parcels)

        def passed_over(part: slice, failure: str) -> pa.Table:
            ids, own = area.arrays.select(["plant_id", "array_id"]).take(area.own[part]), parcels.take(area.own[part])
            same = {"version": version_of(self.as_of), "note": FAILED + (own["failure"][0].as_py() or failure)}
            rows = ids.append_column("memory", own["memory"]).to_pylist()
            return pa.Table.from_pylist([row | same for row in rows], NIGHTS)

        starts = np.unique(area.arrays["plant_id"].take(area.own).to_numpy(), return_index=True)[1]
        found = by_halves([*sorted(starts.tolist()), len(area.own)], judged, passed_over)
        return pa.concat_tables([_RESULT.empty_table(), *found], promote_options="default")


def _work(spark: SparkSession, items: Sequence[object], name: str) -> DataFrame:
    packed = pa.array([pickle.dumps(item) for item in items], pa.binary())
    return spark.createDataFrame(pa.table({name: np.arange(len(items)), "work": packed}))


def _runs(fleet: Fleet, areas: list[Area], size: int) -> Iterator[tuple[bytes, int, np.ndarray, np.ndarray]]:
    """Each run of plants, its first row, and to which area each of its rows must go."""
    rows = np.concatenate([area.rows for area in areas])
    order, start = np.argsort(rows, kind="stable"), 0
    rows, numbers = rows[order], np.repeat(np.arange(len(areas)), [len(area.rows) for area in areas])[order]
    for part in fleet.parts(size):
        own = slice(*np.searchsorted(rows, [start, start + len(part)]))
        yield pack(part.table), start, numbers[own], rows[own]
        start += len(part)


def _save(rows: DataFrame, tables: Tables, name: str, schema: pa.Schema, as_of: int, files: int) -> None:
    """In plant order, so that a run of plants can read its own. What a killed night left is replaced."""
    ordered = (
        rows.select(schema.names).repartitionByRange(files, "plant_id").sortWithinPartitions("version", "plant_id")
    )
    writer = ordered.write.format("delta").mode("overwrite").option("replaceWhere", f"version = {version_of(as_of)}")
    with tables.writing(name):
        writer.option("parquet.block.row.count.limit", ROW_GROUP // 32).save(tables.for_spark(name))


def _judge(spark: SparkSession, tables: Tables, settings: Settings, as_of: int, previous: int | None) -> None:
    fleet, size = Fleet(tables.read("arrays")), settings.refit.arrays_per_task
    files = listing(tables, start_of(as_of - settings.nightly.days * TICKS_PER_DAY).date(), time_of(as_of).date())
    night = _Night(tables, settings, as_of, previous, files, tables.open("alarms").version())
    areas = areas_of(fleet, settings.nightly.reach_km, size)
    runs = list(_runs(fleet, areas, size))
    parcels = _work(spark, runs, "run").repartition(len(runs)).mapInArrow(night.reduce, spark_schema(_PARCEL))
    described, parcels = (rows.repartition(len(areas), "area") for rows in (_work(spark, areas, "area"), parcels))
    found = (
        described.groupBy("area")
        .cogroup(parcels.groupBy("area"))
        .applyInArrow(lambda left, right: night.judge(left, right), spark_schema(_RESULT))
    )
    try:
        found, count = found.persist(StorageLevel.DISK_ONLY), 1 + len(fleet) // ROW_GROUP
        failure = sf.when(sf.col("note").startswith(FAILED), sf.col("note"))
        [(rows, failed, note)] = found.select(sf.count("*"), sf.count(failure), sf.min(failure)).collect()
        if failed == len(fleet):  # then the cause is not theirs, and the night can be run again
            raise PvstreamError(f"The nightly clock could judge no plant: {note.removeprefix(FAILED)}")
        if rows:
            _save(found.where("start is not null"), tables, "witnessed", WITNESSED, as_of, count)
            _save(found.where("start is null"), tables, "nights", NIGHTS, as_of, count)
    finally:
        found.unpersist()


def nightly(
    spark: SparkSession, tables: Tables, settings: Settings, as_of: int, publish: Callable[[list[Event]], None]
) -> list[Event]:
    """Judge the night, unless it or a later one is done. Returns the events that this call sent.

    A night's events are committed with its memory, and sent after that. So a night that is killed is either not
    there at all, or has only its sending left, which the next call does first.
    """

    def send(night: int) -> list[Event]:
        if events := unsent_events(tables, night):
            publish(events)
            store_events(tables, events)
        return events

    with tables.writing("nightly"):
        previous = max(nights(tables), default=None)
        sent = [] if previous is None else send(previous)
        if settings.method != "paper" and (previous is None or previous < as_of):
            _judge(spark, tables, settings, as_of, previous)
            sent += send(as_of)
        return sent
