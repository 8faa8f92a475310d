"""Early warning from an inverter's group, after Energies 13(18), 4901, 2020.

Points are laid out on a plane by t-SNE. At each time the inverter in the densest place is the centre, and the centres'
points are the health baseline. An inverter is judged by how much its own Gaussian overlaps the baseline's.

The cost is bounded: t-SNE sees `landmarks` points however large the plant, and each other point is placed among its
nearest landmarks. The search for the centre is quadratic in the arrays, of which a block has at most 200.

Unlike in the paper, the inputs are cleaned ratios with seeded noise, the window is days and not a month, each Gaussian
is widened, and only a change for the worse warns.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from sklearn.manifold import TSNE

from pvstream.prognosis import robust
from pvstream.settings.prognosis import Prognosis
from pvstream.stats import quantile

LEAST_ARRAYS = 3
_POINTS_A_DAY = 12
_NEIGHBOURS = 3
_DRAWS = 128
_CUT_OFF = 0.2  # the share of pairs that are nearer than the density kernel's width
_T_SNE_STEPS = 300
_BLUR = 0.7  # tolerances
_OFFSETS = 997  # a prime, so that they do not repeat by the day


class Overlaps(NamedTuple):
    """Arrays × days, NaN where an array was not judged."""

    overlap: np.ndarray
    centre_share: np.ndarray


def embedded(landmarks: np.ndarray, points: np.ndarray, seed: int) -> np.ndarray:
    """The points on the plane that t-SNE finds for the landmarks, whose own spread there is 1."""
    start = np.random.default_rng(seed).normal(0, 1e-4, (len(landmarks), 2))
    tsne = TSNE(perplexity=len(landmarks) / 5, max_iter=_T_SNE_STEPS, init=start, method="exact", random_state=seed)
    plane = tsne.fit_transform(landmarks)
    distance, nearest = KDTree(landmarks).query(points, _NEIGHBOURS)
    weight = 1 / (distance + 1e-6)
    return (plane[nearest] * weight[..., None]).sum(1) / weight.sum(1, keepdims=True) / (plane.std() + 1e-12)


def centres(points: np.ndarray) -> np.ndarray:
    """Of times × inverters × 2, the inverter at each time with the greatest density × distance (Rodriguez and Laio)."""
    distance = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
    pairs = distance[:, *np.triu_indices(points.shape[1], 1)]
    cut_off = quantile(pairs, _CUT_OFF, -1)[:, None, None] + 1e-9
    density = np.nansum(np.exp(-((distance / cut_off) ** 2)), -1)
    denser = np.where(density[:, None] > density[..., None], distance, np.inf)
    to_denser = np.fmin(np.fmin.reduce(denser, -1), np.fmax.reduce(distance, -1))
    return np.where(density > 0, density * np.nan_to_num(to_denser, posinf=0), -1).argmax(1)


def gaussian(points: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of … × points × 2, widened by `tolerance` in every direction."""
    middle = robust.mean(points, -2)
    apart = points - middle[..., None, :]
    return middle, robust.mean(apart[..., None] * apart[..., None, :], -3) + tolerance**2 * np.eye(2)


def _log_density(points: np.ndarray, middle: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    apart = points - middle[:, None]
    return -((apart @ np.linalg.inv(covariance) * apart).sum(-1) + np.log(np.linalg.det(covariance))[:, None]) / 2


def overlap(one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray], seed: int) -> np.ndarray:
    """1 less the Jensen-Shannon divergence of pairs of Gaussians, by Monte Carlo: the paper's equations 31 to 34."""
    draws = np.random.default_rng(seed).standard_normal((_DRAWS, 2))
    draws = np.concatenate([draws, -draws])
    divergence = 0.0
    for own, rest in ((one, other), (other, one)):
        points = own[0][:, None] + draws @ np.linalg.cholesky(own[1]).transpose(0, 2, 1)
        lead = _log_density(points, *rest) - _log_density(points, *own)
        divergence += (np.log(2) - np.logaddexp(0, lead)).mean(-1) / 2
    return 1 - np.clip(divergence, 0, np.log(2))


def _sampled(scores: np.ndarray, ticks: np.ndarray, rules: Prognosis) -> np.ndarray:
    """The same few slots of each day for every array. A signal that a point lacks is taken as usual.

    t-SNE knows no scale, and would part arrays that differ by a trifle. So each time gets a seeded offset, the same for
    all arrays, as the weather is in the paper's raw signals.
    """
    has = np.isfinite(scores).any(-1)
    has &= has.sum(0) >= LEAST_ARRAYS
    slots = robust.evenly(2 * has.sum(0) > has.sum(0).max(-1, keepdims=True), _POINTS_A_DAY)
    has &= has.sum(-1, keepdims=True) >= rules.least_points
    days = np.arange(len(slots))[:, None]
    offsets = np.random.default_rng(rules.seed).normal(0, _BLUR, (_OFFSETS, scores.shape[-1]))
    blurred = np.nan_to_num(scores[:, days, slots]) + offsets[ticks[days, slots] % _OFFSETS]
    return robust.where(has[:, days, slots, None], blurred)


def overlaps(scores: np.ndarray, ticks: np.ndarray, before: int, first: int, rules: Prognosis) -> Overlaps:
    """Judge the days from `first` on. `scores` are arrays × days × slots × signals.

    The landmarks are the latest points of the first `before` days, so no later day shapes the plane.
    """
    points, window = _sampled(scores, ticks, rules), rules.group.days
    found = Overlaps(*np.full((2, *points.shape[:2]), np.nan))
    known = np.isfinite(points[..., 0])
    recent = np.flatnonzero(known[:, :before].any((0, 2)))[-window:]
    landmarks = points[:, recent][known[:, recent]]
    if len(landmarks) < LEAST_ARRAYS * _POINTS_A_DAY:
        return found
    landmarks = np.random.default_rng(rules.seed).permutation(landmarks)[: rules.group.landmarks]
    known[:, : max(0, first - window + 1)] = False
    plane = np.full((*known.shape, 2), np.nan)
    plane[known] = embedded(landmarks, points[known], rules.seed)

    central = np.zeros_like(known)
    for day in np.flatnonzero(known.any((0, 2))).tolist():
        central[centres(plane[:, day].transpose(1, 0, 2)), day, np.arange(_POINTS_A_DAY)] = True
    central &= known
    for day in range(first, points.shape[1]):
        span = slice(max(0, day - window + 1), day + 1)
        judged = known[:, day].any(-1) & (known[:, span].sum((1, 2)) >= _POINTS_A_DAY * window / 3)
        if judged.any():
            own = gaussian(plane[judged, span].reshape(judged.sum(), -1, 2), rules.group.tolerance)
            baseline = gaussian(plane[:, span][central[:, span]][None], rules.group.tolerance)
            found.overlap[judged, day] = overlap(own, baseline, rules.seed)
            found.centre_share[judged, day] = central[judged, span].sum((1, 2)) / central[:, span].sum()
    return found


def levels(overlap: np.ndarray, rules: Prognosis) -> np.ndarray:
    """Normal, attention and warning."""
    return (overlap <= rules.group.attention).astype(int) + (overlap < rules.group.limit)
