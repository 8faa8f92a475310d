"""`pvstream collect` on the real clock, through ten real minutes without Kafka."""

import time
from contextlib import closing
from datetime import UTC, datetime

import pytest

from pvstream.kafka.broker import Broker, free_port
from pvstream.kafka.topics import offset_ranges
from pvstream.records.time import TICK_SECONDS, tick_of
from pvstream.settings import load
from pvstream.store.tables import Tables
from tests.chaos.rig import Processes, until
from tests.collect.field import Modbus, inverter

pytestmark = [pytest.mark.stack, pytest.mark.chaos]
AWAY_MINUTES = 10
CONFIG = """
[[collect.sunspec]]
host = "127.0.0.1"
port = {port}
plant = "north"
array = "a1"

[[collect.folders]]
path = "{inbox}"
plant = "south"
array = "a1"
timezone = "UTC"
"""


def test_the_broker_is_away_for_ten_minutes_and_the_collector_is_killed_meanwhile(stack, cli, tmp_path, monkeypatch):
    """A device is polled all the while. An export appears each minute, and is gone again by the next."""
    broker, device = Broker(tmp_path / "kafka", load(broker_port=free_port())), Modbus({1: inverter(4000)})
    (inbox := tmp_path / "inbox").mkdir()
    (config := tmp_path / "collect.toml").write_text(CONFIG.format(port=device.port, inbox=inbox))
    monkeypatch.setenv("PVSTREAM_KAFKA", broker.settings.servers)
    exported = []

    def export():
        for old in inbox.iterdir():
            old.unlink()
        day = 1 + len(exported) // 2
        exported.extend([4000 + day, 4100 + day])
        rows = f"2026-06-{day:02} 12:00,{exported[-2]}\n2026-06-{day:02} 12:05,{exported[-1]}\n"
        (inbox / f"{day}.csv").write_text(f"time,p_ac\n{rows}")

    def messages():
        return sum(end for _, end in offset_ranges(load()).values())

    with broker, closing(Processes(tmp_path / "job.log")) as processes:
        collector = processes.pvstream("collect", "--config", config)
        export()
        until(messages)
        first = tick_of(datetime.now(UTC))
        broker.process.kill()
        broker.stop()
        for minute in range(AWAY_MINUTES):
            if minute in (3, 7):
                processes.kill(collector)
                collector = processes.pvstream("collect", "--config", config)
            export()
            time.sleep(60)
        last = tick_of(datetime.now(UTC))
        broker.start()
        until(lambda: "Kafka answers again" in processes.log.read_text())
        processes.kill(collector)
        assert processes.pvstream("collect", "--config", config, "--once").wait() == 0  # with the running tick
        device.stop()
        cli("detect", "--once")

    stored = Tables(stack.home).read("readings").sort_by("time").to_pandas()
    assert list(stored[stored.plant_id == "south"].p_ac) == exported
    polled = stored[stored.plant_id == "north"]
    ticks = [int(stamp.timestamp()) // TICK_SECONDS for stamp in polled.time]
    assert ticks == list(range(ticks[0], ticks[-1] + 1))
    assert ticks[0] <= first < last <= ticks[-1]
    assert set(polled.p_ac) == {4000}
