"""The defaults on other kinds of plant, and on a new one: python -m benchmarks.plants YARDSTICK DATA FAULTY

DATA holds the real sets india, reunion and madrid. FAULTY is Madrid with the yardstick's faults.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.yardstick import judged, scored, show
from pvstream.records.alarm import RESOLVED, Event, latest
from pvstream.records.reading import micros
from pvstream.records.time import NEVER, TICKS_PER_DAY, iso, tick_of, tick_of_micros, time_of
from pvstream.settings import load
from pvstream.simulation.faults import Fault
from pvstream.store.folder import Folder
from pvstream.trial.adding import with_faults


def calls(events: list[Event]) -> list[Event]:
    """The first event of each alarm that asked for a person."""
    asking = [event for event in events if event.type != RESOLVED and event.data.severity != "info"]
    return list({event.data.alarm_id: event for event in reversed(asking)}.values())[::-1]


def _backtest(arrays: pd.DataFrame, readings: pd.DataFrame) -> list[Event]:
    with tempfile.TemporaryDirectory() as scratch:
        (Path(scratch) / "readings").mkdir()
        arrays.to_csv(Path(scratch) / "arrays.csv", index=False)
        readings.to_parquet(Path(scratch) / "readings" / "all.parquet")
        with Folder(Path(scratch)) as folder:
            events = judged(folder.fleet, list(folder.readings()), folder.first, folder.stop, load())
    print("Alarms by kind:", dict(Counter(event.data.kind for event in latest(events))))
    for event in calls(events):
        print(" ", iso(event.time), event.data.kind, event.data.summary)
    return events


def india(data: Path) -> None:
    print("India: 22 inverters, 15 minutes, no nameplates or position")
    power = pd.read_csv(data / "india" / "Plant_1_Generation_Data.csv")
    weather = pd.read_csv(data / "india" / "Plant_1_Weather_Sensor_Data.csv", parse_dates=["DATE_TIME"])
    power["DATE_TIME"] = pd.to_datetime(power.DATE_TIME, dayfirst=True)
    both = power.merge(weather, on="DATE_TIME", how="left", suffixes=("", "_weather"))
    readings = pd.DataFrame({"time": both.DATE_TIME.dt.tz_localize("Asia/Kolkata"), "plant_id": "india"})
    readings = readings.assign(array_id=both.SOURCE_KEY, p_ac=both.AC_POWER * 1000, poa_global=both.IRRADIATION * 1000)
    readings = readings.assign(temp_module=both.MODULE_TEMPERATURE, temp_air=both.AMBIENT_TEMPERATURE)
    events = _backtest(readings[["plant_id", "array_id"]].drop_duplicates(), readings)
    dead = readings[(readings.p_ac == 0) & (readings.poa_global > 350)]
    spells = dead.groupby(["array_id", dead.time.dt.date]).size().loc[lambda points: points >= 2]
    named = {(array, e.time.date()) for e in events if e.data.kind == "outage" for array in e.data.named}
    print(f"Array-days with two sunny readings at zero: {len(spells)}; dispatched: {spells.index.isin(named).sum()}")


def reunion(data: Path) -> None:
    print("Réunion: a lone array")
    table = pd.read_csv(data / "reunion" / "shading.csv", parse_dates=["time"])
    ids = {"plant_id": "reunion", "array_id": "a1"}
    names = {"Pg": "p_ac", "GTI": "poa_global", "Va": "v_dc", "Ia": "i_dc", "TPV": "temp_module", "TA": "temp_air"}
    arrays = pd.DataFrame([ids | {"pdc0": 2100, "latitude": -20.9, "longitude": 55.48}])
    events, shaded = _backtest(arrays, table.rename(columns=names).assign(**ids)), table.time[table.Fault > 0]
    times = [event.time for event in events if event.type != RESOLVED and event.data.severity != "info"]
    print(f"Shadings reported: {shaded[shaded.isin(times)].dt.date.nunique()} of {shaded.dt.date.nunique()}; ", end="")
    print(f"other dispatches: {len({event.time for event in calls(events)} - set(shaded))}")


def power_only(yardstick: Path, faulty: Path) -> None:
    print("Madrid with p_ac and poa_global alone")
    kept = ("time", "plant_id", "array_id", "p_ac", "poa_global")
    with Folder(faulty) as folder:
        readings = [
            pa.table({f.name: table[f.name] if f.name in kept else pa.nulls(len(table), f.type) for f in table.schema})
            for table in folder.readings()
        ]
    show([scored(yardstick, faulty, judged(folder.fleet, readings, folder.first, folder.stop, load()))])


def _found(folder: Folder, month: pa.Table, start: int, day: int, array: str, left: float) -> bool:
    """Take part of an array's current from its first strong sun on this day, and see that it is dispatched that day."""
    ticks = tick_of_micros(micros(month))
    own, first = pc.equal(month["array_id"], array).to_numpy(), start + day * TICKS_PER_DAY
    pdc0 = folder.arrays.filter(pc.field("array_id") == array)["pdc0"][0].as_py()
    sunlit = ticks[own & (ticks >= first) & (month["p_ac"].to_numpy() > 0.25 * pdc0)]
    fault = Fault(folder.fleet.plant_ids[0].as_py(), array, "open_string", sunlit[0], NEVER, left, 1.0)
    events = judged(folder.fleet, [with_faults(month, folder.fleet, [fault])], start, first + TICKS_PER_DAY, load())
    standing = [event.data for event in latest(events) if event.type != RESOLVED and event.data.severity != "info"]
    return any(array in alarm.named and alarm.evidence["check"] == "output" for alarm in standing)


