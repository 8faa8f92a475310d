"""The second witness: an array's level on days whose shape shows that the sun was out.

Cloud makes a day's curve rough, and a lost string only scales it. As in the statistical clear sky fitting of Meyers et
al., the clear curve is an upper quantile of the array's own readings. Here it is taken over pvlib's clear sky, so that
three weeks are enough to follow the season. Numbers are tuned on Madrid and Brazil (docs/accuracy.md).
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pvstream.nightly.evidence import Testimony, latest_days, points
from pvstream.stats import quantile

_LEAST_LIGHT = 50.0  # W/m² of clear sky, below which a half-hour is not used
_LEARNED_DAYS, _LEAST_DAYS = 28, 10
_LEVEL_DAYS, _LEAST_LEVEL_DAYS = 12, 2  # sunlit days that set the curve's height
_CURVE_QUANTILE, _TOP_QUANTILE = 0.8, 0.85
_CORE, _NOON = 0.5, 0.85  # shares of the curve's peak above which a half-hour is judged, and is near noon
_LEAST_SEEN = 0.35  # share of those half-hours with a reading; an hourly logger fills half
_ON_TOP = 0.04  # a half-hour within this share of the day's top follows the clear curve
# From where a day may be sunlit to where it surely is: by the share of it that is on top, or by its mean step.
_FOLLOWING, _ROUGHNESS = (0.2, 0.55), (0.16, 0.06)
_SUNLIT, _NEAR_CURVE = 0.6, -0.15  # the weight and the level above which a day sets the curve's height
_LEAST_WEIGHT, _MOST_GLOOMY = 0.25, 2  # of a rough day, in a week with so many overcast days at most
_CEILING_DAYS, _AT_CEILING, _CEILING_WEIGHT = 5, 0.06, 0.3  # the weight is for each day that is so near their highest
_OVERCAST, _STOPPED = np.log(0.4), np.log(0.15)  # levels that even cloud often gives, and that are no partial loss
_DOUBT_ERROR, _ERROR, _MOST_POINTS = 0.05, 0.035, 3.0
_HAZE_LOSS = 0.15  # the loss that haze can cause without showing in the day's shape
_HAZE_GAIN, _MOST_HAZE = 2.0, 0.2  # haze takes about half as much again far from noon, where the light's path is longer
_MOST_SEASON, _MOST_GROWTH = 0.35, 0.05  # of the sky's growth: what is never expected, and what more opens no alarm
_UNPLACED_LOSS = 0.08  # what the season may take in three weeks, where no position tells of it


@dataclass(frozen=True)
class Shapes:
    """Arrays × days."""

    level: np.ndarray
    """The logarithm of the day's top over the clear curve."""
    sunlit: np.ndarray
    """From 0 to 1: how surely the day's shape, whatever its level, shows the sun."""
    haze: np.ndarray
    """How much higher that level is near noon than away from it."""

    @classmethod
    def of(cls, peak: np.ndarray, sky: np.ndarray, curve: np.ndarray) -> "Shapes":
        """`peak` and `sky` are arrays × days × slots, and `curve` arrays × slots."""
        clear = curve[:, None] * np.where(sky > _LEAST_LIGHT, sky, np.nan)
        height = clear / np.fmax.reduce(clear, axis=-1, keepdims=True)
        share = np.where(height > _CORE, np.maximum(peak / clear, 1e-3), np.nan)
        top, seen = quantile(share, _TOP_QUANTILE, -1), (share == share).sum(axis=-1)
        top[seen < _LEAST_SEEN * (height > _CORE).sum(axis=-1)] = np.nan
        shape = share / top[..., None]
        following = ((np.abs(shape - 1) < _ON_TOP).sum(axis=-1) - 1) / (seen - 1)
        before = np.roll(shape, 1, axis=-1)
        steps = np.abs(shape - np.where(np.isnan(before), np.roll(shape, 2, axis=-1), before))
        roughness = np.nansum(steps, axis=-1) / (steps == steps).sum(axis=-1)
        sunlit = np.fmax(
            np.interp(following, _FOLLOWING, (0, 1)), np.interp(-roughness, np.negative(_ROUGHNESS), (0, 1))
        )
        noon, rest = (quantile(np.where(part, shape, np.nan), 0.75, -1) for part in (height > _NOON, height <= _NOON))
        return cls(np.log(top), np.where(np.isnan(top), 0, np.nan_to_num(sunlit)), np.nan_to_num(np.log(noon / rest)))


