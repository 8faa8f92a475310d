"""Strings under their inverters: one alarm, at the level that explains the loss."""

import numpy as np
import pyarrow.compute as pc
import pytest

from pvstream.detection.state import State
from pvstream.detection.step import Clock, step
from pvstream.models.model import NO_POWER
from pvstream.records.alarm import RESOLVED, latest
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.fleet import BLOCK, Fleet, inverters_of
from pvstream.records.reading import micros
from pvstream.records.schema import to_table
from pvstream.records.time import tick_of_micros
from pvstream.settings import load
from tests.plants import at, dispatches, story
from tests.strings import StringPlant

FAULT = at(17, "09:00")


def events(plant):
    return plant.events(at(12))


def test_unused_doubled_and_shaded_inputs_are_learned():
    plant = StringPlant(shares=(0.4, 0.2, 0.2, 0.2, 0.0))
    for day in range(plant.days):
        plant.scale_string("a1/s3", at(day), at(day, "09:30"), 0.3)
    backtest = plant.backtest(at(12))
    assert [event for event in backtest.events if event.data.named != ["a1"] or event.data.severity != "info"] == []
    fits = dict(zip(backtest.fleet.table["array_id"].to_pylist(), backtest.models.fits, strict=True))
    assert fits["a2/s1"]["i_usual"] / fits["a2/s2"]["i_usual"] == pytest.approx(2, rel=0.01)
    assert fits["a2/s5"]["status"] == NO_POWER


@pytest.mark.parametrize("shares", [(0.25,) * 4, (0.5, 0.5)])
def test_a_dead_string_is_one_alarm_that_names_it_and_books_its_loss(shares):
    healthy, plant = StringPlant(shares), StringPlant(shares).scale_string("a2/s2", FAULT, at(19), 0)
    found = events(plant)
    assert {(e.data.kind, e.data.array_id, e.data.alarm_id) for e in found} == {
        ("open_string", "a2/s2", found[0].data.alarm_id)
    }
    assert (found[0].data.since, found[-1].type) == (FAULT, RESOLVED)
    assert found[0].time <= at(17, "09:30")
    assert found[0].data.summary == "a2/s2 carries no current, while other strings of a2 do"
    lost = (healthy.frame.p_ac.sum() - plant.frame.p_ac.sum()) / 12_000
    assert found[-1].data.loss_kwh == pytest.approx(lost, rel=0.05)


@pytest.mark.parametrize(
    ("string", "left", "kind"), [("a1/s2", 0.8, "underperformance"), ("a1/s1", 0.5, "open_string")]
)
def test_a_weak_string_and_half_of_a_doubled_one(string, left, kind):
    found = dispatches(events(StringPlant((0.4, 0.2, 0.2, 0.2)).scale_string(string, FAULT, None, left)))
    assert {(event.data.kind, event.data.array_id) for event in found} == {(kind, string)}
    assert found[0].time < at(17, "14:00")
    assert found[0].data.evidence["share"] == pytest.approx(left, abs=0.02)


def test_a_dead_inverter_is_one_alarm():
    plant = StringPlant().scale("a2 a2/s1 a2/s2 a2/s3 a2/s4", FAULT, current=0)
    assert {row[1:] for row in story(events(plant))} == {("outage", "a2")}


def test_most_strings_of_an_inverter_are_one_alarm_and_not_the_plants():
    plant = StringPlant()
    for string in ("a1/s1", "a1/s2", "a1/s3"):
        plant.scale_string(string, FAULT, None, 0)
    assert {row[1:] for row in story(events(plant))} == {("open_string", "a1/s1 a1/s2 a1/s3")}


def test_an_inverter_with_a_dead_string_is_still_judged_for_more():
    plant = StringPlant().scale_string("a2/s2", FAULT, None, 0).scale("a2", at(18, "10:00"), voltage=0.8)
    assert {row[1:] for row in story(events(plant))} == {("open_string", "a2/s2"), ("short_circuit", "a2")}


def test_a_limit_that_holds_back_one_input_is_no_fault_of_it():
    plant = StringPlant().scale_string("a2/s2", FAULT, at(18), 0.6)
    held = plant.rows("a2", FAULT, at(18))
    plant.frame.loc[held, "p_limit"] = plant.frame.p_ac[held]
    assert dispatches(events(plant)) == []


def test_a_silent_string_is_said_and_a_silent_plant_is_one_alarm():
    found = events(StringPlant().drop("a3/s1", FAULT, at(18)).drop(None, at(18, "10:00"), at(18, "15:00")))
    assert [(e.data.kind, e.data.named, e.data.severity == "info") for e in found if e.data.sequence == 0] == [
        ("no_signal", ["a3/s1"], True),
        ("no_signal", [], False),
    ]


def test_only_another_array_of_the_plant_makes_a_string():
    named = {"own": "own", "s": "own", "deep": "s", "x": "y", "y": "x", "loose": "elsewhere", "none": None}
    arrays = [Array("p", name, inverter_id=inverter) for name, inverter in named.items()]
    table = to_table([*arrays, Array("q", "s", inverter_id="own")], ARRAY_SCHEMA)
    assert inverters_of(table).tolist() == [-1, 0, 0, -1, -1, -1, -1, -1]


def test_a_part_of_a_large_plant_still_knows_its_strings_and_their_siblings():
    arrays = [Array("p", f"i{n:02}") for n in range(30)]
    arrays += [Array("p", f"{a.array_id}/{n}", inverter_id=a.array_id) for a in arrays for n in range(9)]
    fleet = Fleet(to_table(arrays, ARRAY_SCHEMA))
    parts = [Fleet(table) for table in fleet.fitting_parts(BLOCK // 2)]
    assert 1 < len(parts) < 5
    assert np.concatenate([part.is_string for part in parts]).tolist() == [False] * 30 + [True] * 270
    assert {int(n) for part in parts for n in part.specs["peers_stop"] - part.specs["peers_start"]} == {30, 9}


def test_strings_that_are_uploaded_late_take_over_from_their_inverter():
    plant, settings = StringPlant().scale_string("a2/s2", FAULT, None, 0), load()
    models, state, found = {0: plant.backtest(at(17)).models}, State(), []
    fleet, readings = plant.fleet, plant.table(at(15), at(18))
    is_string = pc.match_substring(readings["array_id"], "/").to_numpy()
    ticks = tick_of_micros(micros(readings))
    arrived = np.where(is_string, ticks // 12 * 12 + 12, ticks)
    for now in np.unique(arrived).tolist():
        found += step(state, fleet, models, readings.filter(arrived == now), settings, Clock(now, now)).events
    assert [event.data.array_id for event in latest(found) if event.type != RESOLVED] == ["a2/s2"]
