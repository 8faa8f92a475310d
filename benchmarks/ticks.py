"""The time that a tick takes, from its last reading entering Kafka, at midday with 1% of the arrays faulty."""

import random
import time
from dataclasses import dataclass
from statistics import median

from benchmarks.harness import Rig
from benchmarks.tiled import Template, Tiled

MIDDAY = 10 * 12  # ticks into the UTC day; the plants are in Europe
WARM_UP, TICKS = 5, 12


@dataclass
class Timing:
    to_alarm: list[float]
    to_stored: list[float]
    cold_start: float
    peak_memory: int
    alarms: int

    def row(self) -> str:
        spans = (
            f"{median(times):.2f} ({max(times):.2f})" if times else "" for times in (self.to_alarm, self.to_stored)
        )
        return " | ".join([*spans, f"{self.cold_start:.0f}", f"{self.peak_memory / 1e9:.1f}", f"{self.alarms:,}"])


def time_ticks(template: Template, arrays: int, job: str, one_plant: bool = False) -> Timing:
    """A new model version comes into force halfway through the timed ticks."""
    fleet, first, rng = Tiled(template, arrays, one_plant), template.as_of + MIDDAY, random.Random(0)
    fleet.spread_faults(first + 1, first + 1 + TICKS)
    with Rig() as rig:
        if job != "floor":
            fleet.install(rig.tables)
        rig.publish(fleet.messages(first))
        began = time.monotonic()
        rig.start(job)
        timing = Timing([], [], rig.wait() - began, 0, 0)
        for tick in range(first + 1, first + WARM_UP + 1):
            rig.publish(fleet.messages(tick))
            if job != "obvious" or tick == first + WARM_UP:
                rig.wait()
        for n, tick in enumerate(range(first + WARM_UP + 1, first + WARM_UP + 1 + TICKS)):
            if n == TICKS // 2 and job == "pvstream":
                fleet.store_models(rig.tables, tick)
            time.sleep(
                rng.uniform(0, rig.settings.stream.trigger_seconds)
            )  # so that no tick is in step with the trigger
            seen, published = len(rig.alarms), rig.publish(fleet.messages(tick))
            done = rig.wait()
            time.sleep(0.2)
            timing.to_alarm += [rig.alarms[-1][0] - published] if len(rig.alarms) > seen else []
            timing.to_stored += [done - published] if job != "obvious" else []
        timing.peak_memory, timing.alarms = rig.peak_memory, len(rig.alarms)
    print(f"| {arrays:,}{' in one plant' if one_plant else ''} | {job} | {timing.row()} |", flush=True)
    return timing


def header() -> None:
    print("| Arrays | Job | To the alarm, s: median (worst) | To stored, s | Cold start, s | Peak GB | Events |")


def against_obvious(arrays: int = 7000) -> None:
    template = Template()
    ours, theirs = (median(time_ticks(template, arrays, job).to_alarm) for job in ("pvstream", "obvious"))
    print(f"{arrays:,} arrays, to the alarm: {theirs / ours:.1f} times faster than the obvious job")


def one_plant(arrays: int = 20_000) -> None:
    template = Template()
    small, large = (time_ticks(template, size, "pvstream", one_plant=True) for size in (arrays // 10, arrays))
    growth = median(large.to_stored) / median(small.to_stored), large.peak_memory / small.peak_memory
    print("Ten times the plant takes {:.2f} times the time and {:.2f} times the memory".format(*growth))


def against_floor(arrays: int) -> None:
    template = Template()
    ours, floor = (time_ticks(template, arrays, job).to_stored for job in ("pvstream", "floor"))
    ratios = f"{median(ours) / median(floor):.2f} times the floor; the worst tick {max(ours) / median(floor):.2f} times"
    print(f"{arrays:,} arrays, to stored: {ratios}")
