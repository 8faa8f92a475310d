import numpy as np
import pandas as pd
import pytest

from pvstream.store.results import in_order
from tests.analysis.accounts import Accounts
from tests.plants import Plant, at


@pytest.fixture(scope="module")
def eventful():
    plant = Plant(arrays=8, days=26, price=0.2)
    plant.scale("a1", at(18, "12:00"), current=0.75)
    plant.drop("a1", at(21), at(22))
    plant.scale("a2", at(18), at(20), current=0, voltage=1.2)
    plant.scale("a3", at(18), at(18, "09:00"), current=0, voltage=1.2)
    plant.scale("a3", at(22), at(23), voltage=0.8)
    plant.drop("a4", at(18, "10:00"), at(18, "13:00")).set("a4", at(20), at(21), p_ac=np.nan)
    plant.set("a5", at(18, "11:00"), at(18, "13:00"), p_ac=1000.0, p_limit=1000.0, i_dc=np.nan)
    plant.frame.loc[plant.rows("a6", at(18), at(19)), "p_ac"] *= 0.93
    plant.frame.loc[plant.rows("a7", at(18), at(19)), "p_ac"] *= 1000
    plant.arrays[7].pac0 = 3500
    plant.frame.loc[plant.rows("a8", at(0)), "p_ac"] = plant.frame.p_ac.clip(upper=3500)
    plant.set("a8", at(0), i_dc=np.nan)
    plant.scale(None, at(24), at(25), current=0.2, light=0.2)
    return Accounts(plant)


def test_a_healthy_day_has_its_indicators_and_no_loss(eventful):
    day = eventful.day("a1", 16)
    assert eventful.losses("a1", 16) == {}
    assert (day.health, day.model, day.availability_time, day.availability_energy) == ("ok", "trees", 1, 1)
    assert day["yield"] == pytest.approx(day.energy_kwh / 5)
    assert day.pr == pytest.approx(day["yield"] / day.insolation)
    assert day.pr < day.pr_corrected == pytest.approx(0.95 * 0.97, abs=0.003)
    assert eventful.day("a1", 5).model == "physical"


@pytest.mark.parametrize(
    ("array", "day", "cause", "share", "health"),
    [
        ("a1", 19, "string_drop", 0.25, None),
        ("a2", 19, "shutdown", 1.0, "alarm"),
        ("a3", 18, "late_start", 0.2, "warning"),
        ("a3", 22, "short_circuit", 0.2, "warning"),
        ("a5", 18, "curtailment", 0.17, "ok"),
        ("a6", 18, "low_efficiency", 0.07, "ok"),
        ("a8", 19, "clipping", 0.06, "ok"),
    ],
)
def test_each_fault_takes_its_own_line_and_no_other(eventful, array, day, cause, share, health):
    assert eventful.losses(array, day) == {cause: pytest.approx(share, abs=0.025)}
    assert eventful.kinds(array, day) == {cause}
    assert health in (None, eventful.day(array, day).health)


def test_missing_or_unbelievable_data_is_not_lost_energy_and_is_never_ok(eventful):
    assert eventful.losses("a4", 18) == {}
    assert eventful.day("a4", 18).pr_corrected == pytest.approx(eventful.day("a4", 17).pr_corrected, abs=0.005)
    for array, day, kind in (("a4", 20, "no_signal"), ("a7", 18, "sensor")):
        assert not eventful.day(array, day).expected_kwh > 0.5
        assert eventful.day(array, day).health == "not assessed"
        assert eventful.kinds(array, day) == {kind}


def test_a_dull_day_is_not_judged(eventful):
    assert tuple(eventful.day("a1", 24)[["health", "health_reason"]]) == ("not assessed", "a dull day")


def test_availability_and_reliability_count_a_stop_of_two_days_once(eventful):
    assert eventful.day("a2", 19).availability_time == eventful.day("a2", 19).availability_energy == 0
    [stops] = eventful["reliability"].query("array_id == 'a2'").itertuples()
    hours = eventful.day("a2", 19).sun_hours
    assert (stops.entries, stops.mttr_hours) == (1, pytest.approx(2 * hours, rel=0.03))
    assert stops.mtbf_hours == pytest.approx(24 * hours, rel=0.05)


