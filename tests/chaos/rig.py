"""A detector in a process of its own, and the check that a disturbance left no trace."""

import os
import signal
import subprocess
import time
from contextlib import closing, suppress
from functools import cache

import psutil
import pyarrow as pa

from pvstream.cli import main
from pvstream.detection.backtest import Backtest
from pvstream.detection.state import State
from pvstream.detection.step import Clock, step
from pvstream.kafka.replay import Replay
from pvstream.kafka.topics import Publisher, create_topics, offset_ranges, read_events
from pvstream.records.fleet import Fleet
from pvstream.records.reading import micros
from pvstream.records.time import TICKS_PER_DAY, tick_of_micros
from pvstream.settings import load
from pvstream.simulation.faults import Fault
from pvstream.simulation.fleet import Simulation
from pvstream.spark.checkpoint import stored_offsets
from pvstream.store.alarms import stored_events
from pvstream.store.readings import KEY, store_history
from pvstream.store.registry import register
from pvstream.store.tables import Tables
from tests.chaos.forked import Forked


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def is_stored(tables, settings, ranges):
    """Whether the readings topic is stored to the ends of these ranges. It takes a moment, as it is asked in loops."""
    time.sleep(0.1)
    ends = {partition: end for partition, (_, end) in ranges.items() if end}
    return stored_offsets(tables, settings.topics.readings, list(ends)) == ends


class Days:
    """Thirty arrays over 20 days. In the last three, faults open or end in nearly every sunny hour."""

    def __init__(self):
        simulation = Simulation(30, 20, seed=1)
        self.arrays, self.stop, self.start = simulation.arrays, simulation.stop, simulation.stop - 3 * TICKS_PER_DAY
        simulation.faults = []
        for n, array in enumerate(self.arrays.to_pylist()):
            onset = self.start + n % 3 * TICKS_PER_DAY + 8 * 12 + n // 3 * 8
            simulation.faults.append(
                Fault(array["plant_id"], array["array_id"], "outage", onset, onset + 15 + 7 * n, n % 2 / 2, 1)
            )
        self._readings = pa.concat_tables(simulation.readings()).sort_by("time")
        self._ticks = tick_of_micros(micros(self._readings))
        backtest = Backtest(Fleet(self.arrays), load())
        list(backtest.run([self._readings], self.start, self.start + 1))
        self.fleet, self.models = backtest.fleet, backtest.models

    def between(self, start, stop):
        return self._readings.filter((self._ticks >= start) & (self._ticks < stop))

    def events(self, stop, later_models=None):
        """What an undisturbed run raises. `test_run` shows that the stream and the kernel alone agree."""
        models = {self.start: self.models} | (later_models or {})
        return step(State(), self.fleet, models, self.between(self.start, stop), load(), Clock()).events


days = cache(Days)


class Processes:
    """They write to one log, and none outlives `close`."""

    def __init__(self, log):
        self.log, self.processes = log, []

    def launch(self, *command, **variables):
        with self.log.open("ab") as log:
            process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, env=os.environ | variables)
        self.processes.append(process)
        return process

    def fork(self, function, argument, **variables):
        self.processes.append(process := Forked(function, argument, self.log, os.environ | variables))
        return process

    def pvstream(self, *arguments, **variables):
        return self.fork(main, list(map(str, arguments)), **variables)

    def kill(self, process):
        """kill -9, of the process and all under it."""
        with suppress(psutil.NoSuchProcess):
            for victim in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    victim.send_signal(signal.SIGKILL)
        process.wait()

    def close(self):
        for process in self.processes:
            if process.poll() is None:
                self.kill(process)


class Rig(Processes):
    def __init__(self, settings, log):
        super().__init__(log)
        self.settings, self.tables, self.days = settings, Tables(settings.home).create(), days()
        self.sent, self.job = self.days.start, None
        register(self.tables, self.days.arrays)
        store_history(self.tables, self.days.between(0, self.days.start))
        with self.tables.writing("models"):
            self.tables.write("models", self.days.models.to_table(self.days.fleet, "witness"))
        create_topics(settings)

    def start(self, *flags, **variables):
        self.job = self.pvstream("detect", *flags, **variables)

    def kill(self, process=None):
        super().kill(process or self.job)

    def publish(self, ticks):
        with closing(Publisher(self.settings)) as publisher:
            Replay(publisher).publish(self.days.between(self.sent, self.sent + ticks))
        self.sent = min(self.sent + ticks, self.days.stop)

    def publish_through_next_event(self):
        """Returns that event."""
        event = next(
            e for e in self.days.events(self.days.stop) if tick_of_micros(int(e.time.timestamp() * 1e6)) >= self.sent
        )
        self.publish(int(event.time.timestamp()) // 300 + 3 - self.sent)
        return event

    def on_topic(self):
        return {event.id for events in read_events(self.settings) for event in events if event.data.plant_id}

    def stored(self):
        return [event for event in stored_events(self.tables) if event.data.plant_id]

    def settle(self):
        """Wait until all that was published is stored."""

        def done():
            assert self.job.poll() is None, self.log.read_text()
            return is_stored(self.tables, self.settings, ends)

        ends = offset_ranges(self.settings)
        until(done)

    def check(self, later_models=None):
        expected = self.days.events(self.sent, later_models)
        assert len(expected) > 0
        assert self.stored() == expected
        assert self.tables.dataset("alarms").count_rows() == len(stored_events(self.tables))
        assert self.on_topic() == {event.id for event in expected}
        order = [(name, "ascending") for name in KEY]
        wanted = self.days.between(0, self.sent).sort_by(order)
        assert self.tables.read("readings", columns=wanted.column_names).sort_by(order).equals(wanted)
