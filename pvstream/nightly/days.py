"""Readings as the nightly clock sees them: arrays × days, each day in half-hours.

A day is the 24 hours before a night's as-of time, for every plant alike. So no time zone is needed, neighbours share
their half-hours, and tonight judges all that has been read.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from pvstream.flags.power import MOST_OUTPUT, is_curtailed
from pvstream.flags.screen import screened
from pvstream.records.fleet import Fleet
from pvstream.records.reading import micros
from pvstream.records.time import TICKS_PER_DAY, tick_of_micros

SLOTS = 48
SLOT_TICKS = TICKS_PER_DAY // SLOTS
COLUMNS = ("plant_id", "array_id", "time", "p_ac", "p_limit", "poa_global", "temp_air")
DAY = np.dtype(
    [
        ("power", "f4", SLOTS),  # W, the mean of each half-hour
        ("peak", "f4", SLOTS),  # W, its highest reading, which shows the sun between clouds
        ("temp_air", "f4"),  # °C, the day's mean
        ("sensed", "?"),  # whether it reported irradiance
    ]
)


def no_days(arrays: int, days: int) -> np.ndarray:
    empty = np.zeros((arrays, days), DAY)
    empty["power"] = empty["peak"] = empty["temp_air"] = np.nan
    return empty


class _Means:
    def __init__(self, size: int) -> None:
        self._sums, self._counts = np.zeros(size), np.zeros(size, np.float32)

    def add(self, cells: np.ndarray, values: np.ndarray) -> None:
        known = ~np.isnan(values)
        np.add.at(self._sums, cells[known], values[known].astype(float))
        np.add.at(self._counts, cells[known], np.float32(1))

    def result(self) -> np.ndarray:
        return self._sums / np.where(self._counts > 0, self._counts, np.nan)


def _usable_power(p_ac: np.ndarray, p_limit: np.ndarray, specs: np.ndarray) -> np.ndarray:
    """Power that says what the array can do. An ordered limit says nothing, and nor does an impossible value."""
    held = is_curtailed(p_ac, p_limit, specs["pac0"], np.nan_to_num(specs["pdc0"]))
    return np.where(held | (p_ac > MOST_OUTPUT * specs["pdc0"]), np.nan, np.maximum(p_ac, 0))


def _fill_hours(slots: np.ndarray) -> np.ndarray:
    """An hourly reading also stands for the half-hour before it."""
    slots[..., :-1] = np.where(np.isnan(slots[..., :-1]), slots[..., 1:], slots[..., :-1])
    return slots


def gather(fleet: Fleet, readings: Iterable[pa.Table], first: int, count: int) -> np.ndarray:
    """DAY records for `count` days from the tick `first`. The readings may come in any order."""
    size, specs = len(fleet) * count, fleet.specs[["pdc0", "pac0", "retired"]]
    power, air = _Means(size * SLOTS), _Means(size)
    peak, sensed = np.full(size * SLOTS, np.nan, np.float32), np.zeros(size, bool)
    for table in readings:
        arrays, ticks = fleet.locate(table), tick_of_micros(micros(table))
        stop = np.minimum(specs["retired"][arrays], first + count * TICKS_PER_DAY)
        rows = np.flatnonzero((arrays >= 0) & (ticks >= first) & (ticks < stop))
        own = specs[arrays[rows]]
        cells = arrays[rows] * np.int64(count * SLOTS) + (ticks[rows] - first) // SLOT_TICKS
        value = {name: screened(name, table[name].to_numpy()[rows], own["pdc0"].copy()) for name in COLUMNS[3:]}
        watts = _usable_power(value["p_ac"], value["p_limit"], own)
        power.add(cells, watts)
        np.fmax.at(peak, cells, watts)
        air.add(cells // SLOTS, value["temp_air"])
        sensed[cells[value["poa_global"] > 0] // SLOTS] = True
    days = np.empty((len(fleet), count), DAY)
    days["power"] = _fill_hours(power.result().reshape(days["power"].shape))
    days["peak"] = peak.reshape(days["peak"].shape)
    days["temp_air"], days["sensed"] = air.result().reshape(days.shape), sensed.reshape(days.shape)
    return days
