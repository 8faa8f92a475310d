"""A home of any size with every table filled, from copies of the fleet that `make run` shows."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from deltalake import WriterProperties, write_deltalake
from msgspec.structs import replace
from sqlalchemy import insert

from benchmarks.tiled import replaced
from pvstream.cli.analyze import analyze_home
from pvstream.cli.data import open_folder
from pvstream.cli.demo import demo_fleet, write_demo
from pvstream.detection.backtest import Backtest
from pvstream.nightly.backtest import Nights, nights_of
from pvstream.nightly.expected import expected_rows
from pvstream.nightly.hearing import Hearing
from pvstream.nightly.notes import notes
from pvstream.nightly.stored import remembered
from pvstream.nightly.watch import Watch
from pvstream.records.alarm import RESOLVED, Event, event_of, event_table, in_order
from pvstream.records.fleet import buckets
from pvstream.records.reading import READING_SCHEMA, micros
from pvstream.records.time import TICKS_PER_DAY, start_of, tick_of_micros
from pvstream.settings import load
from pvstream.store.alarms import store_events, stored_events
from pvstream.store.folder import Folder
from pvstream.store.people.database import open_database
from pvstream.store.people.schema import Case
from pvstream.store.readings import ARRIVED, SORTED, commit, store_history, write_file
from pvstream.store.results import SCHEMAS
from pvstream.store.tables import ROW_GROUP, Tables

DAYS = 30  # of readings and daily results, which is as far as a page looks unless it is asked
STEP = 3  # ticks between an array's readings
_TODAY = 12 * 12  # ticks of the last day that are stored as they arrived, before the stream goes on
_SEASON, _SEASONS = timedelta(days=61), 6  # the template's alarms are repeated to fill a year
_COPY = "####"  # in a text, stands for the number of the copy
_EVENTS_AT_ONCE = 100_000
_HANDLED = 20  # one in so many of the past alarms that asked for a person has a closed case
_ROW_GROUPS = {"models": ROW_GROUP // 8, "nights": ROW_GROUP // 32, "witnessed": ROW_GROUP // 32}  # as Spark writes


def run_jobs(folder: Folder, start: int, stop: int, home: Path) -> None:
    """Fill a home as the stream and the three jobs of the night would, with no JVM."""
    settings, tables, witnessed, said = load(home=str(home)), Tables(home).create(), [], []
    tables.write("arrays", folder.arrays)
    for readings in folder.readings(stop=stop):
        store_history(tables, readings)
    backtest, nights = Backtest(folder.fleet, settings), nights_of(start, stop, settings)
    list(backtest.run(folder.readings(stop=stop), start, stop))
    tables.write("models", backtest.models.to_table(backtest.fleet, settings.method))

    def heard(watch: Watch, positions: np.ndarray, hearing: Hearing) -> None:
        witnessed.append(expected_rows(watch, positions, hearing, as_of := hearing.window.as_of))
        if as_of == nights[-1]:
            own = dict(zip(positions.tolist(), notes(watch, positions, hearing), strict=True))
            said.append(remembered(watch, as_of, own, []))

    list((nightly := Nights(folder.fleet, settings)).run(folder.readings, nights, backtest.events, heard))
    for name, parts in (("witnessed", witnessed), ("nights", said)):
        if parts:
            tables.write(name, pa.concat_tables(parts).combine_chunks())
    store_events(tables, in_order(backtest.events + nightly.events))
    analyze_home(settings)


def build_template(home: Path) -> None:
    write_demo(simulation := demo_fleet(worn=True), home / "data")
    with open_folder(home / "data") as folder:
        run_jobs(folder, simulation.start, simulation.stop, home)


def _of_copy(event: Event, seasons_ago: int) -> Event:
    old, back = event.data, seasons_ago * _SEASON
    near = [one | {"plant_id": f"{one['plant_id']}-{_COPY}"} for one in old.evidence.get("neighbours", [])]
    names = {"alarm_id": f"{old.alarm_id}-{seasons_ago}-{_COPY}", "plant_id": f"{old.plant_id}-{_COPY}"}
    alarm = replace(
        old, **names, since=old.since - back, evidence=old.evidence | ({"neighbours": near} if near else {})
    )
    moved = event_of(alarm, event.type, event.time - back)
    return replace(moved, id=f"{moved.id}-{_COPY}")


class Copies:
    def __init__(self, template: Path, arrays: int, home: Path) -> None:
        self._template, self.tables = Tables(template), Tables(home)
        self.count = -(-arrays // self._template.dataset("arrays").count_rows())
        readings = self._template.read("readings", columns=READING_SCHEMA.names).cast(READING_SCHEMA)
        readings = readings.filter(tick_of_micros(micros(readings)) % STEP == 0).sort_by("time")
        self._readings, self._ticks = readings, tick_of_micros(micros(readings))
        self._midnight = int(self._ticks[-1]) // TICKS_PER_DAY * TICKS_PER_DAY
        self.first_day = start_of(self._midnight - DAYS * TICKS_PER_DAY).date()

    def _copied(self, table: pa.Table) -> pa.Table:
        """Each plant's rows once for each copy, in the order of the plants' new ids."""
        plants = sorted(pc.unique(table["plant_id"]).to_pylist())
        own = [np.flatnonzero(pc.equal(table["plant_id"], name)) for name in plants]
        names = pa.array([f"{name}-{n:04}" for name in plants for n in range(self.count)])
        rows = table.drop_columns("plant_id").take(np.concatenate([np.tile(rows, self.count) for rows in own]))
        sizes = np.repeat([len(rows) for rows in own], self.count)
        rows = rows.append_column("plant_id", names.take(np.repeat(np.arange(len(names)), sizes)))
        return rows.select(table.column_names)

    def _numbered(self, table: pa.Table, *columns: str) -> pa.Table:
        """Each row once for each copy, with the copy's number in these columns."""
        rows, copies = np.divmod(np.arange(len(table) * self.count), self.count)
        numbers = pa.array([f"{n:04}" for n in range(self.count)]).take(copies)
        texts = {name: pc.binary_join(pc.split_pattern(table[name], _COPY).take(rows), numbers) for name in columns}
        others = {name: table[name].take(rows) for name in table.column_names if name not in columns}
        return pa.table(texts | others).select(table.column_names).cast(table.schema)

    def _between(self, start: int, stop: int) -> pa.Table:
        low, high = np.searchsorted(self._ticks, [start, stop])
        return self._readings.slice(low, high - low)

    def arrive(self, step: int) -> None:
        """Store the readings of one more time of the last day, with the plants in no order, as the stream does."""
        tick = self._midnight + _TODAY + step * STEP
        rows = self._copied(self._between(tick, tick + 1))
        rows = rows.take(np.argsort(buckets(rows["plant_id"]), kind="stable"))
        commit(self.tables, [write_file(self.tables, rows, ARRIVED)])

    def _store_readings(self) -> None:
        for day in range(self._midnight - DAYS * TICKS_PER_DAY, self._midnight, TICKS_PER_DAY):
            rows = self._copied(self._between(day, day + TICKS_PER_DAY).sort_by("array_id"))
            commit(self.tables, [write_file(self.tables, rows, SORTED)])
        for step in range(-_TODAY // STEP, 0):
            self.arrive(step)

    def _store_results(self) -> None:
        first = self.first_day
        recent = {"date": pc.field("date") >= first, "start": pc.field("version") >= int(f"{first:%Y%m%d}0000")}
        for name in ("arrays", "models", "nights", "witnessed", *SCHEMAS.keys() - {"recommendations"}):
            columns = self._template.dataset(name).schema.names
            rows = self._template.read(name, filter=next((recent[key] for key in recent if key in columns), None))
            if len(rows) == 0:
                continue
            rows = self._copied(replaced(rows, memory=pa.nulls(len(rows), "binary")) if name == "analyzed" else rows)
            if name == "arrays":  # each copy somewhere else, within a few degrees
                shifts = np.random.default_rng(0).uniform(-3, 3, (2, self.count))
                north, east = shifts[:, pc.utf8_slice_codeunits(rows["plant_id"], -4).cast("int64").to_numpy()]
                rows = replaced(
                    rows, latitude=pc.add(rows["latitude"], north), longitude=pc.add(rows["longitude"], east)
                )
            if name == "models":
                rows = replaced(rows, bucket=buckets(rows["plant_id"])).sort_by("bucket")
            groups = WriterProperties(max_row_group_size=_ROW_GROUPS.get(name, ROW_GROUP), compression="SNAPPY")
            write_deltalake(self.tables.open(name), rows, mode="append", writer_properties=groups)

    def _store_recommendations(self) -> None:
        jobs, year = self._template.read("recommendations"), []
        for ago in range(_SEASONS):
            own = jobs.filter(pc.field("state") == "ended") if ago else jobs
            ids = {name: pc.binary_join_element_wise(own[name], str(ago), _COPY, "-") for name in ("id", "alarm_id")}
            times = {name: pc.subtract(own[name], ago * _SEASON) for name in ("start", "end")}
            year.append(
                replaced(own, **ids, **times, plant_id=pc.binary_join_element_wise(own["plant_id"], _COPY, "-"))
            )
        copies = self._numbered(pa.concat_tables(year).combine_chunks(), "id", "alarm_id", "plant_id")
        self.tables.write("recommendations", copies)

    def _store_alarms(self) -> None:
        events = stored_events(self._template)
        ended = {event.data.alarm_id for event in events if event.type == RESOLVED}
        year = in_order(
            _of_copy(e, ago) for ago in range(_SEASONS) for e in events if not ago or e.data.alarm_id in ended
        )
        for start in range(0, len(year), size := max(1, _EVENTS_AT_ONCE // self.count)):
            copies = self._numbered(event_table(year[start : start + size]), "id", "alarm_id", "plant_id", "event")
            self.tables.write("alarms", copies)
        past = [e for e in year if e.type == RESOLVED and e.data.severity != "info"]
        cases = [
            {
                "id": e.data.alarm_id.replace(_COPY, f"{n:04}"),
                "plant_id": str(e.data.plant_id).replace(_COPY, f"{n:04}"),
            }
            | {"source": "alarm", "array_ids": e.data.named, "kind": e.data.kind, "title": e.data.summary}
            | {"since": e.data.since, "outcome": "solved", "closed_by": "bench", "closed_at": e.time}
            for e in past[::-_HANDLED]
            for n in range(self.count)
        ]
        with open_database(self.tables.home, "").begin() as db:
            db.execute(insert(Case), cases)

    def build(self) -> None:
        self.tables.create()
        self._store_results()
        self._store_recommendations()
        self._store_alarms()
        self._store_readings()
