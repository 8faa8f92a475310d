import gzip
from datetime import date
from functools import cache

import msgspec
import numpy as np
import pvlib
import pytest
from typer.testing import CliRunner

from pvstream.analysis.plant import Plant as History
from pvstream.cli.commands import app
from pvstream.errors import InputError
from pvstream.prognosis import faults
from pvstream.prognosis.classifier import SHIPPED, load_classifier, unpacked
from pvstream.prognosis.days import PHASES, Days
from pvstream.prognosis.signals import learn
from pvstream.prognosis.symptoms import SKIES, sky_types, symptoms
from pvstream.prognosis.verdicts import Diagnosis
from pvstream.records.fleet import Fleet
from pvstream.settings import load
from pvstream.simulation.fleet import Simulation
from tests.plants import Plant, at

BEFORE = 14


def reference_of(days):
    return learn(days, np.ones((days.shape[0], BEFORE, days.shape[2]), bool), load().prognosis)


@cache
def three_inverters():
    """Each has two inputs and three phases, the first of which always carries a little less."""
    plant = Plant(6, days=BEFORE + 1)
    for n, array in enumerate(plant.arrays):
        array.inverter_id = f"i{n // 2 + 1}"
    for name, share in zip(PHASES, (0.98, 1, 1), strict=True):
        plant.frame[name] = share * plant.frame.poa_global / 70
    days = Days.of(History.of(plant.fleet, [plant.table()], at(0).date(), at(BEFORE).date()))
    return days.between(BEFORE, BEFORE + 1), reference_of(days)


@pytest.mark.parametrize(
    ("kind", "variant", "verdict", "location"),
    [
        ("dc_cable_degraded", 0.5, "dc_cable_degraded", "array a4"),
        ("dc_cable_open", 0.5, "dc_cable_open", "array a4"),
        ("dc_cable_short", 0.5, "dc_cable_short", "array a4"),
        ("dc_cable_open", 0.1, "dc_open_or_short", "array a4"),
        ("dc_cable_short", 0.1, "dc_open_or_short", "array a4"),
        ("switch_degraded", 0.8, "switch_degraded", "inverter i2, phase 3"),
        ("switch_open", 0.5, "switch_open", "inverter i2, phase 3"),
        ("switch_open", 0.1, "inverter_stopped", "inverter i2"),
        ("phase_short", 0.5, "inverter_stopped", "inverter i2"),
        ("mppt", 0.5, "mppt", "inverter i2"),
        ("shade", 0.5, "unknown", None),
        ("derating", 0.5, "unknown", None),
    ],
)
def test_the_shipped_classifier_names_and_places_each_fault(kind, variant, verdict, location):
    clean, reference = three_inverters()
    days, signals = faults.writable(clean), reference.usual.signals(clean)
    hit = [2, 3] if kind in (*faults.INVERTER_FAULTS, "derating") else [3]
    for array in hit:
        where = (array, 0, np.flatnonzero(signals.running[array, 0]))
        volts = clean["v_dc"][where] / np.median(clean["v_dc"][where])
        curves = faults.Curves(signals.conditions.sun[where], volts, np.array(0.045), np.array(0.08))
        faults.inflict(days, where, faults.effect(kind, curves, False, np.array([variant, 0.5, 0.5, 0.5])), phase=2)
    seen = symptoms(reference.usual.signals(days), reference)
    found = Diagnosis(days, seen, unpacked(load_classifier(load())), 0.9, reference)
    assert found.verdicts[:, 0].tolist() == [verdict if array in hit else "none" for array in range(6)]
    assert location is None or found.location(3, 0, verdict) == location


def test_the_twin_is_calibrated_to_a_single_diode_array_that_it_was_not_told_of():
    simulation = Simulation(1, BEFORE + 5, seed=0)
    plant = simulation.plants[0]
    history = History.of(Fleet(simulation.arrays), [plant.readings([])], date(2026, 5, 1), date(2026, 5, BEFORE + 4))
    signals = reference_of(Days.of(history)).signals
    for name in ("current", "voltage", "efficiency"):
        unseen = signals.ratios[name][:, BEFORE:]
        assert np.isfinite(unseen).sum() > 80
        assert abs(np.nanmedian(unseen) - 1) < 0.015


def test_a_cables_resistance_moves_the_operating_point_as_pvlib_says():
    curves = faults.Curves(np.array([0.4, 1.0]), np.ones(2), np.array(0.045), np.array(0.08))
    saturation = curves.short_circuit * np.exp(-curves.open_circuit / 0.045)
    sound, worn = (pvlib.pvsystem.singlediode(curves.short_circuit, saturation, r, 1e9, 0.045) for r in (0.08, 0.28))
    assert list(sound["i_mp"]) == pytest.approx([0.4, 1.0], rel=1e-3)
    for found, name in zip(curves.tracked(0.2), ("i_mp", "v_mp"), strict=True):
        assert found == pytest.approx(np.array(worn[name] / sound[name]), abs=0.003)


def test_sky_types():
    bright = np.sin(np.linspace(0, np.pi, 48))
    days = np.stack([bright, bright * np.where(np.arange(48) % 3, 1, 0.5), bright * 0.3])
    assert [SKIES[n] for n in sky_types(days, bright[None])] == ["clear", "variable", "overcast"]


def test_a_slot_keeps_its_solar_time_when_the_clocks_change():
    start = at(-36)  # 26 March; Berlin's clocks go forward on the 29th
    plant = Plant(1, days=6, start=start, timezone="Europe/Berlin")
    days = Days.of(History.of(plant.fleet, [plant.table()], date(2026, 3, 27), date(2026, 3, 31)))
    assert set(np.nanargmax(days["temp_module"][0], -1)) == {52}
    assert np.isfinite(days["temp_module"][0]).sum(-1).tolist() == [96, 96, 92, 92, 92]


def test_train_writes_a_classifier_that_the_settings_can_name(tmp_path):
    data, out = Plant(days=23).write(tmp_path / "data"), tmp_path / "mine.json.gz"
    result = CliRunner().invoke(app, ["train", str(data), "--out", str(out), "--plants", "10", "--trials", "2"])
    assert "10 simulated plants and 2 real weeks" in result.output, result.exception
    classifier = unpacked(load_classifier(load(prognosis={"twin": {"classifier": str(out)}})))
    clean, reference = three_inverters()
    found = Diagnosis(clean, symptoms(reference.usual.signals(clean), reference), classifier, 0.9, reference)
    assert set(found.best[:, 0]) == {"none"}
    assert msgspec.json.decode(gzip.decompress(out.read_bytes()))["trees"].startswith("tree\n")


def test_train_refuses_a_folder_with_too_few_signals(tmp_path):
    data = Plant(days=16).without("v_dc").write(tmp_path / "data")
    result = CliRunner().invoke(app, ["train", str(data), "--out", str(tmp_path / "mine")])
    assert isinstance(result.exception, InputError)
    assert "has nothing to train on" in str(result.exception)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (None, "Cannot read"),
        (lambda: b"", "damaged"),
        (lambda: SHIPPED.read_bytes()[:5000], "damaged"),
        (lambda: gzip.compress(b'{"format": 2}'), "format 2, newer than 1"),
    ],
)
def test_a_bad_classifier_is_refused_with_the_reason(tmp_path, content, said):
    if content:
        (tmp_path / "bad").write_bytes(content())
    with pytest.raises(InputError, match=said):
        load_classifier(load(prognosis={"twin": {"classifier": str(tmp_path / "bad")}}))
