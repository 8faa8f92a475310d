"""Low readings that are no lost string: limits, other planes, instruments and weather."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from pvstream.detection.backtest import Backtest
from pvstream.records.time import tick_of
from pvstream.settings import load
from tests.detection.test_memory import derated, first_visit, tripping
from tests.plants import Plant, at, dispatches, opened, story

FROM = at(20, "10:00")


def hours(frame):
    return frame.time.dt.hour + frame.time.dt.minute / 60


def causes(events):
    return {(event.data.kind, event.data.evidence.get("cause")) for event in events}


@pytest.mark.parametrize(("clue", "cause"), [({"temp_inverter": 78}, "hot"), ({"v_ac": 254}, "overvoltage")])
def test_an_inverter_that_holds_back_or_trips_is_named_by_its_strain(clue, cause):
    held, tripped = derated(Plant(), "a1", at(20), at(22)), tripping(22, 22)
    for plant, kind in ((held, "derating"), (tripped, "outage")):
        plant.frame = plant.frame.assign(**clue)
        assert causes(opened(dispatches(plant.all_events(at(20))))) == {(kind, cause)}


@pytest.mark.parametrize("arrays", [1, 4])
def test_a_whole_plant_that_holds_back_is_at_an_export_limit(arrays):
    events = derated(Plant(arrays), None, at(20), at(22)).all_events(at(20))
    assert dispatches(events) == []
    assert ("curtailment", "held_back") in causes(events)


@pytest.mark.parametrize(("codes", "kind"), [((), "outage"), ((513,), "curtailment")])
def test_a_status_code_that_the_user_maps_explains_a_stop(codes, kind):
    plant = Plant().scale("a1", FROM, at(20, "12:00"), current=0)
    table, status = plant.table(), np.where(plant.rows("a1", FROM, at(20, "12:00")), "513", "512")
    run = Backtest(plant.fleet, load(status={"curtailed": codes}))
    table = table.set_column(table.schema.get_field_index("status"), "status", pa.array(status))
    list(run.run([table], tick_of(at(20)), tick_of(plant.stop)))
    assert story(opened(run.events)) == [("opened", kind, "a1")]


def test_an_array_with_a_battery_is_judged_by_its_dc_side():
    plant = Plant(1, days=24).scale("a1", at(23, "10:00"), current=0.5)
    frame, rng = plant.frame, np.random.default_rng(0)
    charging = hours(frame).between(8, 10 + frame.time.dt.day % 4)
    frame["p_ac"] = np.where(charging, 0.2 * frame.p_ac, np.maximum(frame.p_ac, rng.uniform(300, 500, len(frame))))
    [event] = opened(event for event in plant.all_events(at(20)) if event.time > at(21))
    assert (event.data.kind, event.data.since) == ("open_string", at(23, "10:00"))


def test_modules_of_another_kind_that_lose_more_in_a_heat_wave_have_no_short():
    plant = Plant(days=23).scale("a2 a3 a4", at(20), voltage=1.03).scale("a1", at(20), voltage=0.975)
    assert dispatches(plant.all_events(at(20))) == []


def east_and_west(**registry):
    """Every third day is overcast, and then both make the same. In sun, each has its half of the day."""
    plant = Plant(2, days=26, **registry).without("poa_global", "temp_module", "temp_air", "v_dc", "i_dc")
    frame, side = plant.frame, np.where(plant.frame.array_id == "a1", -1, 1)
    sunny = np.clip(1 + side * (hours(frame) - 12) / 5, 0.2, 1.8).to_numpy() * 0.8
    frame["p_ac"] *= np.where(frame.time.dt.day % 3 == 0, 0.3, sunny)
    return plant


def test_siblings_that_face_east_and_west_are_quiet_under_any_sky_and_still_show_a_lost_string():
    assert dispatches(east_and_west().all_events()) == []
    events = east_and_west().scale("a2", at(21), current=0.5).all_events()
    assert story(opened(dispatches(events))) == [("opened", "underperformance", "a2")]
    assert first_visit(events).time < at(24)


def test_the_first_sun_after_a_dull_start_shows_no_fault_in_a_slightly_different_plane():
    plant = Plant(days=9).scale(None, at(0), at(7), current=0.3, light=0.3)
    for day in (7, 8):
        plant.scale("a1", at(day, "08:00"), at(day, "11:00"), current=0.8)
    assert dispatches(event for event in plant.all_events() if event.time < at(8)) == []


def test_one_of_two_arrays_that_gains_puts_no_blame_on_the_other():
    assert dispatches(Plant(2, pdc0=6000).scale("a1", FROM, voltage=1.3).all_events(at(20))) == []


def test_an_array_that_was_born_a_string_short_stands_out_among_twins():
    assert causes(Plant(days=4).scale("a1", at(0), current=0.75).all_events()) == {("underperformance", "weak")}


def test_a_short_on_every_sibling_is_named():
    assert story(opened(Plant().scale(None, at(20), voltage=0.7).all_events(at(20)))) == [
        ("opened", "short_circuit", "plant")
    ]


@pytest.mark.parametrize(("factor", "cause"), [(-1, "reversed"), (0.1, "below_dc"), (0, "below_dc")])
def test_power_at_odds_with_a_healthy_dc_side_blames_the_meter(factor, cause):
    plant = Plant()
    plant.frame.loc[plant.rows("a1", FROM), "p_ac"] *= factor
    assert causes(plant.all_events(at(20))) == {("sensor", cause)}


def test_a_logger_that_hangs_blames_no_array():
    plant = Plant().set("a1", at(20, "08:00"), at(20, "12:00"), p_ac=2400, v_dc=400, i_dc=6.2)
    assert {event.data.kind for event in plant.all_events(at(20))} == {"sensor"}


def test_a_current_that_jumps_between_readings_is_a_loose_contact_and_not_shade():
    plant = Plant(days=22)
    rows = plant.rows("a1", FROM)
    left = np.random.default_rng(0).choice([0.25, 0.5, 1], rows.sum(), p=[0.3, 0.4, 0.3])
    plant.frame.loc[rows, ["p_ac", "i_dc"]] *= left[:, None]
    assert {event.data.kind for event in dispatches(plant.all_events(at(20)))} == {"open_string"}


def test_a_station_whose_clock_slips_blames_no_array():
    plant = Plant(days=24)
    late = plant.frame.groupby("array_id")[["poa_global", "temp_module"]].shift(12)
    plant.frame.loc[plant.rows(None, at(20)), ["poa_global", "temp_module"]] = late
    assert {event.data.kind for event in dispatches(plant.all_events(at(20)))} <= {"sensor"}


def test_a_short_shows_in_the_voltage_while_the_only_sensor_is_in_doubt():
    plant = Plant(1, days=22).scale("a1", at(21, "11:00"), voltage=0.85)
    plant.frame.loc[plant.rows(None, at(20, "10:00"), at(20, "13:00")), "poa_global"] *= 0.8
    [event] = opened(dispatches(plant.all_events(at(20))))
    assert event.data.kind == "short_circuit"
    assert event.time <= at(21, "11:30")


def test_a_probe_that_falls_off_blames_no_array():
    assert Plant(1, days=24).set(None, FROM, temp_module=16).all_events(at(20)) == []


def test_thin_snow_that_slides_off_array_by_array_is_weather():
    plant = Plant(days=23).set(None, at(20), temp_air=-4)
    for n in range(4):
        plant.scale(f"a{n + 1}", at(20), at(20, "13:00") + n * pd.Timedelta(hours=11), current=0.5)
    assert {event.data.kind for event in plant.all_events(at(20))} == {"snow"}


def test_in_a_northern_winter_with_no_thermometer_a_loss_that_came_overnight_is_snow_at_first():
    start = pd.Timestamp("2026-02-01", tz="UTC")
    plant = Plant(days=24, start=start, latitude=46).without("poa_global", "temp_module", "temp_air")
    events = plant.scale("a1", at(20, start=start), current=0.3).all_events(at(20, start=start))
    assert [event.data.kind for event in events[:2]] == ["snow", "open_string"]


def test_a_stop_at_noon_on_a_plants_first_day_in_winter_is_no_snow():
    start = pd.Timestamp("2026-02-01", tz="UTC")
    plant = Plant(2, days=1, start=start, latitude=46).without("poa_global", "temp_module", "temp_air")
    assert story(plant.scale("a1", at(0, "12:00", start), current=0).all_events()) == [("opened", "outage", "a1")]


def test_one_array_that_catches_a_low_sun_does_not_make_the_others_late():
    plant = Plant().without("poa_global").set("a1", at(20, "05:00"), at(20, "06:00"), p_ac=1200, i_dc=3, v_dc=410)
    assert dispatches(plant.set("a2 a3 a4", at(20), at(20, "06:00"), p_ac=0, i_dc=0).all_events(at(20))) == []


def test_a_few_stray_volts_do_not_make_an_unused_input_a_dead_array():
    events = Plant(days=2).set("a1", at(0), p_ac=0, v_dc=11, i_dc=0).all_events()
    assert [(event.data.severity, event.data.evidence["cause"]) for event in events] == [("info", "unused")]
