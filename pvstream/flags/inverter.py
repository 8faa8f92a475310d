"""What strains an inverter, so that it holds back or stops."""

import numpy as np

from pvstream.compiled import compiled

_HOT = 65.0  # °C inside the inverter, from which most makes derate; ours
_NOMINAL_VOLTS = np.array([120.0, 230.0, 277.0, 400.0, 480.0, 600.0, 690.0, 800.0])
_HIGH_GRID, _NEXT_GRID = (
    1.09,
    1.16,
)  # times the nominal voltage: inverters act at 1.10, and beyond is another grid


@compiled
def is_hot(temp_inverter: float) -> bool:
    return _HOT <= temp_inverter < 2 * _HOT


@compiled
def is_overvoltage(v_ac: float) -> bool:
    high = False
    for nominal in _NOMINAL_VOLTS:
        high = high or _HIGH_GRID * nominal <= v_ac < _NEXT_GRID * nominal
    return high
