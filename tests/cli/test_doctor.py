import re
from contextlib import closing
from pathlib import Path

import pytest
from kafka import KafkaAdminClient

from pvstream.java.jars import jar_folder, jars
from pvstream.kafka.broker import free_port
from pvstream.kafka.topics import create_topics
from pvstream.spark.checkpoint import Checkpoint
from pvstream.store.registry import register
from pvstream.store.tables import Tables
from tests.plants import Plant

pytestmark = pytest.mark.stack


def verdicts(printed):
    return {name: verdict for verdict, name in re.findall(r"^(ok|note|FAIL) +(\w+)", printed, re.MULTILINE)}


def test_a_new_set_up_is_told_what_is_left_to_do_and_is_not_changed(stack, cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PVSTREAM_JARS", str(tmp_path / "jars"))
    printed = cli("doctor")
    assert {name for name, verdict in verdicts(printed).items() if verdict == "note"} == {
        "Jars",
        "Kafka",
        "Tables",
        "Notify",
    }
    assert "pvstream fetch" in printed
    assert list(tmp_path.iterdir()) == []


def test_every_fault_is_named_in_one_run(stack, cli, monkeypatch):
    with closing(KafkaAdminClient(bootstrap_servers=stack.servers)) as admin:
        admin.create_topics({stack.topics.readings: {"num_partitions": 1}}, wait_for_metadata=True)
    create_topics(stack)
    register(tables := Tables(stack.home).create(), Plant(days=1).registry)
    Path(Checkpoint(tables, stack).spark).mkdir()
    next(Path(tables.path("alarms")).glob("_delta_log/*.json")).write_text("{")
    monkeypatch.setenv("PVSTREAM_STREAM__SHARDS", "3")
    printed = cli("doctor", "--master", f"spark://127.0.0.1:{free_port()}", code=1)
    assert {name for name, verdict in verdicts(printed).items() if verdict == "FAIL"} == {
        "Spark",
        "Kafka",
        "Files",
        "Tables",
        "Checkpoint",
    }
    for advice in ("LogAppendTime", "alarms table cannot be read", "detect --rebuild", "check --master"):
        assert advice in printed
    assert "doctor --repair` and lose the last write to the alarms table" in printed
    repaired = verdicts(cli("doctor", "--repair", code=1))
    assert (repaired["Files"], repaired["Tables"]) == ("ok", "note")


def test_jars_that_were_brought_along_need_no_network(stack, cli, monkeypatch, tmp_path):
    for jar in jars("spark", stack) + jars("broker", stack):
        (copy := tmp_path / "jars" / jar.relative_to(jar_folder(stack))).parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(jar.read_bytes())
    (no_mirror := tmp_path / "ivy.xml").write_text(
        '<ivysettings><settings defaultResolver="m"/><resolvers><filesystem name="m">'
        f'<artifact pattern="{tmp_path}/none/[artifact].[ext]"/></filesystem></resolvers></ivysettings>'
    )
    monkeypatch.setenv("PVSTREAM_IVY_SETTINGS", str(no_mirror))
    assert f"are in {tmp_path / 'jars'}" in cli("fetch", "--out", tmp_path / "jars")
    copy.write_bytes(b"damaged")
    assert "Could not fetch" in cli("fetch", "--out", tmp_path / "jars", code=1)
