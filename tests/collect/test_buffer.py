"""From samples to one reading for each array and tick."""

from contextlib import closing

import pytest

from pvstream.collect.buffer import Buffer
from pvstream.collect.samples import Origin, Sample
from tests.collect.field import NOON, drained

A1, STATION = Origin("north", "", "a1"), Origin("north")


@pytest.fixture
def buffer(tmp_path, clock):
    with closing(Buffer(tmp_path / "buffer.db", True, clock)) as made:
        yield made


def say(buffer, seconds, origin=A1, stamp=None, **values):
    buffer.clock.now = NOON + seconds
    buffer.take(Sample(origin, field, value, stamp) for field, value in values.items())
    buffer.close_ticks()


def test_samples_are_averaged_around_the_tick_once_it_is_over(buffer):
    say(buffer, -140, p_ac=1000.0, energy_total=50.0, rain=0.2, status="STARTING")
    say(buffer, 10, p_ac=2000.0, energy_total=50.1, rain=0.1, status="MPPT")
    say(buffer, 140, p_ac=6000.0, energy_total=50.2)
    assert drained(buffer) == {}
    say(buffer, 160, p_ac=9000.0)
    assert drained(buffer) == {("a1", "12:00"): {"p_ac": 3000, "energy_total": 50.1, "rain": 0.3, "status": "MPPT"}}


def test_what_is_no_measurement_stays_out_of_a_mean_and_is_never_zero(buffer):
    say(buffer, 0, p_ac=1000.0, v_dc=float("nan"), temp_module=-3276.8, energy_total=4294967295.0)
    say(buffer, 10, p_ac=65535.0, poa_global=1e6)
    say(buffer, 200)
    assert drained(buffer) == {("a1", "12:00"): {"p_ac": 1000}}


def test_a_slow_clock_still_gives_a_whole_mean(buffer):
    for seconds, watts in ((-120, 1000.0), (0, 2000.0), (120, 6000.0)):
        say(buffer, 3600 + seconds, stamp=NOON + seconds, p_ac=watts)
        say(buffer, 3620 + seconds)
    say(buffer, 3800)
    assert drained(buffer) == {("a1", "12:00"): {"p_ac": 3000}}


def test_a_station_serves_its_group_or_else_its_plant(buffer):
    say(buffer, 0, STATION, poa_global=900.0, temp_air=21.0)
    say(buffer, 0, Origin("north", "east"), poa_global=700.0)
    for origin in (A1, Origin("north", "east", "a2"), Origin("south", "", "a3")):
        say(buffer, 0, origin, p_ac=1.0)
    say(buffer, 200)
    assert drained(buffer) == {
        ("a1", "12:00"): {"p_ac": 1, "poa_global": 900, "temp_air": 21},
        ("a2", "12:00"): {"p_ac": 1, "poa_global": 700, "temp_air": 21},
        ("a3", "12:00"): {"p_ac": 1},
    }


def test_a_dead_input_is_sent_an_unused_one_is_not_and_a_silent_one_leaves_no_sum(buffer):
    for tick, second in enumerate(({"i_dc": 2.0}, {"i_dc": 0.0}, {})):
        say(buffer, 300 * tick, p_ac=1.0)
        for name, values in (("PV1", {"i_dc": 8.0}), ("PV2", second), ("PV3", {"i_dc": 0.0})):
            say(buffer, 300 * tick, A1.input(name), **values)
    say(buffer, 900)
    assert {key: values.get("i_dc") for key, values in drained(buffer).items()} == {
        **{("a1", "12:00"): 10, ("a1/PV1", "12:00"): 8, ("a1/PV2", "12:00"): 2},
        **{("a1", "12:05"): 8, ("a1/PV1", "12:05"): 8, ("a1/PV2", "12:05"): 0},
        **{("a1", "12:10"): None, ("a1/PV1", "12:10"): 8},
    }


def test_readings_stay_until_they_are_sent_and_a_tick_is_sent_once(buffer):
    say(buffer, 0, p_ac=1.0)
    say(buffer, 200)
    with pytest.raises(ZeroDivisionError):
        buffer.drain(lambda readings: 1 / 0)
    assert drained(buffer) == {("a1", "12:00"): {"p_ac": 1}}
    say(buffer, 210, stamp=NOON, p_ac=2.0)
    say(buffer, 900)
    assert drained(buffer) == {}
