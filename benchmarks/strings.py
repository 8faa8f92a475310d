"""Faults added to the strings of a real plant: python -m benchmarks.strings INVERTERS STRINGS [--seed N] [--keep DIR]

INVERTERS and STRINGS are data folders of one plant at its two levels. They are joined, with only `i_dc` for the
strings and no nameplates for them. The plant is backtested as it is, and again with faults of three days, each of which
also takes its share from the inverter's power and current.
"""

import argparse
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pvstream.detection.backtest import Backtest
from pvstream.records.alarm import RESOLVED, Event, in_order
from pvstream.records.array import ARRAY_SCHEMA
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICK_MINUTES, tick_of
from pvstream.settings import load
from pvstream.store.files import as_readings
from pvstream.store.registry import read_arrays

LEFT = {"dead string": 0.0, "string 20% low": 0.8, "dead inverter": 0.0}
WARM_UP, LASTS, EVERY = pd.Timedelta(days=30), pd.Timedelta(days=3), pd.Timedelta(days=9)
SUN = 200  # W/m² in the plane


@dataclass
class Fault:
    kind: str
    inverter: str
    array: str
    start: pd.Timestamp


@dataclass
class Joined:
    arrays: pd.DataFrame
    inverters: dict[str, pd.DataFrame]
    amps: pd.DataFrame
    """A column for each string."""

    @classmethod
    def of(cls, inverters: Path, strings: Path) -> "Joined":
        upper, lower = (read_arrays(path / "arrays.csv")[0].to_pandas() for path in (inverters, strings))
        arrays = pd.concat([upper, lower.assign(plant_id=upper.plant_id[0], pdc0=np.nan)], ignore_index=True)
        amps = pd.read_parquet(strings / "readings", columns=["time", "array_id", "i_dc"])
        rows = pd.read_parquet(inverters / "readings").groupby("array_id")
        by_inverter = {str(name): own.set_index("time").sort_index() for name, own in rows}
        return cls(arrays, by_inverter, amps.pivot(index="time", columns="array_id", values="i_dc"))

    def strings_of(self, inverter: str) -> list[str]:
        return self.arrays.array_id[(self.arrays.inverter_id == inverter) & (self.arrays.array_id != inverter)].tolist()

    def add(self, fault: Fault) -> None:
        span, rows = slice(fault.start, fault.start + LASTS), self.inverters[fault.inverter]
        strings = self.strings_of(fault.inverter)
        hit, left = strings if fault.array == fault.inverter else [fault.array], LEFT[fault.kind]
        share = (self.amps.loc[span, hit].sum(axis=1) / self.amps.loc[span, strings].sum(axis=1)).clip(0, 1)
        share = share.reindex(rows[span].index).fillna(len(hit) / len(strings))
        rows.loc[span, ["p_ac", "i_dc"]] = rows.loc[span, ["p_ac", "i_dc"]].mul(1 - (1 - left) * share, axis=0)
        self.amps.loc[span, hit] *= left

    def readings(self) -> pa.Table:
        strings = self.amps.stack(future_stack=True).dropna().rename("i_dc").reset_index()
        frames = [
            *(rows.reset_index() for rows in self.inverters.values()),
            strings.assign(plant_id=self.arrays.plant_id[0]),
        ]
        return pa.concat_tables(as_readings(pa.table(frame.reset_index(drop=True))) for frame in frames).sort_by("time")

    def events(self) -> list[Event]:
        backtest = Backtest(Fleet(pa.Table.from_pandas(self.arrays, ARRAY_SCHEMA)), load())
        list(backtest.run([self.readings()], tick_of(self.amps.index[0]), tick_of(self.amps.index[-1])))
        return in_order(backtest.events)

    def write(self, path: Path) -> None:
        (path / "readings").mkdir(parents=True)
        self.arrays.dropna(axis="columns", how="all").to_csv(path / "arrays.csv", index=False)
        pq.write_table(self.readings(), path / "readings" / "all.parquet")

    def sunlit_minutes(self, fault: Fault, until: pd.Timestamp) -> int:
        """In which the inverter reported, and before the fault would have worked."""
        rows = self.inverters[fault.inverter][fault.start : until]
        return TICK_MINUTES * int(((rows.poa_global > SUN) & (rows.p_ac > 0)).sum())


def draw(plant: Joined, rng: np.random.Generator) -> list[Fault]:
    """At any time of day, on inverters that work then. One inverter has one fault at a time."""
    faults = []
    for n, (inverter, rows) in enumerate(plant.inverters.items()):
        starts = pd.date_range(
            rows.index[0] + WARM_UP + n * EVERY / len(plant.inverters), rows.index[-1] - EVERY, freq=EVERY
        )
        for start in starts + pd.to_timedelta(rng.integers(0, 24 * 60, len(starts)), "min"):
            kind = str(rng.choice(list(LEFT), p=[0.45, 0.45, 0.1]))
            array = inverter if kind == "dead inverter" else str(rng.choice(plant.strings_of(inverter)))
            if plant.sunlit_minutes(fault := Fault(kind, inverter, array, start), start + LASTS / 3) > 0:
                faults.append(fault)
    return faults


def dispatches(events: list[Event]) -> list[Event]:
    return [event for event in events if event.type != RESOLVED and event.data.severity != "info"]


def score(fault: Fault, plant: Joined, events: list[Event], before: set[str]) -> dict[str, float]:
    """`before` are the ids of the alarms that the plant has without added faults."""
    family = {fault.inverter, *plant.strings_of(fault.inverter)}
    during = [e for e in events if fault.start <= e.time <= fault.start + LASTS and family & set(e.data.named)]
    found = next((pd.Timestamp(e.time) for e in during if fault.array in e.data.named), None)
    minutes = plant.sunlit_minutes(fault, found) if found else np.inf
    in_time = minutes <= 60 if LEFT[fault.kind] == 0 else bool(found and found - fault.start <= pd.Timedelta(days=2))
    alarms = len({e.data.alarm_id for e in during if e.data.alarm_id not in before or fault.array in e.data.named})
    return {"faults": 1, "found": bool(found), "in time": in_time, "one alarm": alarms == 1, "minutes": minutes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inverters", type=Path)
    parser.add_argument("strings", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="write the joined plant here, as it is")
    flags = parser.parse_args()
    plant, faulty = Joined.of(flags.inverters, flags.strings), Joined.of(flags.inverters, flags.strings)
    if flags.keep:
        plant.write(flags.keep)
    own = {event.data.alarm_id: event.data for event in dispatches(plant.events())}
    kinds = Counter(alarm.kind for alarm in own.values() if set(alarm.named) & set(plant.amps))
    years = plant.amps.notna().resample("D").max().sum().sum() / 365
    print(f"As it is: {kinds.total()} dispatches on strings in {years:.1f} string-years: {dict(kinds)}")
    for fault in (faults := draw(plant, np.random.default_rng(flags.seed))):
        faulty.add(fault)
    events = dispatches(faulty.events())
    scores = pd.DataFrame([score(fault, plant, events, set(own)) for fault in faults]).groupby([f.kind for f in faults])
    print(scores.sum().drop(columns="minutes").assign(**{"median sunlit minutes": scores["minutes"].median()}))


if __name__ == "__main__":
    main()
