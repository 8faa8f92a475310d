"""Faults added to the strings of a real plant: python -m benchmarks.strings INVERTERS STRINGS [--keep DIR]

INVERTERS and STRINGS are data folders of one plant at its two levels. They are joined, with only `i_dc` for the
strings and no nameplates for them. Then each inverter has one string dead or 20% low in each week.
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.nightly.both_clocks import backtest_fleet
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY, tick_of, time_of
from pvstream.settings import load
from pvstream.store.folder import Folder
from pvstream.store.registry import read_arrays
from pvstream.trial.adding import with_faults
from pvstream.trial.outcome import Dispatches
from pvstream.trial.plan import CASES, Plan


def join(inverters: Path, strings: Path, out: Path) -> None:
    upper, lower = (read_arrays(path / "arrays.csv")[0].to_pandas() for path in (inverters, strings))
    plant_id = upper.plant_id[0]
    shutil.copytree(inverters / "readings", out / "readings" / "inverters", copy_function=shutil.copyfile)
    arrays = pd.concat([upper, lower.assign(plant_id=plant_id, pdc0=np.nan)])
    arrays.dropna(axis="columns", how="all").to_csv(out / "arrays.csv", index=False)
    amps = pd.read_parquet(strings / "readings", columns=["time", "array_id", "i_dc"]).dropna()
    amps.assign(plant_id=plant_id).to_parquet(out / "readings" / "strings.parquet", index=False)


def outcomes(folder: Folder) -> pd.DataFrame:
    """For each added fault: the hours until a dispatch named its string, and the alarms on it and on its inverter."""
    settings, fleet, first, stop = load(), folder.fleet, folder.first, folder.stop
    raised = backtest_fleet(fleet, folder.readings, first, stop, settings).events
    plan = Plan(fleet, raised, [case for case in CASES if case.on_string], turns=1)
    start = first + round(settings.usual.days * TICKS_PER_DAY)
    plan.draw(folder.readings(start, stop), start, stop, settings)

    def faulty(start: int, stop: int, plants: pa.Array | None) -> Iterator[pa.Table]:
        return (with_faults(table, fleet, plan.changes) for table in folder.readings(start, stop, plants))

    dispatches, rows = Dispatches(backtest_fleet(fleet, faulty, first, stop, settings).events), []
    for case, fault, (inverter,) in plan.added:
        named = [event for event in dispatches.about(fault) if fault.array_id in event.data.named]
        hours = (tick_of(named[0].time) - fault.start) * TICK_MINUTES / 60 if named else np.inf
        alarms = len({event.data.alarm_id for event in named})
        rows.append((case.label, fault.array_id, time_of(fault.start), hours, alarms, bool(dispatches.about(inverter))))
    return pd.DataFrame(rows, columns=["case", "string", "start", "hours", "alarms", "inverter too"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inverters", type=Path)
    parser.add_argument("strings", type=Path)
    parser.add_argument("--keep", type=Path, help="write the joined plant here")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        join(flags.inverters, flags.strings, out := flags.keep or Path(scratch))
        with Folder(out) as folder:
            found = outcomes(folder)
    shares = {f"within {hours} h": found.hours <= hours for hours in (1, 48)}
    means = found.assign(**shares).groupby("case")[[*shares, "alarms", "inverter too"]].mean()
    print(means.join(found.groupby("case").hours.agg(["median", "size"])).round(3).to_string())
    slow = found.hours > np.where(found.case.str.contains("dead"), 1, 48)
    print(found[slow | found["inverter too"]].to_string(index=False))


if __name__ == "__main__":
    main()
