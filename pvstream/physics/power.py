"""Power from light and heat. Irradiance is in W/m², power in W and temperature in °C.

The kernel cannot call pvlib. A test holds these formulas equal to its `temperature.ross` and `pvsystem.pvwatts_dc`.
"""

import numpy as np

from pvstream.compiled import Values, elementwise, where

STC_IRRADIANCE = 1000.0
STC_TEMPERATURE = 25.0
TYPICAL_RATIO = 0.85  # AC power over nameplate at 1000 W/m², of an ordinary warm array; ours
TYPICAL_EFFICIENCY = 0.96  # AC power over DC power; the default of PVWatts
MILD_AIR = 20.0  # °C, assumed where the air is not measured; that of the NOCT test
_ROSS_COEFFICIENT = 0.03  # °C above the air for each W/m², on a ventilated rack; Ross (1976)
_LEAST_WARMING = 0.005  # the same in a gale; ours
_TYPICAL_GAMMA = -0.004  # 1/°C, of crystalline silicon
_MOST_BELOW_AIR, _MOST_ABOVE_AIR = 10.0, 65.0  # °C between a module and the air, beyond which its probe is wrong; ours
_BRIGHT = 400.0  # W/m² above which power is in proportion to light; ours
_LEAST_BRIGHT_READINGS, _LEAST_READINGS = 6, 24  # for an estimate of the nameplate, with and without irradiance


@elementwise
def array_ratio(p_ac: Values, poa_global: Values, pdc0: Values) -> Values:
    """Power as a share of what the nameplate promises at this irradiance. Hsu et al., equation 1."""
    return (p_ac / pdc0) / (poa_global / STC_IRRADIANCE)


@elementwise
def implied_irradiance(output: Values) -> Values:
    """The irradiance in which an ordinary array makes this share of its nameplate."""
    return output / TYPICAL_RATIO * STC_IRRADIANCE


@elementwise
def is_probe_off(temp_module: Values, temp_air: Values, poa_global: Values) -> Values:
    """In strong sun it reads hardly more than the air, so it has come off the module."""
    return (poa_global > _BRIGHT) & (temp_module - temp_air < _LEAST_WARMING * poa_global)


@elementwise
def cell_temperature(temp_module: Values, temp_air: Values, poa_global: Values) -> Values:
    """The measured module temperature. Where that is missing or implausible, an estimate by Ross's model."""
    estimate = where(np.isnan(temp_air), MILD_AIR, temp_air) + _ROSS_COEFFICIENT * poa_global
    implausible = (temp_module < temp_air - _MOST_BELOW_AIR) | (temp_module > temp_air + _MOST_ABOVE_AIR)
    return where(
        np.isnan(temp_module) | implausible | is_probe_off(temp_module, temp_air, poa_global), estimate, temp_module
    )


@elementwise
def heat_factor(temp_module: Values, temp_air: Values, poa_global: Values, gamma_pdc: Values) -> Values:
    """Output as a share of that at 25 °C. Nearly all of the change is in the voltage, so it serves for that too."""
    warming = cell_temperature(temp_module, temp_air, poa_global) - STC_TEMPERATURE
    return 1 + where(np.isnan(gamma_pdc), _TYPICAL_GAMMA, gamma_pdc) * warming


def nameplate(pdc0: float, p_ac: np.ndarray, poa_global: np.ndarray) -> float:
    """The registered nameplate, or if that is NaN, an estimate from one array's better hours."""
    if not np.isnan(pdc0):
        return pdc0
    bright = (poa_global > _BRIGHT) & (p_ac > 0)
    if bright.sum() >= _LEAST_BRIGHT_READINGS:
        return float(np.quantile(p_ac[bright] / poa_global[bright], 0.75)) * STC_IRRADIANCE / TYPICAL_RATIO
    return float(np.quantile(p_ac[p_ac > 0], 0.98)) / TYPICAL_RATIO if (p_ac > 0).sum() >= _LEAST_READINGS else np.nan
