"""Choose the paper's open parameters k, x, y and n: python -m benchmarks.sweep YARDSTICK DATA --to 2021-01-01

DATA is a folder with injected faults. Every array is kept on k-NN, as in a new plant, and each parameter is moved
alone from its default.
"""

import argparse
from pathlib import Path

from benchmarks.yardstick import judged, scored
from pvstream.records.time import parse_time, tick_of
from pvstream.settings import load
from pvstream.store.folder import Folder

TRIED = {
    ("knn", "neighbours"): (3, 10, 30),
    ("knn", "days"): (3, 7, 14),
    ("knn", "loss"): (0.1, 0.15, 0.2),
    ("paper", "points"): (3, 6, 12),
}
CASES = ("outage 100%", "open_string 25%", "short_circuit 20%", "open_string 10%")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("yardstick", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--to", required=True)
    args = parser.parse_args()
    stop = tick_of(parse_time(args.to, "--to"))
    with Folder(args.data) as folder:
        readings = list(folder.readings(stop=stop))
    print("| Setting | False per array-year |", " | ".join(f"Recall, {case}" for case in CASES), "| Delay, 25% |")
    for (section, name), values in TRIED.items():
        for value in values:
            settings = load(None, method="paper", ra={"days": 14, "min_days": 1000}, **{section: {name: value}})
            events = judged(folder.fleet, readings, folder.first, stop, settings)
            score = scored(args.yardstick, args.data, events, last=args.to)
            recalls = " | ".join(f"{score['cases'][case]['recall']:.2f}" for case in CASES)
            delay = score["cases"]["open_string 25%"]["delay_min"]
            print(
                f"| `{section}.{name}` {value} | {score['false_per_array_year']} | {recalls} | {delay:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
