import pandas as pd
import pyarrow as pa
import pytest

from pvstream.detection.backtest import days
from pvstream.errors import InputError
from pvstream.records.time import tick_of
from pvstream.settings import load
from pvstream.simulation.delivery import Delivery, delivered, delivered_days
from tests.plants import Plant, at

PLANTS = [Plant(3, days=3, plant_id=name) for name in ("north", "south")]
READINGS = pa.concat_tables(plant.table() for plant in PLANTS).sort_by("time")


def arrivals(*rules, arrays=None):
    frame = delivered(READINGS, [Delivery.parse(rule) for rule in rules], arrays).to_pandas()
    assert len(frame) == len(READINGS)
    assert frame.arrived.is_monotonic_increasing
    return frame.assign(wait=(frame.arrived - frame.time) / pd.Timedelta(minutes=1), minute=frame.arrived.dt.minute)


def test_a_lag_holds_up_only_the_array_that_it_names():
    waits = arrivals("plant=north,array=a2,lag=15").groupby(["plant_id", "array_id"]).wait
    assert waits.min().tolist() == waits.max().tolist() == [0, 15, 0, 0, 0, 0]


@pytest.mark.parametrize(("by", "moments"), [("inverter", 6), ("plant", 2), ("fleet", 1)])
def test_each_sender_uploads_at_its_own_minute(by, moments):
    frame = arrivals(f"every=60,by={by}")
    assert frame.minute.nunique() == moments
    assert (frame.groupby(["plant_id", "array_id"]).minute.nunique() == 1).all()
    assert frame.wait.between(0, 59).all()


def test_the_arrays_of_one_inverter_upload_together():
    frame = arrivals("every=60", arrays=Plant(3, days=1, inverter_id="i1").registry)
    assert frame.groupby("plant_id").minute.nunique().tolist() == [1, 3]


def test_a_backlog_comes_beside_the_live_readings():
    frame = arrivals("down=2026-05-02T06:00/2026-05-02T12:00")
    assert not frame.arrived.between(at(1, "06:00"), at(1, "11:59")).any()
    catching_up = frame[frame.arrived.between(at(1, "12:00"), at(1, "12:29"))]
    assert (catching_up.time.min(), catching_up.time.max()) == (at(1, "06:00"), at(1, "12:25"))
    assert not catching_up.time.is_monotonic_increasing


def test_day_by_day_each_reading_comes_once_and_none_after_the_end():
    rules, stop = [Delivery(every=1440), Delivery(lag=420, plant="south")], tick_of(at(3))
    cut = days([READINGS], tick_of(at(0)), stop, load())
    found = pa.concat_tables(table for _, _, table in delivered_days(cut, rules, PLANTS[0].registry, stop)).to_pandas()
    whole = delivered(READINGS, rules).to_pandas()
    assert whole.arrived.max() > at(3)
    assert found.equals(whole.assign(arrived=whole.arrived.clip(upper=at(3))))


@pytest.mark.parametrize(
    "text",
    ["", "hourly", "every=-5", "every=1h", "lag=" + "9" * 30, "by=moon,every=5", "plant=north", "down=2026-05-02"],
)
def test_a_rule_that_makes_no_sense_is_refused(text):
    with pytest.raises(InputError, match="The delivery"):
        Delivery.parse(text)
