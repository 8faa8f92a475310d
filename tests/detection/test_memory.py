"""One alarm for a fault that comes and goes, and a visit only when it pays."""

import numpy as np
import pandas as pd
import pytest

from pvstream.detection.rebuild import rebuilt_state
from pvstream.detection.step import Clock, step
from pvstream.records.alarm import RESOLVED, UPDATED
from pvstream.settings import load
from tests.plants import Plant, at, dispatches, opened, story

FROM = at(20, "10:00")
MINUTE = pd.Timedelta(minutes=1)


def first_visit(events):
    return next((event for event in events if event.data.visit), None)


def one_alarm(events):
    [alarm_id] = {event.data.alarm_id for event in dispatches(events)}
    return [event for event in events if event.data.alarm_id == alarm_id]


def tripping(days, stop, minutes=15):
    plant = Plant(days=days)
    for day in range(20, stop):
        for hour in range(9, 15):
            plant.scale("a1", at(day, f"{hour}:00"), at(day, f"{hour}:00") + minutes * MINUTE, 0, 1.2)
    return plant


def derated(plant, arrays, start, stop):
    """The inverter gives at most about 2.8 kW, by raising its voltage."""
    frame, rows = plant.frame, plant.rows(arrays, start, stop)
    share = (2800 * (1 + 0.1 * np.cos(np.arange(rows.sum()) / 8)) / frame.p_ac[rows]).clip(upper=1)
    rise = 1 + 0.2 * np.sqrt(1 - share)
    frame.loc[rows, ["p_ac", "v_dc", "i_dc"]] *= np.column_stack([share, rise, share / rise])
    return plant


def test_a_fault_that_mends_itself_is_a_look_and_no_visit():
    events = Plant().scale("a1", FROM, at(20, "15:00"), current=0).all_events(at(20))
    assert (events[0].data.severity, first_visit(events), events[-1].type) == ("critical", None, RESOLVED)


def test_a_fault_that_is_still_there_the_next_day_is_a_visit_and_stays_one():
    events = Plant(days=24).scale("a1", FROM, at(23, "10:00"), current=0.5).all_events(at(20))
    assert [event.data.visit for event in events] == [False, True, True]
    assert (events[1].type, events[1].time) == (UPDATED, at(21, "08:00"))
    assert events[1].data.summary.startswith(events[0].data.summary + ". Worth a visit: it has lasted")


@pytest.mark.parametrize(("cost", "day"), [(0, 20), (150, 21), (1500, 23), (1e5, None)])
def test_the_dearer_the_visit_the_longer_it_waits(cost, day):
    by_registry = first_visit(Plant(days=24, visit_cost=cost).scale("a1", FROM, current=0.5).all_events(at(20)))
    by_setting = first_visit(Plant(days=24).scale("a1", FROM, current=0.5).all_events(at(20), visit={"cost": cost}))
    assert by_registry == by_setting
    assert (by_setting and (by_setting.time - at(20)).days + 20) == day


def test_short_trips_add_up_to_one_alarm_that_counts_them_and_stands_until_they_have_stayed_away():
    events = one_alarm(tripping(33, 25).all_events(at(20)))
    assert (events[0].data.kind, events[0].data.evidence["cause"], events[0].time.date()) == (
        "outage",
        "trips",
        at(20).date(),
    )
    assert at(22) < first_visit(events).time < at(24)
    assert "keeps coming back" in first_visit(events).data.summary
    assert (events[-1].type, events[-1].time.date()) == (RESOLVED, at(30).date())
    assert events[-1].data.evidence["episodes"] == 26
    assert events[-1].data.loss_kwh == pytest.approx(26 * 0.25 * 3.9, rel=0.15)
    assert len(events) < 10


def test_derating_is_one_alarm_that_stands_through_dull_days_and_blames_no_string():
    plant = derated(Plant(days=36).scale(None, at(22), at(25), current=0.4, light=0.4), "a1", at(20), at(28))
    events = one_alarm(plant.all_events(at(20)))
    assert {event.data.kind for event in events} == {"derating"}
    assert first_visit(events).time < at(27)
    assert at(28) < events[-1].time < at(35)


def test_wet_mornings_are_one_alarm_and_a_stop_at_noon_is_another():
    plant = Plant(days=28).scale("a1", at(27, "12:00"), current=0)
    for day in (22, 25):
        plant.scale("a1", at(day), at(day, "08:00"), current=0)
    assert story(opened(plant.all_events(at(20)))) == [("opened", "late_start", "a1"), ("opened", "outage", "a1")]


def test_a_loss_that_follows_a_late_start_is_quoted_and_named_by_its_own_readings():
    plant = Plant(days=23).scale("a1", at(21), at(21, "08:00"), current=0)
    events = plant.scale("a1", at(22, "10:00"), at(22, "10:25"), current=0.7).all_events(at(20))
    assert opened(events)[-1].data.summary.startswith("a1 makes 30% too little: its current is low")


