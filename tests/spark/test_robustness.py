"""What must not stop the stream, or cost it readings, on the real stack."""

import json
import threading
from contextlib import closing

import confluent_kafka
import pyarrow as pa
import pytest

from pvstream.kafka.sizing import first_limit
from pvstream.kafka.topics import Publisher, admin_of, create_topics, offset_ranges, read_topic
from pvstream.records.alarm import event_table
from pvstream.records.time import tick_of
from pvstream.settings import load
from pvstream.spark import detect as stream
from pvstream.spark.detect import detector
from pvstream.spark.watch import Watch
from pvstream.store.alarms import stored_events
from pvstream.store.models import refits
from pvstream.store.nights import night_notes, nights
from pvstream.store.readings import store_history
from pvstream.store.registry import register
from pvstream.store.status import Status
from pvstream.store.tables import Tables
from tests.chaos.rig import until
from tests.plants import Plant, at, story
from tests.spark.test_jobs import send
from tests.spark.test_operations import prepared, publish

pytestmark = pytest.mark.stack
GOOD = {"time": "2026-06-01T10:05:00Z", "plant_id": "north", "array_id": "a1", "p_ac": 1}


def stored(tables):
    return tables.dataset("readings").count_rows()


def test_huge_fields_are_rejected_and_aborted_messages_are_neither_stored_nor_waited_for(stack, spark):
    tables, long_time = Tables(stack.home).create(), "2026-10-25T02:30:00." + "0" * 990_000
    register(tables, Plant(1, days=1, plant_id="zoned", timezone="Europe/Madrid").registry)
    huge = [GOOD | {"time": long_time}, GOOD | {"time": long_time, "plant_id": "zoned"}, GOOD | {"p_ac": long_time}]
    send(stack, *(json.dumps(reading).encode() for reading in huge))
    producer = confluent_kafka.Producer({"bootstrap.servers": stack.servers, "transactional.id": stack.topics.readings})
    producer.init_transactions(60)

    def transaction(names, end):
        producer.begin_transaction()
        for name in names:
            producer.produce(stack.topics.readings, json.dumps(GOOD | {"array_id": name}), "north")
        producer.flush()
        end()

    transaction(["aborted"], producer.abort_transaction)
    transaction(["kept"], producer.commit_transaction)
    transaction(["aborted"] * 9, producer.abort_transaction)
    with detector(tables, stack) as running:
        ends = {partition: end for partition, (_, end) in offset_ranges(stack).items() if end}
        until(lambda: running.keep_watch() and running.sink.watch.offsets == ends)
    assert tables.read("readings")["array_id"].to_pylist() == ["kept"]
    on_topic = [value for values in read_topic(stack, stack.topics.rejects) for value in values]
    assert len(on_topic) == tables.dataset("rejects").count_rows() == 3


def remake_topic(settings):
    with closing(admin_of(settings)) as admin:
        admin.delete_topics([settings.topics.readings])
        until(lambda: settings.topics.readings not in admin.list_topics())
    create_topics(settings)


def test_a_topic_that_is_made_again_is_read_from_its_beginning_and_alarms_go_on(stack, spark, cli, monkeypatch):
    """The first time the detector is stopped, and the second time it runs. Each new topic is longer than the last."""
    plant = Plant(days=1).scale("a1", at(0, "09:00"), at(0, "12:00"), current=0)
    tables, done = prepared(stack, plant), threading.Event()
    publish(stack, plant.table(at(0, "08:00"), at(0, "10:00")))
    cli("detect", "--once")
    remake_topic(stack)
    publish(stack, plant.table(at(0, "10:00"), at(0, "13:00")))

    keep_watch = stream.Detector.keep_watch
    monkeypatch.setattr(stream.Detector, "keep_watch", lambda self: not done.is_set() and keep_watch(self))
    (running := threading.Thread(target=stream.detect, args=[Tables(stack.home), stack, False])).start()
    try:
        until(lambda: stored(tables) == 4 * 5 * 12)
        first = Status.load(tables.home).remade_at
        remake_topic(stack)
        publish(stack, plant.table(at(0, "13:00"), at(0, "17:00")))
        until(lambda: stored(tables) == 4 * 9 * 12 and Status.load(tables.home).remade_at > first > 0)
    finally:
        done.set()
        running.join()
    assert story(stored_events(tables)) == [("opened", "outage", "a1"), ("resolved", "outage", "a1")]
    assert "deleted and made again" in cli("status", code=1)


