from datetime import timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pvstream.analysis.plant import Plant as History
from pvstream.detection.rebuild import rebuilt_state
from pvstream.models.health import alarm_spans
from pvstream.prognosis.classifier import load_classifier
from pvstream.prognosis.plant import foresee
from pvstream.records.alarm import decode, encode
from pvstream.records.time import NEVER
from pvstream.settings import load
from tests.plants import START, Plant, at, story

DRIFT_FROM, MENDED, DAYS = 24, 36, 43


def outlook(plant, first, last=None, events=(), since=0, **rules):
    """The history holds the days from `since` to `last`, and no later one."""
    settings, last = load(prognosis=rules), first if last is None else last
    history = History.of(plant.fleet, [plant.table()], at(since).date(), at(last).date())
    return foresee(history, at(first).date(), at(last).date(), events, load_classifier(settings), settings)


def frame(found, name):
    rows = found.tables[name].to_pandas()
    return rows.assign(day=[(day - START.date()).days for day in rows.date])


def fading(**registry):
    """a2's inverter loses half a percent more each day, until it is mended."""
    plant = Plant(days=DAYS, **registry)
    rows = plant.rows("a2", at(DRIFT_FROM), at(MENDED))
    plant.frame.loc[rows, "p_ac"] *= 1 - 0.005 * ((plant.frame.time[rows] - at(DRIFT_FROM)) / timedelta(days=1))
    return plant


@cache
def whole_run():
    return outlook(fading(), 22, DAYS - 1)


@pytest.mark.parametrize(("method", "top"), [("som", 4), ("group", 2)])
def test_a_drift_rises_to_the_top_level_and_names_its_signal(method, top):
    rows = frame(whole_run(), "warnings").query("method == @method")
    warned = rows[rows.level > 0]
    assert set(warned.array_id) == {"a2"}
    assert DRIFT_FROM < warned.day.min() < MENDED - 3
    assert warned.level.max() == top
    assert warned.signals.str.startswith("inverter efficiency -").all()
    assert len(rows) == 4 * (DAYS - 22)


def test_one_early_warning_opens_and_resolves_after_the_repair():
    opened, resolved = events = whole_run().events
    assert story(events) == [("opened", "early_warning", "a2"), ("resolved", "early_warning", "a2")]
    assert at(DRIFT_FROM) < opened.time < at(MENDED) < resolved.time
    assert (opened.data.severity, opened.data.alarm_id) == ("info", resolved.data.alarm_id)
    assert [decode(encode(event)) for event in events] == events


def test_a_night_alone_gives_what_a_long_run_gave_for_that_day():
    """The night has no later readings and no older ones than it asks for, so this also rules out looking ahead."""
    opened = whole_run().events[0]
    day = (opened.time - START).days - 1
    night = outlook(fading(), day)
    for name in ("warnings", "verdicts"):
        long = frame(whole_run(), name).query("day == @day").reset_index(drop=True)
        pd.testing.assert_frame_equal(frame(night, name), long)
    assert night.events == [opened]


def test_a_rerun_adds_no_event_and_a_later_night_resolves_an_earlier_ones_warning():
    opened, resolved = whole_run().events
    day = (resolved.time - START).days - 1
    assert outlook(fading(), day, events=[opened]).events == [resolved]
    assert outlook(fading(), day - 9, events=[opened, resolved], methods=["som"]).events == []


def test_an_early_warning_is_nothing_to_the_refit_or_to_a_rebuilt_stream():
    standing = whole_run().events[:1]
    assert alarm_spans(standing, NEVER) == []
    assert rebuilt_state(standing, fading().fleet, load()).alarms == []


@pytest.mark.parametrize(("column", "said"), [("retired", "is retired"), ("relearn_from", "is being learned afresh")])
def test_the_registry_resolves_a_warning(column, said):
    plant = fading()
    setattr(plant.arrays[1], column, at(35, "10:00").to_pydatetime())
    found = outlook(plant, 35, events=whole_run().events[:1], methods=["som"])
    assert [event.data.summary for event in found.events] == [f"a2 {said}"]
    assert "a2" not in set(frame(found, "warnings").array_id)


def test_a_method_that_is_not_ranked_raises_no_event():
    found = outlook(fading(), 35, methods=["som"], ranked=[])
    assert frame(found, "warnings").query("level == 4").ranked.tolist() == [False]
    assert found.events == []


