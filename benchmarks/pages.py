"""Each of the console's pages at 100,000 arrays with a year of alarms, against its time at 7,000.

    python -m benchmarks.pages [DIR]

The homes are built in DIR and kept for the next run. Both consoles run at once and are asked in turn, while readings
go on being stored.
"""

import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import numpy as np
import psutil
import pyarrow.compute as pc

from benchmarks.pages_home import Copies, build_template
from pvstream.records.alarm import OPENED
from pvstream.store.tables import Tables

_SIZES = (7_000, 100_000)
_ROUNDS, _ROUNDS_A_TICK = 20, 5


@contextmanager
def _console(home: Path) -> Iterator[tuple[httpx.Client, psutil.Process]]:
    command = [sys.executable, "-m", "pvstream", "serve", "--port", "0", "--home", str(home)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        try:
            url, link = (server.stdout.readline().split()[-1] for _ in range(2))
            with httpx.Client(base_url=url, timeout=900, trust_env=False) as client:
                first = {"secret": link.partition("=")[2], "name": "bench", "password": os.urandom(12).hex()}
                client.post("/api/v1/welcome", json=first, headers={"X-CSRF-Token": "-"}).raise_for_status()
                client.get("/").raise_for_status()
                yield client, psutil.Process(server.pid)
        finally:
            server.terminate()


def _pages(tables: Tables) -> dict[str, Callable[[], str]]:
    """Each call gives another plant, array or case, so that little of what a page reads was read before.

    Both fleets are asked about copies of the same things.
    """
    rng, copies = random.Random(0), random.Random(1)
    original = pc.ends_with(pc.field("plant_id"), "-0000")
    arrays = tables.read("arrays", columns=["plant_id", "array_id"], filter=original).to_pylist()
    called = original & (pc.field("severity") != "info") & (pc.field("type") == OPENED)
    alarms = sorted(tables.read("alarms", columns=["alarm_id"], filter=called)["alarm_id"].to_pylist())
    count, this_season = tables.dataset("arrays").count_rows() // len(arrays), [a for a in alarms if "-0-" in a]

    def copy_of(name: str) -> str:
        return f"{name[:-4]}{copies.randrange(count):04}"

    def plant() -> str:
        return copy_of(rng.choice(arrays)["plant_id"])

    def array() -> str:
        one = rng.choice(arrays)
        return f"/array?plant_id={copy_of(one['plant_id'])}&array_id={one['array_id']}"

    return {
        "Today": lambda: "/",
        "Its map": lambda: "/api/v1/map?south=25&west=-20&north=60&east=35",
        "Job sheet": lambda: f"/trip?plant_id={plant()}",
        "Plants": lambda: "/plants",
        "Plants, searched": lambda: f"/plants?q={plant()}",
        "Plant": lambda: f"/plant?plant_id={plant()}",
        "Array": array,
        "Open cases": lambda: "/work",
        "Closed cases": lambda: "/work/cases?state=closed",
        "Alarm log": lambda: "/alarms?state=all",
        "Case": lambda: f"/cases/{copy_of(rng.choice(this_season))}",
        "Report": lambda: f"/reports?plant_id={plant()}",
        "Registry": lambda: f"/admin/registry?q={plant()}",
    }


def _measure(fleets: list[Copies]) -> None:
    times, pages = defaultdict(list), [_pages(fleet.tables) for fleet in fleets]
    with ExitStack() as stack:
        consoles = []
        for fleet in fleets:
            began = time.monotonic()
            consoles.append(stack.enter_context(_console(fleet.tables.home)))
            rows = {name: fleet.tables.dataset(name).count_rows() for name in ("arrays", "readings", "alarms")}
            cases = consoles[-1][0].get("/api/v1/faults").json()["total"]
            counts = ", ".join(f"{count:,} {name}" for name, count in rows.items())
            print(f"Rows: {counts}; {cases:,} open cases. First page after {time.monotonic() - began:.0f} s.")
        for round_ in range(_ROUNDS):
            for fleet in fleets if round_ % _ROUNDS_A_TICK == 0 else []:
                fleet.arrive(round_ // _ROUNDS_A_TICK)
            for name in pages[0]:
                for n, (client, _) in enumerate(consoles):
                    path, began = pages[n][name](), time.monotonic()
                    client.get(path).raise_for_status()
                    times[name, n].append(time.monotonic() - began)
        memory = " and ".join(f"{server.memory_info().rss / 1e9:.1f}" for _, server in consoles)
    print(f"The consoles held {memory} GB. Load average: {os.getloadavg()[1]:.1f} on {os.cpu_count()} cores.")
    print("| Page |", *(f"{size:,} arrays, s: median (worst) |" for size in _SIZES), "Ratio of medians |")
    for name in pages[0]:
        small, large = times[name, 0], times[name, 1]
        cells = (f"{np.median(own):.3f} ({max(own):.2f}) |" for own in (small, large))
        print(f"| {name} |", *cells, f"{np.median(large) / np.median(small):.1f} |")


def _link(source: str, copy: str) -> None:
    """A table's files never change, but the database does."""
    (os.link if source.endswith(".parquet") else shutil.copy)(source, copy)


def pages(kept: Path | None = None) -> None:
    with tempfile.TemporaryDirectory(prefix="pvstream-bench-", dir=kept) as scratch:
        folder = kept or Path(scratch)
        if not (template := folder / "template").exists():
            build_template(template)
        for size in _SIZES:
            if not (home := folder / str(size)).exists():
                Copies(template, size, home).build()
            shutil.copytree(home, Path(scratch, f"live-{size}"), copy_function=_link)
        _measure([Copies(template, size, Path(scratch, f"live-{size}")) for size in _SIZES])


if __name__ == "__main__":
    pages(Path(sys.argv[1]) if sys.argv[1:] else None)