def test_a_batch_is_bounded_in_readings_however_many_a_message_holds(stack, spark):
    settings, tables = load(stream={"batch_readings": 1000}), Tables(stack.home).create()

    def arrays(prefix, messages, each):
        lists = ([GOOD | {"array_id": f"{prefix}{m}-{n}"} for n in range(each)] for m in range(messages))
        return [json.dumps(readings).encode() for readings in lists]

    send(settings, *arrays("a", 30, 100))
    with detector(tables, settings) as running:
        running.query.processAllAvailable()
        assert [progress.numInputRows for progress in running.query.recentProgress if progress.numInputRows] == [10] * 3
        send(settings, *arrays("b", 2, 500))
        until(lambda: running.keep_watch() and running.sink.limit == 2)
        send(settings, *arrays("c", 500, 1))
        until(lambda: running.keep_watch() and Status.load(tables.home).readings == 4500)
        assert running.sink.limit == 1000
    assert stored(tables) == 4500


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_messages_get_a_safe_first_limit(stack, codec):
    create_topics(stack)
    producer = confluent_kafka.Producer({"bootstrap.servers": stack.servers, "compression.type": codec})
    producer.produce(stack.topics.readings, json.dumps([GOOD] * 500))
    producer.flush()
    assert first_limit(stack, {}) == stack.stream.batch_readings // 500


def test_the_watch_outlives_a_full_disk_and_any_other_failure(stack, monkeypatch, caplog):
    monkeypatch.setattr("pvstream.spark.watch._BEAT_SECONDS", 0.05)
    tables = Tables(stack.home).create()
    create_topics(stack)
    (draft := tables.home / "status.tmp").symlink_to("/dev/full")
    with closing(Publisher(stack)) as publisher, (watch := Watch(tables, stack, publisher)).keeping():
        until(lambda: "No space left" in caplog.text)
        draft.unlink()
        (tables.home / "locks/alarms.lock").unlink(missing_ok=True)
        (blocked := tables.home / "locks/alarms.lock").mkdir()
        watch.status.silence_due = tick_of(at(0))
        until(lambda: "watch over the topic failed" in caplog.text)
        blocked.rmdir()
        until(lambda: Status.load(tables.home).topic_silent)


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])


def test_after_a_power_cut_the_last_batch_is_done_again_and_older_damage_is_named(stack, spark, cli):
    plant = Plant(days=1).scale("a1", at(0, "09:00"), at(0, "12:00"), current=0)
    tables = prepared(stack, plant)
    publish(stack, plant.table(stop=at(0, "10:00")))
    cli("detect", "--once")
    checkpoint = tables.home / "checkpoints/detect"
    for path in (tables.home / "status.json", checkpoint / "spark/commits/0"):
        cut_short(path)
    assert "done again" in cli("detect", "--once")
    cut_short(checkpoint / "pin.json")
    publish(stack, plant.table(at(0, "10:00")))
    cli("detect", "--once")
    assert (stored_events(tables), stored(tables)) == (plant.events(), len(plant.table()))

    for path in [
        checkpoint / "identity.json",
        checkpoint / "spark/offsets/0",
        *checkpoint.glob("spark/state/*/0/1.delta"),
    ]:
        whole = path.read_bytes()
        cut_short(path)
        for said in (cli("doctor", code=1), cli("detect", "--once", code=2)):
            assert f"{path.name}: run `pvstream detect --rebuild`" in said
        path.write_bytes(whole)


def test_a_plant_that_cannot_be_fitted_keeps_its_models_and_costs_no_other(stack, spark, cli):
    plants, tables = (
        [Plant(2, days=22, plant_id=name) for name in ("east", "north", "west")],
        Tables(stack.home).create(),
    )
    for plant in plants:
        register(tables, plant.registry)
        store_history(tables, plant.table())
    cli("refit", "--as-of", "2026-05-21")

    def spoil(plant_id):
        rows = event_table(Plant(2, days=1, plant_id=plant_id).scale("a1", at(0, "10:00"), current=0).events()[:1])
        with tables.writing("alarms"):
            tables.write("alarms", rows.set_column(rows.column_names.index("event"), "event", pa.array(["{"])))

    spoil("north")
    said = cli("refit", "--as-of", "2026-05-22")
    assert "north could not be fitted, and keeps the models" in said
    assert "north: the last night could not judge it: DecodeError" in said
    assert list(night_notes(tables).values()) == [["north"]]
    models = tables.read("models").to_pandas().query("method == 'paper' and array_id == 'a1'")
    changed = models.groupby("plant_id").w0.agg(["count", "nunique"])
    assert changed.to_numpy().tolist() == [[2, 2], [2, 1], [2, 2]]
    assert "The last refit failed for north" in cli("status", code=1)

    spoil("east")
    spoil("west")
    assert "No plant could be fitted" in cli("refit", "--as-of", "2026-05-23", code=1)
    assert len(refits(tables)) == 2
    assert nights(tables) == [tick_of(at(21))]
