"""Early warning from a self-organising map, after Betti et al., Sensors 21(5), 1687, 2021.

A map is trained on healthy points. A healthy day spreads over its cells as those did; a drift crowds a few at its edge.
Signals come in units of each array's own scatter, so arrays with the same signals share one map, and each keeps its own
occupancy and control limits.

Unlike in the paper, the inputs are ratios to the twin and the siblings, and the KPI's deviation has a floor. The KPI is
taken over a fixed number of points and not over 24 hours, as it falls with their number and a winter's day has few. A
warning must name a signal that moved for the worse, so a wash or a repair raises none; the KPI need not go on falling.
"""

from typing import NamedTuple

import numpy as np
from minisom import MiniSom
from scipy.spatial import KDTree
from sklearn.impute import KNNImputer

from pvstream.prognosis import robust
from pvstream.settings.prognosis import Prognosis, Som

_NEIGHBOURS = 5
_FARTHEST = 4.0  # scatters. A wild point among the healthy ones would draw cells out to where drifts land.


class Chart(NamedTuple):
    """A control chart: each array's KPI on each day, NaN where it was not judged, and its two lower limits."""

    kpi: np.ndarray
    attention: np.ndarray
    limit: np.ndarray


def trained_map(points: np.ndarray, rules: Som, seed: int) -> np.ndarray:
    """The model vector of each cell of a hexagonal map, by the sequential rule."""
    som = MiniSom(
        rules.side,
        rules.side,
        points.shape[1],
        sigma=rules.side / 8,
        learning_rate=0.5,
        topology="hexagonal",
        sigma_decay_function="linear_decay_to_one",
        decay_function="linear_decay_to_zero",
        random_seed=seed,
    )
    som.random_weights_init(points)
    som.train(points, rules.steps, random_order=True)
    return som.get_weights().reshape(-1, points.shape[1])


def imputed(points: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Gaps filled from the nearest training points."""
    if (gaps := np.isnan(points).any(1)).any():
        points = points.copy()
        points[gaps] = KNNImputer(n_neighbors=_NEIGHBOURS).fit(training).transform(points[gaps].astype(float))
    return points


def occupancy(cells: np.ndarray, size: int) -> np.ndarray:
    """The share of the points, along the last axis, that falls in each cell. A cell of -1 is no point."""
    rows = cells.reshape(-1, cells.shape[-1]) + 1
    counts = np.bincount((rows + (size + 1) * np.arange(len(rows))[:, None]).ravel(), minlength=len(rows) * (size + 1))
    counts = counts.reshape(*cells.shape[:-1], size + 1)[..., 1:]
    return counts / counts.sum(-1, keepdims=True).clip(min=1)


def kpi(trained: np.ndarray, today: np.ndarray) -> np.ndarray:
    """The paper's equation 1, from the two occupancies: 1 if they are the same, and towards 0 as they part."""
    apart = np.abs(trained - today)
    return (today * (1 - apart) / (1 + apart)).sum(-1)


def levels(chart: Chart, still_off: np.ndarray) -> np.ndarray:
    """The paper's table 4. It asks for a falling KPI, so that an array that was mended gives no warning as it recovers.

    A KPI near 0 cannot fall, so it will also do that the day's own points are `still_off`.
    """
    before = robust.earlier(chart.kpi)
    falling = (chart.kpi < before) | still_off
    attention, limit = chart.attention[:, None], chart.limit[:, None]
    mild, grave = (chart.kpi < attention) * (1 + (before < attention)), (chart.kpi < limit) * (3 + (before < limit))
    return falling * np.maximum(mild, grave)


def _daily_kpi(cells: np.ndarray, trained: np.ndarray, rules: Prognosis) -> np.ndarray:
    """Over a fixed number of points, as the KPI falls with their number and a winter's day has few."""
    places, enough = robust.trailing(cells >= 0, rules.som.points)
    judged = enough & ((cells >= 0).sum(-1) >= rules.least_points)
    arrays = np.nonzero(judged)[0]
    daily = np.full(judged.shape, np.nan)
    if len(arrays):
        today = occupancy(robust.by_array(cells)[arrays[:, None], places[judged]], trained.shape[-1])
        daily[judged] = kpi(trained[arrays], today)
    return daily


def chart(scores: np.ndarray, healthy: np.ndarray, rules: Prognosis) -> Chart:
    """`scores` are arrays × days × slots × signals, and `healthy` marks the points to train on."""
    cells, size = np.full(healthy.shape, -1), rules.som.side**2
    present = np.isfinite(scores)
    sets, kinds = np.unique((present & healthy[..., None]).any((1, 2)), axis=0, return_inverse=True)
    for kind, signals in enumerate(sets):
        usable = (kinds == kind)[:, None, None] & (2 * present[..., signals].sum(-1) > signals.sum())
        points = scores[usable][:, signals]
        training = points[healthy[usable] & (np.abs(points) < _FARTHEST).all(1)]
        if len(training) >= rules.som.points:
            training = training[:: -(-len(training) // rules.som.steps)]
            vectors = trained_map(training, rules.som, rules.seed)
            cells[usable] = KDTree(vectors).query(imputed(points, training))[1]

    trained = occupancy(robust.by_array(np.where(healthy, cells, -1)), size)
    usual = _daily_kpi(np.where(healthy, cells, -1), trained, rules)
    mu = robust.mean(usual)
    sigma = np.maximum(np.sqrt(robust.mean((usual - mu[:, None]) ** 2)), rules.som.least_sigma)
    daily = robust.where(np.isfinite(mu)[:, None], _daily_kpi(cells, trained, rules))
    return Chart(daily, mu - rules.som.attention_sigmas * sigma, mu - rules.som.limit_sigmas * sigma)
