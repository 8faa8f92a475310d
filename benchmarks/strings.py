"""A trial on the strings of a real plant: python -m benchmarks.strings INVERTERS STRINGS [--keep DIR]

INVERTERS and STRINGS are data folders of one plant at its two levels. They are joined, with only `i_dc` for the
strings and no nameplates for them, and given to `pvstream backtest --trial`.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from pvstream.cli import main as pvstream
from pvstream.store.registry import read_arrays


def join(inverters: Path, strings: Path, out: Path) -> None:
    upper, lower = (read_arrays(path / "arrays.csv")[0].to_pandas() for path in (inverters, strings))
    plant_id = upper.plant_id[0]
    shutil.copytree(inverters / "readings", out / "readings" / "inverters", copy_function=shutil.copyfile)
    arrays = pd.concat([upper, lower.assign(plant_id=plant_id, pdc0=np.nan)])
    arrays.dropna(axis="columns", how="all").to_csv(out / "arrays.csv", index=False)
    amps = pd.read_parquet(strings / "readings", columns=["time", "array_id", "i_dc"]).dropna()
    amps.assign(plant_id=plant_id).to_parquet(out / "readings" / "strings.parquet", index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inverters", type=Path)
    parser.add_argument("strings", type=Path)
    parser.add_argument("--keep", type=Path, help="write the joined plant here")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        join(flags.inverters, flags.strings, out := flags.keep or Path(scratch))
        pvstream(["backtest", str(out), "--trial"])


if __name__ == "__main__":
    main()
