"""A simulated street that a test can damage, and the nightly clock's events for it."""

from datetime import UTC, datetime
from functools import cache

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.nightly.backtest import Nights, nights_of
from pvstream.records.array import ARRAY_SCHEMA
from pvstream.records.fleet import Fleet
from pvstream.records.reading import READING_SCHEMA
from pvstream.records.schema import to_table
from pvstream.records.time import TICKS_PER_DAY, tick_of, time_of
from pvstream.settings import load
from pvstream.simulation.street import street


@cache
def _simulated(count, start, days, seed):
    roofs = street(count, start, start + days * TICKS_PER_DAY, seed)
    readings = pa.concat_tables(roof.readings([]) for roof in roofs).select(["time", "plant_id", "array_id", "p_ac"])
    return roofs, readings.to_pandas().iloc[::3].fillna(0.0)


class Street:
    """Roofs `street-1` and on, read every 15 minutes. Days count from the first."""

    def __init__(self, count=5, days=36, month=5, seed=0):
        self.start, self.days = tick_of(datetime(2025, month, 1, tzinfo=UTC)), days
        self.roofs, readings = _simulated(count, self.start, days, seed)
        self.readings, self.arrays = readings.copy(), [roof.arrays[0] for roof in self.roofs]

    def at(self, day):
        return time_of(self.start + round(day * TICKS_PER_DAY))

    def day_of(self, time):
        return (tick_of(time) - self.start) / TICKS_PER_DAY

    def rows(self, roofs, start=0, stop=999):
        chosen = self.readings.plant_id.isin([f"street-{n}" for n in np.atleast_1d(roofs)])
        return chosen & (self.readings.time >= self.at(start)) & (self.readings.time < self.at(stop))

    def scale(self, roofs, start, stop, share):
        """`share` may be a function of the days since `start`."""
        rows = self.rows(roofs, start, stop)
        days = (self.readings.time[rows] - self.at(start)) / pd.Timedelta(days=1)
        self.readings.loc[rows, "p_ac"] *= share(days) if callable(share) else share
        return self

    def register(self, roofs, **fields):
        for n in np.atleast_1d(roofs):
            self.arrays[n - 1] = msgspec.structs.replace(self.arrays[n - 1], **fields)
        return self

    def with_ghi(self, roof):
        """Hourly means, a tenth wrong at random, as from a satellite."""
        times = pd.date_range(self.at(0), periods=self.days * TICKS_PER_DAY, freq="5min", name="time")
        ghi = pd.Series(self.roofs[roof - 1]._sky().ghi, times).resample("h", label="right").mean()
        ghi *= np.random.default_rng(0).normal(1, 0.1, len(ghi))
        rows = ghi.rename("ghi").reset_index().assign(plant_id=f"street-{roof}", array_id="satellite")
        rows["time"] = rows.time.astype(self.readings.time.dtype)
        self.readings = pd.concat([self.readings, rows], ignore_index=True)
        return self

    @property
    def fleet(self):
        return Fleet(to_table(self.arrays, ARRAY_SCHEMA))

    def write(self, path):
        (path / "readings").mkdir(parents=True)
        self.fleet.table.to_pandas().dropna(axis="columns", how="all").to_csv(path / "arrays.csv", index=False)
        self.readings.to_parquet(path / "readings" / "all.parquet", index=False)
        return path

    def nights(self, streamed=(), first=12, **flags):
        settings, given = load(**flags), pa.Table.from_pandas(self.readings, preserve_index=False)
        columns = [given[f.name] if f.name in given.column_names else pa.nulls(len(given)) for f in READING_SCHEMA]
        table, clock = pa.table(columns, READING_SCHEMA.names).cast(READING_SCHEMA), Nights(self.fleet, settings)
        span = nights_of(tick_of(self.at(first)), tick_of(self.at(self.days)) + 1, settings)
        for _ in clock.run(lambda start, stop: [table], span, streamed):
            pass
        return clock

    def story(self, *streamed, **flags):
        """For each alarm: its plant and last kind, and the days on which it opened and resolved."""
        alarms = {}
        for event in self.nights(streamed, **flags).events:
            day, known = self.day_of(event.time), alarms.get(event.data.alarm_id)
            ended = day if event.type.endswith("resolved") else None
            alarms[event.data.alarm_id] = (event.data.plant_id, event.data.kind, known[2] if known else day, ended)
        return list(alarms.values())
