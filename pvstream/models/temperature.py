"""Warm modules make less. The witness method learns and judges as if they stood at 25 °C."""

import math

from pvstream.compiled import compiled

_HEATING = 0.03  # °C above the air for each W/m²: Ross's coefficient for a ventilated rack
_MILD_AIR = 20.0
_TYPICAL_GAMMA = -0.004


@compiled
def heat_factor(temp_module: float, temp_air: float, poa_global: float, gamma_pdc: float) -> float:
    """Output as a share of that at 25 °C. Nearly all of the change is in the voltage, so it serves for that too.

    A module temperature that the air makes implausible is replaced by an estimate.
    """
    heat = temp_module
    if math.isnan(heat) or heat < temp_air - 10 or heat > temp_air + 65:
        heat = (_MILD_AIR if math.isnan(temp_air) else temp_air) + _HEATING * poa_global
    return 1 + (_TYPICAL_GAMMA if math.isnan(gamma_pdc) else gamma_pdc) * (heat - 25)


@compiled
def shared_voltage(siblings: float, temp_module: float, temp_air: float) -> float:
    """The part of the siblings' voltage shift that is put down to weather. Beyond it, they are shaded or faulty."""
    limit = 0.08 if math.isnan(temp_module) and math.isnan(temp_air) else 0.02
    return 1.0 if math.isnan(siblings) else min(max(siblings, 1 - limit), 1 + limit)
