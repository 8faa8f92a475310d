"""Running it for a year: checkpoints, lost offsets, silence, upkeep and health, on the real stack."""

import json
import shutil
import urllib.request
from contextlib import closing
from datetime import UTC, datetime

import pandas as pd
import pyarrow as pa
import pytest
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition

from pvstream.kafka.broker import free_port
from pvstream.kafka.replay import Replay
from pvstream.kafka.topics import Publisher, create_topics, offset_ranges
from pvstream.records.time import tick_of
from pvstream.settings import load
from pvstream.spark.detect import detector
from pvstream.store.alarms import stored_events
from pvstream.store.models import refits
from pvstream.store.readings import listing, store_history
from pvstream.store.registry import register
from pvstream.store.status import Status
from pvstream.store.tables import Tables
from tests.chaos.rig import until
from tests.plants import Plant, at, story

pytestmark = pytest.mark.stack


def publish(settings, readings):
    create_topics(settings)
    with closing(Publisher(settings)) as publisher:
        Replay(publisher).publish(readings)


def prepared(settings, plant):
    tables = Tables(settings.home).create()
    register(tables, plant.registry)
    return tables


def test_a_lost_or_unfitting_checkpoint_is_rebuilt_with_its_open_alarms(stack, spark, cli, monkeypatch):
    plant = (
        Plant(days=1).scale("a1", at(0, "09:00"), at(0, "15:00"), current=0).drop("a2", at(0, "10:00"), at(0, "13:00"))
    )
    tables = prepared(stack, plant)
    publish(stack, plant.table(stop=at(0, "11:00")))
    cli("detect", "--once")
    shutil.rmtree(tables.home / "checkpoints")
    assert "rebuilt from the tables" in cli("detect", "--once")
    publish(stack, plant.table(at(0, "11:00"), at(0, "14:00")))
    cli("detect", "--once")

    monkeypatch.setenv("PVSTREAM_STREAM__SHARDS", "3")
    publish(stack, plant.table(at(0, "14:00")))
    assert "has 4 shards, not 3: set stream.shards back, or run `pvstream detect --rebuild`" in cli(
        "detect", "--once", code=2
    )
    cli("detect", "--once", "--rebuild")
    assert [(e.id, e.time, e.data.summary) for e in stored_events(tables)] == [
        (e.id, e.time, e.data.summary) for e in plant.events()
    ]
    assert len(plant.events()) == 4
    assert Status.load(tables.home).readings == tables.dataset("readings").count_rows() == len(plant.table())

    (tables.home / "checkpoints/detect/identity.json").write_text('{"format": 2}')
    assert "has format 2, newer than 1: upgrade pvstream" in cli("detect", "--once", code=2)


def test_offsets_lost_to_retention_are_reported_and_the_stream_goes_on(stack, spark, cli):
    plant = Plant(2, days=1)
    tables = prepared(stack, plant)
    publish(stack, plant.table(stop=at(0, "01:00")))
    cli("detect", "--once")
    publish(stack, plant.table(at(0, "01:00"), at(0, "02:00")))
    [partition] = [number for number, (_, end) in offset_ranges(stack).items() if end]
    with closing(KafkaAdminClient(bootstrap_servers=stack.servers)) as admin:
        admin.delete_records({TopicPartition(stack.topics.readings, partition): 20})
    assert "lost to Kafka's retention: offsets 12 to 19" in cli("detect", "--once")
    assert tables.read("rejects")["reason"].to_pylist() == ["lost to Kafka's retention: offsets 12 to 19"]
    assert tables.dataset("readings").count_rows() == 2 * 16
    said = cli("status", code=1)
    assert "8 messages lost" in said
    assert "Kafka dropped readings" in said


def test_a_fast_clock_a_backfill_and_an_unknown_array_each_end_where_they_should(stack, spark, cli):
    plant, late = Plant(3, days=16), at(15, "10:00")
    tables = Tables(stack.home).create()
    register(tables, plant.registry[:2])
    fast = Plant(1, days=17).scale(None, at(0), current=0).table(at(16, "10:00"), at(16, "10:05"))
    publish(stack, plant.table(at(15, "09:00"), late))
    publish(stack, fast)
    publish(stack, plant.table(late, at(15, "10:30")))
    cli("detect", "--once")
    publish(stack, Plant(1, days=1).scale(None, at(0), current=0).table(at(0, "10:00"), at(0, "12:00")))
    cli("detect", "--once")
    true_row = Plant(1, days=17).table(at(16, "10:00"), at(16, "10:05"))
    assert store_history(tables, true_row) == 1

    assert tables.read("rejects")["reason"].to_pylist() == ["fast clock: stamped far ahead of the rest of its plant"]
    stored = tables.read("readings").to_pandas().groupby(["date", "array_id"]).size()
    assert stored.tolist() == [24, 18, 18, 18, 1]
    assert stored_events(tables) == []
    status = Status.load(tables.home)
    assert (status.late, status.unknown) == (24, 18)


