"""Decline over the years, by the year-on-year method of Jordan et al., IEEE J. Photovoltaics 8(2), 2018."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom

from pvstream.stats import quantile, steps

_WEEK, _YEAR_WEEKS, _TWO_YEARS = 7, 52, 730
_LEAST_PAIRS = 15  # of weeks a year apart; ours
_LEAST_FALL = 0.07  # from one fortnight to the next, which is a fault or a change of sensor, and never age; ours
_LEAST_RISE = 0.2  # the same for a repair, which must be more than a rain that washes the modules; ours


def fit_degradation(dates: np.ndarray, index: np.ndarray) -> dict[str, Any]:
    """The columns of a row of `degradation`, from an array's performance index on each day.

    The rate is the median change from a week to the same week a year later. Days are taken together by weeks because
    neighbouring days err alike, which would make the interval far too narrow. A pair with a step between its
    weeks is left out.
    """
    known = np.flatnonzero(np.isfinite(index))
    if len(known) == 0 or known[-1] - known[0] < _TWO_YEARS - _WEEK:
        return {"detail": "It takes two years of healthy days with a sound irradiance sensor"}
    days = index[known[0] : known[-1] + 1]
    weeks = quantile(np.append(days, np.full(-len(days) % _WEEK, np.nan)).reshape(-1, _WEEK), axis=1)
    changes = 100 * (weeks[_YEAR_WEEKS:] - weeks[:-_YEAR_WEEKS]) / quantile(weeks[:_YEAR_WEEKS])
    for day, factor in steps(pd.Series(days), _LEAST_FALL):
        if not 1 < factor < 1 + _LEAST_RISE:
            changes[max(0, day // _WEEK - _YEAR_WEEKS) : day // _WEEK + 1] = np.nan
    changes = np.sort(changes[np.isfinite(changes)])
    if len(changes) < _LEAST_PAIRS:
        return {"detail": "Too few healthy weeks have a match a year later, with no step in the output between"}
    rank = int(binom.ppf(0.025, len(changes), 0.5))  # the median's 95% interval, by the sign test
    rate = {"percent_per_year": float(np.median(changes)), "low": changes[rank - 1], "high": changes[-rank]}
    return rate | {"first": dates[known[0]].item(), "last": dates[known[-1]].item()}
