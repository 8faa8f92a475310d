"""Sums and quantiles over blocks of arrays × ticks. NaN is left out throughout."""

from collections.abc import Iterator

import numpy as np

from pvstream.analysis.plant import Plant
from pvstream.records.time import TICKS_PER_DAY
from pvstream.stats import quantile

SLOTS = 72  # of 20 minutes in a day
RECENT_DAYS = 10


def daily(plant: Plant, values: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
    """Arrays × days: each day's sum."""
    return np.add.reduceat(np.where(where & (values == values), values, 0), plant.edges[:-1], axis=1, dtype=float)


def daily_ratio(plant: Plant, over: np.ndarray, under: np.ndarray, where: np.ndarray, least: int = 4) -> np.ndarray:
    """The ratio of each day's sums, where both are known. NaN on a day with fewer than `least` such readings."""
    where = where & ~np.isnan(over + under)
    return np.where(daily(plant, where) >= least, daily(plant, over, where) / daily(plant, under, where), np.nan)


def first_and_last(plant: Plant, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Arrays × days: the first and the last column of each day that is true. The last is -1 if none is."""
    columns, starts = np.arange(mask.shape[1], dtype=np.int32), plant.edges[:-1]
    first = np.minimum.reduceat(np.where(mask, columns, len(columns)), starts, axis=1)
    return first, np.maximum.reduceat(np.where(mask, columns, -1), starts, axis=1)


def slot_of(plant: Plant) -> np.ndarray:
    return plant.ticks % TICKS_PER_DAY * SLOTS // TICKS_PER_DAY


def by_slot(plant: Plant, values: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
    """Arrays × days × SLOTS: the sum at each time of each day."""
    cells, size = plant.day * SLOTS + slot_of(plant), len(plant.dates) * SLOTS
    kept = np.where(where & (values == values), values, 0)
    return np.stack([np.bincount(cells, row, size) for row in kept]).reshape(len(kept), -1, SLOTS)


def recent(values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
    """Along the days, which are axis 1: each with those just before it."""
    result = values.copy()
    for back in range(1, RECENT_DAYS):
        result[:, back:] = combine(result[:, back:], values[:, :-back])
    return result


def groups(plant: Plant) -> Iterator[slice]:
    """The rows of each group of arrays that face the same way."""
    stops = np.unique(plant.fleet.specs["group_stop"]).tolist()
    return map(slice, [0, *stops], stops)


def among_siblings(plant: Plant, values: np.ndarray, share: float = 0.5) -> np.ndarray:
    """For each array, that quantile of its group."""
    result = np.empty_like(values)
    for rows in groups(plant):
        result[rows] = quantile(values[rows], share)
    return result
