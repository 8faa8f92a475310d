"""Strings and inputs as arrays under their inverter."""

import pandas as pd
import pytest

from pvstream.records.fleet import inverters_of
from pvstream.store.registry import read_arrays
from tests.importers.exports import assert_same, imported, truth, write


def long_export(path, rows, second=0.4):
    columns = {"Time": rows.local, "Inverter": rows.array_id, "Pac (W)": rows.p_ac, "POA": rows.poa_global}
    columns |= {f"PV{n} voltage (V)": rows.v_dc for n in (1, 2, 3)}
    return write(path, columns | {f"PV{n} current (A)": rows.i_dc * s for n, s in enumerate((0.6, second, 0), 1)})


def test_the_flag_adds_the_inputs_in_use_and_leaves_the_inverters_as_they_were(tmp_path):
    path = long_export(tmp_path / "x.csv", truth(None))
    plain, hint = imported(path, out=tmp_path / "plain", pdc0="5kW")
    got, said = imported(path, strings=True, pdc0="5kW")
    assert "import with --strings" in hint
    assert "a1/PV3, a2/PV3, a3/PV3: never any current" in said
    pd.testing.assert_frame_equal(got[got.p_ac.notna()].reset_index(drop=True), plain)
    string = got[got.array_id == "a2/PV2"].dropna(axis="columns")
    assert_same(string, truth("a2").assign(i_dc=0.4 * truth("a2").i_dc), "i_dc", "v_dc")
    assert list(string) == ["time", "plant_id", "array_id", "v_dc", "i_dc"]
    arrays, problems = read_arrays(tmp_path / "out" / "arrays.csv")
    ids, strings = arrays["array_id"].to_pylist(), inverters_of(arrays) >= 0
    assert (ids[inverters_of(arrays)[ids.index("a2/PV2")]], strings.sum(), problems) == ("a2", 6, [])
    assert arrays["pdc0"].is_null().to_pylist() == strings.tolist()


def test_a_known_string_that_has_died_is_still_written(tmp_path):
    imported(long_export(tmp_path / "1.csv", truth()[:96]), strings=True)
    got, _ = imported(long_export(tmp_path / "2.csv", truth()[96:], second=0), strings=True)
    assert got[got.array_id == "a1/PV2"].i_dc[96:].tolist() == [0] * 96


@pytest.mark.parametrize(
    ("names", "ids"),
    [
        (["Ipv1", "Ipv2", "Istr1", "Istr2"], ["string1", "string2"]),
        (["DC current (A)", "Uac", "String 01 (A)", "String 02 (A)"], ["string01", "string02"]),
        (["Uac", "Iac", "DC current", "DC current"], ["PV1", "PV2"]),
    ],
)
def test_strings_go_before_inputs_and_belong_to_their_own_inverter(tmp_path, names, ids):
    pairs = [("Time", truth().local)]
    for n in (1, 2):
        own = truth(f"a{n}")
        pairs += [(f"INV{n} Pac (W)", own.p_ac)]
        pairs += [(f"INV{n} {name}", own.i_dc * share) for name, share in zip(names, (1, 1, 0.7, 0.3), strict=True)]
    got, _ = imported(write(tmp_path / "x.csv", pairs), strings=True)
    assert set(got.array_id) == {f"INV{n}{end}" for n in (1, 2) for end in ("", *(f"/{name}" for name in ids))}
    assert_same(got[got.array_id == f"INV2/{ids[1]}"], truth("a2").assign(i_dc=0.3 * truth("a2").i_dc), "i_dc")
