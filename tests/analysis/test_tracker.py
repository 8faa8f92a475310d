import numpy as np
import pytest

from pvstream.physics.tracking import beam_shares
from pvstream.records.time import tick_of
from tests.analysis.accounts import Accounts
from tests.plants import Plant, at


@pytest.fixture(scope="module")
def field():
    """Half of a1's rows lie flat from day 12 on, a2 loses a string, and a3 has morning shade. Day 15 is overcast."""
    plant = Plant(arrays=5, days=26, minutes=15)
    frame = plant.frame
    turning, (flat,) = beam_shares(np.array(list(map(tick_of, frame.time))), 40.0, 0.0, np.zeros(1))
    light = 1000 * np.nan_to_num(turning) * np.clip(frame.poa_global / 300, 0, 1)
    stalled = np.where(plant.rows("a1", at(12)), 1 - 0.5 * 0.85 * (1 - flat / np.nan_to_num(turning, nan=1)), 1)
    frame["poa_global"], frame["p_ac"] = light, 4.5 * light * stalled
    plant.without("v_dc", "i_dc", "temp_module").scale("a2", at(12), current=0.75)
    for day in range(26):
        plant.scale("a3", at(day), at(day, "08:15"), current=0.55)
    return Accounts(plant.scale(None, at(15), at(16), current=0.4, light=0.4))


def test_a_stall_of_some_rows_has_one_cause_for_weeks_and_through_cloud(field):
    assert set().union(*(field.kinds("a1", day) for day in range(12, 26))) == {"tracker"}
    assert set(field.advice("a1").cause) == {"tracker"}


def test_a_steady_loss_on_a_tracker_is_no_stall(field):
    assert set(field["incidents"].query("kind == 'tracker'").array_id) == {"a1"}


def test_morning_shade_on_a_tracker_is_no_stall(field):
    assert field.kinds("a3", 25) == {"shading"}