def cold_starts(yardstick: Path, data: Path) -> None:
    print("Madrid started cold on twelve dates")
    arrays, false, years, outages, losses = (
        ["a01", "a02", "a03", "a05", "a06", "a08", "a10", "a11", "a12", "a13"],
        0,
        0.0,
        0,
        0,
    )
    with Folder(data / "madrid") as folder:
        bright = pd.read_parquet(data / "madrid" / "readings", columns=["time", "array_id", "p_ac"]).query(
            "array_id == 'a02'"
        )
        hours = (bright.p_ac > 275).groupby(bright.time.dt.floor("D")).sum() / 12
        usable = hours.index[(hours >= 3) & (hours.shift(-3, freq="D").reindex(hours.index) >= 3)]
        for n, wanted in enumerate(pd.date_range("2018-08-01", "2021-11-01", 12, tz="UTC", normalize=True)):
            start = tick_of(usable[usable >= wanted][0])
            stop = start + 30 * TICKS_PER_DAY
            month = pa.concat_tables(folder.readings(start, stop))
            events = judged(folder.fleet, [month], start, stop, load())
            score = scored(yardstick, data / "madrid", events, iso(time_of(start)), iso(time_of(stop)))
            outage, loss = (
                _found(folder, month, start, *case)
                for case in ((0, arrays[n % 10], 0), (3, arrays[(n + 3) % 10], 0.75))
            )
            said = {event.data.alarm_id: event.data.summary for event in calls(events)}
            print(
                f"  {time_of(start):%Y-%m-%d} outage {outage}, 25% loss {loss}, false:",
                [said[f["alarm_id"]][:40] for f in score["false"]],
            )
            false, years, outages, losses = (
                false + len(score["false"]),
                years + score["array_years"],
                outages + outage,
                losses + loss,
            )
    print(f"Of 12: outage on day one {outages}, 25% on day four {losses}. False per array-year: {false / years:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("yardstick", "data", "faulty"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args()
    india(args.data)
    reunion(args.data)
    cold_starts(args.yardstick, args.data)
    power_only(args.yardstick, args.faulty)


if __name__ == "__main__":
    main()
