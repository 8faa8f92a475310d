"""Two hundred times kill -9. The seed chooses the step of its work at which a process dies; `-s` shows the tally."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import cache

import pytest

from pvstream.kafka.topics import offset_ranges
from pvstream.store.alarms import stored_events
from tests.chaos.rig import is_stored, until
from tests.chaos.system import HOURS, System, undisturbed

pytestmark = [pytest.mark.stack, pytest.mark.chaos]

# A start of Spark takes half a minute, so most kills go to the others. The collector gets two in each hour.
DETECTOR_KILLS_A_DAY, NOTIFIER_KILLS = 5, 87
JOB_KILLS = {
    "refit": ("tables/readings/_delta_log", "tables/models", "tables/nights/_delta_log"),
    "analyze": ("tables/daily/_delta_log", "tables/recommendations/_delta_log"),
}
"""Each job is killed while it starts, and then as each of these changes, in the order in which it writes them."""
DETECTOR_WRITES = (
    "checkpoints/detect/pin.json",
    "checkpoints/detect/spark/offsets",
    "tables/alarms",
    "tables/alarms/_delta_log",
    "tables/readings/_delta_log",
)
COLLECTOR_WRITES = ("scratch", "buffer.db-wal", "sent")


def changed(path):
    """A condition that holds once this file or folder has been written to."""

    def stamp():
        with suppress(FileNotFoundError):
            return path.stat().st_mtime_ns

    before = stamp()
    return lambda: stamp() != before


class Killer:
    def __init__(self, system):
        self.system, self.home, self.tally = system, system.tables.home, []
        self.over = threading.Event()

    def kill(self, name, moment):
        self.system.check_alive(name)
        self.system.kill(self.system.running[name])
        self.tally.append((name, moment))
        self.system.start(name)

    def kill_at(self, name, moment, has_come, is_idle=lambda: False):
        until(lambda: self.system.check_alive(name) or has_come() or is_idle(), 600)
        self.kill(name, moment if has_come() else "idle")

    def kill_after(self, name, seconds):
        time.sleep(seconds)
        self.kill(name, "soon after its start")

    def collector(self, hours, rng):
        for hour in hours:
            has_come = changed(self.system.memory / (moment := rng.choice(COLLECTOR_WRITES)))
            self.system.begin_hour(hour)
            self.kill_at("collector", moment, has_come)
            self.kill_after("collector", rng.uniform(0, 2))
            self.system.end_hour(hour)

    def detector(self, feeding, rng):
        def is_idle():
            return feeding.done() and is_stored(self.system.tables, self.system.settings, ranges())

        ranges = cache(lambda: offset_ranges(self.system.settings))
        for moment in rng.sample(DETECTOR_WRITES, DETECTOR_KILLS_A_DAY - 1):
            self.kill_at("detector", moment, changed(self.home / moment), is_idle)
        self.kill_after("detector", rng.uniform(5, 20))

    def notifier(self, rng):
        """While the receiver holds a request, whose event must then come again; or just after it has answered."""
        desk, asked, go_on = self.system.desk, threading.Event(), threading.Event()
        desk.answer = lambda _: asked.set() or (go_on.wait() and 200)
        try:
            for _ in range(NOTIFIER_KILLS):
                until(lambda: self.system.check_alive("notifier") or asked.is_set() or self.over.is_set(), 1800)
                if not asked.is_set():
                    self.kill_after("notifier", rng.uniform(0, 4))
                    continue
                if answered := rng.random() < 0.5:
                    go_on.set()
                    time.sleep(rng.uniform(0, 0.02))
                self.kill("notifier", "after an answer" if answered else "before an answer")
                go_on.set()
                time.sleep(0.1)
                asked.clear()
                go_on.clear()
        finally:
            go_on.set()

    def job(self, name, rng):
        self.system.start(name)
        self.kill_after(name, rng.uniform(5, 15))
        for moment in JOB_KILLS[name]:
            self.kill_at(name, moment, changed(self.home / moment))
        assert self.system.running[name].wait() == 0, self.system.log.read_text()[-3000:]


def rows(tables, name):
    return sorted(map(repr, tables.read(name).to_pylist()))


def test_two_hundred_kills_leave_no_trace(stack, cli, tmp_path, monkeypatch):
    expected = undisturbed(cli, monkeypatch, night=True)
    assert any(event.data.evidence.get("check") == "night" for event in stored_events(expected))
    with ThreadPoolExecutor(2) as pool, closing(System(tmp_path)) as system:
        killer = Killer(system)
        notifying = pool.submit(killer.notifier, random.Random("notifier"))
        for first in (0, HOURS // 2):
            hours = range(first, first + HOURS // 2)
            feeding = pool.submit(killer.collector, hours, random.Random(f"collector {first}"))
            killer.detector(feeding, random.Random(f"detector {first}"))
            feeding.result()
            system.settle()
            for job in () if first else JOB_KILLS:
                killer.job(job, random.Random(job))
        killer.over.set()
        notifying.result()
        print(
            *(f"{count:4} {name}: {moment}" for (name, moment), count in sorted(Counter(killer.tally).items())),
            sep="\n",
        )
        system.check(expected)
    for name in ("models", "witnessed", "daily", "incidents", "recommendations"):
        assert rows(system.tables, name) == rows(expected, name) != []
    assert len(killer.tally) == 200
