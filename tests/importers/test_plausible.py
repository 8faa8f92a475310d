"""What cannot be an array's output is refused with the cause, and no advice leads to it."""

import numpy as np
import pandas as pd
import pytest

from pvstream.errors import InputError
from tests.importers.exports import assert_same, imported, stored, truth, write


def export(path, **columns):
    return write(path / "x.csv", {"Time": truth().local, "Pac (W)": truth().p_ac} | columns)


@pytest.mark.parametrize(
    ("columns", "flags", "cause"),
    [
        (lambda t: {}, {"pdc0": "2kW"}, "on a nameplate of 2,000 W"),
        (lambda t: {"Pac (W)": t.p_ac * 1000}, {"power_unit": "MW"}, "more than any plant"),
        (lambda t: {"Pac (W)": np.minimum(t.p_ac, 1400)}, {"pdc0": "1kW"}, "kWh per kWp"),
        (lambda t: {}, {"position": "40,0", "timezone": "Asia/Tokyo"}, "at night. Check the zone"),
        (lambda t: {"Pac (W)": t.energy_total}, {}, "at night.*a counter"),
        (lambda t: {"Yield (kWh)": 3 * t.energy_total}, {}, "while its counter gains"),
        (lambda t: {"Udc (V)": t.v_dc, "Idc (A)": t.i_dc}, {"power_unit": "kW"}, "970 times DC voltage"),
    ],
)
def test_what_physics_rules_out_is_refused_and_nothing_is_written(tmp_path, columns, flags, cause):
    with pytest.raises(InputError, match=cause):
        imported(export(tmp_path, **columns(truth())), **flags)
    assert not (tmp_path / "out").exists()


def test_a_power_that_a_third_measurement_bears_out_is_kept(tmp_path):
    want = truth()
    path = export(tmp_path, **{"Yield (kWh)": 3 * want.energy_total, "Udc (V)": want.v_dc, "Idc (A)": want.i_dc})
    assert_same(imported(path)[0], want, "p_ac")


def test_faults_and_bad_rows_are_not_refused(tmp_path):
    power = truth().p_ac.copy()
    power[40], power[60:130], power[150:] = 1e6, power[60], 0  # a spike, a logger frozen overnight, an outage
    got, _ = imported(export(tmp_path, **{"Pac (W)": power}), pdc0="5kW", position="40,0")
    assert_same(got, truth().assign(p_ac=power), "p_ac")


def test_one_impossible_array_among_several_is_left_out_and_named(tmp_path):
    columns = {f"INV{n} power (W)": truth().p_ac * factor for n, factor in enumerate((1, 0.9, 4), 1)}
    got, said = imported(write(tmp_path / "x.csv", {"Time": truth().local} | columns), pdc0="5kW")
    assert set(got.array_id) == {"INV1", "INV2"}
    assert "Array INV3 of plant plant cannot be right" in said


@pytest.mark.parametrize(("name", "field"), [("Pac (W)", "p_ac"), ("Total yield (kWh)", "energy_total")])
def test_two_arrays_under_one_id_are_refused_though_their_times_never_meet(tmp_path, name, field):
    paths = []
    for array, late in (("a1", 0), ("a2", 5)):
        columns = {"Time": truth().local + pd.Timedelta(minutes=late), "Inverter": "Roof", name: truth(array)[field]}
        paths.append(write(tmp_path / f"{array}.csv", columns))
    with pytest.raises(InputError, match="takes turns"):
        imported(*paths)
    before, _ = imported(paths[0])
    with pytest.raises(InputError, match=r"take turns.*--array"):
        imported(paths[1])
    assert stored(tmp_path / "out").equals(before)


def test_only_a_unit_that_physics_allows_is_advised(tmp_path):
    want = truth()
    columns = {"Time": want.local, "Energy": want.p_ac / 4, "Udc (V)": want.v_dc, "Idc (A)": want.i_dc}
    with pytest.raises(InputError, match="pass --column 'Energy=energy_interval:Wh', or give the nameplate"):
        imported(path := write(tmp_path / "x.csv", columns))
    assert_same(imported(path, columns=("Energy=energy_interval:Wh",))[0], want, "p_ac")


def test_only_a_column_that_physics_allows_is_advised(tmp_path):
    columns = {"Time": truth().local, "Power X (W)": truth().p_ac * 0.9, "Power Y (W)": truth().p_ac / 2}
    with pytest.raises(InputError, match="Power Y \\(W\\)=p_ac") as refusal:
        imported(write(tmp_path / "x.csv", columns), pdc0="2kW")
    assert "Power X (W)=" not in str(refusal.value)
    assert "--wide" not in str(refusal.value)
