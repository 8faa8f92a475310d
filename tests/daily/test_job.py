import zlib

import msgspec
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from pvstream.cli.analyze import analyze_home, folder_results
from pvstream.daily.memory import Memory
from pvstream.kafka.topics import create_topics, read_events
from pvstream.records import fleet
from pvstream.records.results import ANALYZED
from pvstream.settings import load
from pvstream.store.alarms import store_events, stored_events
from pvstream.store.folder import Folder
from pvstream.store.readings import store_history
from pvstream.store.registry import register
from pvstream.store.results import SCHEMAS, in_order
from pvstream.store.tables import Tables
from tests.analysis.accounts import NO_PROGNOSIS, assert_adds_up
from tests.plants import Plant, at

MONTH_END = pd.Timestamp("2026-05-15", tz="UTC")  # so that the last days span two partitions


def home(path, *plants, **flags):
    tables = Tables(path).create()
    for plant in plants:
        register(tables, plant.registry)
        store_history(tables, plant.table())
    return tables, load(home=str(path), **{"prognosis": NO_PROGNOSIS} | flags)


def frame(name, rows):
    return in_order(name, rows.select(SCHEMAS[name].names).cast(SCHEMAS[name])).to_pandas()


def assert_same(tables, wanted):
    for name in SCHEMAS.keys() - {"analyzed"}:
        pd.testing.assert_frame_equal(frame(name, tables.read(name)), frame(name, wanted[name]), atol=1e-4, obj=name)


def faulty():
    return Plant(arrays=3, days=19, start=MONTH_END).scale("a1", at(16, "11:00", MONTH_END), current=0.75)


@pytest.fixture(scope="module")
def at_once(tmp_path_factory):
    with Folder(faulty().write(tmp_path_factory.mktemp("data"))) as folder:
        return folder_results(folder, load(prognosis=NO_PROGNOSIS))


def test_night_by_night_gives_what_one_run_gives_and_keeps_a_faults_id(tmp_path, at_once):
    (tables, settings), ids = home(tmp_path, faulty()), set()
    for to in ("2026-06-01", "2026-06-02", None, None):
        assert not analyze_home(settings, to=to).failures
        ids |= set(tables.read("recommendations")["id"].to_pylist())
    assert len(ids) == 1
    assert_same(tables, at_once)
    assert set(at_once["alarms"]["kind"].to_pylist()) == {"open_string"}


def test_backfilled_days_are_done_again_and_the_streams_alarm_is_linked(tmp_path, at_once):
    tables, settings = home(tmp_path, faulty().drop(None, at(15, start=MONTH_END), at(17, start=MONTH_END)))
    analyze_home(settings)
    assert tables.read("daily")["energy_kwh"].null_count == 6
    store_history(tables, faulty().table())
    analyze_home(settings)
    daily, wanted = frame("daily", tables.read("daily")), frame("daily", at_once["daily"])
    pd.testing.assert_frame_equal(daily.filter(like="_kwh"), wanted.filter(like="_kwh"), atol=0.05)

    store_events(tables, events := faulty().events())
    analyze_home(settings, start="2026-05-31")
    [row] = tables.read("recommendations").to_pylist()
    assert row["id"] == row["alarm_id"] == events[0].data.alarm_id
    assert len(tables.read("daily")) == len(wanted)


def test_a_plant_that_fails_keeps_its_results_and_stops_no_other(tmp_path):
    plants = [Plant(arrays=2, days=3, plant_id=name) for name in ("east", "north", "west")]
    tables, settings = home(tmp_path, *plants)
    register(tables, Plant(arrays=1, days=1, plant_id="unbuilt").registry)
    analyze_home(settings, to="2026-05-03")
    rows = {row["plant_id"]: row for row in tables.read("analyzed").to_pylist()}
    rows["north"]["memory"] = zlib.compress(msgspec.msgpack.encode(Memory(format=2)))
    rows["west"]["memory"] = b"damaged"
    with tables.writing("analyzed"):
        tables.write("analyzed", pa.Table.from_pylist(list(rows.values()), ANALYZED), "overwrite")

    summary = analyze_home(settings)
    assert len(summary.failures) == 1
    assert "north" in summary.failures[0]
    assert "upgrade pvstream" in summary.failures[0]
    assert "unbuilt" in summary.lines[0]
    assert tables.read("daily").to_pandas().groupby("plant_id").size().to_dict() == {"east": 6, "north": 4, "west": 6}
    assert tables.read("analyzed").filter(pc.field("error").is_valid())["plant_id"].to_pylist() == ["north"]


