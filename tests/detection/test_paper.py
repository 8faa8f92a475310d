import pytest

from tests.plants import Plant, at, opened, story

FROM, TO = at(20, "10:00"), at(20, "13:00")


def events(plant):
    return plant.events(at(20), method="paper")


def test_a_healthy_plant_raises_nothing():
    assert Plant().events(method="paper") == []


@pytest.mark.parametrize(
    ("current", "voltage", "kind"),
    [(0.75, 1, "open_string"), (1, 0.8, "short_circuit"), (0.8, 0.8, "shading"), (0, 1.2, "outage")],
)
def test_a_fault_opens_at_the_sixth_point_is_named_and_resolves(current, voltage, kind):
    first, last = found = events(Plant().scale("a2", FROM, TO, current, voltage))
    assert story(found) == [("opened", kind, "a2"), ("resolved", kind, "a2")]
    assert (first.data.since, first.time, last.time) == (FROM, at(20, "10:25"), at(20, "13:25"))
    assert first.data.evidence["ir"] == pytest.approx(current, abs=0.02)
    assert first.data.evidence["vr"] == pytest.approx(voltage, abs=0.02)
    assert last.data.loss_kwh == pytest.approx(3 * 4.1 * (1 - current * voltage), rel=0.1)


def test_five_bad_points_are_not_enough():
    plant = Plant().scale("a2", FROM, at(20, "10:25"), 0.5).scale("a2", at(20, "10:30"), at(20, "10:55"), 0.5)
    assert events(plant) == []


def test_points_in_weak_light_are_ignored():
    assert events(Plant().scale(None, FROM, TO, current=0.2, light=0.2).scale("a2", FROM, TO, 0.5)) == []


def test_a_fault_stays_open_through_the_night():
    assert story(events(Plant().scale("a2", FROM, current=0.5))) == [("opened", "open_string", "a2")]


def test_a_changed_fault_updates_its_alarm():
    found = events(Plant().scale("a2", FROM, current=0.5).scale("a2", TO, current=0))
    assert story(found) == [("opened", "open_string", "a2"), ("updated", "outage", "a2")]
    assert [(event.data.alarm_id, event.data.sequence) for event in found] == [
        (found[0].data.alarm_id, n) for n in (0, 1)
    ]


def test_the_reference_is_a_sibling_that_is_well_now():
    found = events(Plant(3).scale("a1", at(20, "08:00"), current=0.5).scale("a2", FROM, current=0.5))
    assert [event.data.evidence["reference"] for event in found] == [["a3"], ["a3"]]


@pytest.mark.parametrize(
    ("plant", "why"),
    [(lambda: Plant(1), "no healthy sibling"), (lambda: Plant().without("v_dc", "i_dc"), "no current and voltage")],
)
def test_with_nothing_to_compare_it_is_underperformance_and_says_why(plant, why):
    [event] = events(plant().scale("a1", FROM, current=0.5))
    assert event.data.kind == "underperformance"
    assert why in event.data.summary


def test_a_new_plant_is_judged_by_knn_and_moves_to_its_ra_model():
    plant = Plant().scale("a2", at(2, "10:00"), at(2, "12:00"), 0.5).scale("a2", FROM, TO, 0.5)
    assert [event.data.evidence["model"] for event in opened(plant.events(method="paper"))] == ["knn", "ra"]
