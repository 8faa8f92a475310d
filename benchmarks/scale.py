"""Speed and memory on a simulated fleet, with real Kafka and Delta: python -m benchmarks.scale [CASE...]"""

import argparse
from collections.abc import Callable
from functools import partial

from benchmarks import backtests, endurance, nightly, pages, release, roofs, ticks

CASES: dict[str, Callable[[], None]] = {
    "7000": ticks.against_obvious,
    "100000": partial(ticks.against_floor, 100_000),
    "1000000": partial(ticks.against_floor, 1_000_000),
    "release": release.against_release,
    "plant": ticks.one_plant,
    "refit": nightly.nightly,
    "backtest": backtests.against_release,
    "fleet-backtest": backtests.against_scan,
    "roofs": roofs.roofs,
    "console": pages.pages,
    "backlog": endurance.backlog,
    "soak": endurance.soak,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; by default all")
    cases = parser.parse_args().cases or list(CASES)
    if unknown := set(cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    ticks.header()
    for case in cases:
        CASES[case]()


if __name__ == "__main__":
    main()
