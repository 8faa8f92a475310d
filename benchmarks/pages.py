"""The time that each of the console's pages takes, with 7,000 arrays and 90 days stored, while the stream writes.

    python -m benchmarks.pages [DIR]

The home is built in DIR and kept for the next run. The baseline is what the Array page's readings alone take to read
with a plain Delta query.
"""

import os
import random
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import httpx
import numpy as np
import psutil
import pyarrow.compute as pc

from benchmarks.harness import Rig
from benchmarks.pages_home import ARRAYS, COPIES, DAYS, TODAY, WornTemplate, build
from benchmarks.tiled import Tiled
from pvstream.flags.screen import MEASURED
from pvstream.records.time import time_of
from pvstream.store.tables import Tables

_ROUNDS = 40
_TICK_PAUSE = 5  # seconds between ticks, where a real fleet leaves 300
_BASELINE = "(plain Delta read)"


@contextmanager
def _console(rig: Rig) -> Iterator[tuple[httpx.Client, psutil.Process]]:
    command = [sys.executable, "-m", "pvstream", "serve", "--port", "0"]
    with subprocess.Popen(command, env=rig.environment, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        try:
            url, link = (server.stdout.readline().split()[-1] for _ in range(2))
            with httpx.Client(base_url=url, timeout=300, trust_env=False) as client:
                first = {"secret": link.partition("=")[2], "name": "bench", "password": os.urandom(12).hex()}
                client.post("/api/v1/welcome", json=first, headers={"X-CSRF-Token": "-"}).raise_for_status()
                yield client, psutil.Process(server.pid)
        finally:
            server.terminate()


def _pages(tables: Tables, template: WornTemplate, rng: random.Random) -> dict[str, Callable[[], str]]:
    """Each call gives another plant, array or alarm, so that little of what a page reads was read before."""
    arrays = tables.read("arrays", columns=["plant_id", "array_id"]).to_pylist()
    alarms = tables.read("alarms", columns=["alarm_id"], filter=pc.field("severity") != "info")["alarm_id"].to_pylist()
    jobs, began = tables.read("recommendations", columns=["id"])["id"].to_pylist(), time_of(template.start).date()
    return {
        "Fleet": lambda: "/",
        "Plant": lambda: "/plant?plant_id={plant_id}".format(**rng.choice(arrays)),
        "Array": lambda: "/array?plant_id={plant_id}&array_id={array_id}".format(**rng.choice(arrays)),
        "Alarms": lambda: f"/alarms?state={rng.choice(['pressing', 'all'])}",
        "Alarm": lambda: f"/alarms/{rng.choice(alarms)}",
        "Work": lambda: "/work",
        "Recommendation": lambda: f"/work/{rng.choice(jobs)}",
        f"Report, {DAYS} days": lambda: f"/reports?plant_id={rng.choice(arrays)['plant_id']}&first={began}",
        "Admin, registry": lambda: f"/admin/registry?q={rng.choice(arrays)['plant_id']}",
    }


def _stream(rig: Rig, fleet: Tiled, first: int, stop: threading.Event) -> int:
    for tick in range(first, fleet.template.stop):
        rig.publish(fleet.messages(tick))
        rig.wait()
        if stop.wait(_TICK_PAUSE):
            break
    return tick + 1 - first


def measure(home: Path) -> None:
    fleet, rng, stop = Tiled(template := WornTemplate(), ARRAYS * COPIES), random.Random(0), threading.Event()
    first, wall, cpu = template.as_of + TODAY, defaultdict(list), defaultdict(list)
    fleet.spread_faults(first, first + 12)
    with Rig() as rig, ThreadPoolExecutor(1) as pool:
        shutil.rmtree(rig.tables.home / "tables")
        shutil.copytree(home / "tables", rig.tables.home / "tables", copy_function=os.link)
        tables = Tables(rig.tables.home)
        pages, month = _pages(tables, template, rng), pc.field("date") > time_of(first).date() - timedelta(30)
        rig.start()
        rig.publish(fleet.messages(first))
        with _console(rig) as (client, server):
            rig.wait()
            streaming = pool.submit(_stream, rig, fleet, first + 1, stop)
            try:
                for round_ in range(_ROUNDS):
                    for name, address in pages.items():
                        path, began, used = address(), time.monotonic(), sum(server.cpu_times()[:2])
                        client.get(path).raise_for_status()
                        wall[name].append(time.monotonic() - began)
                        cpu[name].append(sum(server.cpu_times()[:2]) - used)
                    if round_ % 4 == 0:
                        plant, began = rng.choice(fleet.arrays["plant_id"].to_pylist()), time.monotonic()
                        where, columns = month & (pc.field("plant_id") == plant), ["time", "array_id", *MEASURED]
                        Tables(tables.home).read("readings", columns=columns, filter=where)
                        wall[_BASELINE].append(time.monotonic() - began)
            finally:
                stop.set()
            ticks, memory = streaming.result(), server.memory_info().rss
        counts = {name: tables.dataset(name).count_rows() for name in ("arrays", "readings", "alarms", "daily")}
    print(", ".join(f"{count:,} {name}" for name, count in counts.items()), f"rows; {ticks} ticks written meanwhile.")
    print(f"Console's memory: {memory / 1e9:.1f} GB. Load average: {os.getloadavg()[1]:.1f} on {os.cpu_count()} cores.")
    print("| Page | Median, s | 95th percentile, s | Slowest, s | Console's CPU, 95th, s | Median over baseline |")
    for name, times in wall.items():
        figures = [*np.percentile(times, [50, 95, 100]), np.percentile(cpu[name] or np.nan, 95)]
        ratio = np.median(times) / np.median(wall[_BASELINE])
        print(f"| {name} | {' | '.join(f'{figure:.2f}' for figure in figures)} | {ratio:.2f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="pvstream-bench-") as scratch:
        if not ((kept := Path(sys.argv[1] if sys.argv[1:] else scratch)) / "tables").exists():
            build(kept)
        measure(kept)
