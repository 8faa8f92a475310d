"""The backtest's speed: python -m benchmarks.backtests release [DATA...], or scan [ARRAYS [DAYS]]"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import pyarrow.csv as csv
import pyarrow.parquet as pq

from benchmarks.nightly import days_of, scan
from benchmarks.release import unpack_release
from benchmarks.tiled import Template, Tiled
from pvstream.nightly.both_clocks import backtest_fleet
from pvstream.settings import load
from pvstream.spark.session import spark_session
from pvstream.spark.workers import Executors
from pvstream.store.folder import Folder

_CHECKOUT = Path(__file__).parents[1]


def _command(code: Path, home: Path, *arguments: object) -> tuple[float, float]:
    """Seconds on the clock and of the processors, from the start of Python to its end."""
    variables, before = os.environ | {"PYTHONPATH": str(code), "PVSTREAM_HOME": str(home)}, os.times()
    command = [sys.executable, "-m", "pvstream", *map(str, arguments)]
    subprocess.run(command, cwd=code, env=variables, check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4])


def _backtest(code: Path, folder: Path) -> tuple[float, float]:
    with tempfile.TemporaryDirectory(prefix="pvstream-bench-") as home:
        return _command(code, Path(home), "backtest", folder, "--out", Path(home, "events.jsonl"))


def against_release(folders: Sequence[Path] = ()) -> None:
    """The whole command on these data folders, or on a simulated year, once both have compiled their kernels."""
    with tempfile.TemporaryDirectory(prefix="pvstream-bench-") as name:
        scratch = Path(name)
        unpack_release(release := scratch / "release")
        _command(_CHECKOUT, scratch, "simulate", scratch / "short", "--days", 20)
        for code in (_CHECKOUT, release):
            _backtest(code, scratch / "short")
        if not folders:
            _command(_CHECKOUT, scratch, "simulate", scratch / "simulated", "--days", 365)
        for folder in folders or [scratch / "simulated"]:
            ours, theirs = (_backtest(code, folder.absolute()) for code in (_CHECKOUT, release))
            for what, own, other in zip(("on the clock", "of the processors"), ours, theirs, strict=True):
                print(f"{folder.name}, seconds {what}: {own:.1f}, the release {other:.1f}: {other / own:.2f} times")


def against_scan(arrays: int = 7000, days: int = 90) -> None:
    """What `backtest --master` does once Spark has started, against a scan and aggregate of the same files."""
    fleet, settings = Tiled(Template(days), arrays), load()
    with tempfile.TemporaryDirectory(prefix="pvstream-bench-") as name:
        (readings := Path(name, "readings")).mkdir()
        csv.write_csv(fleet.arrays, Path(name, "arrays.csv"))
        for number, day in enumerate(days_of(fleet)):
            pq.write_table(day, readings / f"{number:04}.parquet")
        with spark_session(Path(name), settings, "bench") as spark:
            marks = [time.monotonic()]
            for _ in range(2):
                scan(spark.read.parquet(str(readings)))
                marks.append(time.monotonic())
            with Folder(Path(name), workers := Executors(spark)) as folder:
                read = time.monotonic() - marks[-1]
                judged = backtest_fleet(folder.fleet, folder.readings, folder.first, folder.stop, settings, workers)
                whole = time.monotonic() - marks[-1]
    cold, warm = marks[1] - marks[0], marks[2] - marks[1]
    print(f"Backtest of {folder.rows:,} readings of {arrays:,} arrays: {len(judged.events):,} events")
    print(f"Seconds: backtest {whole:.0f}, of which {read:.0f} to read; scan {cold:.1f} cold and {warm:.1f} warm")
    print(f"Backtest over scan: {whole / cold:.1f} cold, {whole / warm:.1f} warm")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", choices=["release", "scan"])
    parser.add_argument("values", nargs="*")
    given = parser.parse_args()
    if given.baseline == "release":
        against_release([Path(value) for value in given.values])
    else:
        against_scan(*map(int, given.values))


if __name__ == "__main__":
    main()
