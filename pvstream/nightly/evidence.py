"""What a witness says of each day, and how days add up to a loss or a repair. Days are the last axis."""

from dataclasses import dataclass

import numpy as np

MAD_TO_SIGMA = 1.4826
RECENT_DAYS = 5
"""The latest days are not learned from, as a loss may be under way that is not yet proved."""


@dataclass(frozen=True)
class Testimony:
    """Each is arrays × days."""

    level: np.ndarray
    """The logarithm of the array's output over its normal. NaN where the witness cannot tell."""
    error: np.ndarray
    """The standard error of that."""
    weight: np.ndarray
    """From 0 to 1: how well the day's weather lets a loss show."""
    doubt: np.ndarray
    """Points towards an alarm, or against one if negative."""
    proof: np.ndarray
    """Likewise towards a loss that no weather explains."""
    due: np.ndarray
    """What the array should have made where it has readings, as a sum of half-hours' powers in W. It may be NaN."""

    def of(self, array: int) -> "Testimony":
        return Testimony(*(values[array] for values in vars(self).values()))


def latest_days(usable: np.ndarray, count: int) -> np.ndarray:
    """The last `count` usable days before the recent ones."""
    usable = usable & (np.arange(usable.shape[-1]) < usable.shape[-1] - RECENT_DAYS)
    return usable & (np.cumsum(usable[..., ::-1], axis=-1)[..., ::-1] <= count)


def points(level: np.ndarray, loss: np.ndarray | float, error: np.ndarray | float, most: float) -> np.ndarray:
    """The standard errors by which a day is below this share of loss. No day has more say than `most`."""
    errors = (np.log1p(-loss) - level) / error
    return np.where(np.isnan(errors), 0, errors.clip(-most, most))


def best_run(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Page's CUSUM: the greatest sum of a run of days that ends tonight, and that run's first day."""
    sums = np.cumsum(points[..., ::-1], axis=-1)
    return sums.max(axis=-1), points.shape[-1] - 1 - sums.argmax(axis=-1)
