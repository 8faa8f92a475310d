"""Several files into one folder, and more files into it later."""

import numpy as np
import pandas as pd
import pytest

from pvstream.errors import InputError
from pvstream.physics.energy import power_kwh
from pvstream.sheets import grid
from pvstream.store import spool
from pvstream.store.folder import Folder
from pvstream.store.registry import read_arrays
from tests.importers.exports import assert_same, imported, stored, truth, write
from tests.plants import Plant, at


def power_file(path, rows):
    return write(path, {"Time": rows.local, "Power (W)": rows.p_ac})


def test_overlapping_files_in_a_folder_give_each_reading_once(tmp_path):
    (files := tmp_path / "exports").mkdir()
    power_file(files / "later.csv", truth()[40:])
    power_file(files / "earlier.csv", truth()[:70])
    (files / "readme.txt").write_text("From the portal")
    got, said = imported(files)
    assert_same(got, truth(), "p_ac")
    assert "192 kept, 30 set aside (30 as repeats)" in said
    assert "readme.txt holds no table" in said


def test_files_that_differ_at_the_same_times_are_arrays_named_after_them(tmp_path):
    paths = [power_file(tmp_path / f"{name}_2026-05.csv", truth(a)) for name, a in (("barn", "a1"), ("shed", "a2"))]
    got, _ = imported(*paths)
    assert_same(got[got.array_id == "shed"], truth("a2"), "p_ac")


def test_faster_data_is_averaged_however_the_work_is_cut_up(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "_BLOCK", 20_000)
    monkeypatch.setattr(spool, "RUN_BYTES", 50_000)
    rows = truth(None, minutes=1).sample(frac=1, random_state=0).reset_index(drop=True)
    rows.loc[rows.time.dt.minute == 11, "poa_global"] = 9999
    columns = {"Time": rows.local, "Inverter": rows.array_id, "Power (W)": rows.p_ac, "POA": rows.poa_global}
    got, said = imported(write(tmp_path / "x.csv", columns))
    sound = rows.assign(time=rows.time.dt.round("5min"), poa_global=rows.poa_global.where(rows.poa_global < 9999))
    assert_same(got, sound.groupby(["array_id", "time"]).mean(numeric_only=True).reset_index(), "p_ac", "poa_global")
    assert "every 1 min, averaged to 5 min" in said


@pytest.mark.parametrize(("name", "values"), [("Power (kW)", [3] * 6), ("Energy (Wh)", [250] * 4 + [750] * 2)])
def test_mixed_intervals_and_stamps_off_the_grid_keep_their_energy(tmp_path, name, values):
    seconds = np.array([0, 5, 10, 15, 30, 45]) * 60 + [0, 2, -1, 0, 1, 0]
    times = pd.Timestamp("2026-05-13 12:00") + pd.to_timedelta(seconds, "s")
    path = write(tmp_path / "x.csv", {"Time": times, name: values})
    got, _ = imported(path, columns=("Energy=energy_interval",) if "Energy" in name else ())
    assert power_kwh(got.time.astype("int64").values, got.p_ac.values).sum() == pytest.approx(2.25, abs=0.005)


def test_slower_weather_is_joined_where_it_was_measured_and_never_filled_in(tmp_path):
    fast, slow = truth(minutes=5), truth(minutes=15)
    weather = write(tmp_path / "w.csv", {"Time (UTC)": slow.time.dt.tz_localize(None), "POA": slow.poa_global})
    got, _ = imported(power_file(tmp_path / "x.csv", fast), weather)
    assert_same(got.dropna(), slow, "poa_global")


def test_rows_that_their_source_filled_in_are_left_out(tmp_path):
    want = truth()
    got, said = imported(
        write(tmp_path / "x.csv", {"Time": want.local, "Pac (W)": want.p_ac, "Filled": want.index == 50})
    )
    assert_same(got, want.drop(50), "p_ac")
    assert "marks it as filled in" in said


def test_a_folder_is_added_to_without_saying_the_zone_or_unit_again(tmp_path):
    want, out = truth(), tmp_path / "out"
    first, second = (
        write(tmp_path / f"{n}.csv", {"Time": r.local, "P": r.p_ac / 1000})
        for n, r in enumerate((want[:60], want[50:]))
    )
    imported(first, array="roof", pdc0="5000", position="40,0")
    registry = (out / "arrays.csv").read_bytes()
    got, said = imported(second, timezone=None)
    assert_same(got, want, "p_ac")
    assert "had 10 of these readings already" in said
    got, _ = imported(write(tmp_path / "w.csv", {"Time": want.local, "POA": want.poa_global}), timezone=None)
    assert_same(got, want, "p_ac", "poa_global")
    assert (out / "arrays.csv").read_bytes() == registry
    assert sorted(path.name for path in out.iterdir()) == ["arrays.csv", "mapping.toml", "readings"]


def test_the_saved_mapping_does_not_outvote_a_later_files_own_unit(tmp_path):
    for unit, watts, rows in (("kW", 1000, truth()[:60]), ("W", 1, truth()[60:])):
        path = write(tmp_path / "x.csv", {"": rows.local, unit: rows.p_ac / watts}, above="Time,Power\n")
        got, _ = imported(path)
    assert_same(got, truth(), "p_ac")


