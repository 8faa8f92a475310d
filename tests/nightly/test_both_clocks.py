"""A backtest gives the same events however its plants are shared out."""

import pytest

from pvstream.detection import backtest
from pvstream.errors import PvstreamError
from pvstream.nightly.both_clocks import backtest_fleet
from pvstream.records.time import TICKS_PER_DAY, tick_of, time_of
from pvstream.settings import load
from pvstream.store.folder import Folder
from pvstream.workers import ALONE, Cores


@pytest.fixture
def data(cli, tmp_path):
    cli("simulate", tmp_path / "data", "--arrays", 30, "--days", 9)
    return tmp_path / "data"


def events_of(data, workers=ALONE):
    with Folder(data, workers) as folder:
        return backtest_fleet(folder.fleet, folder.readings, folder.first, folder.stop, load(), workers).events


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_several_processes_give_the_events_of_one(data):
    assert events_of(data, Cores(3)) == events_of(data) != []


@pytest.mark.stack
def test_spark_gives_the_events_of_one_process(spark, data, cli, tmp_path):
    (data / "readings" / "broken.parquet").write_text("not Parquet")
    alone = cli("backtest", data, "--out", tmp_path / "out")
    events = (tmp_path / "out").read_text()
    (tmp_path / "out").unlink()
    assert cli("backtest", data, "--out", tmp_path / "out", "--master", "local[2]", "--home", tmp_path) == alone
    assert "broken.parquet" in alone
    assert (tmp_path / "out").read_text() == events != ""


def test_a_plant_that_fails_costs_only_its_own_later_days(data, monkeypatch, caplog):
    whole, fit = events_of(data), backtest.fit
    bad, night = whole[-1].data.plant_id, tick_of(whole[-1].time) // TICKS_PER_DAY * TICKS_PER_DAY - TICKS_PER_DAY

    def failing(method, fleet, history, as_of, *others):
        if as_of >= night and (bad is None or bad in fleet.plant_ids.to_pylist()):
            raise ZeroDivisionError("a bug")
        return fit(method, fleet, history, as_of, *others)

    monkeypatch.setattr(backtest, "fit", failing)
    kept = [event for event in whole if event.data.plant_id != bad or tick_of(event.time) < night]
    assert events_of(data) == kept
    assert any(tick_of(event.time) > night for event in kept)
    assert caplog.messages == [
        f"Plant {bad} could not be judged from {time_of(night):%Y-%m-%d} on: ZeroDivisionError: a bug"
    ]
    bad = None
    with pytest.raises(PvstreamError, match="a bug"):
        events_of(data)
