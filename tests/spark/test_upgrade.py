"""A home that the last release wrote goes on under this code.

release-home.tar.gz was made by that release's own commands. To make it again, unpack the release with `git archive`
and run `python -m tests.spark.test_upgrade FOLDER` on that folder.
"""

import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

from pvstream.kafka.broker import Broker, free_port
from pvstream.kafka.topics import read_events
from pvstream.records.alarm import RESOLVED
from pvstream.settings import load
from pvstream.store.alarms import stored_events
from pvstream.store.status import Status
from pvstream.store.tables import Tables
from tests.plants import Plant, at, story
from tests.spark.test_operations import publish

pytestmark = pytest.mark.stack
STORED, TOPIC = Path(__file__).with_name("release-home.tar.gz"), "readings-of-the-release"
START, UPGRADE = at(20), at(20, "11:30")


def faulty_plant():
    return Plant(3, days=21).scale("a2", at(20, "10:00"), at(20, "13:00"), current=0.5)


def test_an_alarm_that_the_release_opened_is_resolved_from_its_checkpoint(stack, spark, cli, monkeypatch):
    monkeypatch.setenv("PVSTREAM_TOPICS__READINGS", TOPIC)
    settings, plant, tables = load(), faulty_plant(), Tables(stack.home)
    with tarfile.open(STORED) as archive:
        archive.extractall(tables.home, filter="data")
    [opened], before = stored_events(tables), Status.load(tables.home)
    assert story([opened]) == [("opened", "open_string", "a2")]

    publish(settings, plant.table(START))  # the part that the release has read, at the same offsets, and the rest
    assert "rebuilt" not in cli("detect", "--once")
    new = [event for events in read_events(settings) for event in events]
    assert {event.data.alarm_id for event in new} == {opened.data.alarm_id}
    assert (new[-1].type, new[-1].data.since) == (RESOLVED, opened.data.since)
    assert at(20, "13:00") < new[-1].time < at(20, "14:30")
    assert stored_events(tables) == [opened, *new]
    after = Status.load(tables.home)
    assert (after.readings - before.readings, after.late, after.rejects) == (len(plant.table(UPGRADE)), 0, 0)
    cli("doctor")


def store_home(release):
    with tempfile.TemporaryDirectory() as name, Broker(Path(name), load(broker_port=free_port())) as broker:
        home, data = Path(name, "home"), faulty_plant().write(Path(name, "data"))
        given = {"HOME": home, "KAFKA": broker.settings.servers, "STREAM__SHARDS": 4, "TOPICS__PARTITIONS": 2}
        given |= {"TOPICS__READINGS": TOPIC}
        short = {"RETENTION__READINGS_DAYS": 1, "RETENTION__HISTORY_HOURS": 0}
        for command, more in (
            (["load", data, "--to", START], {}),
            (["refit", "--as-of", START], {}),
            (["refit", "--as-of", START], short),  # drops the history, which is most of the size
            (["replay", data, "--from", START, "--to", UPGRADE], {}),
            (["detect", "--once"], {}),
        ):
            variables = {f"PVSTREAM_{key}": str(value) for key, value in (given | more).items()}
            environment = os.environ | variables | {"PYTHONPATH": release}
            subprocess.run(
                [sys.executable, "-m", "pvstream", *map(str, command)], cwd=name, env=environment, check=True
            )
        with tarfile.open(STORED, "w:gz") as archive:
            for part in ("tables", "checkpoints", "status.json"):
                archive.add(home / part, part)


if __name__ == "__main__":
    store_home(os.path.abspath(sys.argv[1]))
