"""The alarms, the daily job and the quality report say the same of the same readings."""

import pyarrow.compute as pc
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pvstream.console.words import label
from pvstream.quality.report import assess
from pvstream.records.alarm import latest
from pvstream.records.faults import BY_NUMBER, CATALOGUE
from pvstream.settings import load
from tests.analysis.accounts import Accounts
from tests.plants import Plant, at

ONSET, DAYS = 5, 7
REFUSALS = {"code", "impossible", "unit", "frozen", "night"}


def refused(plant):
    report = assess(plant.table().filter(pc.field("array_id") == "a1"), plant.arrays[0], load().quality).report
    return any(found.check in REFUSALS and found.field == "p_ac" for found in report.findings)


def one_story(plant):
    """The one kind that all three give a1, and its alarm. The daily job's faults must be the stream's alarms."""
    alarms = [event.data for event in latest(plant.events()) if "a1" in event.data.named]
    accounts, kind = Accounts(plant, least_loss=0), alarms[-1].kind
    assert accounts.kinds("a1", DAYS - 1) == {CATALOGUE[kind].line}
    assert refused(plant) == (kind == "sensor")
    faults = {(row.id, row.kind, row.start) for row in accounts.advice("a1").itertuples()}
    assert faults <= {(alarm.alarm_id, alarm.kind, alarm.since) for alarm in alarms}
    return kind, faults


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.floats(0.3, 1), st.floats(0.6, 1), st.floats(0.1, 0.85))
@example(0.83, 0.93, 1)
@example(0.925, 0.87, 1)
def test_any_loss_of_current_and_voltage_is_one_fault_with_one_id_name_and_start(current, voltage, most):
    current = min(current, most / voltage)
    plant = Plant(arrays=3, days=DAYS).scale("a1", at(ONSET, "10:00"), current=current, voltage=voltage)
    kind, faults = one_story(plant)
    assert [fault[1] for fault in faults] == [kind]


@pytest.mark.parametrize(("p_limit", "held", "noise"), [(3000, 0.97, 0.002), (1000, 1, 0)])
def test_power_at_or_just_under_its_limit_is_curtailment(p_limit, held, noise):
    plant = Plant(arrays=3, days=DAYS).set("a1", at(ONSET), p_limit=p_limit)
    frame = plant.frame
    share = (frame.p_limit * held * (1 + noise * (frame.index % 2)) / frame.p_ac).clip(upper=1).fillna(1)
    frame[["p_ac", "i_dc"]] = frame[["p_ac", "i_dc"]].mul(share, axis=0)
    assert one_story(plant) == ("curtailment", set())


def test_doubled_power_is_a_sensor_fault():
    plant = Plant(arrays=3, days=DAYS)
    plant.frame.loc[plant.rows("a1", at(ONSET)), "p_ac"] *= 2
    assert one_story(plant)[0] == "sensor"


def test_power_that_stands_still_while_its_dc_side_rises_is_a_sensor_fault():
    plant = Plant(arrays=3, days=DAYS).set("a1", at(DAYS - 1, "08:30"), at(DAYS - 1, "14:00"), p_ac=2900.0)
    assert one_story(plant)[0] == "sensor"


def test_an_outage_that_turns_into_a_lost_string_stays_one_fault():
    plant = Plant(arrays=3, days=DAYS).scale("a1", at(ONSET - 1, "10:00"), current=0.6)
    kind, faults = one_story(plant.scale("a1", at(ONSET, "09:00"), at(ONSET, "13:00"), current=0))
    assert (kind, len(faults)) == ("open_string", 1)


def test_arrays_that_share_an_alarm_share_its_recommendation():
    plant = Plant(arrays=5, days=DAYS).scale("a1 a2", at(ONSET, "10:00"), current=0.7)
    [alarm], [advice] = latest(plant.events()), Accounts(plant)["recommendations"].itertuples()
    assert (advice.id, list(advice.array_ids)) == (alarm.data.alarm_id, ["a1", "a2"])


def test_each_kind_has_one_label_and_a_number_of_its_own():
    assert len(BY_NUMBER) == sum(fault.number > 0 for fault in CATALOGUE.values()) == max(BY_NUMBER)
    assert all(label(fault.name) == label(fault.line) == fault.label for fault in CATALOGUE.values())
