"""A small plant under a clear sky, whose readings a test can bend."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pvstream.detection.backtest import Backtest
from pvstream.physics.sun import sun_height
from pvstream.records.alarm import OPENED, RESOLVED, UPDATED, in_order
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.fleet import Fleet
from pvstream.records.reading import READING_SCHEMA
from pvstream.records.schema import to_table
from pvstream.records.time import tick_of
from pvstream.settings import load

START = pd.Timestamp("2026-05-01", tz="UTC")


def at(day, clock="00:00", start=START):
    """Days count from 0. The plant is on the prime meridian, so noon is 12:00."""
    return start + pd.Timedelta(days=day) + pd.Timedelta(f"{clock}:00")


class Plant:
    """Arrays a1, a2, … of 5 kW, with four strings of ten modules."""

    def __init__(self, arrays=4, days=22, plant_id="north", start=START, minutes=5, **registry):
        self.start, self.stop = start, at(days, start=start)
        entry = {"pdc0": 5000, "latitude": 40, "longitude": 0, "strings": 4, "modules_per_string": 10} | registry
        self.arrays = [Array(plant_id, f"a{n + 1}", **entry) for n in range(arrays)]
        times = pd.date_range(start, self.stop, freq=f"{minutes}min", inclusive="left")
        height = np.array([sun_height(tick_of(time), 40.0, 0.0)[0] for time in times])
        rng = np.random.default_rng(0)
        light = np.maximum(0, 1050 * np.sin(np.radians(height))) * (1 - 0.02 * (times.dayofyear.to_numpy() % 3))
        heat = 15 + light / 35

        def noise():
            return 1 + 0.004 * rng.standard_normal(len(times))

        frames, sensor = [], light * noise()
        for n, array in enumerate(self.arrays):
            volts = (400 + 20 * (n % 5)) * (1 - 0.004 * (heat - 25)) * noise() * (light > 0)
            amps = 5000 / (400 + 20 * (n % 5)) * light / 1000 * 0.95 * noise()
            columns = {"p_ac": 0.97 * volts * amps, "v_dc": volts, "i_dc": amps, "poa_global": sensor}
            columns |= {"temp_module": heat, "temp_air": 15.0, "p_limit": np.nan}
            frames.append(pd.DataFrame({"time": times, "plant_id": plant_id, "array_id": array.array_id, **columns}))
        self.frame = pd.concat(frames).sort_values("time", kind="stable", ignore_index=True)

    def rows(self, arrays, start, stop=None):
        """`arrays` is "a1 a2", or None for all."""
        during = (self.frame.time >= start) & (self.frame.time < (stop or self.stop))
        return during if arrays is None else during & self.frame.array_id.isin(arrays.split())

    def scale(self, arrays, start, stop=None, current=1.0, voltage=1.0, light=1.0):
        factors = [current * voltage, current, voltage, light]
        self.frame.loc[self.rows(arrays, start, stop), ["p_ac", "i_dc", "v_dc", "poa_global"]] *= factors
        return self

    def set(self, arrays, start, stop=None, **values):
        self.frame.loc[self.rows(arrays, start, stop), list(values)] = list(values.values())
        return self

    def drop(self, arrays, start, stop=None):
        self.frame = self.frame[~self.rows(arrays, start, stop)]
        return self

    def without(self, *columns):
        self.frame[list(columns)] = np.nan
        return self

    @property
    def registry(self):
        return to_table(self.arrays, ARRAY_SCHEMA)

    @property
    def fleet(self):
        return Fleet(self.registry)

    def table(self, start=None, stop=None):
        frame = self.frame[self.rows(None, start or self.start, stop)]
        frame = frame.reindex(columns=READING_SCHEMA.names).assign(status=None)
        return pa.Table.from_pandas(frame, READING_SCHEMA, preserve_index=False).replace_schema_metadata()

    def backtest(self, start=None, **flags):
        backtest = Backtest(self.fleet, load(**flags))
        list(backtest.run([self.table()], tick_of(start or self.start), tick_of(self.stop)))
        return backtest

    def all_events(self, start=None, **flags):
        return in_order(self.backtest(start, **flags).events)

    def events(self, start=None, **flags):
        return without_progress(self.all_events(start, **flags))

    def write(self, path):
        (path / "readings").mkdir(parents=True)
        self.registry.to_pandas().dropna(axis="columns", how="all").to_csv(path / "arrays.csv", index=False)
        pq.write_table(self.table(), path / "readings" / "all.parquet")
        return path


def without_progress(events):
    last, kept = {}, []
    for event in events:
        headline = event.data.kind, event.data.severity, event.data.named
        if event.type != UPDATED or last.get(event.data.alarm_id) != headline:
            kept.append(event)
        last[event.data.alarm_id] = headline
    return kept


def story(events):
    """Each event as (what happened, kind, who), without the updates that only ask for a visit or count episodes."""
    events = without_progress(events)
    return [(e.type.rsplit(".")[-1], e.data.kind, " ".join(e.data.named) or "plant") for e in events]


def opened(events):
    return [event for event in events if event.type == OPENED]


def dispatches(events):
    return [event for event in events if event.type != RESOLVED and event.data.severity != "info"]