def test_a_large_plant_is_done_in_blocks_and_reviewed_as_one(tmp_path, monkeypatch):
    monkeypatch.setattr(fleet, "BLOCK", 3)
    tables, settings = home(tmp_path, Plant(arrays=6, days=3).scale("a3 a4", at(2, "12:00"), current=0))
    analyze_home(settings, to="2026-05-03")
    analyze_home(settings)
    assert len(Memory.from_bytes(tables.read("analyzed")["memory"][0].as_py()).blocks) == 2
    assert len(tables.read("daily")) == 18
    assert tables.read("recommendations")["array_ids"].to_pylist() == [["a3", "a4"]]


def test_a_folder_gives_the_files_of_the_contract_with_ids_as_text(tmp_path, cli):
    data = Plant(arrays=2, days=3, plant_id="=1+1").scale("a1", at(2), current=0).write(tmp_path / "data")
    assert "shutdown" in cli("analyze", data, "--out", tmp_path / "out", "--from", "2026-05-02")
    files = {name: pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in SCHEMAS}
    assert_adds_up(files["daily"])
    assert set(files["daily"].plant_id) == {"'=1+1"}
    assert set(files["daily"].date) == {"2026-05-02", "2026-05-03"}
    assert {"array_id", "percent_per_year", "low", "high"} <= set(files["degradation"])
    assert {"date", "array_id", "method", "level"} <= set(files["warnings"])
    assert tuple(files["recommendations"].loc[0, ["rank", "array_id", "cause"]]) == (1, "a1", "shutdown")


def test_bad_input_is_named(tmp_path, cli):
    data = Plant(arrays=1, days=1).write(tmp_path / "data")
    assert "go together" in cli("analyze", data, code=2)
    assert "no pvstream tables" in cli("analyze", "--home", tmp_path / "nothing", code=2)
    assert "Cannot write" in cli("analyze", data, "--out", data / "arrays.csv", code=2)
    assert "not an ISO 8601" in cli("analyze", data, "--out", tmp_path, "--to", "soon", code=2)
    assert "no readings in that span" in cli("analyze", data, "--out", tmp_path, "--from", "2030-01-01", code=2)


@pytest.mark.stack
def test_spark_gives_what_a_folder_gives_and_publishes_early_warnings(tmp_path, spark, stack, cli):
    plant = Plant(arrays=5, days=24).scale("a1", at(20), current=0.75)
    data = plant.scale("a2", at(17), voltage=0.98).write(tmp_path / "data")  # too little for the detector
    create_topics(stack)
    cli("load", data)
    assert "string_drop" in cli("analyze")
    with Folder(data) as folder:
        assert_same(tables := Tables(stack.home), folder_results(folder, load()))
    assert len(tables.read("warnings")) > 0
    published = [event for events in read_events(stack) for event in events]
    assert published == stored_events(tables)
    assert [(event.data.kind, event.data.array_id) for event in published] == [("early_warning", "a2")]


def test_a_recommendation_stored_by_the_first_release_keeps_its_id(tmp_path):
    tables, settings = home(tmp_path, faulty())
    analyze_home(settings, to="2026-06-02")
    rows = tables.read("recommendations")
    store_events(tables, events := faulty().events())
    with tables.writing("recommendations"):
        tables.write(
            "recommendations",
            rows.drop_columns("kind").append_column("kind", pa.nulls(1, pa.string())),
            mode="overwrite",
        )
    for _ in range(2):
        analyze_home(settings)
        [row] = tables.read("recommendations").to_pylist()
        assert (row["id"], row["alarm_id"]) == (rows["id"][0].as_py(), events[0].data.alarm_id)


def test_days_booked_before_a_line_of_loss_existed_still_add_up(tmp_path):
    tables, settings = home(tmp_path, Plant(arrays=2, days=6))
    analyze_home(settings, to="2026-05-05")
    rows, name = tables.read("daily"), "loss_below_datasheet_kwh"
    with tables.writing("daily"):
        tables.write(
            "daily", rows.drop_columns(name).append_column(name, pa.nulls(len(rows), pa.float64())), "overwrite"
        )
    analyze_home(settings)
    assert_adds_up(tables.read("daily").to_pandas())
