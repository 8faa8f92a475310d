import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvstream.analysis.cleaning import YEAR, Planner, day_of_year, rain_chance
from pvstream.analysis.degradation import fit_degradation
from pvstream.analysis.soiling import fit_soiling
from pvstream.settings import load
from pvstream.stats import quantile

DATES = np.datetime64("2021-01-01") + np.arange(3 * YEAR)
RULES = load().analysis.cleaning


def noise(days, size=0.004):
    return 1 + size * np.random.default_rng(0).standard_normal(days)


@pytest.mark.parametrize("gauge", [True, False])
def test_soiling_is_found_with_its_rate_and_its_cleanings(gauge):
    ratio, rain = 1 - 0.002 * (np.arange(150) % 50), np.zeros(150)
    rain[50] = 12
    found = fit_soiling(DATES[:150], ratio * noise(150), rain if gauge else rain * np.nan, 3.0)
    assert found.rate == pytest.approx(0.002, rel=0.1)
    assert (1 - found.ratio).mean() == pytest.approx((1 - ratio).mean(), rel=0.1)
    assert [spell["began_with"] for spell in found.spells] == [None, "rain" if gauge else "cleaning", "cleaning"]


def test_noise_is_not_soiling_and_a_few_days_are_not_assessed():
    assert (1 - fit_soiling(DATES[:150], noise(150), np.zeros(150), 3.0).ratio).mean() < 0.003
    assert np.isnan(fit_soiling(DATES[:20], noise(20), np.zeros(20), 3.0).ratio).all()


def test_a_decline_is_found_through_the_seasons_and_a_gap_within_its_interval():
    days = np.arange(len(DATES))
    index = (1 - 0.008 * days / YEAR) * (1 + 0.04 * np.sin(2 * np.pi * days / YEAR)) * noise(len(days), 0.01)
    index[400:500] = np.nan
    fit = fit_degradation(DATES, index)
    assert -1.2 < fit["low"] < -0.8 < fit["high"] < -0.4
    assert fit == fit_degradation(DATES, index)
    assert "two years" in fit_degradation(DATES[:600], index[:600])["detail"]


def test_with_no_rain_the_plan_washes_at_the_interval_that_theory_gives():
    planner = Planner(0.002, np.ones(YEAR), np.zeros(YEAR), 2.5)
    assert planner.days_to_wash(0, 0) == pytest.approx(np.sqrt(2 * 2.5 / 0.002), abs=4)


def test_the_plan_waits_for_rain_that_is_near():
    rain = np.where(np.arange(YEAR) > 250, 0.3, 0.0)
    planner = Planner(0.002, np.ones(YEAR), rain, 2.5)
    assert planner.best[100, 60]
    assert not planner.best[240, 60]


@pytest.mark.parametrize(("rate", "cost", "wet"), [(0.001, 1, 0.0), (0.003, 3, 0.01), (0.003, 12, 0.1)])
def test_no_rival_costs_less_than_the_plan(rate, cost, wet):
    planner = Planner(rate, 0.5 + 0.2 * np.sin(np.arange(YEAR) / 58), wet * np.linspace(0, 2, YEAR), cost)
    planned, *rivals = planner.yearly_costs(np.stack([*planner.policies(RULES).values()]))
    assert 0 < planned <= min(rivals) * 1.001
    assert planned < max(rivals)


def test_the_chance_of_rain_follows_the_season():
    wet = (day_of_year(DATES) < 120) & (np.arange(len(DATES)) % 5 == 0)
    chance = rain_chance(DATES, 1.0 * wet)
    assert (chance[60], chance[240]) == (pytest.approx(0.25, abs=0.03), pytest.approx(0, abs=0.01))


@given(st.lists(st.floats(-1e6, 1e6) | st.just(np.nan), max_size=9), st.floats(0, 1))
def test_the_quick_quantile_is_numpys(values, share):
    known = [value for value in values if value == value]
    assert quantile(np.array(values), share) == pytest.approx(
        np.quantile(known, share) if known else np.nan, nan_ok=True, abs=1e-6
    )


@pytest.mark.parametrize("step", [0.85, 0.9, 1.3])
def test_a_step_is_not_age(step):
    days = np.arange(len(DATES))
    index = (1 - 0.008 * days / YEAR) * np.where(days < 550, 1, step) * noise(len(days), 0.01)
    assert fit_degradation(DATES, index)["percent_per_year"] == pytest.approx(-0.8, abs=0.35)
    assert "step" in fit_degradation(DATES[180:920], index[180:920])["detail"]
