"""A tick of this code beside a tick of the last release, taking turns, so that other load falls on both alike."""

import io
import random
import subprocess
import tarfile
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from benchmarks.harness import Rig
from benchmarks.ticks import MIDDAY, TICKS, WARM_UP
from benchmarks.tiled import Template, Tiled

RELEASE = "cae1130"


def unpack_release(folder: Path) -> None:
    checkout = Path(__file__).parents[1]
    packed = subprocess.run(["git", "archive", RELEASE], cwd=checkout, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")


def against_release(arrays: int = 100_000) -> None:
    """Both jobs run all the while, each with its own broker and home, and get the same models and readings."""
    template, rng = Template(), random.Random(0)
    fleet, first = Tiled(template, arrays), template.as_of + MIDDAY
    fleet.spread_faults(first + 1, first + 1 + TICKS)
    with ExitStack() as stack:
        unpack_release(release := Path(stack.enter_context(tempfile.TemporaryDirectory())))
        rigs = {"this code": stack.enter_context(Rig()), "the release": stack.enter_context(Rig(release))}
        seconds: dict[str, list[float]] = {name: [] for name in rigs}
        for rig in rigs.values():
            fleet.install(rig.tables)
            rig.start()
        for n in range(1 + WARM_UP + 2 * TICKS):
            messages = list(fleet.messages(first + n))
            for name in sorted(rigs, reverse=n % 2 == 1):
                time.sleep(rng.uniform(0, rigs[name].settings.stream.trigger_seconds))
                published = rigs[name].publish(messages)
                seconds[name].append(rigs[name].wait() - published)
        ours, theirs = (times[1 + WARM_UP :] for times in seconds.values())
        for (name, rig), times in zip(rigs.items(), (ours, theirs), strict=True):
            print(f"| {arrays:,} | {name} | | {median(times):.2f} ({max(times):.2f}) | | | {len(rig.alarms):,} |")
    print(f"{arrays:,} arrays, to stored: {median(ours) / median(theirs):.2f} times the release")
