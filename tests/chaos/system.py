"""The whole system in processes of its own, through two days of uneven delivery; and an undisturbed run of them."""

import json
import os
import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.tiled import replaced
from pvstream.kafka.replay import Replay
from pvstream.kafka.topics import Publisher, create_topics, offset_ranges, read_events
from pvstream.records.array import ARRAY_SCHEMA
from pvstream.records.reading import micros
from pvstream.records.schema import to_table
from pvstream.records.time import TICK_SECONDS, TICKS_PER_DAY, iso, time_of
from pvstream.settings import load
from pvstream.simulation.delivery import Delivery, delivered
from pvstream.simulation.street import lost_string, street
from pvstream.spark.session import spark_session
from pvstream.store.alarms import stored_events
from pvstream.store.readings import KEY, store_history
from pvstream.store.registry import register
from pvstream.store.tables import Tables
from tests.chaos.collector import collect
from tests.chaos.rig import Processes, days, is_stored, until
from tests.dispatch.desk import Receiver, hook

HOURS = 48
COLLECTED = "nimes"
"""The plant whose hourly exports go through the collector."""
HABITS = (
    "plant=seville,array=a02,lag=15",
    "plant=evora,every=30",
    "plant=bari,every=45,by=plant",
    "plant=street-3,every=180",
    f"plant={COLLECTED},every=60,by=plant",
)
_MICROS = TICK_SECONDS * 1_000_000


def _arrived(readings):
    return readings["arrived"].cast(pa.int64()).to_numpy()


class Feed:
    """The rig's thirty arrays, and four lone roofs, of which one has lost a string that only the nightly clock finds.

    `ballast` is a number of copies of the thirty that are not registered, and so are only stored.
    """

    def __init__(self, ballast):
        base = days()
        self.start, self.night = base.start, base.start + TICKS_PER_DAY
        roofs = street(4, self.start - 28 * TICKS_PER_DAY, base.stop, seed=0)
        loss = lost_string(roofs[0], self.start - 5 * TICKS_PER_DAY, base.stop)
        self.arrays = pa.concat_tables([base.arrays, to_table([roof.arrays[0] for roof in roofs], ARRAY_SCHEMA)])
        tables = [base.between(0, base.stop), *(roof.readings([loss] * (roof is roofs[0])) for roof in roofs)]
        copied = base.between(self.start, base.stop)
        for n in range(ballast):
            tables.append(replaced(copied, plant_id=pc.binary_join_element_wise(copied["plant_id"], str(n), "-")))
        readings = pa.concat_tables(tables)
        asleep = pc.and_(pc.equal(readings["plant_id"], COLLECTED), readings["p_ac"].is_null())
        readings = replaced(readings, p_ac=pc.if_else(asleep, 0.0, readings["p_ac"]))  # an export needs some power
        live = micros(readings) >= self.start * _MICROS
        self.history = readings.filter(~live)
        arrivals = delivered(readings.filter(live), list(map(Delivery.parse, HABITS)), self.arrays)
        self.uploads = np.unique(_arrived(arrivals.filter(pc.field("plant_id") == COLLECTED)))[:HOURS]
        cuts = np.searchsorted(_arrived(arrivals), self.uploads, "right")
        self.hours = [arrivals[start:stop] for start, stop in zip([0, *cuts], cuts, strict=False)]
        """What arrives in each hour, which ends with an upload of the collected plant."""

    def install(self, settings):
        tables = Tables(settings.home).create()
        register(tables, self.arrays)
        store_history(tables, self.history)
        with tables.writing("models"):
            tables.write("models", days().models.to_table(days().fleet, "witness"))
        create_topics(settings, simulated_arrival=True)
        return tables

    @property
    def jobs(self):
        return {"refit": ("--as-of", iso(time_of(self.night))), "analyze": ("--to", iso(time_of(self.night)))}


feed = cache(Feed)


