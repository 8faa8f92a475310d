"""Module types, as pvlib's De Soto single-diode model gives them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pvlib
from scipy.ndimage import map_coordinates

# Solving the diode equation for every reading is too slow for a fleet, so it is solved once on a grid.
_LIGHT_STEP, _HEAT_STEP, _COLDEST = 10.0, 5.0, -30.0


@dataclass(frozen=True)
class Module:
    """The parameters of pvlib.pvsystem.calcparams_desoto."""

    alpha_sc: float
    a_ref: float
    light_current: float
    saturation_current: float
    shunt_resistance: float
    series_resistance: float
    band_gap: float = 1.121

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        light, heat = np.meshgrid(np.arange(0, 1600, _LIGHT_STEP), np.arange(_COLDEST, 100, _HEAT_STEP), indexing="ij")
        diode = pvlib.pvsystem.calcparams_desoto(
            np.maximum(light, 1e-3).ravel(),
            heat.ravel(),
            self.alpha_sc,
            self.a_ref,
            self.light_current,
            self.saturation_current,
            self.shunt_resistance,
            self.series_resistance,
            self.band_gap,
        )
        best = pvlib.pvsystem.singlediode(*diode)
        return np.asarray(best["i_mp"]).reshape(light.shape), np.asarray(best["v_mp"]).reshape(light.shape)

    def operating_point(self, light: np.ndarray, temp_cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Current and voltage at the maximum power point, for W/m² and °C."""
        where = [light / _LIGHT_STEP, (temp_cell - _COLDEST) / _HEAT_STEP]
        amps, volts = (map_coordinates(grid, where, order=1, mode="nearest") for grid in self._grid)
        return amps, volts

    @cached_property
    def rating(self) -> tuple[float, float]:
        """W at standard test conditions, and its change as a share for each °C."""
        standard, warm = np.prod(self.operating_point(np.full(2, 1000.0), np.array([25.0, 50.0])), axis=0)
        return float(standard), float((warm / standard - 1) / 25)


# Typical of their kinds, not of any product: 60 cells, 72 cells, 96 small cells, and thin film.
MODULES = (
    Module(0.0045, 1.50, 9.5, 5e-11, 400, 0.30),
    Module(0.0050, 1.85, 9.9, 1e-10, 500, 0.35),
    Module(0.0020, 2.50, 6.2, 1e-11, 600, 0.45),
    Module(0.0007, 2.90, 1.85, 1e-13, 1800, 4.0),
)
