"""Soiling from output alone, by the rate-and-recovery method of Deceglie et al., IEEE J. Photovoltaics 8(2), 2018.

Rain, a rise in performance or a gap in the data ends a spell. The slope of each spell is its rate of soiling.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import theilslopes

from pvstream.stats import quantile

# All ours.
LEAST_DAYS = 28
_SMOOTHING_DAYS = 5  # of the running median. A longer gap ends a spell, and a shorter spell has no rate.
_LEAST_RECOVERY = 0.01  # a rise in the performance index that counts as a cleaning
_MOST_FALL = 0.05  # a fall in one day that is a fault and no dirt
_MOST_DOUBT = 1.5  # the width of a slope's 95% interval, over the slope, up to which it is believed
_DIRTIEST = 0.5


@dataclass
class Soiling:
    ratio: np.ndarray
    """For each day, output as a share of a clean array's. NaN where it is not assessed."""
    spells: list[dict[str, Any]] = field(default_factory=list)

    @property
    def rate(self) -> float:
        """The share that a dry day takes: the median over the days of the spells in which dirt gathered."""
        falling = [spell for spell in self.spells if spell["percent_per_day"] < 0]
        days = [(spell["last"] - spell["first"]).days + 1 for spell in falling]
        return (
            -float(np.median(np.repeat([spell["percent_per_day"] for spell in falling], days))) / 100 if days else 0.0
        )


def group_index(index: np.ndarray) -> np.ndarray:
    """For each day, the median of these arrays' performance, each over its own usual."""
    shares = index / quantile(index.T)[:, None]
    shares /= quantile((shares / quantile(shares)).T)[:, None]  # arrays that were seen in different seasons
    return quantile(shares)


def _spell_starts(index: np.ndarray, cleaned: np.ndarray) -> np.ndarray:
    """The first day, each day of a cleaning, and the days on either side of a gap."""
    seen = np.flatnonzero(np.isfinite(index))
    gap = np.diff(seen) > _SMOOTHING_DAYS + 1
    starts = np.unique([seen[0], *np.flatnonzero(cleaned), *seen[:-1][gap], *seen[1:][gap]])
    return starts[(starts >= seen[0]) & (starts <= seen[-1])]


def _trend(index: np.ndarray, changes: np.ndarray) -> tuple[float, float, float]:
    """A spell's daily rate, which is 0 unless it clearly falls, and its level on its first and its last day."""
    days = np.flatnonzero(np.isfinite(index))
    if len(days) < _SMOOTHING_DAYS:
        return 0.0, (level := float(quantile(index))), level
    slope, first, low, high = theilslopes(index[days], days)
    believed = slope < 0 and min(high, 0) - low < _MOST_DOUBT * -slope and not (changes <= -_MOST_FALL).any()
    return slope if believed else 0.0, first, first + slope * (len(index) - 1)


def fit_soiling(dates: np.ndarray, index: np.ndarray, rain: np.ndarray, cleaning_rain: float) -> Soiling:
    """`index` is a performance index for each day, and `rain` is in mm; both may hold NaN."""
    found, seen = Soiling(np.full(len(dates), np.nan)), np.flatnonzero(np.isfinite(index))
    if len(seen) < LEAST_DAYS:
        return found
    index, rain = index / np.median(index[seen]), np.nan_to_num(rain)
    least_recovery = max(_LEAST_RECOVERY, 2.1 * np.median(np.abs(np.diff(index[seen]))))  # two standard deviations
    smooth = pd.Series(index).ffill(limit=_SMOOTHING_DAYS).rolling(_SMOOTHING_DAYS, center=True).median()
    changes, ratio, level = smooth.diff().to_numpy(), 1.0, np.nan
    for first, stop in pairwise(
        [*_spell_starts(index, (changes > least_recovery) | (rain >= cleaning_rain)), len(dates)]
    ):
        rate, first_level, last_level = _trend(index[first : min(stop, seen[-1] + 1)], changes[first:stop])
        rained, recovery = rain[max(0, first - 1) : first + 1].max(), first_level - level
        # A recovery that is clearly less than the dirt leaves the rest. Nothing is carried over a gap in the data.
        partial = rained < 2 * cleaning_rain and recovery < (1 - ratio) - least_recovery
        start = ratio + max(recovery, 0) if partial and np.isfinite(index[first - 3 : first]).any() else 1.0
        found.ratio[first:stop] = np.maximum(start + rate * np.arange(stop - first), _DIRTIEST)
        began_with = "rain" if rained > 0 else "cleaning" if recovery > _LEAST_RECOVERY else None
        ratio, level = found.ratio[stop - 1], last_level
        span = {"first": dates[first].item(), "last": dates[stop - 1].item(), "began_with": began_with}
        found.spells.append(span | {"percent_per_day": 100 * rate, "ratio_first": start, "ratio_last": ratio})
    found.ratio[seen[-1] + LEAST_DAYS // 2 :] = np.nan
    return found
