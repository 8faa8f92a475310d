"""The first witness: an array's daily energy over that of the others which have tracked it best.

The idea is the "performance to peers" of Leloux et al., arXiv:1410.6946. Numbers are tuned on San Diego
(docs/accuracy.md). Irradiance from a satellite is compared in the same way, as if it were a neighbour.
"""

import math
from dataclasses import dataclass

import numpy as np

from pvstream.compiled import compiled
from pvstream.nightly.evidence import MAD_TO_SIGMA, Testimony, latest_days, points
from pvstream.stats import quantile

PAIR = np.dtype(
    [
        ("ratio", "f4"),  # the logarithm of the array's energy over the other's, on a clear day
        ("slope", "f4"),  # what that gains from a clear day to a dark one, as the two face different ways
        ("spread", "f4"),  # the standard deviation about both on a clear day; NaN if the pair is not known
    ]
)

_LEARNED_DAYS, _LEAST_DAYS = 21, 7
_LEAST_SHARED = 0.6  # share of a day's clear-sky light during which both must have readings
_BRIGHT_DAY = 0.9  # the quantile of a neighbour's days that counts as clear
_DULL, _DARK = 0.25, 0.15  # shares of a clear day below which a day is not learned from, and not judged by
_NOTHING = 0.01  # the lowest ratio, so that a day at zero has a logarithm
_SPREAD_QUANTILE, _SPREAD_SIGMAS = 0.85, 1.44  # that quantile of a normal error's size, in standard deviations
_LEAST_SCATTER = 0.005
_SLOPE_RIDGE = 0.03  # holds the slope near zero until some dull days have been seen
_MOST_SLOPE = 0.6  # as between a flat and a steep roof in winter; more means that the two do not share their weather
_LEAST_ERROR = 0.012
_DULL_ERROR = 0.12  # the further error on a wholly dark day
_MOST_POINTS = 3.0
_PROVED_LOSS = 0.08


