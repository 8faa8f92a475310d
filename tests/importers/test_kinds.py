"""Layouts that invite a misreading: ids that hide a second array, look-alike columns, and loggers' habits."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvstream.errors import InputError
from pvstream.importers.names import VENDORS, quantity_of, read_name
from tests.importers.exports import assert_same, imported, truth, write

SAMPLES = tomllib.loads(Path(__file__).with_name("vendor_samples.toml").read_text("utf-8"))


@pytest.mark.parametrize("vendor", VENDORS)
def test_each_vendor_has_a_sample_that_is_understood(vendor):
    for label, meaning in SAMPLES[vendor].items():
        name, (quantity, *tags) = read_name(label), meaning.split() or [None]
        assert (label, quantity_of(name, name.unit), set(tags) - name.tags) == (label, quantity, set())


@pytest.mark.parametrize("name", ["Inverter", "Roof"])
def test_the_id_is_the_column_that_tells_the_files_apart(tmp_path, name):
    paths = []
    for serial, own, late in (("A77", truth("a1"), 0), ("B12", truth("a2"), 5)):
        columns = {"Device name": name, "Serial": serial, "Time": own.local + pd.Timedelta(minutes=late)}
        paths.append(write(tmp_path / f"{serial}.csv", columns | {"Pac (W)": own.p_ac}))
    got, _ = imported(*paths)
    assert got.groupby("array_id").p_ac.sum().to_dict() == {"A77": truth().p_ac.sum(), "B12": truth("a2").p_ac.sum()}


@pytest.mark.parametrize(("counted", "arrays"), [("a1", {"Barn roof"}), ("a2", {"Barn roof", "Shed"})])
def test_a_counter_under_another_name_is_an_array_only_if_it_counts_something_else(tmp_path, counted, arrays):
    columns = {"Time": truth().local, "Total yield (kWh)": truth(counted).energy_total, "Power (W)": truth().p_ac}
    got, _ = imported(write(tmp_path / "x.csv", columns, above=',Shed,"Barn\nroof"\n'))
    assert set(got.array_id) == arrays


def test_events_among_the_readings_make_no_ids(tmp_path):
    want = truth()
    rows = pd.DataFrame({"Time": want.local, "Inverter": "7", "Pac (W)": want.p_ac, "Text": ""})
    events = pd.DataFrame({"Time": want.local[0], "Inverter": "7", "Text": [f"Event {n % 90}" for n in range(180)]})
    got, _ = imported(write(tmp_path / "x.csv", dict(pd.concat([events, rows], ignore_index=True))))
    assert set(got.array_id) == {"7"}
    assert_same(got, want, "p_ac")


@pytest.mark.parametrize("name", ["AirTC", "PV ambient temperature", "Ambient Tc"])
def test_the_air_is_never_a_module(tmp_path, name):
    got, _ = imported(write(tmp_path / "x.csv", {"Time": truth().local, "Pac (W)": truth().p_ac, name: 15.0}))
    assert (set(got.temp_air), "temp_module" in got) == ({15}, False)


def test_the_status_is_the_inverters_own(tmp_path):
    columns = {"Time": truth().local, "Pac (W)": truth().p_ac, "Mains state": "On", "Operating state": "MPP"}
    assert set(imported(write(tmp_path / "x.csv", columns))[0].status) == {"MPP"}


@pytest.mark.parametrize("sign", [1, -1])
def test_inputs_that_words_tell_apart_count_together(tmp_path, sign):
    want = truth()
    columns = {"Time": want.local, "Pac (W)": want.p_ac}
    for half, own in (("upper", 1), ("lower", sign)):
        columns |= {f"DC {half} voltage": own * want.v_dc / 2, f"DC {half} current": own * want.i_dc}
    got, _ = imported(write(tmp_path / "x.csv", columns))
    np.testing.assert_allclose(got.v_dc * got.i_dc, want.v_dc * want.i_dc, rtol=1e-3, atol=0.1)


def test_dc_power_stands_in_only_with_a_word(tmp_path):
    columns = {"Time": truth().local} | {f"ST {n}/DC power (W)": truth(f"a{n}").p_ac for n in (1, 2)}
    assert "The power of ST 1, ST 2 is the DC power" in imported(write(tmp_path / "x.csv", columns))[1]


@pytest.mark.parametrize(
    ("names", "flags"),
    [(["WR1_AC", "WR1_DC"], {"power_unit": "W"}), (["p_ac_shed7_avg (W)", "p_dc_shed7_avg (W)"], {})],
)
def test_a_power_named_by_its_side_alone(tmp_path, names, flags):
    want = truth()
    columns = {"Time": want.local, "poa_wh_sum": want.poa_global / 4, names[1]: want.p_ac / 0.97, names[0]: want.p_ac}
    assert_same(imported(write(tmp_path / "x.csv", columns), **flags)[0], want, "p_ac", "poa_global")


def test_energy_in_watt_seconds(tmp_path):
    got, _ = imported(write(tmp_path / "x.csv", {"Time": truth().local, "Energie [Ws]": truth().p_ac * 900}))
    assert_same(got, truth(), "p_ac", atol=0.1)


def test_a_meter_on_the_inverters_line_counts_its_output_as_returned_on_each_phase(tmp_path):
    want, columns = truth(), {"Time": truth().local}
    for phase in "ABC":
        columns[f"Active energy Wh ({phase})"] = 0.2 * (want.p_ac == 0)
        columns[f"Returned energy Wh ({phase})"] = want.p_ac / 12
    assert_same(imported(write(tmp_path / "x.csv", columns))[0], want, "p_ac", atol=0.1)


@pytest.mark.parametrize("catches_up", [True, False])
def test_the_energy_after_a_gap_is_of_the_gap_or_of_one_interval(tmp_path, catches_up):
    want = truth()
    energy = (want.p_ac / 4).drop([44, 45, 46])
    energy[47] += want.p_ac[44:47].sum() / 4 * catches_up
    got, _ = imported(write(tmp_path / "x.csv", {"Time": want.local, "Yield (Wh)": energy}))
    assert got.p_ac[47] == pytest.approx(want.p_ac[44:48].mean() if catches_up else want.p_ac[47])


def test_a_counters_gain_is_of_the_loggers_own_interval(tmp_path):
    times = pd.date_range("2026-05-12 10:00", periods=30, freq="7min")
    got, _ = imported(write(tmp_path / "x.csv", {"Time": times, "Total yield (kWh)": 500 + 0.35 * np.arange(30)}))
    np.testing.assert_allclose(got.p_ac[1:], 3000)


def test_lines_that_were_cut_off_give_no_number(tmp_path):
    want = truth()
    columns = {"Time": want.local, "Total yield (kWh)": want.energy_total, "Pac (W)": want.p_ac}
    lines = write(tmp_path / "x.csv", columns).read_text().splitlines()
    torn = range(10, 190, 20)
    (tmp_path / "x.csv").write_text("\n".join(line[:22] if n - 1 in torn else line for n, line in enumerate(lines)))
    assert_same(imported(tmp_path / "x.csv")[0], want.drop(torn), "p_ac", "energy_total")


def test_states_of_entities_one_a_row(tmp_path):
    want = truth()
    states = {"sensor.boiler_mode": "eco", "sensor.load_power": 300, "sensor.solar_power": want.p_ac}
    rows = pd.concat(pd.DataFrame({"entity_id": k, "state": v, "last_changed": want.time}) for k, v in states.items())
    rows = pd.concat([rows[:100], rows], ignore_index=True)
    assert_same(imported(write(tmp_path / "x.csv", dict(rows)), pdc0="5kW")[0], want, "p_ac")


def test_one_value_a_row_keeps_the_column_that_tells_two_inverters_apart(tmp_path):
    rows = truth(None)
    columns = {"ts": rows.local, "meas": "ac_power_w", "origin": rows.array_id, "val_s": "", "val_f": rows.p_ac}
    got, _ = imported(write(tmp_path / "x.csv", columns))
    assert_same(got[got.array_id == "a2"], truth("a2"), "p_ac")


def test_a_first_reading_that_is_missing_is_no_row_of_names(tmp_path):
    rows = truth()
    columns = {"ts": rows.local, "meas": "ac_power_w", "value": ["n/a", *rows.p_ac[1:]]}
    assert_same(imported(write(tmp_path / "x.csv", columns))[0][1:], rows[1:], "p_ac")


def test_a_stray_spelling_does_not_make_a_default_name_the_id(tmp_path):
    columns = {"Device name": ["INVERTER", *["Inverter"] * 191], "SN": "X1", "Time": truth().local}
    assert set(imported(write(tmp_path / "x.csv", columns | {"Pac (W)": truth().p_ac}))[0].array_id) == {"X1"}


def solar_log(folder, barn_inputs=2):
    folder.mkdir()
    (folder / "base_vars.js").write_text(
        'WRInfo[0]=new Array("S0","1",9000,1,"Haus",0,null,null,0,null,9,2,0,1000,null)\n'
        f'WRInfo[1]=new Array("X5","42",5000,1,"Scheune, Süd",{barn_inputs},null,null,5000,null,1,0,1,1000,null)\n',
        "utf-8",
    )
    (folder / "days_hist.js").write_text('da[dx++]="12.05.26|9;1|30000;4000"\n')
    for day, rows in truth().groupby(truth().local.dt.date):
        made = (rows.p_ac / 4).cumsum()
        lines = [
            f'm[mi++]="{r.local:%d.%m.%y %T}|700;1|{r.p_ac};{r.p_ac * 0.7};{r.p_ac * 0.35};{wh};400;350;41"'
            for r, wh in zip(rows.itertuples(), made, strict=True)
        ]
        (folder / f"min{day:%y%m%d}.js").write_text("\n".join(lines[::-1]))
    return folder


def test_a_solar_logs_folder_gives_its_inverters_and_not_its_meters(tmp_path):
    got, _ = imported(solar_log(tmp_path / "log"), strings=True)
    assert got.array_id.unique().tolist() == ["Scheune, Süd", "Scheune, Süd/PV1", "Scheune, Süd/PV2"]
    assert_same(got[got.array_id == "Scheune, Süd"], truth().assign(temp_inverter=41), "p_ac", "temp_inverter")
    assert_same(got[got.array_id == "Scheune, Süd/PV2"], truth().assign(i_dc=truth().p_ac / 1000), "i_dc")


def test_a_solar_logs_days_must_fit_its_list_of_devices(tmp_path):
    with pytest.raises(InputError, match="other devices or inputs"):
        imported(solar_log(tmp_path / "log", barn_inputs=1))
