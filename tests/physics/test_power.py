import numpy as np
import pvlib

from pvstream.physics.power import cell_temperature, heat_factor


def test_heat_and_power_are_pvlibs():
    light, air = np.meshgrid(np.linspace(0, 1200, 7), np.linspace(-20, 45, 6))
    cells = pvlib.temperature.ross(light, air, noct=44)
    assert np.allclose(cell_temperature(np.nan, air, light), cells)
    watts = 5000 * light / 1000 * heat_factor(np.nan, air, light, -0.0035)
    assert np.allclose(watts, pvlib.pvsystem.pvwatts_dc(light, cells, 5000, -0.0035))


def test_a_probe_that_the_air_makes_implausible_is_not_believed():
    assert cell_temperature(np.array([41.0, -30, 99]), 20.0, 1000.0).tolist() == [41, 50, 50]