def test_a_fault_that_the_detector_has_raised_gets_a_second_opinion_and_no_second_alarm():
    plant = Plant(days=22).scale("a3", at(17, "11:00"), current=0.75)
    found = outlook(plant, 17, 21, events=plant.events(at(15)), methods=["som", "twin"])
    verdicts = frame(found, "verdicts")
    assert set(verdicts[verdicts.array_id != "a3"].verdict) == {"none"}
    own = verdicts[verdicts.array_id == "a3"]
    assert set(zip(own.verdict, own.location, strict=True)) == {("dc_cable_open", "array a3")}
    assert own.start.iloc[0] == at(17, "11:00")
    assert own.ir.to_numpy() == pytest.approx(0.75, abs=0.01)
    assert frame(found, "warnings").query("method == 'twin' and array_id == 'a3'").level.tolist() == [1, 1, 2, 2, 2]
    assert found.events == []


def test_what_an_alarm_covered_is_not_learned_as_health():
    plant = Plant(days=30).scale("a3", at(9, "11:00"), voltage=0.9)
    verdicts = frame(outlook(plant, 29, events=plant.events(at(8)), methods=["twin"]), "verdicts")
    assert verdicts.set_index("array_id").verdict["a3"] == "dc_cable_short"


@pytest.mark.parametrize(
    "bend",
    [
        lambda plant: plant.scale(None, at(17), light=0.1),
        lambda plant: plant.scale(None, at(17), current=0.9),
        lambda plant: plant.scale("a1", at(17), current=1.15),
        lambda plant: plant.set("a1", at(17), p_limit=1000.0).set("a1", at(17), p_ac=1000.0),
    ],
    ids=["bad sensor", "dust on all", "one array washed", "curtailed"],
)
def test_what_needs_no_visit_gives_no_warning(bend):
    rows = frame(outlook(bend(Plant(days=22)), 21, methods=["som", "twin"]), "warnings")
    assert len(rows) >= 6
    assert rows.level.max() == 0


def test_an_inverter_that_was_always_a_few_percent_behind_is_as_built():
    plant = Plant(6, days=22).scale("a5", at(0), current=0.96).without("v_dc", "i_dc")
    assert frame(outlook(plant, 21, methods=["group"]), "warnings").level.tolist() == [0] * 6


def test_an_inverter_that_was_always_weak_stands_out_among_its_equals():
    rows = frame(outlook(Plant(6, days=22).scale("a5", at(0), current=0.85), 21, methods=["group"]), "warnings")
    assert rows[rows.level > 0][["array_id", "level"]].to_numpy().tolist() == [["a5", 2]]
    assert rows.set_index("array_id").centre_share["a5"] == 0
    assert rows.centre_share.sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("plant", "reasons"),
    [
        (lambda: Plant(days=22).without("v_dc", "i_dc"), {"twin": "needs v_dc and i_dc"}),
        (lambda: Plant(1, days=22, minutes=15), {"group": "a group takes 3"}),
        (lambda: Plant(1, days=22).without("poa_global"), dict.fromkeys(["som", "group", "twin"], "needs poa_global")),
        (lambda: Plant(days=22).drop(None, at(0), at(17)), dict.fromkeys(["som", "group", "twin"], "healthy days")),
        (lambda: Plant(days=22).drop(None, at(0)), dict.fromkeys(["som", "group", "twin"], "no power value")),
    ],
    ids=["power only", "alone", "no light", "new", "silent"],
)
def test_a_method_says_why_it_cannot_judge_and_the_others_go_on(plant, reasons):
    found = outlook(plant(), 21)
    said = frame(found, "unassessed")
    assert set(said.method) == set(reasons)
    assert all(reasons[row.method] in row.reason for row in said.itertuples())
    assert set(frame(found, "warnings").method) == {"som", "group", "twin"} - set(reasons)


def test_an_array_of_nonsense_stops_no_other():
    plant = Plant(5, days=22, pdc0=None).set("a1", at(0), p_ac=0.0, v_dc=0.0, i_dc=0.0)
    rows = plant.rows("a2", at(0))
    plant.frame.loc[rows, ["p_ac", "v_dc", "i_dc"]] = np.random.default_rng(0).normal(0, 1e3, (rows.sum(), 3))
    rest = frame(outlook(plant, 21), "warnings").query("array_id > 'a2'")
    assert rest.level.tolist() == [0] * 9


def test_a_signal_that_begins_later_changes_no_earlier_day():
    plain, richer = Plant(days=23), Plant(days=23)
    richer.frame["temp_inverter"] = np.where(richer.rows(None, at(22)), 40.0, np.nan)
    found = [
        frame(outlook(plant, 21, 22, methods=["group"]), "warnings").query("day == 21") for plant in (plain, richer)
    ]
    pd.testing.assert_frame_equal(*found)
