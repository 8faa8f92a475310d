"""The default method on faults of the array itself."""

import numpy as np
import pytest

from tests.plants import Plant, at, dispatches, opened, story

FROM, TO = at(20, "10:00"), at(20, "13:00")


def test_a_healthy_plant_raises_nothing_from_its_first_day():
    assert Plant(days=30).events() == []


@pytest.mark.parametrize(
    ("current", "voltage", "kind", "minutes", "words"),
    [
        (0.75, 1, "open_string", 20, "1 of 4 strings"),
        (1, 0.8, "short_circuit", 20, "2 of 10 modules"),
        (0.8, 0.8, "shading", 20, "both off"),
        (0, 1.2, "outage", 15, "no power"),
    ],
)
def test_a_large_loss_is_found_fast_named_costed_and_cleared(current, voltage, kind, minutes, words):
    first, last = events = Plant().scale("a2", FROM, TO, current, voltage).events(at(20))
    assert story(events) == [("opened", kind, "a2"), ("resolved", kind, "a2")]
    assert (first.data.since, (first.time - FROM).seconds // 60) == (FROM, minutes)
    assert words in first.data.summary
    assert first.data.loss_w == pytest.approx(3900 * (1 - current * voltage), rel=0.08)
    assert last.data.loss_kwh == pytest.approx(3 * 4.1 * (1 - current * voltage), rel=0.1)
    assert last.time < at(20, "14:00")


@pytest.mark.parametrize(("current", "voltage", "kind"), [(0.9, 1, "open_string"), (1, 0.94, "short_circuit")])
def test_a_small_loss_is_found_by_summing_hours(current, voltage, kind):
    assert story(Plant().scale("a2", FROM, None, current, voltage).events(at(20))) == [("opened", kind, "a2")]
    assert Plant().scale("a2", FROM, TO, current, voltage).events(at(20)) == []


def test_sensitivity_moves_the_smallest_loss_that_is_found():
    plant = Plant(days=23).scale("a2", FROM, current=0.955)
    assert (len(plant.events(at(20))), len(plant.events(at(20), sensitivity=3))) == (0, 1)


def test_an_inverter_that_wastes_power_is_underperformance():
    plant = Plant()
    plant.frame.loc[plant.rows("a2", FROM), "p_ac"] *= 0.75
    assert story(plant.events(at(20))) == [("opened", "underperformance", "a2")]


@pytest.mark.parametrize(
    "plant",
    [
        lambda: Plant(1),
        lambda: Plant().without("poa_global"),
        lambda: Plant().without("v_dc", "i_dc", "temp_module", "temp_air"),
        lambda: Plant(pdc0=None, latitude=None, longitude=None),
        lambda: Plant(minutes=15),
    ],
    ids=["no siblings", "no sensor", "power only", "no nameplate or position", "every 15 minutes"],
)
def test_any_witness_may_be_missing(plant):
    first, _ = plant().scale("a1", FROM, TO, current=0.75).events()
    assert first.data.array_id == "a1"
    assert first.time <= at(20, "10:30")


def test_heat_is_no_fault():
    plant = Plant(1).scale("a1", at(20), voltage=0.89)
    plant.frame.loc[plant.rows("a1", at(20)), ["temp_module", "temp_air"]] += 25
    assert plant.events(at(20)) == []
    assert len(plant.without("temp_module", "temp_air").events(at(20))) == 1


def test_a_fault_on_every_sibling_is_found_by_the_model_as_one_alarm():
    events = Plant().scale(None, FROM, at(21, "10:00"), current=0.7).events(at(20))
    assert story(events) == [("opened", "underperformance", "plant"), ("resolved", "underperformance", "plant")]
    assert events[1].time > at(21, "10:00")


def test_arrays_that_fail_together_make_one_alarm_whose_severity_follows_the_energy():
    plant = Plant(6).scale("a1", FROM, current=0.75).scale("a2", at(20, "10:10"), TO, current=0.75)
    events = plant.events(at(20))
    assert story(events) == [
        ("opened", "open_string", "a1"),
        ("updated", "open_string", "a1 a2"),
        ("updated", "open_string", "a1"),
    ]
    assert [event.data.severity for event in events] == ["warning", "critical", "warning"]


def test_a_late_start_is_dispatched_and_becomes_an_outage_if_it_lasts():
    events = Plant().scale("a1", at(20), at(20, "08:30"), current=0).scale("a2", at(21), current=0).events(at(20))
    assert [(what, kind) for what, kind, _ in story(events)] == [
        ("opened", "late_start"),
        ("opened", "late_start"),
        ("updated", "outage"),
    ]
    assert len(dispatches(events)) == 3


def test_an_outage_interrupts_a_standing_fault_without_ending_it():
    events = (
        Plant().scale("a1", FROM, current=0.75).scale("a1", at(21, "10:00"), at(21, "12:00"), current=0).events(at(20))
    )
    assert [(what, kind) for what, kind, _ in story(events)] == [
        ("opened", "open_string"),
        ("updated", "outage"),
        ("updated", "open_string"),
    ]


def test_shade_at_the_same_hour_every_day_is_one_info_alarm_and_hides_no_fault():
    plant = Plant()
    for day in range(22):
        plant.scale("a1", at(day, "08:00"), at(day, "09:20"), current=0.5)
    events = plant.scale("a1", at(21, "11:00"), current=0.75).events()
    assert [(event.data.kind, event.data.severity) for event in events] == [
        ("shading", "info"),
        ("open_string", "warning"),
    ]


def test_a_fault_in_loaded_history_is_not_learned():
    assert story(Plant().scale("a2", at(7), current=0.8).events(at(20))) == [("opened", "open_string", "a2")]


def test_relearn_from_resolves_the_alarm_and_accepts_the_new_normal():
    plant = Plant(days=30).scale("a2", FROM, current=0.5).scale("a2", at(28, "10:00"), current=0.75)
    plant.arrays[1].relearn_from = at(22, "12:00").to_pydatetime()
    events = plant.events(at(20))
    assert [(event.type.rsplit(".")[-1], event.time.day) for event in events] == [
        ("opened", 21),
        ("resolved", 23),
        ("opened", 29),
    ]
    assert "learned afresh" in events[1].data.summary


def test_a_new_plant_finds_an_outage_on_day_one_and_a_quarter_lost_on_day_four():
    plant = (
        Plant(days=4).scale("a1", at(0, "10:00"), at(0, "12:00"), current=0).scale("a2", at(3, "10:00"), current=0.75)
    )
    first, second = opened(plant.events())
    assert story([first, second]) == [("opened", "outage", "a1"), ("opened", "open_string", "a2")]
    assert second.data.evidence["model"] == "knn"


def test_no_event_depends_on_a_later_reading():
    plant = Plant().scale("a2", FROM, current=0.9).scale("a3", at(21, "09:00"), current=0.7)
    events = plant.events(at(20))
    assert len(events) == 2
    for count, event in enumerate(events, 1):
        cut = Plant().scale("a2", FROM, current=0.9).scale("a3", at(21, "09:00"), current=0.7)
        cut.frame.loc[cut.frame.time > event.time, ["p_ac", "v_dc", "poa_global"]] = np.nan
        assert cut.events(at(20))[:count] == events[:count]