def test_an_array_that_falls_behind_its_peers_is_an_outlier(eventful):
    outliers = eventful["incidents"].query("kind == 'peer_outlier'")
    assert "current -25%" in eventful.on("incidents", "a1", 20).query("kind == 'peer_outlier'").evidence.item()
    assert outliers.date.min() == at(18).date()


def test_a_check_without_its_inputs_is_not_assessed(eventful):
    checks = eventful["checks"].set_index(["array_id", "check"])
    assert (checks.state["a1", "string_drop"], checks.state["a4", "string_drop"]) == ("found", "ok")
    for place in (("a8", "string_drop"), ("a1", "fan_failure"), ("a1", "tracker"), ("a1", "degradation")):
        assert checks.state[place] == "not assessed"
    assert "temp_inverter" in checks.detail["a1", "overheating"]


def test_one_lasting_fault_is_one_recommendation_across_a_gap_and_a_dull_day(eventful):
    [advice] = eventful.advice("a1").query("cause != 'no_signal'").itertuples()
    assert (advice.cause, advice.state, advice.start) == ("string_drop", "open", at(18, "12:00"))
    assert advice.kwh_per_day == pytest.approx(
        0.25 * eventful["daily"].query("array_id == 'a1'").expected_kwh.mean(), rel=0.1
    )
    assert advice.recoverable_money == pytest.approx(0.2 * 90 * advice.kwh_per_day)
    assert advice.priority == pytest.approx(advice.criticality * advice.recoverable_money)
    assert "75% of its expected current" in advice.evidence


@pytest.mark.parametrize(("until", "state"), [(at(18), "open"), (at(17, "13:00"), "ended")])
def test_new_shade_is_work_to_do_only_if_it_stood_at_dusk(until, state):
    plant = Plant(arrays=3, days=18).scale("a1", at(17, "10:00"), until, current=0.75, voltage=0.8)
    advice = Accounts(plant, least_loss=0.1).advice("a1")
    assert advice[["cause", "state"]].to_numpy().tolist() == [["shading", state]]


@pytest.mark.parametrize(("days", "listed"), [(18, []), (19, ["open"])])
def test_a_stop_at_dusk_is_work_to_do_only_once_it_lasts(days, listed):
    plant = Plant(arrays=3, days=days).scale("a1", at(17, "17:20"), current=0)
    accounts = Accounts(plant.drop(None, at(17, "17:45"), at(18)))
    assert "shutdown" in accounts.kinds("a1", 17)
    assert accounts.advice("a1").query("cause == 'shutdown'").state.tolist() == listed


def test_a_sensor_fault_is_not_left_open_on_an_array_that_fell_silent():
    plant = Plant(arrays=3, days=22).scale(None, at(16), at(17), light=0.1).drop("a1", at(17))
    assert Accounts(plant).advice("a1").query("state == 'open'").cause.tolist() == ["no_signal"]


def test_a_quicker_response_would_have_saved_more(eventful):
    [advice] = eventful.advice("a2").itertuples()
    assert advice.state == "ended"
    assert advice.lost_kwh > advice.saved_4h_kwh > advice.saved_24h_kwh > advice.saved_36h_kwh
    assert advice.saved_24h_kwh == pytest.approx(advice.lost_kwh / 2, rel=0.2)


def test_a_bad_sensor_books_no_loss_and_no_gain_and_hides_no_fault():
    plant = Plant().scale(None, at(16), at(18), light=0.1).scale(None, at(19), at(20), light=2)
    accounts = Accounts(plant.scale("a1", at(17), at(18), current=0.5))
    for day in (16, 17, 19):
        assert accounts.losses("a2", day) == {}
        assert accounts.day("a2", day).health == "not assessed"
    assert accounts.losses("a1", 17) == {"string_drop": pytest.approx(0.5, abs=0.03)}
    assert accounts["recommendations"].query("cause == 'sensor'").array_ids.map(len).tolist() == [4]


