import numpy as np
import pandas as pd
import pvlib

from pvstream.flags.screen import screened
from pvstream.physics.sun import sun_height
from pvstream.records.time import tick_of


def test_register_codes_are_missing_unless_the_array_could_make_them():
    codes = np.array([65535, 6553.5, -32768, -3276.8, -9999, 3000])
    assert np.isnan(screened("p_ac", codes, np.full(6, 5000, "f4"))).tolist() == [True] * 5 + [False]
    assert screened("p_ac", codes, np.full(6, 10_000, "f4"))[1] == 6553.5


def test_impossible_temperatures_are_missing():
    values = screened("temp_module", np.array([-49.8, 219.6, 3800.2, -20, 75]), np.full(5, 5000, "f4"))
    assert np.isnan(values).tolist() == [True, True, True, False, False]


def test_the_sun_is_where_pvlib_has_it():
    times = pd.date_range("2018-01-01", "2040-01-01", freq="99935min", tz="UTC")
    for latitude, longitude in [(40.4, -3.7), (-20.9, 55.5), (69.6, 19.0), (-33.4, -70.6)]:
        ours = [sun_height(tick_of(time), latitude, longitude)[0] for time in times]
        assert np.allclose(ours, pvlib.solarposition.spa_python(times, latitude, longitude)["elevation"], atol=0.5)
