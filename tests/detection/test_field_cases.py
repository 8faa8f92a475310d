"""What goes wrong for people who monitor PV fleets, as far as it concerns an alarm."""

import numpy as np
import pandas as pd
import pytest

from pvstream.models.model import RA
from pvstream.models.ra import expected_ratio
from tests.plants import Plant, at, dispatches, opened, story

NOON = at(20, "12:00")


def learned_ratio(plant, start=None):
    """a1's expected RA at 950 W/m², over that of the same plant in health."""
    healthy = Plant(days=(plant.stop - plant.start).days)
    ours, theirs = (p.backtest(start).models.fits[0] for p in (plant, healthy))
    assert ours["kind"] == RA
    return expected_ratio(ours, 950.0, 200.0) / expected_ratio(theirs, 950.0, 200.0)


@pytest.mark.parametrize("code", [65535, 6553.5, -32768, -3276.8, -9999])
def test_register_codes_are_missing_values(code):
    plant = Plant().set("a1", NOON, at(20, "14:00"), p_ac=code).set("a2", NOON, v_dc=code, i_dc=code, poa_global=code)
    assert story(opened(plant.events(at(20)))) == [("opened", "no_signal", "a1")]


@pytest.mark.parametrize(("factor", "unit"), [(1000, "mW"), (0.001, "kW")])
def test_a_unit_change_is_a_sensor_alarm_that_names_the_unit_and_books_and_learns_nothing(factor, unit):
    plant = Plant(days=50)
    plant.frame.loc[plant.rows("a1", NOON), "p_ac"] *= factor
    [event] = plant.events(at(20))
    assert (event.data.kind, event.data.array_id, event.data.loss_kwh) == ("sensor", "a1", None)
    assert unit in event.data.summary
    assert learned_ratio(plant, at(20)) == pytest.approx(1, abs=0.02)


def test_a_value_frozen_into_the_night_is_a_sensor_alarm():
    events = Plant().set("a1", at(20, "14:40"), at(21, "06:00"), p_ac=3000).events(at(20))
    assert story(dispatches(events)) == [("opened", "sensor", "a1")]
    assert story(events)[-1] == ("resolved", "sensor", "a1")
    assert dispatches(events)[0].data.since == at(20, "14:40")


@pytest.mark.parametrize("position", [{}, {"latitude": None, "longitude": None}])
@pytest.mark.parametrize("night", ["zeros", "nulls", "no rows"])
def test_night_neither_opens_nor_resolves(night, position):
    plant = Plant(**position).scale("a1", NOON, current=0.5).set("a2", NOON, p_ac=np.nan)
    dark = plant.frame.poa_global == 0
    if night == "no rows":
        plant.frame = plant.frame[~dark]
    else:
        plant.frame.loc[dark, ["p_ac", "v_dc", "i_dc", "poa_global"]] = 0 if night == "zeros" else np.nan
    assert story(plant.events()) == [("opened", "open_string", "a1"), ("opened", "no_signal", "a2")]


@pytest.mark.parametrize("arrays", ["a1", None])
def test_clipping_at_any_level_is_info_with_its_own_loss_and_is_not_learned(arrays):
    plant = Plant(days=40)
    for day in range(20, 40):
        rows = plant.rows(arrays, at(day), at(day + 1))
        plant.frame.loc[rows, "p_ac"] = plant.frame.p_ac[rows].clip(upper=3700 if day % 2 else 3100)
    events = plant.events(at(20))
    assert {(event.data.kind, event.data.severity) for event in events} == {("clipping", "info")}
    assert events[-1].data.loss_kwh > 1
    assert learned_ratio(plant, at(20)) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("limit", [1000, 0])
def test_curtailment_is_info_with_its_own_loss(limit):
    events = Plant().set("a1", NOON, at(20, "13:00"), p_ac=limit, p_limit=limit).events(at(20))
    assert story(events) == [("opened", "curtailment", "a1"), ("resolved", "curtailment", "a1")]
    assert dispatches(events) == []
    assert events[-1].data.loss_kwh == pytest.approx(4.1 - limit / 1000, rel=0.1)


def test_zero_is_an_outage_and_null_or_nothing_is_no_signal():
    plant = Plant(5).scale("a1", NOON, current=0).set("a2", NOON, p_ac=np.nan).drop("a3", NOON)
    assert story(plant.events(at(20))) == [("opened", "outage", "a1"), ("opened", "no_signal", "a2 a3")]


def test_a_silent_plant_is_one_alarm():
    events = Plant(200, days=2).drop(None, at(1, "10:00"), at(1, "14:00")).events()
    assert story(events) == [("opened", "no_signal", "plant"), ("resolved", "no_signal", "plant")]
    assert events[0].time == at(1, "10:25")


@pytest.mark.parametrize("voltage", [0, 1.2])
def test_a_blackout_is_one_outage_for_the_plant(voltage):
    plant = Plant(days=24).scale(None, NOON, at(23, "10:00"), current=0, voltage=voltage, light=0.004)
    events = plant.events(at(20))
    assert story(events) == [("opened", "outage", "plant"), ("resolved", "outage", "plant")]
    assert events[0].time < at(20, "13:30")
    assert events[0].data.severity == "critical"


