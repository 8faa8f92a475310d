"""One value from redundant sensors: the mean of those that agree (after AI4PV deliverable D4.3, section 2.7.1).

AI4PV's other two criteria, the nearest to a limit and the largest step, are not used: both favour a sensor gone dark.
"""

import warnings

import numpy as np

from pvstream.flags.screen import LIMITS

# How far from the median a sensor may be: a floor, a share of the reading, and a ceiling. 60 W/m² is AI4PV's 0.06 p.u.
_TOLERANCES = {"poa_global": (10.0, 0.15, 60.0), "temp_module": (10.0, 0.0, 10.0), "temp_air": (5.0, 0.0, 5.0)}
VOTED = tuple(_TOLERANCES)


def vote(field: str, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From sensors × times: the value at each time, and which sensors were outvoted then.

    Two that disagree give no value, unless one of them is frozen, or is an irradiance sensor that has gone dark.
    """
    low, high = LIMITS[field]
    values = np.where((sensors >= low) & (sensors <= high), sensors, np.nan)
    floor, share, ceiling = _TOLERANCES[field]

    def agreeing(values: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            middle = np.nanmedian(values, axis=0)
        return abs(values - middle) <= np.minimum(floor + share * abs(middle), ceiling)

    agree = agreeing(values)
    if (split := ~agree.any(axis=0) & ~np.isnan(values).all(axis=0)).any():
        still = np.diff(values, axis=1, prepend=np.nan) == 0
        rest = np.where(still & ~still.all(axis=0), np.nan, values)[:, split]
        if field == "poa_global":
            rest[rest < 0.25 * np.fmax.reduce(rest, axis=0)] = np.nan
        agree[:, split] = agreeing(rest)
    with np.errstate(invalid="ignore"):
        mean = np.where(agree, values, 0).sum(axis=0) / agree.sum(axis=0)
    return mean, ~agree & ~np.isnan(sensors)
