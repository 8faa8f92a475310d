"""Order statistics for compiled code, in linear time and with no allocation."""

import math

import numpy as np

from pvstream.compiled import compiled


@compiled
def _select(values: np.ndarray, count: int, rank: int) -> float:
    """Hoare's selection among the first `count`: smaller values end up before `rank`, larger ones after."""
    low, high = 0, count - 1
    while low < high:
        pivot = values[(low + high) // 2]
        i, j = low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if rank <= j:
            high = j
        elif rank >= i:
            low = i
        else:
            break
    return values[rank]


@compiled
def quantile(values: np.ndarray, count: int, share: float) -> float:
    """The interpolated quantile of the first `count` values, which it reorders. NaN if there are none."""
    if count == 0:
        return np.nan
    position = share * (count - 1)
    rank = int(position)
    below = _select(values, count, rank)
    if position == rank:
        return below
    above = values[rank + 1]
    for i in range(rank + 2, count):
        above = min(above, values[i])
    return below + (position - rank) * (above - below)


Middle = tuple[int, float, float, float]


@compiled
def middle_of(values: np.ndarray, count: int) -> Middle:
    """The count and the three middle values, from which every member can take the median of the others."""
    if count == 0:
        return 0, np.nan, np.nan, np.nan
    rank = count // 2
    centre, below, above = float(_select(values, count, rank)), -np.inf, np.inf
    for i in range(rank):
        below = max(below, values[i])
    for i in range(rank + 1, count):
        above = min(above, values[i])
    return count, below, centre, above


@compiled
def median_without(middle: Middle, own: float) -> float:
    """The median of the values less `own`, which is one of them, or NaN to leave none out."""
    count, below, centre, above = middle
    if math.isnan(own):
        return centre if count % 2 else (below + centre) / 2
    if count < 2:
        return np.nan
    if count % 2 == 0:
        return centre if own <= below else below
    return ((centre if own < centre else below) + (centre if own > centre else above)) / 2
