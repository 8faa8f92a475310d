"""Readings as the methods see them: on the grid, with impossible values and register codes taken out."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvstream.compiled import compiled
from pvstream.records.fleet import Fleet
from pvstream.records.reading import micros
from pvstream.records.time import TICK_SECONDS, tick_of_micros

# What physics allows. Power has no upper limit here: a wrong unit is the detector's to name.
LIMITS = {
    "p_ac": (-np.inf, 1e13),
    "p_limit": (0.0, 1e13),
    "poa_global": (-50.0, 3000.0),
    "v_dc": (-10.0, 2500.0),
    "i_dc": (-10.0, 1e5),
    "temp_module": (-45.0, 100.0),
    "temp_air": (-60.0, 60.0),
}
MEASURED = tuple(LIMITS)
"""The fields that the detector reads."""
ROW = np.dtype([("array", "i4"), ("tick", "i4"), *((name, "f4") for name in MEASURED)])

# What Modbus and SunSpec devices send for "no value", as it is and at the usual scale factors.
_REGISTERS = (65535, 32767, -32768, -9999, 4294967295, 2147483647, -2147483648)
REGISTER_CODES = np.array([code / scale for code in _REGISTERS for scale in (1, 10)], np.float32)
_NO_CODES_FROM, _NO_CODES_TO = -900.0, 3000.0  # no code lies between these
_ABOVE_PEAK = 1.3  # times the nameplate or the peak, up to which a value that equals a code may be real; ours
_OTHER_LIMITS = {"temp_inverter": (-45.0, 150.0), "v_ac": (-10.0, 50_000.0), "rain": (0.0, 500.0)}


@compiled
def _without_codes(values: np.ndarray, plausible: np.ndarray, low: float, high: float) -> None:
    for row in range(len(values)):
        value = values[row]
        if not low <= value <= high:
            values[row] = np.nan
        elif value < _NO_CODES_FROM or (value > _NO_CODES_TO and not value <= plausible[row]):
            for code in REGISTER_CODES:
                if value == code:
                    values[row] = np.nan


def limits_of(name: str) -> tuple[float, float]:
    return LIMITS.get(name) or _OTHER_LIMITS.get(name, (-np.inf, np.inf))


def screened(name: str, values: np.ndarray, pdc0: np.ndarray) -> np.ndarray:
    """A column with NaN for what cannot be a measurement. A power that the array could make is never a code."""
    values = np.clip(values, -1e30, 1e30).astype(np.float32)
    _without_codes(values, _ABOVE_PEAK * pdc0 if name.startswith("p_") else np.zeros_like(pdc0), *limits_of(name))
    return values


def register_codes(field: str, values: np.ndarray, pdc0: float = np.nan) -> np.ndarray:
    """Which values of a whole series are codes. One near the nameplate, or else near the other values, is not."""
    with np.errstate(over="ignore"):
        codes = np.isin(values.astype(np.float32), REGISTER_CODES)
    if codes.any() and field.startswith(("p_", "energy", "i_")):
        peak = pdc0 if pdc0 > 0 and field.startswith("p_") else np.fmax.reduce(values[~codes], initial=0)
        codes &= (values < 0) | (values > _ABOVE_PEAK * peak)
    return codes


@dataclass(frozen=True)
class Screened:
    rows: np.ndarray
    """ROW records of the registered arrays, in the order given."""
    source: np.ndarray
    """Where each stood in the table."""
    offset: np.ndarray
    """Seconds between each stamp and its tick."""


def screen(readings: pa.Table, fleet: Fleet) -> Screened:
    positions = fleet.locate(readings)
    source = np.flatnonzero(positions >= 0)
    stamps = micros(readings)[source]
    rows = np.empty(len(source), ROW)
    rows["array"], rows["tick"] = positions[source], tick_of_micros(stamps)
    pdc0 = fleet.specs["pdc0"][rows["array"]]
    for name in MEASURED:
        rows[name] = screened(name, readings[name].to_numpy()[source], pdc0)
    return Screened(rows, source, (stamps / 1e6 - rows["tick"] * float(TICK_SECONDS)).astype(np.float32))
