"""The estimate for an array with no usable RA model: Hsu et al., equation 3."""

import numpy as np

from pvstream.compiled import compiled


@compiled
def nearest_power(samples: np.ndarray, poa_global: float, k: int, reach: float) -> float:
    """The mean power of the k samples nearest in irradiance. NaN unless all k lie within `reach` W/m².

    `samples` has a row of irradiance and power for each, sorted by irradiance.
    """
    if len(samples) < k:
        return np.nan
    above, stop = 0, len(samples)
    while above < stop:
        middle = (above + stop) // 2
        if samples[middle, 0] < poa_global:
            above = middle + 1
        else:
            stop = middle
    below, total = above - 1, 0.0
    for _ in range(k):
        if above == len(samples) or (below >= 0 and poa_global - samples[below, 0] <= samples[above, 0] - poa_global):
            nearest, below = below, below - 1
        else:
            nearest, above = above, above + 1
        if not abs(samples[nearest, 0] - poa_global) <= reach:
            return np.nan
        total += samples[nearest, 1]
    return total / k


def samples_of(power: np.ndarray, light: np.ndarray, columns: np.ndarray) -> np.ndarray:
    ordered = columns[np.argsort(light[columns], kind="stable")]
    return np.column_stack([light[ordered], power[ordered]])
