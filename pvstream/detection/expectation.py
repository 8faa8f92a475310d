"""What an array's own model says it should make at this tick."""

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.models.knn import nearest_power
from pvstream.models.model import KNN, RA
from pvstream.models.ra import STC_IRRADIANCE, expected_ratio


@compiled
def model_power(point: Record, model: Record, samples: np.ndarray, rules: Record) -> float:
    """W, by the RA model or else by k-NN. NaN where the array has neither, or its model does not reach."""
    light = point.poa_global
    if point.model == RA:
        return expected_ratio(model, light, rules.ra_reach) * model.pdc0 * light / STC_IRRADIANCE
    if point.model == KNN:
        own = samples[model.knn_start : model.knn_stop]
        return nearest_power(own, light, int(rules.knn_neighbours), rules.knn_reach)
    return np.nan