def test_another_arrays_file_is_not_mistaken_for_the_folders_own(tmp_path):
    before, _ = imported(power_file(tmp_path / "1.csv", truth("a1")), pdc0="5000")
    with pytest.raises(InputError, match="--array"):
        imported(other := power_file(tmp_path / "2.csv", truth("a2")))
    assert stored(tmp_path / "out").equals(before)
    imported(other, array="second")
    arrays, problems = read_arrays(tmp_path / "out" / "arrays.csv")
    assert (arrays["pdc0"].to_pylist(), problems) == ([5000, None], [])


def test_a_folders_own_files_and_columns_stay(tmp_path):
    out = (plant := Plant(1, days=1, start=pd.Timestamp("2026-05-12", tz="UTC"))).write(tmp_path / "out")
    (out / "arrays.csv").write_text("plant_id;array_id;pdc0;Owner\nnorth;a1;5000,5;Ann\n")
    imported(power_file(tmp_path / "x.csv", truth("a2")))
    with Folder(out) as folder:
        [readings] = folder.readings()
    assert readings[:288].equals(plant.table())
    assert len(readings) == 288 + 96
    assert (out / "arrays.csv").read_text().endswith("north,a1,5000.5,Europe/Berlin,Ann\n")


def test_a_registry_gives_the_plant_the_zone_and_the_spelling(tmp_path):
    (registry := tmp_path / "mine.csv").write_bytes(
        "Plant ID;Array ID;pdc0 (kWp);timezone\nKöln;WR1;5,2;europe/berlin\n".encode("cp1252")
    )
    path = write(tmp_path / "x.csv", {"Zeit": truth().local, "wr1 Leistung": truth().p_ac / 1000})
    got, _ = imported(path, arrays=registry, timezone=None)
    assert_same(got, truth(), "p_ac")
    assert (got.plant_id[0], got.array_id[0]) == ("Köln", "WR1")
    assert read_arrays(tmp_path / "out" / "arrays.csv")[0]["pdc0"].to_pylist() == [5200]


@pytest.mark.parametrize("listed", [None, "Roof\xa0east"])
def test_a_no_break_space_in_an_id_makes_no_second_array(tmp_path, listed):
    (registry := tmp_path / "mine.csv").write_text(f"plant_id,array_id,pdc0\nnorth,{listed},5000\n", "utf-8")
    names = ["Roof\xa0east" if n % 2 else "Roof east" for n in range(len(truth()))]
    path = write(tmp_path / "x.csv", {"Time": truth().local, "Inverter": names, "Power (W)": truth().p_ac})
    got, _ = imported(path, arrays=listed and registry)
    assert_same(got, truth(), "p_ac")
    assert set(got.array_id) == {listed or "Roof east"}


def test_a_mapping_is_corrected_and_used_again(tmp_path):
    want = truth()
    path = write(tmp_path / "x.csv", {"Time": want.local, "Power (W)": want.p_ac * 10, 'Ch "7"': want.poa_global})
    imported(path)
    text = (mapping := tmp_path / "out" / "mapping.toml").read_text("utf-8")
    mapping.write_text(text.replace('"W"', '"0.1 W"').replace('{ field = "" }', '{ field = "poa_global" }'))
    assert_same(imported(path, out=tmp_path / "again", mapping=mapping, timezone=None)[0], want, "p_ac", "poa_global")
    for wrong, cause in (
        (("format = 1", "format = 2"), "newer"),
        (('"W"', '"V"'), "no unit of p_ac"),
        (("Power", "X"), "fits none"),
    ):
        mapping.write_text(text.replace(*wrong))
        with pytest.raises(InputError, match=cause):
            imported(path, out=tmp_path / "never", mapping=mapping)


def test_import_then_backtest_finds_the_fault_in_an_export(tmp_path, cli):
    plant = Plant(3, days=18, minutes=15)
    rows = plant.scale("a2", plant.stop - pd.Timedelta(days=1), current=0).frame.sort_values(
        "array_id", ignore_index=True
    )
    columns = {
        "Date": rows.time.dt.strftime("%d/%m/%Y %H:%M"),
        "Inverter": rows.array_id,
        "Power (kW)": rows.p_ac / 1000,
    }
    path = write(tmp_path / "x.csv", columns | {"Irradiance": rows.poa_global})
    said = cli("import", path, "--timezone", "UTC", "--out", tmp_path / "data")
    assert "plant a3: 1,728 readings" in said
    assert "taken to face the same way" in said
    assert "plant a3" in (tmp_path / "data" / "quality.txt").read_text()
    assert "plant a2: 1 dispatch, mostly" in cli("backtest", tmp_path / "data", "--out", tmp_path / "alarms.jsonl")
    assert "neither empty nor a data folder" in cli("import", path, "--out", tmp_path, code=2)


def test_a_backtest_gives_no_reason_that_the_readings_belie(tmp_path, cli):
    plant = Plant(2, days=3, minutes=15).scale(None, at(2, "10:00"), at(2, "15:00"), current=0)
    for name, rows in (("day", truth()[:90]), ("blackout", plant.frame)):
        columns = {
            "Time": rows.time - pd.Timedelta(hours=int(name == "day")),
            "Inverter": rows.array_id,
            "Pac (W)": rows.p_ac,
        }
        imported(write(tmp_path / "x.csv", columns), out=tmp_path / name, pdc0="5kW", position="40,0")
    assert "(too few sunny days" in cli("backtest", tmp_path / "day", "--out", tmp_path / "alarms.jsonl")
    cli("backtest", tmp_path / "blackout", "--out", tmp_path / "alarms.jsonl")
    assert "nothing in the plant shows light" in (tmp_path / "alarms.jsonl").read_text()
