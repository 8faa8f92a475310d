import re

import numpy as np
import pytest

from pvstream.records.time import TICKS_PER_DAY, tick_of
from pvstream.settings import load
from pvstream.simulation.faults import Fault
from pvstream.trial.adding import with_faults
from pvstream.trial.plan import Plan
from tests.plants import Plant, at
from tests.strings import StringPlant


def fault(array, kind, current, voltage):
    return Fault("north", array, kind, tick_of(at(0, "10:00")), tick_of(at(0, "12:00")), current, voltage)


def planned(plant, raised=()):
    plan = Plan(plant.fleet, raised)
    plan.draw([plant.table()], tick_of(at(21)), tick_of(plant.stop), load())
    return plan


def rows_of(said):
    """Each case's numbers of faults: added, found, named rightly, alarms and visits."""
    time = r"(?:[\d.]+ \w+|-)"
    rows = re.findall(rf"^(.+?) +(\d+) +(\d+) +{time} +(\d+) +(\d+) +(\d+) +{time}$", said, re.MULTILINE)
    return {label: tuple(map(int, numbers)) for label, *numbers in rows}


def test_a_fault_changes_only_its_own_array_while_it_lasts():
    plant, expected = Plant(days=1), Plant(days=1)
    expected.scale("a3", at(0, "10:00"), at(0, "12:00"), current=0.5, voltage=0.9)
    expected.drop("a1", at(0, "10:00"), at(0, "12:00"))
    faults = [fault("a3", "shading", 0.5, 0.9), fault("a1", "no_signal", 0, 0)]
    assert with_faults(plant.table(), plant.fleet, faults).equals(expected.table())


def test_a_register_code_is_not_scaled_into_a_reading():
    plant = Plant(arrays=1, days=1).set("a1", at(0), p_ac=65535.0, i_dc=np.nan)
    assert with_faults(plant.table(), plant.fleet, [fault("a1", "open_string", 0.5, 1)]).equals(plant.table())


def test_faults_leave_most_siblings_healthy_and_each_array_time_to_learn_again():
    faults = planned(Plant(arrays=8, days=90, minutes=60)).changes
    assert len(faults) == 16
    for one in faults:
        assert sum(other.start <= one.start < other.stop for other in faults) <= 2
        later = [other.start for other in faults if other.array_id == one.array_id and other.start > one.start]
        assert all(start - one.stop > 21 * TICKS_PER_DAY for start in later)


def test_a_strings_fault_takes_its_share_from_the_inverter_and_an_inverters_is_on_all_its_strings():
    added = {one.case.label: one for one in planned(StringPlant((0.2, 0.2, 0.2, 0.2, 0.2), 120, minutes=60)).added}
    dead, outage = added["One string dead"], added["Outage"]
    [inverter] = dead.side_effects
    assert dead.fault.array_id.startswith(f"{inverter.array_id}/")
    assert inverter.current == pytest.approx(0.8, abs=0.005)
    assert [string.current for string in outage.side_effects] == [0] * 5


def test_an_array_with_a_real_fault_gets_none_so_that_it_earns_no_credit():
    plant = Plant(arrays=8, days=30, minutes=15).scale("a1", at(20, "10:00"), current=0.6)
    plan = planned(plant, plant.all_events())
    assert ([fault.array_id for fault in plan.changes], plan.left_out) == (["a5"], 1)


def test_the_trial_finds_and_names_each_case_and_leaves_the_alarms_as_they_were(cli, tmp_path):
    data = Plant(arrays=28, days=30, minutes=15).write(tmp_path / "data")
    said = cli("backtest", data, "--trial", "--out", tmp_path / "alarms")
    rows = rows_of(said)
    assert [row[:4] for row in rows.values()] == [(1, 1, 1, 1)] * 7
    assert rows["Outage"][4] == 1
    assert "Other dispatches: 0, against 0" in said
    assert (tmp_path / "alarms").read_text() == ""


def test_faults_that_cannot_be_seen_are_reported_as_missed(cli, tmp_path):
    plant = Plant(arrays=1, days=130, minutes=60).without("poa_global", "v_dc", "i_dc")
    rows = rows_of(cli("backtest", plant.write(tmp_path / "data"), "--trial", "--method", "paper"))
    assert rows["25% less current"] == (1, 0, 0, 0, 0)


def test_a_short_history_is_refused_with_the_reason(cli, tmp_path):
    assert "needs 21 days of history" in cli("backtest", Plant(days=3).write(tmp_path / "data"), "--trial", code=2)
