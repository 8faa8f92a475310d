"""Strings in the daily job: named in the work list, with their energy booked at their inverter alone."""

import pandas as pd
import pytest

from pvstream.cli.analyze import analyze_folder, analyze_home
from pvstream.settings import load
from pvstream.store.tables import Tables
from tests.plants import at
from tests.strings import StringPlant

SHARES = (0.4, 0.2, 0.2, 0.2, 0.0)


@pytest.fixture(scope="module")
def plant():
    plant = StringPlant(SHARES, days=14, minutes=15)
    return plant.scale_string("a2/s2", at(10), None, 0).scale_string("a3/s4", at(9), None, 0.8)


def results(plant, path):
    analyze_folder(plant.write(path / "data"), path / "out", load())
    return {name: pd.read_csv(path / "out" / f"{name}.csv") for name in ("daily", "strings", "recommendations")}


def test_the_work_list_names_the_string_and_the_accounts_are_the_inverters(plant, tmp_path):
    found, inverters = results(plant, tmp_path / "strings"), StringPlant(SHARES, days=1)
    inverters.arrays, inverters.stop = plant.arrays[:3], plant.stop
    inverters.frame = plant.frame[~plant.frame.array_id.str.contains("/")]
    pd.testing.assert_frame_equal(found["daily"], results(inverters, tmp_path / "inverters")["daily"])

    jobs = found["recommendations"].set_index("array_id")
    assert jobs[["cause", "state"]].to_dict("index") == {
        "a2/s2": {"cause": "string_drop", "state": "open"},
        "a3/s4": {"cause": "underperformance", "state": "open"},
    }
    made = found["daily"].query("array_id == 'a2'").energy_kwh
    assert jobs.lost_kwh["a2/s2"] == pytest.approx(made[-4:].sum() / 4, rel=0.02)
    last = found["strings"].groupby("array_id").last()
    assert last.share[["a1/s1", "a2/s2", "a3/s4"]].tolist() == pytest.approx([1, 0, 0.8], abs=0.01)
    assert last.share.isna().sum() == 3


def test_night_by_night_gives_the_same_strings_and_the_same_work(plant, tmp_path, cli):
    cli("load", plant.write(tmp_path / "data"), "--home", tmp_path / "home")
    settings = load(home=str(tmp_path / "home"))
    analyze_home(settings, to=str(at(11).date()))
    before = Tables(settings.home).read("recommendations").to_pandas().set_index("array_id").id
    analyze_home(settings)
    days, jobs = (Tables(settings.home).read(name).to_pandas() for name in ("strings", "recommendations"))
    assert (len(days), days[days.low].groupby("array_id").size().to_dict()) == (14 * 15, {"a2/s2": 4, "a3/s4": 5})
    assert jobs.set_index("array_id").id["a2/s2"] == before["a2/s2"]