def test_a_weak_array_is_quoted_by_all_its_readings_and_not_by_the_last():
    plant = Plant(days=1).scale("a1", at(0), current=0.6)
    [alarm] = opened(dispatches(plant.all_events()))
    [shaded] = opened(dispatches(plant.scale("a1", alarm.time, alarm.time + 5 * MINUTE, current=0.2).all_events()))
    assert shaded.data.evidence["share"] == pytest.approx(0.6, abs=0.02)


def test_a_stalled_tracker_is_one_visit_and_no_lost_string():
    plant = Plant(days=25)
    rows = plant.rows("a1", at(20))
    share = np.interp(plant.frame.time[rows].dt.hour + plant.frame.time[rows].dt.minute / 60, [10, 17], [1, 0.2])
    plant.frame.loc[rows, ["p_ac", "i_dc"]] *= share[:, None]
    events = one_alarm(plant.all_events(at(20)))
    assert (events[-1].data.kind, events[-1].data.evidence["cause"]) == ("underperformance", "varying")
    assert first_visit(events).time < at(23)


def test_a_loss_that_dull_days_hide_stays_open_and_is_not_learned():
    plant = Plant(days=60).without("v_dc", "i_dc").scale(None, at(22), at(26), current=0.35, light=0.35)
    events = plant.scale("a1", FROM, at(22), current=0.8).scale("a1", at(26), current=0.8).all_events(at(20))
    assert [event.type for event in one_alarm(events)].count(RESOLVED) == 0


def test_an_old_small_loss_outlasts_a_good_hour_and_ends_with_its_repair():
    plant = Plant(days=34).scale("a1", FROM, at(30, "11:00"), current=0.88)
    events = one_alarm(plant.scale("a1", at(30, "12:30"), at(32), current=0.88).all_events(at(20)))
    assert [event.time.date() for event in events if event.type == RESOLVED] == [at(32).date()]


def test_shade_on_one_of_two_siblings_is_no_repair():
    plant = Plant(3, days=24).without("poa_global", "v_dc", "i_dc").scale("a1", FROM, current=0.8)
    events = plant.scale("a2", at(22, "15:00"), at(22, "16:30"), current=0.6).all_events(at(20))
    assert [event.type for event in events if event.data.array_id == "a1"].count(RESOLVED) == 0


def test_a_raised_voltage_in_weak_light_is_no_derating():
    plant = Plant().scale(None, at(20), at(21), current=0.33, light=0.33)
    assert dispatches(plant.scale("a1", FROM, at(20, "12:00"), current=0.7, voltage=1.1).all_events(at(20))) == []


def test_a_lossy_link_is_two_looks_at_most_and_no_visit():
    plant = Plant(days=30)
    for day in range(20, 30):
        plant.drop(None, at(day, "11:00"), at(day, "11:45"))
    events = plant.all_events(at(20))
    assert (len(opened(events)), first_visit(events)) == (2, None)


@pytest.mark.parametrize("arrays", ["a1", None])
def test_a_silence_of_days_is_a_visit(arrays):
    assert first_visit(Plant(days=25).drop(arrays, FROM).all_events(at(20))).time == at(23, "10:00")


def test_a_silence_does_not_hide_the_zeros_that_follow_it_and_a_blackout_has_a_loss():
    plant = Plant(1, days=25).without("poa_global", "v_dc", "i_dc").drop(None, FROM, at(21, "12:00"))
    events = plant.scale(None, FROM, at(24), current=0).all_events(at(20))
    assert [event.data.kind for event in opened(events)] == ["no_signal", "outage"]
    assert events[-1].data.loss_kwh == pytest.approx(2.5 * 33, rel=0.35)


def test_snow_does_not_hide_a_dead_array_beside_siblings_that_are_clear():
    plant = Plant(days=25).set(None, at(20), temp_air=-3, temp_module=10).scale(None, at(20), at(21), current=0)
    events = plant.scale("a1", at(21), current=0).all_events(at(20))
    assert story(dispatches(events))[0] == ("updated", "outage", "a1")
    assert dispatches(events)[0].time < at(23)


def test_a_rebuilt_state_keeps_the_visit_and_the_count_of_episodes():
    plant, settings = tripping(26, 26), load()
    run = Plant(days=21).backtest(at(20))
    before = [event for event in plant.all_events(at(20)) if event.time < at(25)]
    state = rebuilt_state(before, plant.fleet, settings)
    after = step(state, plant.fleet, {0: run.models}, plant.table(at(25)), settings, Clock()).events
    assert {(event.data.alarm_id, event.data.visit, event.type) for event in after} == {
        (before[0].data.alarm_id, True, UPDATED)
    }
    assert after[-1].data.evidence["episodes"] > before[-1].data.evidence["episodes"]
    assert after[-1].data.summary.count("Worth a visit") == 1
