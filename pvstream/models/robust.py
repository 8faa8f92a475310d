"""Order statistics for compiled code, in linear time and with no allocation.

Readings are noisy, so a processor cannot guess how a comparison of two will go, and a wrong guess costs as much as ten
values. So the hot loops here and in the fits store every value, and count only those that they keep. An unsigned index
spares Numba's test for a negative one.
"""

import math

import numpy as np

from pvstream.compiled import compiled


@compiled
def _partition(values: np.ndarray, start: int, stop: int, pivot: float, or_equal: bool) -> int:
    """Lomuto's partition: move the values below the pivot to the front. Returns where the others begin."""
    front = start
    for i in range(start, stop):
        value = values[np.uintp(i)]
        values[np.uintp(i)], values[np.uintp(front)] = values[np.uintp(front)], value
        front += not value > pivot if or_equal else value < pivot
    return front


@compiled
def _select(values: np.ndarray, count: int, rank: int) -> float:
    """Quickselect among the first `count`: smaller values end up before `rank`, larger ones after."""
    start, stop = 0, count
    while stop - start > 1:
        one, other = values[start + (stop - start) // 4], values[stop - 1 - (stop - start) // 4]
        pivot = max(min(one, other), min(max(one, other), values[(start + stop) // 2]))
        cut = _partition(values, start, stop, pivot, False)
        if cut == start:  # the pivot is the least value
            cut = _partition(values, start, stop, pivot, True)
            if rank < cut:
                break
        start, stop = (start, cut) if rank < cut else (cut, stop)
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
    for value in values[rank + 2 : count]:
        above = min(above, value)
    return below + (position - rank) * (above - below)


Middle = tuple[int | np.int32, float, float, float]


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
