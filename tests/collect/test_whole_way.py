"""From the plant, through real Kafka and Spark, to the tables and a webhook."""

import json
import os
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from pvstream.kafka.broker import free_port
from pvstream.kafka.topics import read_topic
from pvstream.records.time import TICK_SECONDS
from pvstream.store.registry import register
from pvstream.store.tables import Tables
from tests.chaos.rig import until
from tests.collect.field import NOON, inverter, model, samples
from tests.dispatch.desk import Receiver
from tests.plants import Plant, at

pytestmark = pytest.mark.stack

# The collector on a clock that is read from a file, so that a test need not wait for five minutes.
SERVICE = """
import pathlib, sys, threading
from pvstream.collect.collector import collector
from pvstream.settings import load
with collector(load(), pathlib.Path(sys.argv[1]), lambda: pathlib.Path(sys.argv[2]).stat().st_mtime) as running:
    running.run(threading.Event())
"""


def on_topic(settings):
    return [one for values in read_topic(settings, settings.topics.readings) for v in values for one in json.loads(v)]


def test_watch_once_publishes_each_export_once(stack, cli, tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    (inbox / "day.csv").write_text("Time,AC power (kW)\n2026-06-01 12:00,4.5\n2026-06-01 12:05,4.6\n")
    command = ["collect", "--watch", inbox, "--timezone", "Europe/Berlin", "--once"]
    assert "Published 2 readings" in cli(*command)
    assert "Published 0 readings" in cli(*command)
    assert on_topic(stack) == [
        {"time": "2026-06-01T10:00:00Z", "plant_id": "plant", "array_id": "array", "p_ac": 4500},
        {"time": "2026-06-01T10:05:00Z", "plant_id": "plant", "array_id": "array", "p_ac": 4600},
    ]


@pytest.mark.integration
def test_an_outage_goes_from_each_kind_of_source_to_a_webhook(
    stack, spark, modbus, mosquitto, sources, opened, clock, cli, tmp_path
):
    """Each source serves a plant of three arrays, whose second stops at noon."""
    plants = {
        name: Plant(3, days=1, plant_id=name).scale("a2", at(0, "12:00"), current=0) for name in ("bus", "mq", "log")
    }
    for plant in plants.values():
        register(Tables(stack.home).create(), plant.registry)
    frame = plants["log"].table(at(0, "11:40"), at(0, "13:00")).to_pandas()[["time", "array_id", "p_ac", "poa_global"]]
    (inbox := tmp_path / "inbox").mkdir()
    frame.to_csv(inbox / "export.csv", index=False)

    def registers(row):
        return inverter(row.p_ac) + model(302, {"POAI": round(row.poa_global)})

    server, broker = modbus(*map(registers, frame[:3].itertuples())), mosquitto()
    values = [{"topic": "pv/{array}", "path": name, "field": name} for name in ("p_ac", "poa_global")]
    sources(
        sunspec=[server.device(f"a{n}", n, plant="bus") for n in (1, 2, 3)],
        mqtt=[{"url": broker.url, "plant": "mq", "values": values}],
        folders=[{"path": str(inbox), "plant": "log"}],
    )
    with opened() as running, ThreadPoolExecutor(1) as pool:
        (gateway, listener, watcher), stop = running.sources, threading.Event()
        pool.submit(listener.follow, stop)
        try:
            until(broker.has_subscriber)
            for time, rows in frame.groupby("time"):
                clock.now, before = time.timestamp(), samples(running.buffer)
                broker.publish(*((f"pv/{row.array_id}", row.to_json()) for _, row in rows.iterrows()))
                until(lambda before=before: samples(running.buffer) == before + 6)
                server.units = dict(enumerate(map(registers, rows.itertuples()), 1))
                gateway.once()
        finally:
            stop.set()
        clock.now += TICK_SECONDS
        watcher.once()
        running.buffer.close_ticks()
        running.send_once()
    assert running.sent == 3 * len(frame)

    cli("detect", "--once")
    with Receiver() as desk:
        cli("notify", "--webhook", desk.url, "--once")
        desk.shutdown()
    told = {(event["data"]["plant_id"], event["data"]["array_id"], event["data"]["kind"]) for event in desk.taken}
    assert told == {(name, "a2", "outage") for name in plants}


def test_with_kafka_away_and_the_collector_killed_every_reading_is_stored_once(
    stack, spark, modbus, sources, cli, tmp_path, monkeypatch
):
    server, memory, clock = modbus(inverter(4000)), tmp_path / "memory", tmp_path / "clock"
    sources(sunspec=[server.device("a1")], poll_seconds=0.05)

    def start(kafka):
        monkeypatch.setenv("PVSTREAM_KAFKA", kafka)
        return subprocess.Popen([sys.executable, "-c", SERVICE, memory, clock])

    def count(query):
        with closing(sqlite3.connect(memory / "buffer.db", timeout=60)) as db:
            return db.execute(f"select count(*) from {query}").fetchone()[0]

    def move_to(tick):
        os.utime(clock, (NOON + tick * TICK_SECONDS,) * 2)

    def sampled(tick):
        move_to(tick)
        until(lambda: (memory / "scratch").exists() and count(f"samples where time = {NOON + tick * TICK_SECONDS}"))

    clock.touch()
    move_to(0)
    process = start(f"127.0.0.1:{free_port()}")
    try:
        for tick in range(3):
            sampled(tick)
        until(lambda: count("waiting") == 2)
        process.kill()  # with two readings waiting, and the samples of a third
        process.wait()
        move_to(3)
        process = start(stack.kafka)
        sampled(3)
        server.silent.add(1)
        move_to(4)
        until(lambda: not count(f"samples where time < {NOON + 4 * TICK_SECONDS}") and not count("waiting"))
    finally:
        process.kill()
        process.wait()
    cli("detect", "--once")
    stored = Tables(stack.home).read("readings").sort_by("time").to_pandas()
    assert list(stored.time.dt.strftime("%H:%M")) == ["12:00", "12:05", "12:10", "12:15"]
    assert set(stored.p_ac) == {4000}
    assert len(on_topic(stack)) == 4
