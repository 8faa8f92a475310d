"""The nightly clock on simulated roofs that report power and nothing else."""

import msgspec
import numpy as np
import pandas as pd
import pytest

from pvstream.nightly import clear_days
from pvstream.nightly.areas import CANDIDATES, areas_of
from pvstream.records.alarm import OPENED, Alarm, event_of
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.fleet import Fleet
from pvstream.records.schema import to_table
from tests.nightly.roofs import Street

ALL = [1, 2, 3, 4, 5]


def only_alarm(street, **flags):
    ((plant_id, kind, opened, resolved),) = street.story(**flags)
    assert (plant_id, kind) == ("street-1", "underperformance")
    return opened, resolved


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("month", [2, 6, 9])
def test_healthy_roofs_are_quiet_in_any_season(count, month):
    assert Street(count, month=month).story() == []


@pytest.mark.parametrize(("count", "witness"), [(5, "neighbours"), (1, "clear_days")])
def test_a_lost_string_is_one_alarm_with_its_energy_until_the_repair(count, witness):
    street = Street(count)
    lost = street.readings.p_ac[street.rows(1, 22, 30)].sum() / 4000 / 3
    first, *_, last = street.scale(1, 22, 30, 2 / 3).nights().events
    assert (first.data.evidence["cause"], street.day_of(first.data.since)) == (witness, 22)
    assert first.data.evidence["share"] == pytest.approx(2 / 3, abs=0.05)
    assert len(first.data.evidence.get("neighbours", [])) == count - 1
    assert (street.day_of(first.time) <= 26, last.data.alarm_id) == (True, first.data.alarm_id)
    assert (last.type.endswith("resolved"), 30 < street.day_of(last.time) <= 34) == (True, True)
    assert last.data.loss_kwh == pytest.approx(lost, rel=0.2)


@pytest.mark.parametrize(
    ("share", "within"),
    [(0.88, 6), (lambda days: 1 - days / 70, 13), (lambda days: np.random.default_rng(0).random(len(days)) > 0.25, 4)],
    ids=["small", "creep", "trips"],
)
def test_neighbours_show_small_losses_creep_and_trips(share, within):
    opened, resolved = only_alarm(Street().scale(1, 22, 99, share))
    assert (22 < opened <= 22 + within, resolved) == (True, None)


@pytest.mark.parametrize("count", [1, 3])
def test_a_loss_that_outlasts_the_window_is_never_learned(count):
    assert 125 < only_alarm(Street(count, days=132).scale(1, 22, 125, 0.6))[1] <= 131


def test_a_faulty_neighbour_hides_nothing_and_a_mended_one_accuses_nobody():
    street = Street().scale([1, 2], 22, 99, 0.6).scale(3, 0, 24, 0.6)
    assert [alarm[0] for alarm in street.story()] == ["street-1", "street-2"]
    assert Street(2).scale(2, 0, 24, 0.6).story() == []


@pytest.mark.parametrize(("cost", "visits"), [(None, [True]), (1e6, [False])])
def test_a_proved_loss_asks_for_a_visit_if_that_pays(cost, visits):
    events = Street().scale(1, 22, 99, 0.5).register(1, visit_cost=cost).nights().events
    assert [event.data.visit for event in events] == visits


def test_a_fifth_lost_for_four_days_on_a_roof_with_no_neighbour_may_be_smoke():
    assert not any(event.data.visit for event in Street(1).scale(1, 20, 24, 0.8).nights().events)


@pytest.mark.parametrize(("tops", "doubted"), [([0.6] * 4, True), ([0.6, 0.8, 0.5, 0.7], False)])
def test_rough_days_show_a_loss_when_they_all_reach_the_same_top(tops, doubted):
    shapes = clear_days.Shapes(np.log([tops]), sunlit=np.zeros((1, 4)), haze=np.zeros((1, 4)))
    said = clear_days.testify(shapes, np.ones((1, 4)), np.array([True]), 0.09)
    assert (said.doubt.sum() > 5.5, said.proof.sum() > 5.5) == (doubted, False)


def test_smoke_over_the_whole_street_is_weather():
    assert Street().scale(ALL, 22, 30, 0.6).story() == []


