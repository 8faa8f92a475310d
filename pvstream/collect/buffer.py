"""The collector's memory, in SQLite. A sample is on disk from when it is taken until Kafka has its reading."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from sqlite3 import Connection

import numpy as np
import pyarrow as pa

from pvstream.collect.samples import Origin, Sample, averaged, completed, is_measured
from pvstream.records.reading import READING_SCHEMA, micros
from pvstream.records.schema import pack, unpack
from pvstream.records.time import TICK_SECONDS, TICKS_PER_DAY, tick_of_micros, time_of
from pvstream.store.sqlite import open_database

Clock = Callable[[], float]

IN_USE_AMPS = 0.5
"""An input that has never passed this has nothing connected."""
_GRACE_SECONDS = 5  # for the last samples of a tick to arrive
_ROWS_AT_ONCE = 50_000
_STEPS = (
    """
    -- `due` is when the sender's clock will have passed the end of the tick.
    create table samples (
        tick integer, due real, plant text, grouped text, array text, inverter text, field text, value, time real
    );
    create index by_tick on samples (tick, plant, due);
    -- The inputs that have carried current, and the last tick at which each was heard.
    create table inputs (
        plant text, grouped text, array text, inverter text, tick integer, primary key (plant, array)
    ) without rowid;
    -- One bit for each tick of the day at which the array has had a reading.
    create table taken (plant text, array text, day integer, ticks blob, primary key (plant, array, day)) without rowid;
    create table waiting (number integer primary key autoincrement, rows integer, readings blob);
    create table files (source text, name text, size integer, modified real, again real, primary key (source, name))
    """,
)


class Buffer:
    """Threads share it."""

    def __init__(self, path: Path, with_inputs: bool, clock: Clock = time.time) -> None:
        self._db, self._lock = open_database(path, _STEPS, shared=True), threading.RLock()
        self._db.execute("pragma synchronous = normal")  # no flush for each sample, which would wear out an SD card
        self._with_inputs, self.clock = with_inputs, clock
        self.origins: dict[Origin, None] = {}
        """Those that have had a reading since it was opened."""

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self._lock, self._db:
            yield self._db

    def take(self, samples: Iterable[Sample]) -> None:
        now, rows = self.clock(), []
        for origin, field, value, stamp in samples:
            if is_measured(field, value):
                tick = tick_of_micros(round((stamp := stamp or now) * 1e6))
                due = now + (tick + 0.5) * TICK_SECONDS - stamp + _GRACE_SECONDS
                rows.append((tick, due, *origin, field, value, stamp))
        with self.transaction() as db:
            db.executemany("insert into samples values (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def _close_tick(self, db: Connection, tick: int, plant: str) -> None:
        rows = db.execute("select * from samples where tick = ? and plant = ?", [tick, plant])
        means = averaged((Sample(Origin(*row[2:6]), *row[6:]) for row in rows), tick)
        db.execute("delete from samples where tick = ? and plant = ?", [tick, plant])

        known = {Origin(*row[:4]): row[4] for row in db.execute("select * from inputs where plant = ?", [plant])}
        heard = {o for o, own in means.items() if o in known or (o.inverter and own.get("i_dc", 0) > IN_USE_AMPS)}
        db.executemany("insert or replace into inputs values (?, ?, ?, ?, ?)", [(*one, tick) for one in heard])
        in_use = heard | {origin for origin, last in known.items() if last > tick - TICKS_PER_DAY}

        readings = completed(means, in_use, self._with_inputs)
        self.origins |= dict.fromkeys(readings)
        ids = {"time": time_of(tick), "plant_id": plant}
        rows_of = [ids | {"array_id": origin.array} | values for origin, values in readings.items()]
        self._queue(db, pa.Table.from_pylist(rows_of, READING_SCHEMA))

    def close_ticks(self, all_: bool = False) -> None:
        """Make readings of the ticks that are over, or of all."""
        with self._lock:
            over = "select tick, plant from samples group by tick, plant having ? or max(due) < ? order by tick"
            for tick, plant in (ticks := self._db.execute(over, [all_, self.clock()]).fetchall()):
                with self.transaction() as db:
                    self._close_tick(db, tick, plant)
            if ticks:
                self._db.execute("pragma wal_checkpoint")  # a flush, so that they outlive a power cut too

    def _queue(self, db: Connection, readings: pa.Table) -> None:
        keys = zip(readings["plant_id"].to_pylist(), readings["array_id"].to_pylist(), strict=True)
        days: dict[tuple[str, str, int], int] = {}
        new = np.zeros(len(readings), bool)
        for row, (key, tick) in enumerate(zip(keys, tick_of_micros(micros(readings)).tolist(), strict=True)):
            if (day := (*key, tick // TICKS_PER_DAY)) not in days:
                found = db.execute("select ticks from taken where plant = ? and array = ? and day = ?", day).fetchone()
                days[day] = int.from_bytes(found[0]) if found else 0
            bit = 1 << tick % TICKS_PER_DAY
            new[row], days[day] = not days[day] & bit, days[day] | bit
        if new.any():
            marks = [(*day, ticks.to_bytes(TICKS_PER_DAY // 8)) for day, ticks in days.items()]
            db.executemany("insert or replace into taken values (?, ?, ?, ?)", marks)
            db.execute("insert into waiting values (null, ?, ?)", [int(new.sum()), pack(readings.filter(new))])

    def queue(self, readings: pa.Table) -> None:
        """Those of these readings whose array has had none at that tick. They are in time order."""
        for start in range(0, len(readings), _ROWS_AT_ONCE):
            with self.transaction() as db:
                self._queue(db, readings.slice(start, _ROWS_AT_ONCE))

    def waiting(self) -> int:
        with self.transaction() as db:
            return int(db.execute("select total(rows) from waiting").fetchone()[0])

    def drain(self, send: Callable[[pa.Table], None]) -> None:
        """Oldest first. Readings are dropped only once `send` has returned."""
        while True:
            batches, rows = {}, 0
            with self.transaction() as db, closing(db.execute("select * from waiting order by number")) as waiting:
                for number, count, packed in waiting:
                    batches[number] = unpack(packed)
                    if (rows := rows + count) >= _ROWS_AT_ONCE:
                        break
            if not batches:
                return
            known = pa.concat_tables([READING_SCHEMA.empty_table(), *batches.values()], promote_options="default")
            send(known.select(READING_SCHEMA.names).sort_by("time"))  # an earlier release may have had fewer fields
            with self.transaction() as db:
                db.execute("delete from waiting where number <= ?", [max(batches)])
