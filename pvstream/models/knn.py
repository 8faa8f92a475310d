"""The estimate for an array with no usable RA model: Hsu et al., equation 3."""

import numpy as np

from pvstream.compiled import compiled


@compiled
def nearest_power(samples: np.ndarray, poa_global: float, k: int, reach: float, scaled: bool) -> float:
    """The mean power of the k samples nearest in irradiance. NaN unless all k lie within `reach` W/m².

    `samples` has a row of irradiance and power for each, sorted by irradiance. If `scaled`, the mean is taken in
    proportion to the light: at the edge of their range, all the neighbours lie on one side.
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
    below, total, light = above - 1, 0.0, 0.0
    for _ in range(k):
        if above == len(samples) or (below >= 0 and poa_global - samples[below, 0] <= samples[above, 0] - poa_global):
            nearest, below = below, below - 1
        else:
            nearest, above = above, above + 1
        if not abs(samples[nearest, 0] - poa_global) <= reach:
            return np.nan
        total, light = total + samples[nearest, 1], light + samples[nearest, 0]
    return total * poa_global / light if scaled else total / k


def samples_of(power: np.ndarray, light: np.ndarray, columns: np.ndarray) -> np.ndarray:
    ordered = columns[np.argsort(light[columns], kind="stable")]
    return np.column_stack([light[ordered], power[ordered]])