def test_snow_that_lies_longest_on_one_roof_asks_for_nobody():
    street = Street(month=1).scale(ALL, 22, 23, 0.05).scale(1, 23, 29, lambda days: days // 1 / 8)
    assert {(event.data.kind, event.data.severity) for event in street.nights().events} == {("snow", "info")}


def test_a_steady_loss_after_snow_is_a_fault():
    assert only_alarm(Street(month=1).scale(ALL, 22, 23, 0.05).scale(1, 23, 99, 0.5))[1] is None


def test_power_at_an_ordered_limit_is_no_loss():
    street = Street()
    street.readings["p_limit"] = np.where(street.rows(1, 22), 1500.0, np.nan)
    street.readings["p_ac"] = np.fmin(street.readings.p_ac, street.readings.p_limit)
    assert street.story() == []


@pytest.mark.parametrize("count", [1, 5])
def test_hourly_readings_with_no_nameplate_are_enough(count):
    street = Street(count).scale(1, 22, 99, 0.5).register(1, pdc0=None, pac0=None)
    hours = pd.Grouper(key="time", freq="h", label="right")
    street.readings = street.readings.groupby(["plant_id", "array_id", hours]).mean().reset_index()
    assert only_alarm(street)[0] <= 26


@pytest.mark.parametrize(
    ("fields", "note"),
    [
        ({"latitude": None, "longitude": None}, "it has no position"),
        ({"longitude": 120.0}, "it makes power at night"),
        ({"longitude": 5.0}, "no other plant lies within 50 km"),
    ],
)
def test_a_wrong_or_missing_position_gets_a_note_and_the_other_witness(fields, note):
    nights = Street().scale(1, 22, 99, 0.5).register(1, **fields).nights()
    assert {(e.data.plant_id, e.data.evidence["cause"]) for e in nights.events} == {("street-1", "clear_days")}
    assert (nights.notes[0].startswith(note), nights.notes[1]) == (True, None)


@pytest.mark.parametrize("angles", [{}, {"tilt": None, "azimuth": None}], ids=["stated", "learned"])
def test_a_satellite_shows_a_loss_too_small_for_clear_days(angles):
    events = Street(1).with_ghi(1).register(1, **angles).scale(1, 22, 99, 0.86).nights().events
    assert {event.data.evidence["cause"] for event in events} == {"satellite"}
    assert Street(1).with_ghi(1).register(1, **angles).story() == []


def test_a_satellite_that_has_not_tracked_the_array_is_not_heard():
    street = Street(1).with_ghi(1).scale(1, 22, 99, 0.5)
    street.readings["ghi"] *= np.random.default_rng(0).uniform(0.4, 1.2, 32)[street.readings.time.dt.day]
    assert {event.data.evidence["cause"] for event in street.nights().events} == {"clear_days"}


@pytest.mark.parametrize(("field", "said"), [("relearn_from", "learned afresh"), ("retired", "retired")])
def test_the_registry_ends_an_alarm_for_good(field, said):
    street = Street(days=50).scale(1, 22, 99, 0.6)
    events = street.register(1, **{field: street.at(28)}).nights().events
    assert (said in events[-1].data.summary, street.day_of(events[-1].time)) == (True, 28)
    assert len({event.data.alarm_id for event in events}) == 1


def test_what_the_stream_has_raised_is_not_raised_again():
    street = Street().scale(1, 22, 99, 0.0)
    said = {"summary": "", "action": "", "loss_w": None, "loss_kwh": None, "evidence": {"check": "output"}}
    who = {"alarm_id": "x", "sequence": 0, "plant_id": "street-1", "array_id": "roof"}
    outage = Alarm(**who, **said, kind="outage", severity="critical", since=street.at(22.3))
    assert street.story(event_of(outage, OPENED, street.at(22.4))) == []
    assert [alarm[1] for alarm in street.story()] == ["outage"]


def test_an_array_with_a_sensor_is_left_to_the_stream():
    street = Street().scale(1, 22, 99, 0.5)
    street.readings["poa_global"] = np.where(street.rows(1), 500.0, np.nan)
    assert street.story() == []


def test_arrays_of_one_plant_that_lose_together_share_an_alarm():
    street = Street().scale([1, 2], 22, 99, 0.5)
    street.readings.loc[street.rows(2), ["plant_id", "array_id"]] = ["street-1", "garage"]
    assert only_alarm(street.register(2, plant_id="street-1", array_id="garage"))[0] == 24


def test_the_size_of_an_area_changes_no_event():
    street = Street().scale(1, 22, 30, 0.5).scale(4, 25, 99, 0.7)
    whole, parts = (street.nights(refit={"arrays_per_task": size}).events for size in (500, 1))
    assert sorted(map(msgspec.json.encode, whole)) == sorted(map(msgspec.json.encode, parts)) != []


def test_an_area_holds_a_bounded_share_of_a_large_fleet():
    rng = np.random.default_rng(0)
    arrays = [Array(f"p{n}", "a", latitude=rng.uniform(48, 49), longitude=rng.uniform(9, 10)) for n in range(4000)]
    areas = areas_of(Fleet(to_table(arrays, ARRAY_SCHEMA)), 50, 500)
    assert sorted(row for area in areas for row in area.rows[area.own]) == list(range(4000))
    assert max(len(area.rows) for area in areas) < 800
    assert {area.candidates.shape[1] for area in areas} == {CANDIDATES}
