from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvstream.physics.energy import counter_steps, day_starts, local_dates, power_kwh
from pvstream.records.time import tick_of


def at(*minutes):
    return (np.array(minutes) * 60e6).astype(np.int64)


@pytest.mark.parametrize("off_grid", [0, np.array([0, 3, -2, 4, -3, 0]) * 1_000_000])
def test_mixed_intervals_give_the_energy_of_the_time_they_span(off_grid):
    assert power_kwh(at(0, 5, 10, 15, 30, 45) + off_grid, np.full(6, 3000.0)).sum() == pytest.approx(2.25)


def test_an_hourly_logger_has_no_gaps_but_an_hour_missing_from_a_fast_one_is_not_filled():
    assert power_kwh(at(0, 60, 120), np.full(3, 3000.0)).sum() == pytest.approx(6)
    assert power_kwh(at(0, 5, 65, 70), np.full(4, 3000.0)).sum() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("counter", "kwh"),
    [
        ([3000.0, 1800.0, 1800.2], 0.2),
        ([12.0, 0.0, 12.2], 0.2),
        ([12.0, 0.0, 0.0, np.nan, 12.2], 0.2),
        ([12.0, 6553.5, 12.2], 0.2),
        ([11.9, 12.0, 0.0, 0.1, 0.3], 0.4),
        ([12.0, 12.1, 12.2, 900.0, 900.1], 0.3),
    ],
)
@pytest.mark.parametrize("most_kw", [5, np.nan])
def test_a_counter_that_breaks_gives_neither_negative_energy_nor_a_peak(counter, kwh, most_kw):
    gained, broke = counter_steps(at(*range(0, 5 * len(counter), 5)), np.array(counter), most_kw)
    assert np.nansum(gained) == pytest.approx(kwh)
    assert broke.sum() == 1


@given(st.lists(st.floats(0, 1e6) | st.just(np.nan), max_size=12))
def test_no_counter_ever_gives_negative_energy(counter):
    gained, _ = counter_steps(at(*range(0, 5 * len(counter), 5)), np.array(counter))
    assert not (gained < 0).any()


@pytest.mark.parametrize(
    ("zone", "day", "slots", "begins"),
    [
        ("Europe/Berlin", date(2025, 3, 30), 276, "2025-03-29T23:00Z"),
        ("Europe/Berlin", date(2025, 10, 26), 300, "2025-10-25T22:00Z"),
        ("America/Santiago", date(2025, 9, 7), 276, "2025-09-07T04:00Z"),
        ("America/Santiago", date(2025, 4, 5), 300, "2025-04-05T03:00Z"),
    ],
)
def test_a_day_on_which_the_clocks_change_is_filed_whole_under_the_plants_date(zone, day, slots, begins):
    start, stop = day_starts(day, day, zone)
    assert (start, stop - start) == (tick_of(datetime.fromisoformat(begins)), slots)
    ticks = np.arange(start - 400, stop + 400)
    assert ticks[local_dates(ticks, zone) == np.datetime64(day)].tolist() == list(range(start, stop))