@pytest.mark.parametrize("share", [0.03, 0.001])
def test_a_storm_is_nothing(share):
    assert Plant().scale(None, NOON, at(20, "13:00"), current=share, light=share).events(at(20)) == []


@pytest.mark.parametrize("arrays", [1, 3])
def test_an_array_silent_for_two_years_is_one_alarm_which_retiring_it_resolves(arrays):
    plant = Plant(arrays, days=730, minutes=30).drop("a1", at(1, "12:00"))
    plant.arrays[0].retired = at(728, "12:00").to_pydatetime()
    events = plant.events(ra={"days": 2})
    assert story(events) == [("opened", "no_signal", "a1"), ("resolved", "no_signal", "a1")]
    assert events[1].time == at(728, "12:00")


@pytest.mark.parametrize("start", [0, 20])
def test_an_array_bad_from_day_one_raises_an_alarm_that_stays(start):
    [event] = Plant(days=60).scale("a1", at(0), current=0.55 / 0.87).events(at(start))
    assert (event.data.kind, event.data.array_id, event.data.severity) == ("underperformance", "a1", "warning")


@pytest.mark.parametrize("arrays", [1, 4])
def test_a_fault_of_six_months_is_one_alarm(arrays):
    events = Plant(arrays, days=215).scale("a1", NOON, at(202, "10:00"), current=0.5).events(at(20))
    assert story(events) == [("opened", "open_string", "a1"), ("resolved", "open_string", "a1")]
    assert at(202, "10:00") < events[1].time < at(203)


@pytest.mark.parametrize("fault", ["a tenth", "double", "frozen"])
def test_a_bad_irradiance_sensor_is_one_alarm_and_the_arrays_are_still_judged(fault):
    plant = Plant(days=26).scale("a2", at(24, "10:00"), current=0.75)
    if fault == "frozen":
        plant.set(None, at(20, "09:00"), poa_global=777.0)
    else:
        plant.scale(None, at(20, "09:00"), light=0.1 if fault == "a tenth" else 2)
    events = plant.events(at(20))
    assert story(events) == [
        ("opened", "sensor", "plant"),
        ("updated", "sensor", "plant"),
        ("opened", "open_string", "a2"),
    ]
    assert [event.data.severity for event in events] == ["info", "warning", "warning"]


def test_a_passing_sensor_fault_is_only_info():
    events = Plant().scale(None, at(20, "10:00"), NOON, light=0.1).events(at(20))
    assert story(events) == [("opened", "sensor", "plant"), ("resolved", "sensor", "plant")]
    assert dispatches(events) == []


def test_an_array_with_no_rows_is_reported_and_the_rest_are_judged():
    plant = Plant().drop("a1", at(0)).scale("a2", NOON, current=0.5)
    assert story(plant.events()) == [("opened", "no_signal", "a1"), ("opened", "open_string", "a2")]


def test_an_unused_input_is_no_dispatch_but_a_dead_array_is():
    events = Plant(days=5).set("a1", at(0), p_ac=0, v_dc=0, i_dc=0).scale("a2", at(0), current=0).events()
    assert {(e.data.array_id, e.data.severity) for e in events} == {("a1", "info"), ("a2", "critical")}


def test_mixed_intervals_and_stamps_off_the_grid_give_the_same_alarm():
    plant = Plant().scale("a1", NOON, at(20, "15:00"), current=0.5)
    plant.frame = plant.frame[(plant.frame.time < at(20, "13:00")) | (plant.frame.time.dt.minute % 15 == 0)].copy()
    plant.frame["time"] += pd.to_timedelta(np.random.default_rng(0).integers(-9, 9, len(plant.frame)), "s")
    plant.frame = plant.frame.sort_values("time")
    first, last = plant.events(at(20))
    assert (first.data.kind, first.time) == ("open_string", at(20, "12:20"))
    assert last.data.loss_kwh == pytest.approx(3 * 1.9, rel=0.1)


@pytest.mark.parametrize("left", [0.02, 0])
def test_snow_is_info_and_zero_on_warm_days_afterwards_is_an_outage(left):
    plant = Plant(days=24).scale(None, at(20), at(22), current=left).scale(None, at(22), current=0)
    events = plant.set(None, at(20), at(22), temp_air=-3, temp_module=-3).events(at(20))
    assert story(events) == [("opened", "snow", "plant"), ("updated", "outage", "plant")]
    assert [(event.data.severity, event.time.day) for event in events] == [("info", 21), ("critical", 23)]


def test_a_small_dip_on_a_mild_day_is_not_snow():
    assert Plant().scale(None, at(20), current=0.9).events(at(20)) == []


def test_one_array_at_zero_in_the_cold_is_an_outage():
    plant = Plant().set(None, at(20), temp_air=-3).scale("a1", NOON, current=0)
    assert story(plant.events(at(20))) == [("opened", "outage", "a1")]
