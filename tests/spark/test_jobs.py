"""The two jobs on real Kafka, Spark and Delta."""

import base64
import json
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from pvstream.kafka.replay import Replay
from pvstream.kafka.topics import Publisher, create_topics, read_events, read_topic
from pvstream.records.alarm import in_order
from pvstream.records.time import tick_of
from pvstream.settings import METHODS, load
from pvstream.spark.detect import detector
from pvstream.spark.refit import refit
from pvstream.store.alarms import stored_events
from pvstream.store.readings import store_history
from pvstream.store.registry import register
from pvstream.store.tables import Tables
from tests.plants import Plant, at, story

pytestmark = pytest.mark.stack
ROOT = Path(__file__).parents[2]


def send(settings, *values):
    create_topics(settings)
    with closing(Publisher(settings)) as publisher:
        publisher.send(settings.topics.readings, [("north", value) for value in values])


def test_a_refit_stores_what_the_backtest_fits_and_a_second_changes_nothing(stack, spark, cli, tmp_path):
    plant, tables = Plant(3, days=21).drop("a3", at(0), at(17)), Tables(stack.home)
    assert "stored 13,248 new" in cli("load", plant.write(tmp_path / "data"))
    assert "stored 0 new" in cli("load", tmp_path / "data")
    assert "2 RA models, 1 by k-NN" in cli("refit", "--as-of", "2026-05-21")
    version = tables.open("models").version()
    assert "nothing changed" in cli("refit", "--as-of", "2026-05-21")
    assert tables.open("models").version() == version
    stored = tables.read("models").sort_by("array_id").to_pylist()
    for method in METHODS:
        fitted = plant.backtest(at(20), method=method).models.to_table(plant.fleet, method)
        assert [row for row in stored if row["method"] == method] == fitted.to_pylist()


def test_bad_messages_go_to_the_rejects_and_good_ones_are_stored_once(stack, spark, cli):
    good = {"time": "2026-06-01T10:05:00Z", "plant_id": "north", "array_id": "a1", "p_ac": 1}
    bad = [b"\xff{oops", json.dumps(good | {"p_ac": []}).encode(), b'{"plant_id": "north", "array_id": "a1"}']
    send(stack, bad[0], json.dumps([good, good | {"p_ac": 2}]).encode(), *bad[1:])
    cli("detect", "--once")
    send(stack, json.dumps([good | {"p_ac": 3}, good | {"array_id": "a2"}]).encode())
    cli("detect", "--once")

    tables = Tables(stack.home)
    readings = tables.read("readings", columns=["array_id", "p_ac"]).sort_by("array_id")
    assert readings.to_pydict() == {"array_id": ["a1", "a2"], "p_ac": [1, 1]}
    rejects = tables.read("rejects").sort_by("offset").to_pydict()
    assert (rejects["value"], rejects["offset"]) == (bad, [0, 2, 3])
    on_topic = [json.loads(value) for values in read_topic(stack, stack.topics.rejects) for value in values]
    assert {(r["reason"], base64.b64decode(r["value_base64"])) for r in on_topic} == set(
        zip(rejects["reason"], bad, strict=True)
    )


def test_a_running_detector_picks_up_new_arrays_and_models_and_counts_across_a_restart(stack, spark):
    plant = Plant(days=21).scale("a2", at(20, "10:00"), current=0.5)
    tables, settings = Tables(stack.home).create(), load(method="paper")
    with detector(tables, settings) as running:
        replay = Replay(running.sink.publisher)
        replay.publish(plant.table(at(20), at(20, "06:00")))
        running.query.processAllAvailable()
        register(tables, plant.registry)
        store_history(tables, plant.table(stop=at(20)))
        refit(spark, tables, settings, tick_of(at(20)))
        replay.publish(plant.table(at(20, "06:00"), at(20, "10:15")))
        running.query.processAllAvailable()
    assert stored_events(tables) == []
    with detector(tables, settings) as running:
        Replay(running.sink.publisher).publish(plant.table(at(20, "10:15"), at(20, "10:30")))
        running.query.processAllAvailable()
    events = in_order(event for batch in read_events(settings) for event in batch)
    assert story(events) == [("opened", "open_string", "a2")]
    assert events == stored_events(tables) == plant.events(at(20), method="paper")


def test_both_jobs_start_through_spark_submit(stack, cli, tmp_path):
    data = Plant(days=21).scale("a2", at(20, "10:00"), current=0.5).write(tmp_path / "data")
    cli("load", data, "--to", "2026-05-21")
    cli("replay", data, "--from", "2026-05-21")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for job in (["jobs/refit.py", "--as-of", "2026-05-21"], ["jobs/detect.py", "--once"]):
        command = ["spark-submit", "--driver-java-options", stack.stream.java_options, *job]
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr[-3000:]
    assert [json.loads(line)["data"]["kind"] for line in cli("alarms", "--json").splitlines()] == ["open_string"]
    assert "1 alarm, 1 still open" in cli("alarms")