def learn(peak: np.ndarray, sky: np.ndarray, healthy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each array's clear curve in W for each W/m² of clear sky, and the noon light of the days that set its height.

    That light is NaN where too few days were sunlit.
    """
    taken = latest_days(healthy & (peak > 0).any(axis=-1), _LEARNED_DAYS)
    curve = quantile(np.where(taken[..., None] & (sky > _LEAST_LIGHT), peak / sky, np.nan), _CURVE_QUANTILE, 1)
    shapes = Shapes.of(peak, sky, curve)
    sunlit = latest_days(healthy & (shapes.sunlit >= _SUNLIT) & (shapes.level > _NEAR_CURVE), _LEVEL_DAYS)
    level, noon = (quantile(np.where(sunlit, values, np.nan), axis=-1) for values in (shapes.level, sky.max(axis=-1)))
    enough = (taken.sum(axis=-1) >= _LEAST_DAYS) & (sunlit.sum(axis=-1) >= _LEAST_LEVEL_DAYS)
    return curve * np.exp(level)[:, None], np.where(enough, noon, np.nan)


def _least_weight(shapes: Shapes) -> np.ndarray:
    """Even a rough day mostly touches the clear curve, but not in a week of gloom."""
    gloomy = np.pad(shapes.level < _OVERCAST, ((0, 0), (3, 3)))
    return _LEAST_WEIGHT * (sliding_window_view(gloomy, 7, axis=-1).sum(axis=-1) <= _MOST_GLOOMY)


def _ceiling_weight(level: np.ndarray) -> np.ndarray:
    """Cloud seldom leaves the same top twice, so a level that days keep reaching and never pass is the sun's."""
    before = np.pad(level, ((0, 0), (_CEILING_DAYS - 1, 0)), constant_values=np.nan)
    days = sliding_window_view(before, _CEILING_DAYS, axis=-1)
    near = days > np.maximum(np.fmax.reduce(days, axis=-1, keepdims=True) - _AT_CEILING, _OVERCAST)
    count = near.sum(axis=-1)
    return np.minimum(_CEILING_WEIGHT * count, 1) * (near[..., -1] & (count > 1))


def testify(shapes: Shapes, growth: np.ndarray, placed: np.ndarray, least_loss: float) -> Testimony:
    """`growth` is each day's noon light over that of the learned days.

    A steep or hot array gains less from a higher sun than the clear sky does, so none is blamed for that.
    """
    gain = np.maximum(np.log(growth), 0)
    level = np.where(shapes.level > _STOPPED, shapes.level + np.minimum(gain / 2, _MOST_SEASON), np.nan)
    weight = np.where(level > _OVERCAST, np.maximum(shapes.sunlit, _least_weight(shapes)), shapes.sunlit == 1)
    weight = np.where(np.isnan(level), 0, weight)
    excused = level + np.minimum(gain / 2, _MOST_GROWTH) + _UNPLACED_LOSS * ~placed[:, None]
    doubt = points(excused, least_loss, _DOUBT_ERROR, _MOST_POINTS)
    proof = points(excused + np.clip(_HAZE_GAIN * shapes.haze, 0, _MOST_HAZE), _HAZE_LOSS, _ERROR, _MOST_POINTS)
    # Cloud only lowers a day, so a high one speaks against a loss whatever its shape.
    doubt = np.where(doubt > 0, doubt * np.maximum(weight, _ceiling_weight(level)), 2 * doubt)
    proof = np.where(proof > 0, proof * weight, 2 * proof)
    return Testimony(level, np.full(level.shape, _ERROR), weight, doubt, proof, np.full(level.shape, np.nan))