@compiled
def _shared_sums(power: np.ndarray, sky: np.ndarray, others: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """The array's power, its sky and the candidate's power, summed over the slots that both have on `sound` days."""
    sums = np.zeros((3, len(sound), sound.shape[1], sound.shape[2]), np.float32)
    for array, other, day in np.ndindex(sound.shape):
        own = light = theirs = np.float32(0)
        for slot in range(power.shape[2] if sound[array, other, day] else 0):
            one, two = power[array, day, slot], others[array, other, day, slot]
            if not math.isnan(one + two):
                own, light, theirs = own + one, light + sky[array, day, slot], theirs + two
        sums[0, array, other, day], sums[1, array, other, day], sums[2, array, other, day] = own, light, theirs
    return sums


@dataclass(frozen=True)
class Pairs:
    """Arrays × candidates × days."""

    ratio: np.ndarray
    """The logarithm of the array's energy over the candidate's, in the half-hours that both have."""
    energy: np.ndarray
    """The candidate's, in those half-hours, as a sum of powers. NaN while it has an alarm."""
    clearness: np.ndarray
    """The candidate's day as a share of its clear ones."""
    others: np.ndarray
    """Its power, or its light, with the slots as a further axis."""

    @classmethod
    def of(cls, power: np.ndarray, sky: np.ndarray, others: np.ndarray, sound: np.ndarray) -> "Pairs":
        """`power` and `sky` are arrays × days × slots. `others` and `sound` have the candidates as axis 1."""
        sound = np.broadcast_to(sound, others.shape[:-1]).copy()
        power, sky, others = map(np.ascontiguousarray, (power, sky, others))
        own, light, theirs = _shared_sums(power, sky, others, sound)
        theirs = np.where((theirs > 0) & (light > _LEAST_SHARED * sky.sum(axis=-1)[:, None]), theirs, np.nan)
        clearness = theirs / light / quantile(theirs / light, _BRIGHT_DAY, -1)[..., None]
        return cls(np.log(np.maximum(own / theirs, _NOTHING)), theirs, np.minimum(clearness, 1), others)

    def usual(self, normal: np.ndarray) -> np.ndarray:
        """What `ratio` would be in health."""
        return normal["ratio"][..., None] + normal["slope"][..., None] * (1 - self.clearness)


def learn(pairs: Pairs, healthy: np.ndarray) -> np.ndarray:
    """A PAIR for each array and candidate: a robust line in the dullness of the array's healthy days."""
    taken = latest_days(healthy[:, None] & (pairs.clearness > _DULL) & (pairs.ratio > np.log(_NOTHING)), _LEARNED_DAYS)
    ratio, count = np.where(taken, pairs.ratio, np.nan), taken.sum(axis=-1)
    middle = quantile(ratio, axis=-1)
    off = ratio - middle[..., None]
    scatter = MAD_TO_SIGMA * quantile(np.abs(off), axis=-1)[..., None] + _LEAST_SCATTER
    weight = np.where(taken, pairs.clearness**2 / (1 + ((off / (3 * scatter)) ** 2) ** 2), 0)
    off, dullness = np.where(taken, off, 0), np.where(taken, 1 - pairs.clearness, 0)
    mean_off, mean_dullness = ((weight * values).sum(axis=-1) / weight.sum(axis=-1) for values in (off, dullness))
    duller = dullness - mean_dullness[..., None]

    normal = np.empty(count.shape, PAIR)
    slope = (weight * duller * off).sum(axis=-1) / ((weight * duller**2).sum(axis=-1) + _SLOPE_RIDGE)
    normal["slope"] = np.clip(slope, -_MOST_SLOPE, _MOST_SLOPE)
    normal["ratio"] = middle + mean_off - normal["slope"] * mean_dullness
    errors = np.where(taken, np.abs(pairs.ratio - pairs.usual(normal)) * pairs.clearness, np.nan)
    spread = quantile(errors, _SPREAD_QUANTILE, -1) / _SPREAD_SIGMAS * (1 + 3 / count)  # a few days flatter a fit
    normal["spread"] = np.where(count >= _LEAST_DAYS, spread, np.nan)
    return normal


class Comparison:
    """Each day, the `count` candidates that have tracked the array best, of those that can speak that day."""

    def __init__(self, pairs: Pairs, normal: np.ndarray, count: int, max_spread: float) -> None:
        self.pairs, self.spread = pairs, np.where(normal["spread"] < max_spread, normal["spread"], np.inf)
        self.trusted = np.isfinite(self.spread)
        """Arrays × candidates."""
        self.usual = pairs.usual(normal)
        spread = np.where(pairs.clearness > _DARK, self.spread[..., None], np.inf)
        self.chosen = (spread <= np.sort(spread, axis=1)[:, :count][:, -1:]) & np.isfinite(spread)
        self.due = self._median(pairs.energy * np.exp(self.usual))

    def _median(self, values: np.ndarray) -> np.ndarray:
        return quantile(np.where(self.chosen, values, np.nan), axis=1)

    def testify(self, least_loss: float) -> Testimony:
        """By the median, so that a neighbour with a fault of its own does not count."""
        levels, count = self.pairs.ratio - self.usual, self.chosen.sum(axis=1)
        level, clearness = self._median(levels), self._median(self.pairs.clearness)
        tracking = (self._median(self.spread[..., None]) / clearness) ** 2 * (0.5 + 1 / count)  # half is its own noise
        discord = (MAD_TO_SIGMA * self._median(np.abs(levels - level[:, None]))) ** 2 / count
        error = np.sqrt(_LEAST_ERROR**2 + tracking + discord + (_DULL_ERROR * (1 - clearness)) ** 2)
        doubt, proof = (points(level, loss, error, _MOST_POINTS) for loss in (least_loss, _PROVED_LOSS))
        return Testimony(level, error, np.nan_to_num(clearness**2), doubt, proof, self.due)

    def curves(self, power: np.ndarray, arrays: np.ndarray, days: np.ndarray) -> np.ndarray:
        """W by slot on these days of these arrays: the median curve, scaled to the energy that was due."""
        scale = np.where(self.chosen[arrays, :, days], np.exp(self.usual[arrays, :, days]), np.nan)
        curve = quantile(self.pairs.others[arrays, :, days] * scale[..., None], axis=1)
        whole = np.nansum(np.where(np.isnan(power[arrays, days]), np.nan, curve), axis=-1)
        return curve * (self.due[arrays, days] / whole)[:, None]

    def latest(self, array: int) -> np.ndarray:
        """The candidates that last spoke of this array, best first."""
        spoken = np.flatnonzero(self.chosen[array].any(axis=0))
        chosen = np.flatnonzero(self.chosen[array, :, spoken[-1]]) if len(spoken) else spoken
        return chosen[np.argsort(self.spread[array, chosen])]