def undisturbed(cli, monkeypatch, night):
    """The tables of a run in a home and on topics of its own. With `night`, both jobs run after the first day."""
    usual, source = load(), feed(0)
    with monkeypatch.context() as changed:
        changed.setenv("PVSTREAM_HOME", f"{usual.home}-undisturbed")
        for topic in ("readings", "alarms", "rejects"):
            changed.setenv(f"PVSTREAM_TOPICS__{topic.upper()}", f"{getattr(usual.topics, topic)}-undisturbed")
        tables = source.install(settings := load())
        with (
            spark_session(tables.home, settings, "undisturbed", settings.stream.java_options),
            closing(Publisher(settings)) as publisher,
        ):
            for first in (0, HOURS // 2):
                for hour in source.hours[first : first + HOURS // 2]:
                    Replay(publisher).publish(hour)
                cli("detect", "--once")
                for job, flags in source.jobs.items() if night and not first else ():
                    cli(job, *flags)
    return tables


class System(Processes):
    def __init__(self, folder, ballast=0):
        super().__init__(folder / "system.log")
        self.settings, self.feed, self.desk = load(), feed(ballast), Receiver()
        self.tables, self.publisher = self.feed.install(self.settings), Publisher(self.settings)
        self.inbox, self.memory = folder / "inbox", folder / "collector"
        self.inbox.mkdir()
        self.memory.mkdir()
        (self.memory / "clock").touch()
        self.running = {}
        for name in ("collector", "detector", "notifier"):
            self.start(name)

    def start(self, name):
        if name == "collector":
            own = {"folders": [{"path": str(self.inbox), "timezone": "UTC"}], "scan_seconds": 0.1, "retry_seconds": 1}
            self.running[name] = self.fork(collect, self.memory, PVSTREAM_COLLECT=json.dumps(own))
        elif name == "notifier":
            own = {"destinations": [hook(self.desk)]}
            self.running[name] = self.pvstream("notify", PVSTREAM_NOTIFY=json.dumps(own))
        else:
            self.running[name] = self.pvstream(*(("detect",) if name == "detector" else (name, *self.feed.jobs[name])))

    def check_alive(self, name):
        assert self.running[name].poll() is None, f"The {name} ended: {self.log.read_text()[-3000:]}"

    def close(self):
        super().close()
        self.publisher.close()
        self.desk.shutdown()

    def begin_hour(self, hour):
        """The other plants publish it, and then the collected plant's export appears."""
        arrivals, own, time = self.feed.hours[hour], pc.field("plant_id") == COLLECTED, self.feed.uploads[hour] / 1e6
        Replay(self.publisher).publish(arrivals.filter(~own))
        os.utime(self.memory / "clock", (time, time))
        export = arrivals.filter(own).drop_columns("arrived").to_pandas()
        export.dropna(axis="columns", how="all").to_csv(draft := self.memory / "draft", index=False)
        os.utime(draft, (time, time))
        draft.rename(self.inbox / f"{hour}.csv")

    def end_hour(self, hour):
        """Simulated time stands still until Kafka has the export, so that no fault changes when a reading arrived."""
        query = "select exists (select 1 from files where name = ?) and not exists (select 1 from waiting)"

        def sent():
            self.check_alive("collector")
            if not (self.memory / "scratch").exists():
                return False
            with closing(sqlite3.connect(self.memory / "buffer.db", timeout=60)) as db:
                return db.execute(query, [f"{hour}.csv"]).fetchone()[0]

        until(sent)
        (self.inbox / f"{hour}.csv").unlink()

    def settle(self):
        ranges = offset_ranges(self.settings)
        until(lambda: self.check_alive("detector") or is_stored(self.tables, self.settings, ranges))

    def check(self, expected):
        """`expected` are the tables of an undisturbed run."""
        events = stored_events(expected)
        assert len(events) > 30
        assert stored_events(self.tables) == events
        assert self.tables.dataset("alarms").count_rows() == len(events)
        ids = {event.id for event in events}
        assert {event.id for batch in read_events(self.settings) for event in batch} == ids

        until(lambda: self.check_alive("notifier") or ids <= set(self.desk.ids))
        assert set(self.desk.ids) == ids
        told = {}
        for body in self.desk.taken:  # an event may be repeated, but never after a later one of its alarm
            assert body["data"]["sequence"] >= told.get(body["data"]["alarm_id"], 0)
            told[body["data"]["alarm_id"]] = body["data"]["sequence"]

        order = [(name, "ascending") for name in KEY]
        wanted = pa.concat_tables([self.feed.history, *(hour.drop_columns("arrived") for hour in self.feed.hours)])
        assert self.tables.read("readings", columns=wanted.column_names).sort_by(order).equals(wanted.sort_by(order))
        assert self.tables.dataset("rejects").count_rows() == 0
