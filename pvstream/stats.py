"""Statistics over NumPy arrays with gaps. NaN is left out throughout."""

import numpy as np


def quantile(values: np.ndarray, share: float = 0.5, axis: int = 0) -> np.ndarray:
    """np.nanquantile, many times faster, and silent where nothing is known."""
    ordered = np.sort(np.moveaxis(values, axis, -1))
    if ordered.shape[-1] == 0:
        return np.full(ordered.shape[:-1], np.nan)
    place = share * np.maximum((ordered == ordered).sum(-1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, edge(place).astype(int), -1)[..., 0] for edge in (np.floor, np.ceil))
    return low + (high - low) * (place[..., 0] % 1).astype(np.result_type(values, np.float32))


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
