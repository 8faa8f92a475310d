"""What the daily job makes of lone roofs."""

import pandas as pd
import pytest

from pvstream.store.tables import Tables
from tests.nightly.roofs import Street


@pytest.mark.parametrize("count", [1, 3])
def test_a_lone_roofs_loss_heads_the_work_list_with_its_energy_and_its_alarm(cli, tmp_path, count):
    street = Street(count)
    lost = street.readings.p_ac[street.rows(1, 27)].sum() / 4000 / 2
    said = cli("analyze", street.scale(1, 27, 99, 0.5).write(tmp_path / "data"), "--out", tmp_path / "out")
    daily, work = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("daily", "recommendations"))
    (job,) = work.itertuples()
    assert (job.plant_id, job.state, job.alarm_id) == ("street-1", "open", street.nights().events[0].data.alarm_id)
    assert job.lost_kwh == pytest.approx(lost, rel=0.15)
    assert set(daily[(daily.plant_id == "street-1") & (daily.date > "2025-05-28")].health) == {"alarm"}
    assert set(daily[daily.date < "2025-05-28"].health) == {"ok", "not assessed"}
    assert "array-days are not assessed" in said


def test_a_roof_that_nothing_can_judge_is_said_to_be_not_assessed(cli, tmp_path):
    said = cli("analyze", Street(1, days=8).write(tmp_path / "data"), "--out", tmp_path / "out")
    assert "kWh made; the expected energy is not assessed" in said
    assert "Not assessed on any day (1 array): street-1 roof" in said


@pytest.mark.stack
def test_the_days_before_a_nightly_alarm_are_booked_again_when_it_opens(spark, cli, tmp_path):
    street, home = Street(3).scale(1, 22, 99, lambda days: 0.94 - days / 100), ["--home", tmp_path / "home"]
    opening = street.nights().events[0]
    cli("load", street.write(tmp_path / "data"), *home)
    for day in (street.day_of(opening.time) - 2, 36):
        cli("analyze", "--to", f"{street.at(day):%Y-%m-%d}", *home)
    incidents = Tables(tmp_path / "home").read("incidents").to_pandas()
    assert incidents.date.min() == opening.data.since.date() < street.at(street.day_of(opening.time) - 3).date()
