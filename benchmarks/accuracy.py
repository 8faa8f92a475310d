"""Score both methods and the sensitivity setting: python -m benchmarks.accuracy YARDSTICK FAULTY...

Each FAULTY is a data folder that the yardstick's inject.py wrote, one for each seed.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import Any

from benchmarks.yardstick import judged, scored, show
from pvstream.settings import load
from pvstream.store.folder import Folder

RUNS: dict[str, dict[str, Any]] = {
    "witness": {},
    "paper": {"method": "paper"},
    "sensitivity=0.5": {"sensitivity": 0.5},
    "sensitivity=2": {"sensitivity": 2},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("yardstick", type=Path)
    parser.add_argument("faulty", type=Path, nargs="+")
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS))
    args = parser.parse_args()
    scores = defaultdict(list)
    for data in args.faulty:
        with Folder(data) as folder:
            readings = list(folder.readings())
        for name in args.runs:
            events = judged(folder.fleet, readings, folder.first, folder.stop, load(**RUNS[name]))
            scores[name].append(scored(args.yardstick, data, events))
    for name, results in scores.items():
        print(f"\n{name}")
        show(results)


if __name__ == "__main__":
    main()
