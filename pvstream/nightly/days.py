"""Readings as the nightly clock sees them: arrays × days, each day in half-hours.

A day is the 24 hours before a night's as-of time, for every plant alike. So no time zone is needed, neighbours share
their half-hours, and tonight judges all that has been read.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.flags.power import UNIT_STEP, is_curtailed
from pvstream.flags.screen import limits_of, screened
from pvstream.physics.sky import Plane, transposed
from pvstream.records.fleet import Fleet
from pvstream.records.reading import micros
from pvstream.records.time import TICKS_PER_DAY, tick_of_micros

SLOTS = 48
SLOT_TICKS = TICKS_PER_DAY // SLOTS
COLUMNS = ("plant_id", "array_id", "time", "p_ac", "p_limit", "poa_global", "temp_air", "ghi")
_TILT = 20.0  # degrees towards the equator, where the registry states no angles
_OTHER_PLANES = np.array([(0, 0), (-15, 0), (20, 0), (10, -45), (10, 45), (10, -90), (10, 90)])
"""Degrees more of tilt and of azimuth, at which an array may lie whose angles are not stated."""
PLANES = len(_OTHER_PLANES)
DAY = np.dtype(
    [
        ("power", "f4", SLOTS),  # W, the mean of each half-hour
        ("peak", "f4", SLOTS),  # W, its highest reading, which shows the sun between clouds
        ("light", "f4", SLOTS),  # W/m² on its plane, from its plant's `ghi`
        ("gains", "f4", PLANES),  # the day's light on each plane that it may lie in, over that
        ("temp_air", "f4"),  # °C, the day's mean
        ("sensed", "?"),  # whether it reported irradiance
    ]
)


def planes_of(fleet: Fleet) -> np.ndarray:
    """Arrays × the fields of a Plane."""
    latitude, longitude = (fleet.plants[name][fleet.specs["plant"]] for name in ("latitude", "longitude"))
    tilt, azimuth = (fleet.table[name].to_numpy() for name in ("tilt", "azimuth"))
    facing = np.where(np.isnan(azimuth), np.where(latitude < 0, 0, 180), azimuth % 360)
    return np.column_stack([latitude, longitude, np.where(np.isnan(tilt), _TILT, tilt), facing])


def slot_ticks(first: int, stop: int) -> range:
    """The middle of each half-hour."""
    return range(first + SLOT_TICKS // 2, stop, SLOT_TICKS)


class _Means:
    def __init__(self, size: int) -> None:
        self._sums, self._counts = np.zeros(size), np.zeros(size, np.float32)

    def add(self, cells: np.ndarray, values: np.ndarray) -> None:
        known = ~np.isnan(values)
        np.add.at(self._sums, cells[known], values[known].astype(float))
        np.add.at(self._counts, cells[known], np.float32(1))

    def result(self) -> np.ndarray:
        return self._sums / np.where(self._counts > 0, self._counts, np.nan)


def _fill_hours(slots: np.ndarray) -> np.ndarray:
    """An hourly reading also stands for the half-hour before it."""
    slots[..., :-1] = np.where(np.isnan(slots[..., :-1]), slots[..., 1:], slots[..., :-1])
    return slots


def _add_ghi(ghi: _Means, fleet: Fleet, table: pa.Table, first: int, slots: int) -> None:
    """It belongs to the plant, whichever array its row names."""
    table = table.filter(table["ghi"].is_valid())
    plants = pc.index_in(table["plant_id"].cast(pa.string()), fleet.plant_ids).fill_null(-1).to_numpy()
    slot, values = (tick_of_micros(micros(table)) - first) // SLOT_TICKS, table["ghi"].to_numpy()
    low, high = limits_of("poa_global")
    rows = (plants >= 0) & (slot >= 0) & (slot < slots) & (values >= low) & (values <= high)
    ghi.add(plants[rows] * np.int64(slots) + slot[rows], np.maximum(values[rows], 0))


def _transpose(days: np.ndarray, fleet: Fleet, ghi: np.ndarray, first: int) -> None:
    """Fill `light` and `gains`. `ghi` is plants × days × slots."""
    days["light"] = days["gains"] = np.nan
    planes, ticks = planes_of(fleet), slot_ticks(first, first + days.shape[1] * TICKS_PER_DAY)
    unstated = np.column_stack([fleet.table[name].is_null().to_numpy() for name in ("tilt", "azimuth")])
    given = np.asarray((ghi > 0).any(axis=(1, 2)))[fleet.specs["plant"]] & ~np.isnan(planes).any(axis=1)
    for array in np.flatnonzero(given):
        tilt, azimuth = (planes[array, 2:] + _OTHER_PLANES * unstated[array]).T[..., None]
        latitude, longitude = planes[array, :2].round(1).tolist()  # so that plants share the sun's path
        light = transposed(ghi[fleet.specs["plant"][array]].ravel(), ticks, Plane(latitude, longitude, tilt, azimuth))
        light = light.reshape(PLANES, -1, SLOTS)
        sums = np.nansum(light, axis=-1)
        days["light"][array], days["gains"][array] = light[0], (sums / np.where(sums[0] > 0, sums[0], np.nan)).T


def gather(fleet: Fleet, readings: Iterable[pa.Table], first: int, count: int) -> np.ndarray:
    """DAY records for `count` days from the tick `first`. The readings may come in any order."""
    size, specs = len(fleet) * count, fleet.specs[["pdc0", "pac0", "retired"]]
    power, air = _Means(size * SLOTS), _Means(size)
    ghi = _Means(len(fleet.plants) * count * SLOTS)
    peak, sensed = np.full(size * SLOTS, np.nan, np.float32), np.zeros(size, bool)
    ordered = np.zeros(size * SLOTS, bool)  # a half-hour at the grid's limit does not show what the array can do
    for table in readings:
        arrays, ticks = fleet.locate(table), tick_of_micros(micros(table))
        stop = np.minimum(specs["retired"][arrays], first + count * TICKS_PER_DAY)
        rows = np.flatnonzero((arrays >= 0) & (ticks >= first) & (ticks < stop))
        own = specs[arrays[rows]]
        cells = arrays[rows] * np.int64(count * SLOTS) + (ticks[rows] - first) // SLOT_TICKS
        value = {name: screened(name, table[name].to_numpy()[rows], own["pdc0"].copy()) for name in COLUMNS[3:-1]}
        watts = np.where(value["p_ac"] > UNIT_STEP * own["pdc0"], np.nan, np.maximum(value["p_ac"], 0))
        ordered[cells[is_curtailed(watts, value["p_limit"], own["pac0"], np.nan_to_num(own["pdc0"]))]] = True
        power.add(cells, watts)
        np.fmax.at(peak, cells, watts)
        air.add(cells // SLOTS, value["temp_air"])
        sensed[cells[value["poa_global"] > 0] // SLOTS] = True
        if table["ghi"].null_count < len(table):
            _add_ghi(ghi, fleet, table, first, count * SLOTS)
    days = np.empty((len(fleet), count), DAY)
    days["power"] = _fill_hours(power.result().reshape(days["power"].shape))
    days["peak"] = peak.reshape(days["peak"].shape)
    for name in ("power", "peak"):
        days[name][ordered.reshape(days[name].shape)] = np.nan
    days["temp_air"], days["sensed"] = air.result().reshape(days.shape), sensed.reshape(days.shape)
    _transpose(days, fleet, _fill_hours(ghi.result().reshape(-1, count, SLOTS)), first)
    return days