def test_snow_is_no_fault_but_zero_on_the_warm_days_after_is_one_for_the_whole_plant():
    plant = Plant().scale(None, at(16), at(19), current=0).set(None, at(16), at(17), temp_air=-3.0, temp_module=-2.0)
    accounts = Accounts(plant)
    assert accounts.losses("a1", 16) == {"snow": pytest.approx(1, abs=0.05)}
    assert accounts.losses("a1", 18) == {"shutdown": pytest.approx(1, abs=0.02)}
    [advice] = accounts["recommendations"].itertuples()
    assert (advice.cause, advice.array_id, len(advice.array_ids)) == ("shutdown", None, 4)


def test_an_array_that_is_weak_from_its_first_day_is_not_taken_as_normal():
    plant = Plant(days=6).scale("a1", at(0), current=0.55)
    plant.arrays[3].retired = at(4).to_pydatetime()
    accounts = Accounts(plant)
    assert accounts.losses("a1", 5) == {"below_nameplate": pytest.approx(0.45, abs=0.02)}
    assert accounts.advice("a1").cause.tolist() == ["below_nameplate"]
    assert accounts.on("daily", "a4", 5).empty


def test_power_alone_every_quarter_hour_with_no_nameplate_still_shows_a_stop():
    plant = Plant(days=8, minutes=15, pdc0=None, latitude=None, longitude=None)
    plant.without("poa_global", "v_dc", "i_dc", "temp_module", "temp_air").scale("a1", at(6), at(7), current=0)
    accounts = Accounts(plant)
    assert accounts.day("a1", 6).loss_shutdown_kwh == pytest.approx(accounts.day("a2", 6).energy_kwh, rel=0.03)
    assert accounts.day("a2", 6).health == "not assessed"
    assert accounts["daily"][["pr", "yield"]].isna().all(axis=None)


def test_a_counter_bridges_a_gap_and_a_day_is_the_plants_own_across_a_clock_change():
    start = pd.Timestamp("2026-03-27", tz="UTC")
    plant = Plant(arrays=2, days=4, start=start, timezone="Europe/Berlin")
    whole = plant.frame.groupby(["array_id", plant.frame.time.dt.date]).p_ac.sum() / 12_000
    plant.frame["energy_total"] = 3000 + plant.frame.groupby("array_id").p_ac.cumsum() / 12_000
    accounts = Accounts(plant.drop("a1", at(2, "10:00", start), at(2, "14:00", start)))
    assert accounts["daily"].energy_kwh.to_numpy() == pytest.approx(whole.to_numpy(), rel=0.002)
    assert accounts.losses("a1", 2) == {}
    assert accounts.day("a1", 2).coverage < 0.7


def test_an_inverter_that_was_always_below_its_data_sheet_is_found():
    plant = Plant(arrays=5, days=8, eta_inv_nom=0.97)
    plant.frame.loc[plant.rows("a1 a2 a3 a4", at(0)), "p_ac"] *= 0.92
    plant.arrays[1].eta_inv_nom = 97
    for array, model in zip(plant.arrays[2:], ("SMA America: SB5000TL-US-22 [240V]", "No such"), strict=False):
        array.eta_inv_nom, array.inverter_model = None, model
    accounts = Accounts(plant)
    for array in ("a1", "a2", "a3"):
        assert accounts.losses(array, 7) == {"below_datasheet": pytest.approx(0.08, abs=0.01)}
        assert accounts.advice(array).query("state == 'open'").cause.tolist() == ["below_datasheet"]
    checks = accounts["checks"].query("check == 'below_datasheet'")
    assert checks.state.tolist() == ["found", "found", "found", "not assessed", "ok"]


def test_work_is_ranked_by_gain_less_the_cost_of_the_repair():
    plant = Plant(arrays=6, days=8).scale("a1", at(5), current=0.5).scale("a2", at(5, "12:00"), current=0.75)
    plant.scale("a3", at(6), voltage=0.8).arrays[0].visit_cost = 400
    accounts = Accounts(plant, criticality={"short_circuit": {"repair_cost": 50}})
    rows = in_order("recommendations", accounts.arrow["recommendations"]).to_pandas()
    assert rows[["array_id", "repair_cost"]].to_numpy().tolist() == [["a2", 150], ["a3", 200], ["a1", 400]]
    assert rows.net_gain.tolist() == pytest.approx((rows.recoverable_money - rows.repair_cost).tolist())