def test_a_silent_topic_is_one_alarm_for_the_fleet_and_health_shows_it(stack, spark, cli, monkeypatch):
    """It is noon at the plants, whose last readings reached Kafka an hour ago."""
    now = pd.Timestamp(datetime.now(UTC)).floor("5min")
    longitude = (12 - now.hour - now.minute / 60) * 15
    monkeypatch.setenv("PVSTREAM_HEALTH__METRICS_PORT", str(port := free_port()))
    settings, tables = load(), Tables(stack.home).create()
    for name in ("north", "south"):
        register(tables, Plant(1, days=1, plant_id=name, latitude=0, longitude=longitude).registry)
    with closing(KafkaAdminClient(bootstrap_servers=stack.servers)) as admin:
        admin.create_topics({stack.topics.readings: {"num_partitions": 1}})  # its producers set the times

    def send(minutes_ago):
        when = now - pd.Timedelta(minutes=minutes_ago)
        reading = {
            "time": when.isoformat(),
            "array_id": "a1",
            "p_ac": 4000 + minutes_ago,
            "poa_global": 900 + minutes_ago,
        }
        with closing(KafkaProducer(bootstrap_servers=stack.servers)) as producer:
            message = json.dumps([reading | {"plant_id": name} for name in ("north", "south")]).encode()
            producer.send(
                stack.topics.readings, message, timestamp_ms=None if minutes_ago == 0 else when.value // 10**6
            ).get()

    def metrics():
        lines = urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()
        return {line.split()[0]: float(line.split()[1]) for line in lines if not line.startswith("#")}

    for minutes in (70, 65, 60):
        send(minutes)
    with detector(tables, settings) as running:
        assert "already running" in cli("detect", code=1)
        until(lambda: Status.load(tables.home).topic_silent, 60)
        said = cli("status", code=1)
        assert "topic is silent" in said
        assert "budget is missed" in said
        assert "No refit has run" in said
        seen = metrics()
        assert (seen["pvstream_healthy"], seen["pvstream_open_alarms"], seen["pvstream_arrays_not_judged"]) == (0, 1, 2)

        cli("refit")
        send(0)
        running.query.processAllAvailable()
        cli("status")
        seen = metrics()
        assert (seen["pvstream_healthy"], seen["pvstream_readings_total"], seen["pvstream_open_alarms"]) == (1, 8, 0)
        assert "The last refit is" in cli("status", "--config", _stale(tables.home), code=1)
    events = stored_events(tables)
    assert story(events) == [("opened", "no_signal", "plant"), ("resolved", "no_signal", "plant")]
    assert [event.data.plant_id for event in events] == [None, None]
    assert "not running" in cli("status", code=1)


def _stale(home):
    (path := home / "strict.toml").write_text("[health]\nrefit_hours = 1e-9")
    return path


def test_the_nightly_job_sorts_finished_days_applies_retention_and_spark_reads_the_result(
    stack, spark, cli, monkeypatch
):
    plant = Plant(2, days=6)
    tables = prepared(stack, plant)
    store_history(tables, plant.table(stop=at(4)))
    publish(stack, plant.table(at(4)))
    cli("detect", "--once")
    for name, value in {"READINGS_DAYS": 2, "MODELS_DAYS": 1, "HISTORY_HOURS": 0}.items():
        monkeypatch.setenv(f"PVSTREAM_RETENTION__{name}", str(value))
    for day in (2, 3, 5):
        cli("refit", "--as-of", at(day).isoformat())
    assert sorted((file.day.day, file.is_sorted) for file in listing(tables)) == [(4, True), (5, True), (6, False)]
    assert len(list((tables.home / "tables/readings").glob("date=*/*.parquet"))) == 3
    assert refits(tables) == [tick_of(at(3)), tick_of(at(5))]
    by_spark = spark.read.format("delta").load(tables.path("readings")).where(f"time >= '{at(4, '12:00')}'")
    wanted = plant.table(at(4, "12:00"))
    assert by_spark.orderBy("time", "array_id").drop("date").toArrow().cast(wanted.schema).equals(wanted)


def test_a_corrupt_model_is_shown_and_the_other_arrays_are_judged(stack, spark, cli):
    plant = Plant(days=21).scale("a2", at(20, "10:00"), current=0.5)
    tables, rows = prepared(stack, plant), plant.backtest(at(20)).models.to_table(plant.fleet, "witness")
    broken = pa.array([float("nan"), *rows["w0"].to_pylist()[1:]])
    with tables.writing("models"):
        tables.write("models", rows.set_column(rows.column_names.index("w0"), "w0", broken))
    publish(stack, plant.table(at(20)))
    cli("detect", "--once")
    assert story(stored_events(tables)) == [("opened", "open_string", "a2")]
    assert "corrupt for 1 of the arrays" in cli("status", code=1)
