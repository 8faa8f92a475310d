"""Statistics over NumPy arrays with gaps. NaN is left out throughout."""

import math

import numpy as np
import pandas as pd

from pvstream.compiled import compiled

_FORTNIGHT = 14


@compiled
def _of_sorted(rows: np.ndarray, share: float) -> np.ndarray:
    found = np.empty(len(rows), rows.dtype)
    for row in range(len(rows)):
        count = 0
        for column in range(rows.shape[1]):
            count += not math.isnan(rows[row, column])
        place = share * max(count - 1, 0)
        low, high = rows[row, math.floor(place)], rows[row, math.ceil(place)]
        found[row] = low + (high - low) * rows.dtype.type(place - math.floor(place))
    return found


def quantile(values: np.ndarray, share: float = 0.5, axis: int = 0) -> np.ndarray:
    """np.nanquantile, many times faster, and silent where nothing is known."""
    values = np.asarray(values)
    others = [n for n in range(values.ndim) if n != axis % values.ndim]
    ordered = values.transpose(*others, axis).astype(np.result_type(values, np.float32), order="C")
    if ordered.shape[-1] == 0:
        return np.full(ordered.shape[:-1], np.nan)
    ordered.sort()
    return _of_sorted(ordered.reshape(-1, ordered.shape[-1]), float(share)).reshape(ordered.shape[:-1])[()]


def known_or(*choices: np.ndarray | float) -> np.ndarray:
    """Element by element, the first that is finite."""
    result = np.asarray(choices[0])
    for choice in choices[1:]:
        result = np.where(np.isfinite(result), result, choice)
    return result


def latest(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Along each row, the last known value so far; before any, the first value."""
    places = np.maximum.accumulate(np.where(known, np.arange(values.shape[1], dtype=np.int32), 0), axis=1)
    return np.take_along_axis(values, places, axis=1)


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def within(starts: np.ndarray, stops: np.ndarray, length: int) -> np.ndarray:
    """True inside these runs."""
    opened, closed = (np.bincount(np.clip(edges, 0, length), minlength=length + 1) for edges in (starts, stops))
    return np.cumsum(opened - closed)[:length] > 0


def steps(levels: pd.Series, least: float) -> list[tuple[int, float]]:
    """The days on which a daily level changes for good, each with the new level over the old."""
    levels = np.log(levels[levels > 0])
    before = levels.rolling(_FORTNIGHT).median().shift(1)
    change = (before.shift(-_FORTNIGHT) - before).to_numpy()
    scatter = levels.diff().abs().rolling(4 * _FORTNIGHT, min_periods=1, center=True).median().to_numpy()
    found = []
    for start, stop in zip(*runs((abs(change) > np.log1p(least)) & (abs(change) > 2 * scatter)), strict=True):
        first = max(0, start - _FORTNIGHT // 2)
        near = levels.to_numpy()[first : stop + _FORTNIGHT // 2]
        at = first + 1 + int(abs(np.cumsum(near - near.mean()))[:-1].argmax())
        if stop - start > 3 and not np.isnan(change[at]) and abs(change[at]) > np.log1p(least):
            found.append((int(levels.index[at]), float(np.exp(change[at]))))
    return list(dict.fromkeys(found))
