"""Readings as fleets send them, through real Kafka. Each way of sending is one plant of three arrays."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pvstream.kafka.topics import create_topics, read_events, topic_configs
from pvstream.records.alarm import RESOLVED, in_order
from pvstream.store.status import Status
from pvstream.store.tables import Tables
from tests.plants import Plant, at, opened, story
from tests.spark.test_operations import prepared, publish

pytestmark = pytest.mark.stack
START, DAYS = at(16), 19
HABITS = {
    "one-behind": "array=a2,lag=15",
    **{f"inverters-{minutes}": f"every={minutes}" for minutes in (15, 30, 60)},
    **{f"plant-{minutes}": f"every={minutes},by=plant" for minutes in (45, 60, 1440)},
}


def faulty(name):
    """An outage of one array, and later the loss of half of another's strings."""
    plant = Plant(3, DAYS, name).scale("a2", at(17, "09:00"), at(17, "11:00"), current=0)
    return plant.scale("a3", at(17, "13:00"), at(17, "15:00"), current=0.5)


def dying(name):
    return Plant(3, DAYS, name).drop(None, at(17, "09:00"))


def written(plants, path):
    (path / "readings").mkdir(parents=True)
    registry = pa.concat_tables(plant.registry for plant in plants).to_pandas()
    registry.dropna(axis="columns", how="all").to_csv(path / "arrays.csv", index=False)
    pq.write_table(pa.concat_tables(plant.table() for plant in plants), path / "readings/all.parquet")
    return path


def on_topic(settings, plant_id):
    found = {event.id: event for events in read_events(settings) for event in events}
    return in_order(event for event in found.values() if event.data.plant_id == plant_id)


def assert_as_in_lockstep(events, plant):
    lockstep = plant.events(START)
    assert story(opened(lockstep)) == [("opened", "outage", "a2"), ("opened", "open_string", "a3")]
    assert story(opened(events)) == story(opened(lockstep))
    assert sum(event.type == RESOLVED for event in events) == 2
    for ours, theirs in zip(opened(events), opened(lockstep), strict=True):
        assert abs(ours.time - theirs.time) <= pd.Timedelta(minutes=30)


def assert_all_judged(settings, plants):
    status, sent = Status.load(Tables(settings.home).home), sum(len(plant.table(START)) for plant in plants)
    assert (status.readings, status.late, status.rejects, status.judged_share) == (sent, 0, 0, pytest.approx(1))
    assert status.tick_seconds == status.batch_seconds
    assert on_topic(settings, None) == []


def test_every_way_of_sending_finds_the_faults_of_lockstep_and_no_others(stack, spark, cli, tmp_path, subtests):
    plants = {name: faulty(name) for name in [*HABITS, "backlog"]} | {"hours-behind": dying("hours-behind")}
    rules = HABITS | {"backlog": "down=2026-05-18T08:00/2026-05-18T12:30", "hours-behind": "lag=420"}
    data = written(plants.values(), tmp_path / "data")
    (data / "delivery.txt").write_text("".join(f"plant={name},{rule}\n" for name, rule in rules.items()))
    cli("run", data, "--from", START, "--once")

    assert_all_judged(stack, plants.values())
    for name in HABITS:
        with subtests.test(name):
            assert_as_in_lockstep(on_topic(stack, name), plants[name])
    with subtests.test("a backlog beside live readings"):
        events = on_topic(stack, "backlog")
        assert_as_in_lockstep([event for event in events if event.data.kind != "no_signal"], plants["backlog"])
        assert [what for what, kind, _ in story(events) if kind == "no_signal"] in ([], ["opened", "resolved"])
    with subtests.test("a plant runs seven hours behind, then dies"):
        assert story(on_topic(stack, "hours-behind")) == [("opened", "no_signal", "plant")]


@pytest.mark.parametrize("minutes", [30, 60])
def test_a_plant_that_dies_in_a_fleet_that_uploads_together_is_reported(stack, spark, cli, tmp_path, minutes):
    plants = [Plant(3, DAYS, "alive"), dying("dead")]
    data, tables = written(plants, tmp_path / "data"), prepared(stack, plants[0])
    cli("register", data / "arrays.csv")
    cli("replay", data, "--from", at(17), "--to", at(17, "12:00"), "--deliver", f"every={minutes},by=fleet")
    cli("detect", "--once")
    [event] = map(json.loads, cli("alarms", "--json").splitlines())
    assert (event["data"]["plant_id"], event["data"]["kind"]) == ("dead", "no_signal")
    assert pd.Timestamp(event["time"]) <= at(17, "09:00") + pd.Timedelta(minutes=2 * minutes + 30)
    assert Status.load(tables.home).late == 0
    assert topic_configs(stack)[stack.topics.readings]["retention.ms"] == "-1"


def test_readings_that_come_too_late_are_stored_and_their_plant_is_named(stack, spark, cli):
    well, late = Plant(3, 3, "well"), Plant(3, 3, "late")
    tables = prepared(stack, well)
    prepared(stack, late)
    publish(stack, pa.concat_tables([well.table(at(2)), late.table(at(2, "22:00"))]).sort_by("time"))
    cli("detect", "--once")
    publish(stack, late.table(stop=at(1)))
    cli("detect", "--once")
    assert tables.dataset("readings").count_rows() == 3 * (288 + 24 + 288)
    said = cli("status", code=1)
    assert "864 late or repeated" in said
    assert "low at late (" in said
    assert "partly blind" in said
    assert "well" not in said


def test_a_topic_that_may_carry_live_readings_is_not_changed_for_a_simulation(stack, cli, tmp_path):
    cli("simulate", tmp_path / "data", "--arrays", 2, "--days", 1, "--deliver", "every=60")
    create_topics(stack)
    assert "Set topics.readings to a new name" in cli("replay", tmp_path / "data", code=2)
    assert "names no array" in cli("replay", tmp_path / "data", "--deliver", "plant=nowhere,lag=5", code=2)
    assert topic_configs(stack)[stack.topics.readings]["message.timestamp.type"] == "LogAppendTime"
