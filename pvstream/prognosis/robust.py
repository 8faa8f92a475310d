"""Statistics over arrays × days × slots, with gaps."""

import numpy as np

from pvstream.stats import latest, quantile

MAD_TO_SIGMA = 1.4826


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    return quantile(values, 0.5, axis)


def mean(values: np.ndarray, axis: int = -1) -> np.ndarray:
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(axis) / np.where(known.any(axis), known.sum(axis, np.float32), np.nan)


def scatter(values: np.ndarray) -> np.ndarray:
    """The standard deviation that the middle half implies, along the last axis."""
    return MAD_TO_SIGMA * median(np.abs(values - median(values)[..., None]))


def where(wanted: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(wanted, values, np.float32(np.nan))


def by_array(values: np.ndarray) -> np.ndarray:
    """Arrays × days × slots as arrays × points."""
    return values.reshape(len(values), -1)


def evenly(known: np.ndarray, count: int) -> np.ndarray:
    """Along the last axis, the places of `count` of the true values, evenly spread. Too few are repeated."""
    places = np.argsort(~known, axis=-1, kind="stable")
    ranks = (known.sum(-1, keepdims=True) * (np.arange(count) + 0.5) / count).astype(int)
    return np.take_along_axis(places, ranks, -1)


def regress(terms: np.ndarray, target: np.ndarray, prior: list[float], leeway: list[float], noise: float) -> np.ndarray:
    """Each array's coefficients, from arrays × points × terms and arrays × points. NaN where it has no points.

    A coefficient stays within about `leeway` of its `prior` unless the points, whose error is about `noise`, insist.
    Far points lose their weight, as by Cauchy's loss.
    """
    known = np.isfinite(target) & np.isfinite(terms).all(-1)
    terms, target = np.where(known[..., None], terms, 0).astype(float), np.where(known, target, 0).astype(float)
    pull, weight = (noise / np.array(leeway)) ** 2, known.astype(float)
    for _ in range(4):
        weighted = (terms * weight[..., None]).transpose(0, 2, 1)
        moments = weighted @ target[..., None] + (pull * prior)[:, None]
        fit = np.linalg.solve(weighted @ terms + np.diag(pull), moments)
        miss = np.abs(target - (terms @ fit)[..., 0])
        typical = np.fmax(median(np.where(known, miss, np.nan)), noise / 100)
        weight = known / (1 + (miss / (2.5 * typical[:, None])) ** 2)
    return where(known.any(-1, keepdims=True), fit[..., 0]).astype(np.float32)


def trailing(known: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each array and day, the places among its points of the last `count` known ones; and if it has so many."""
    order = np.argsort(~by_array(known), axis=-1, kind="stable")
    ranks = known.sum(-1).cumsum(1)[..., None] - np.arange(1, count + 1)
    return np.take_along_axis(order[:, None], ranks.clip(min=0), -1), ranks[..., -1] >= 0


def earlier(values: np.ndarray) -> np.ndarray:
    """For each array and day, the value of the last day before it that has one."""
    padded = np.pad(values[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
    return latest(padded, ~np.isnan(padded))
