import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from pvstream.quality.report import assess, judge_sensors
from pvstream.quality.sensors import drift
from pvstream.quality.voting import vote
from pvstream.settings import load
from pvstream.store.folder import Folder
from tests import plants
from tests.plants import at

SETTINGS = load().quality
UNPLACED = {"latitude": None, "longitude": None, "pdc0": None}


class Plant(plants.Plant):
    def __init__(self, *arguments, **named):
        super().__init__(*arguments, **named)
        self.without("temp_air")  # which never changes there


def reports(plant):
    table = plant.table()
    each = [assess(table.filter(pc.field("array_id") == a.array_id), a, SETTINGS) for a in plant.arrays]
    judge_sensors(each, SETTINGS)
    return [assessed.report for assessed in each]


def found(report):
    """Gaps apart, as whatever is invalid leaves one."""
    return {finding.check: finding for finding in report.findings if finding.check != "gap"}


def with_counter(plant):
    plant.frame["energy_total"] = 100 + plant.frame.p_ac.cumsum() / 12_000
    return plant


@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize("registry", [{}, UNPLACED])
def test_sound_readings_have_no_findings(minutes, registry):
    [report] = reports(Plant(1, days=8, minutes=minutes, **registry))
    assert (report.findings, report.availability, report.good) == ([], 1, 1)


@pytest.mark.parametrize("registry", [{}, UNPLACED])
@pytest.mark.parametrize(
    ("check", "start", "stop", "values", "count"),
    [
        ("code", "12:00", "12:10", {"p_ac": 65535}, 2),
        ("code", "12:00", "12:05", {"temp_module": -3276.8}, 1),
        ("impossible", "12:00", "12:15", {"temp_module": 219.6}, 3),
        ("impossible", "12:00", "12:05", {"p_ac": 20_000}, 1),
        ("frozen", "15:00", "23:00", {"p_ac": 3000, "i_dc": np.nan}, 95),
        ("frozen", "09:00", "11:00", {"poa_global": 700}, 23),
        ("night", "00:00", "00:20", {"poa_global": 400}, 4),
        ("ac_dc", "12:00", "12:20", {"i_dc": 2}, 4),
        ("outlier", "12:00", "12:05", {"p_ac": 900, "i_dc": np.nan}, 1),
    ],
)
def test_a_bad_stretch_is_found_and_counted(registry, check, start, stop, values, count):
    [report] = reports(Plant(1, days=5, **registry).set("a1", at(2, start), at(2, stop), **values))
    assert (found(report)[check].count, found(report)[check].field) == (
        count,
        next(iter(values)).replace("i_dc", "p_ac"),
    )
    assert report.good < 1


@pytest.mark.parametrize("minutes", [6, 7])
def test_a_logger_whose_interval_is_off_the_grid_has_no_gaps_but_for_what_it_loses(minutes):
    plant = Plant(1, days=2, minutes=minutes)
    plant.frame["time"] = plant.frame.time.dt.round("5min")
    assert reports(plant)[0].availability == 1
    assert reports(plant.drop("a1", at(1, "10:00"), at(1, "11:00")))[0].availability == pytest.approx(0.96, abs=0.01)


def test_a_frozen_power_is_left_out_of_the_energy():
    [frozen] = reports(Plant(1, days=3).set("a1", at(1, "15:00"), at(1, "23:00"), p_ac=3000))
    [silent] = reports(Plant(1, days=3).set("a1", at(1, "15:05"), at(1, "23:00"), p_ac=np.nan))
    assert frozen.energy_kwh == pytest.approx(silent.energy_kwh, rel=0.002)


def test_clipping_and_a_power_that_looks_like_a_code_are_real():
    plant = Plant(1, days=3, pdc0=10_000).scale(None, at(0), current=2).without("i_dc")
    plant.frame["p_ac"] = plant.frame.p_ac.clip(upper=6553.5)
    assert not {"frozen", "code"} & set(found(reports(plant)[0]))


@pytest.mark.parametrize("registry", [{}, UNPLACED])
@pytest.mark.parametrize("without", [(), ("i_dc",)])
@pytest.mark.parametrize(("factor", "word"), [(1000, "large"), (0.001, "small")])
def test_a_change_of_unit_is_named_and_books_no_energy(registry, without, factor, word):
    plant = Plant(1, days=7, **registry).without(*without)
    plant.frame.loc[plant.rows("a1", at(5)), "p_ac"] *= factor
    [report], [before] = reports(plant), reports(Plant(1, days=5))
    assert f"1000 times too {word}" in found(report)["unit"].text
    assert report.energy_kwh == pytest.approx(before.energy_kwh, rel=0.01)


def test_a_nameplate_in_kilowatts_is_blamed_and_not_the_readings():
    [report] = reports(Plant(1, days=3, pdc0=5))
    assert (list(found(report)), report.availability) == (["nameplate"], 1)


def test_a_gap_lowers_the_availability_and_explains_the_counter():
    [report] = reports(with_counter(Plant(1, days=4)).drop("a1", at(1), at(2)))
    assert report.availability == pytest.approx(0.75, abs=0.01)
    assert report.energy_kwh / report.counter_kwh == pytest.approx(0.75, abs=0.01)
    assert "while there was no valid power" in found(report)["energy"].text


