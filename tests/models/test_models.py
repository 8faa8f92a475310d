import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvstream.models import model as m
from pvstream.models.knn import nearest_power
from pvstream.models.ra import expected_ratio, middle_quartiles
from pvstream.models.robust import median_without, middle_of, quantile
from pvstream.physics.power import array_ratio
from tests.plants import Plant, at


def fitted(plant, day=21):
    return plant.backtest(at(day), method="paper").models


def curve(light):
    return 0.8 + 3e-4 * light - 2.5e-7 * light**2


def test_array_ratio_is_equation_one():
    assert array_ratio(2000.0, 500.0, 5000.0) == pytest.approx(0.8)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=40), st.floats(0, 1))
def test_quantile_agrees_with_numpy(values, share):
    assert quantile(np.array(values), len(values), share) == pytest.approx(np.quantile(values, share), abs=1e-6)


def test_quartiles_are_taken_at_each_irradiance():
    light, ratio = np.repeat([300.0, 800.0], 4), np.array([1, 2, 3, 4, 40, 30, 20, 10.0])
    assert ratio[middle_quartiles(light, ratio, 25.0)].tolist() == [2, 3, 30, 20]


def test_the_fit_finds_the_curve_through_a_faulty_day_and_does_not_reach_far():
    plant = Plant(1)
    plant.frame["p_ac"] = 5 * plant.frame.poa_global * curve(plant.frame.poa_global)
    [model] = fitted(plant.scale("a1", at(3), at(5), current=0.5)).fits
    assert model["kind"] == m.RA
    for light in (300.0, 600.0, 900.0):
        assert expected_ratio(model, light, 100.0) == pytest.approx(curve(light), abs=0.003)
    assert model["error"] < 0.003
    assert np.isnan(expected_ratio(model, 1400.0, 100.0))


def test_abrupt_changes_are_not_learned():
    plant = Plant(1)
    plant.frame.loc[::2, "poa_global"] += 300
    assert fitted(plant).fits["status"] == m.NO_IRRADIANCE


@pytest.mark.parametrize(
    ("bend", "status", "kind"),
    [
        (lambda plant: plant.drop(None, at(0), at(16)), m.FEW_DAYS, m.KNN),
        (lambda plant: plant.scale(None, at(0), current=0.35, light=0.35), m.NARROW, m.KNN),
        (lambda plant: plant.scale(None, at(0), current=0.1), m.IMPLAUSIBLE, m.KNN),
        (lambda plant: plant.scale(None, at(0), current=0), m.NO_POWER, m.NONE),
        (lambda plant: plant.without("poa_global"), m.NO_IRRADIANCE, m.NONE),
    ],
)
def test_a_fit_that_the_data_cannot_carry_is_refused(bend, status, kind):
    [model] = fitted(bend(Plant(1))).fits
    assert (model["status"], model["kind"]) == (status, kind)


def test_a_missing_nameplate_is_estimated_and_shown_as_an_estimate():
    plant = Plant(1, pdc0=None)
    [row] = fitted(plant).to_table(plant.fleet, "paper").to_pylist()
    assert row["pdc0"] == pytest.approx(5000, rel=0.12)
    assert row["pdc0_estimated"]


def test_knn_averages_the_nearest_irradiances_only_where_they_are_near():
    samples = np.array([[300, 10], [400, 20], [420, 30], [500, 70], [900, 90]], "f4")
    assert nearest_power(samples, 430.0, 3, 100.0, False) == 40
    assert nearest_power(samples, 430.0, 3, 100.0, True) == pytest.approx(40 * 430 / 440)
    assert np.isnan(nearest_power(samples, 880.0, 3, 100.0, False))


def test_models_come_back_from_their_rows_and_a_corrupt_row_costs_only_its_array():
    plant = Plant(3).drop("a3", at(0), at(17))
    models = fitted(plant)
    table = models.to_table(plant.fleet, "paper")
    back = m.Models.from_table(table, plant.fleet, models.valid_from)
    assert back.to_table(plant.fleet, "paper").equals(table)

    broken = table.set_column(table.column_names.index("w0"), "w0", pa.array([np.inf, *table["w0"].to_pylist()[1:]]))
    fits = m.Models.from_table(broken, plant.fleet, 0).fits
    assert fits["kind"].tolist() == [m.NONE, m.RA, m.KNN]
    assert fits["status"][0] == m.CORRUPT


@given(st.lists(st.integers(0, 5).map(float), min_size=2, max_size=12))
def test_each_member_gets_the_median_of_the_others(values):
    middle = middle_of(np.array(values), len(values))
    assert median_without(middle, np.nan) == np.median(values)
    for n, own in enumerate(values):
        assert median_without(middle, own) == np.median(np.delete(values, n))
