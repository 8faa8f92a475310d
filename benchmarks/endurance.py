"""Catching up after a day's downtime, and a long run of ticks."""

import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from statistics import median

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource

from benchmarks.harness import Rig
from benchmarks.tiled import Template, Tiled
from pvstream.records.alarm import OPENED, decode
from pvstream.records.time import TICK_SECONDS, TICKS_PER_DAY, iso, tick_of, time_of
from pvstream.store.readings import listing
from pvstream.store.status import Status


def backlog(arrays: int = 7000) -> None:
    """The readings are of the last day, and Kafka holds each with the time at which it would have come."""
    template = Template(start=tick_of(datetime.now(UTC)) - 22 * TICKS_PER_DAY - 1)
    fleet = Tiled(template, arrays)
    fleet.spread_faults(template.as_of, template.stop)
    with Rig() as rig:
        with closing(KafkaAdminClient(bootstrap_servers=rig.settings.servers)) as admin:
            admin.alter_configs(
                [ConfigResource("topic", rig.settings.topics.readings, {"message.timestamp.type": "CreateTime"})]
            )
        fleet.install(rig.tables)
        rig.publish(fleet.messages(template.as_of), template.as_of * TICK_SECONDS * 1000)
        subprocess.run([sys.executable, "-m", "pvstream", "detect", "--once"], env=rig.environment, check=True)
        for tick in range(template.as_of + 1, template.stop):
            rig.publish(fleet.messages(tick), tick * TICK_SECONDS * 1000)
        began = time.monotonic()
        rig.start()
        seconds, batches = rig.wait() - began, Status.load(rig.tables.home).batches - 1
        time.sleep(10)
        kinds = Counter(event.data.kind for event in (decode(value) for _, value in rig.alarms) if event.type == OPENED)
        print(f"Backlog of {rig.sent - arrays:,} readings: {seconds:.0f} s from launch, in {batches} batches, ", end="")
        print(f"{rig.peak_memory / 1e9:.1f} GB at most. no_signal alarms: {kinds['no_signal']}; all: {dict(kinds)}")


def _files(folder: Path) -> list[int]:
    sizes = []
    for path in folder.rglob("*"):
        try:
            sizes += [path.stat().st_size] if path.is_file() else []
        except FileNotFoundError:  # the stream's own cleaning
            continue
    return sizes


def soak(arrays: int = 400, ticks: int = 2000) -> None:
    """One batch a tick, and the nightly job after each day. Retention is cut to fit: a week passes in minutes."""
    days = -(-ticks // TICKS_PER_DAY)
    template = Template(21 + days, days)
    fleet, times = Tiled(template, arrays), []
    fleet.spread_faults(template.as_of, template.as_of + ticks, share=0.01 * days)
    short = {"PVSTREAM_RETENTION__READINGS_DAYS": "2", "PVSTREAM_RETENTION__MODELS_DAYS": "2"}
    short |= {"PVSTREAM_STREAM__SHARDS": "2"}
    print("| Ticks | Median tick, s | Memory, GB | Checkpoint, kB (files) | Live readings files | Files under tables |")
    with Rig(PVSTREAM_STREAM__TRIGGER_SECONDS="0", PVSTREAM_RETENTION__HISTORY_HOURS="0", **short) as rig:
        fleet.install(rig.tables)
        rig.start()
        for done, tick in enumerate(range(template.as_of, template.as_of + ticks), 1):
            published = rig.publish(fleet.messages(tick))
            times.append(rig.wait() - published)
            if done % TICKS_PER_DAY == 0 or done == ticks:
                checkpoint, stored = _files(rig.tables.home / "checkpoints"), _files(rig.tables.home / "tables")
                cells = (
                    f"{median(times):.2f} | {rig.memory / 1e9:.2f} | {sum(checkpoint) / 1e3:,.0f} ({len(checkpoint)})"
                )
                print(f"| {done:,} | {cells} | {len(listing(rig.tables))} | {len(stored):,} |", flush=True)
                times = []
            if done % TICKS_PER_DAY == 0:
                nightly = [sys.executable, "-m", "pvstream", "refit", "--as-of", iso(time_of(tick + 1))]
                subprocess.run(nightly, env=rig.environment, check=True, stdout=subprocess.DEVNULL)
                time.sleep(1)