def test_a_counter_that_resets_is_found_and_one_that_starts_each_day_is_not():
    plant = with_counter(Plant(1, days=3))
    plant.frame.loc[plant.rows("a1", at(1, "12:00")), "energy_total"] -= 90
    assert list(found(reports(plant)[0])) == ["counter"]
    plant.frame["energy_total"] = plant.frame.groupby(plant.frame.time.dt.date).p_ac.cumsum() / 12_000
    assert found(reports(plant)[0]) == {}


@pytest.mark.parametrize("registry", [{}, UNPLACED])
def test_a_clock_that_slips_an_hour_is_dated(registry):
    plant = Plant(1, days=20, minutes=15, **registry)
    plant.frame.loc[plant.rows("a1", at(12)), "time"] += pd.Timedelta(hours=1)
    [clock] = reports(plant)[0].findings
    assert ("1 h late" in clock.text, clock.first.date(), clock.count) == (True, at(12).date(), 8)


def test_a_wrong_zone_and_weather_on_another_clock_are_named():
    [report] = reports(Plant(1, days=2, timezone="Asia/Kolkata", **UNPLACED))
    assert "the zone is likely wrong" in found(report)["clock"].text
    plant = Plant(1, days=3, **UNPLACED)
    plant.frame["poa_global"] = plant.frame.poa_global.shift(24)
    assert "irradiance runs about 2 h late" in found(reports(plant)[0])["clock"].text


def test_a_dark_sensor_is_found_by_its_array_and_outvoted_by_the_others():
    plant = Plant(3, days=8, minutes=15).scale("a1", at(4), light=0.1)
    for array in plant.arrays:
        array.group = array.array_id
    dark, *others = reports(plant)
    texts = [finding.text for finding in dark.findings if finding.check == "sensor"]
    assert ["about 10%" in texts[0], "outvote its own on 4 days" in texts[1]] == [True, True]
    assert [report.findings for report in others] == [[], []]


def test_a_step_or_a_drift_that_all_arrays_share_is_the_sensors():
    step = found(reports(Plant(3, days=40, minutes=30).scale(None, at(20), light=0.7))[0])["step"]
    assert (step.first.date(), "+43%" in step.text) == (at(20).date(), True)
    assert "step" not in found(reports(Plant(3, days=40, minutes=30).scale("a1", at(20), current=0.7))[1])
    plant = Plant(1, days=90, minutes=30)
    plant.frame["poa_global"] *= np.linspace(1, 0.82, len(plant.frame))
    assert "drift" in found(reports(plant)[0])


def test_a_slow_drift_is_told_from_the_seasons_year_on_year():
    days = np.arange(1100)
    seasons = pd.Series(1 + 0.06 * np.sin(days / 58.1)) * np.random.default_rng(0).normal(1, 0.01, len(days))
    assert drift(seasons, 0.015) is None
    assert drift(seasons[270:450], 0.015) is None
    assert drift(seasons * np.exp(0.03 * days / 365), 0.015) == pytest.approx(0.03, abs=0.003)


@pytest.mark.parametrize(
    ("sensors", "voted"),
    [
        ([[800], [810], [400]], 805),
        ([[800], [810], [65535]], 805),
        ([[800], [80]], 800),
        ([[500, 500], [520, 800]], 800),
        ([[800], [500]], np.nan),
        ([[np.nan], [np.nan]], np.nan),
    ],
)
def test_sensors_vote(sensors, voted):
    np.testing.assert_equal(vote("poa_global", np.array(sensors, float))[0][-1], voted)


def test_a_folder_and_the_history_stored_from_it_get_the_same_report(tmp_path, cli):
    plant = Plant(3, days=3).drop("a3", at(0)).set("a1", at(1, "12:00"), at(1, "12:05"), temp_module=-49.8)
    data, home = plant.write(tmp_path / "data"), ("--home", tmp_path / "home")
    cli("load", data, *home)
    assert (text := cli("quality", *home)) == cli("quality", data)
    assert "temp_module is from -49.8" in text
    assert "north a3: no readings" in text
    assert "impossible" not in cli("quality", *home, "--from", at(2).isoformat(), "--plant", "north")
    assert "no plant south" in cli("quality", *home, "--plant", "south", code=2)
    pq.write_table(plant.table(at(2)), data / "readings" / "again.parquet")
    [duplicate] = json.loads(cli("quality", data, "--json").splitlines()[1])["findings"]
    assert (duplicate["check"], duplicate["count"]) == ("duplicate", 288)


def test_filled_values_are_marked_and_no_reader_takes_them_for_readings(tmp_path, cli):
    whole = Plant(1, days=2)
    data = Plant(1, days=2).drop("a1", at(1, "12:00"), at(1, "12:30")).write(tmp_path / "data")
    report = json.loads(cli("quality", data, "--json", "--cleansed", tmp_path / "clean.parquet"))
    assert report["energy_kwh"] + report["filled_kwh"] == pytest.approx(reports(whole)[0].energy_kwh, rel=0.001)
    filled = pd.read_parquet(tmp_path / "clean.parquet").query("flags == 'filled'")
    np.testing.assert_allclose(filled.p_ac_filled, whole.frame.p_ac[filled.index], rtol=0.02)
    (tmp_path / "clean.parquet").replace(data / "readings" / "all.parquet")
    with Folder(data) as folder:
        assert pa.concat_tables(folder.readings())["p_ac"].null_count == len(filled) == 6
