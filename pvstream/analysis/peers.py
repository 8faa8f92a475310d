"""Peer outliers by Tukey's rule. Each array is taken over its own expectation, as siblings need not be alike."""

import numpy as np

from pvstream.analysis.blocks import among_siblings, groups
from pvstream.analysis.plant import Plant
from pvstream.stats import quantile

LEAST_PEERS = 4
_LEAST_RANGE = {"power": 0.02, "current": 0.02, "voltage": 0.02, "efficiency": 0.015, "inverter temperature": 6.0}
"""Like arrays agree so closely that their own interquartile range would make outliers of noise."""


def outliers(
    plant: Plant, signals: dict[str, np.ndarray], reach: float
) -> tuple[dict[tuple[int, int], str], np.ndarray]:
    """`signals` are arrays × days. Returns the evidence by (array, day), and where any signal could be compared.

    An array is compared within its group, or if that is too small, within the plant. Only the bad side counts.
    """
    found, assessed = dict[tuple[int, int], list[str]](), np.zeros((len(plant), len(plant.dates)), bool)
    for name, values in signals.items():
        known, count = ~np.isnan(values), np.zeros(values.shape)
        for rows in groups(plant):
            count[rows] = known[rows].sum(axis=0)
        low, middle, high = (
            np.where(count >= LEAST_PEERS, among_siblings(plant, values, share), quantile(values, share))
            for share in (0.25, 0.5, 0.75)
        )
        compared = known & (known.sum(axis=0) >= LEAST_PEERS)
        assessed |= compared
        fence, heat = reach * np.maximum(high - low, _LEAST_RANGE[name]), name == "inverter temperature"
        for row, day in np.argwhere(compared & (values > high + fence if heat else values < low - fence)).tolist():
            gap = values[row, day] - middle[row, day]
            found.setdefault((row, day), []).append(f"{name} {gap:+.0f} °C" if heat else f"{name} {gap:+.0%}")
    return {place: f"Beside its peers: {', '.join(texts)}" for place, texts in found.items()}, assessed
