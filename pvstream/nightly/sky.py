"""The clear sky over each array, which tells the nightly clock of the season."""

from functools import lru_cache

import numpy as np

from pvstream.nightly.days import SLOT_TICKS, SLOTS, planes_of, slot_ticks
from pvstream.physics.sky import Plane, clear_sky
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY

UNPLACED_LIGHT = 1000.0  # W/m² that stand for the sky at all hours, where the position is not known
_STEPS = (0.5, 0.5, 10.0, 30.0)  # degrees to which a Plane's fields are rounded, so that arrays share their sky
_SEASON = 64 * TICKS_PER_DAY
_DUSK_SLOTS = 3  # a logger's clock, or its hourly mean, may be this many half-hours off the sun
_AROUND = (np.arange(SLOTS)[:, None] + np.arange(-_DUSK_SLOTS, _DUSK_SLOTS + 1)) % SLOTS
_MOST_IN_THE_DARK = 0.02  # share of its energy that an array may seem to make at night


@lru_cache(maxsize=4096)
def _season(first: int, *fields: float) -> np.ndarray:
    plane = Plane(*fields)
    if np.isnan(plane.latitude):
        return np.full(_SEASON // SLOT_TICKS, UNPLACED_LIGHT, np.float32)
    return clear_sky(slot_ticks(first, first + _SEASON), plane)


class Sky:
    def __init__(self, fleet: Fleet) -> None:
        planes = np.round(planes_of(fleet) / _STEPS) * _STEPS
        self._placed = ~np.isnan(planes).any(axis=1)
        distinct, which = np.unique(planes[self._placed], axis=0, return_inverse=True)
        self._planes = [*distinct.tolist(), [np.nan] * len(_STEPS)]
        self._which = np.full(len(fleet), -1)
        self._which[self._placed] = which

    def over(self, power: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """The light in W/m² for these arrays × days × slots, and whether each array's output fits its position."""
        slots, begin = power.shape[1] * SLOTS, first - first // SLOT_TICKS * SLOT_TICKS % _SEASON
        seasons, skip = range(begin, first + slots * SLOT_TICKS, _SEASON), (first - begin) // SLOT_TICKS
        light = np.stack([np.concatenate([_season(at, *plane) for at in seasons]) for plane in self._planes])
        light = light[:, skip : skip + slots].reshape(-1, *power.shape[1:])
        lit = np.fmax.reduce(light, axis=1)[:, _AROUND].max(axis=-1) > 0
        energy = np.nansum(power, axis=1)
        dark = (energy * ~lit[self._which]).sum(axis=1)
        placed = self._placed & (dark <= _MOST_IN_THE_DARK * energy.sum(axis=1))
        return light[np.where(placed, self._which, -1)], placed
