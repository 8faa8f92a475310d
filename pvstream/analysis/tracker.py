"""Stuck single-axis trackers. The group's sensor is taken to ride on one that still turns."""

import numpy as np

from pvstream.analysis.baseline import Baseline
from pvstream.analysis.blocks import SLOTS, by_slot, daily, recent, slot_of
from pvstream.physics.tracking import beam_shares
from pvstream.records.time import TICKS_PER_DAY
from pvstream.stats import latest

_SHOULDERS = 0.85  # of noon's light, halfway to sunrise and to sunset; a fixed plane has 0.7 at most
_ANGLES = np.arange(-60, 61, 4)  # degrees at which a tracker may have stopped
_STEADY_LOSSES = np.arange(0.03, 1, 0.02)[:, None]
_LEAST_SUN = 18  # degrees, below which trackers turn back to avoid shading each other
_BEAM = 0.85  # the share of a clear sky's light that depends on the angle
_OVERCAST, _CLEAR = 0.25, 0.8  # suns on a plane that faces the sun, with no beam and with all of it
_STALLED_ROWS = np.array([1, 0.75, 0.55, 0.4, 0.25])[:, None, None]  # the share of an array's rows that may stand still
_LEAST_LOSS = 0.045  # of a day's energy, which rows that shade each other do not take
_SUNNY = 0.6  # a day's mean share of the clear sky's beam from which it can show a stall
_LEAST_READINGS, _LEAST_LIGHT = 8, 0.15  # and the readings that this takes, in so many suns
_PASSING_CLOUD = 0.05  # a change in the loss from one reading to the next at which a reading counts half
_MOST_LEVEL = 1.1  # times the expected power that an array may make when it faces the sun, if its model has sunk
_BETTER, _UNEXPLAINED = 0.5, 0.25  # a fit's squared error over its rival's, and over that of no fit at all
_DEEP_LOSS, _BRIEF = 0.25, 0.25  # of the power, and of the day's readings
_MOVING, _UNKNOWN, _STALLED = -1, 0, 1


def tracking(baseline: Baseline) -> np.ndarray:
    """Arrays × days: whether the light in its plane has lately had a tracker's broad top."""
    plant, suns = baseline.plant, baseline.flagged.suns
    peaks = recent(by_slot(plant, suns) / by_slot(plant, ~np.isnan(suns)), np.fmax)
    slots, found = slot_of(plant), np.zeros(peaks.shape[:2], bool)
    for day in range(baseline.first, len(plant.dates)):
        sun = plant.sun[plant.edges[day] : plant.edges[day + 1]]
        if (sun > 0).any():
            noon, away = slots[plant.edges[day] + np.argmax(sun)], round((sun > 0).sum() / 4 * SLOTS / TICKS_PER_DAY)
            morning, top, evening = (peaks[:, day, (noon + n * away) % SLOTS] for n in (-1, 0, 1))
            found[:, day] = (np.minimum(morning, evening) > _SHOULDERS * top) & (top > 0.4)
    return found


def _best_fit(loss: np.ndarray, guesses: np.ndarray, weights: np.ndarray) -> tuple[float, int, int]:
    """The least squared error of any guess that holds from the day's start or to its end, and its span."""
    gains = np.pad(np.cumsum(weights * (loss**2 - (loss - guesses) ** 2), axis=1), ((0, 0), (1, 0)))
    until, onward = gains.max(axis=0), (gains[:, -1:] - gains).max(axis=0)
    span = (0, int(until.argmax())) if until.max() > onward.max() else (int(onward.argmax()), len(loss))
    return float((weights * loss**2).sum() - max(until.max(), onward.max())), *span


def _judge_day(
    share: np.ndarray, suns: np.ndarray, turning: np.ndarray, resting: np.ndarray, level: float
) -> tuple[int, int, int]:
    """Whether a day's loss follows the angle between the sun and a plane at rest, and from which reading to which.

    `share` is the power over the physical model's, as the trees would learn a stall that lasts.
    """
    clearness = np.clip((suns / turning - _OVERCAST) / (_CLEAR - _OVERCAST), 0, 1)
    weights = suns / (1 + (np.pad(np.diff(share, 2), 1, "edge") / _PASSING_CLOUD) ** 2)
    top = np.quantile(share, 0.85, weights=weights, method="inverted_cdf")
    loss = 1 - share / np.clip(top, level, _MOST_LEVEL)
    if clearness.mean() < _SUNNY:
        return _UNKNOWN, 0, 0
    if (mean_loss := loss @ weights / weights.sum()) < _LEAST_LOSS:
        return _MOVING if mean_loss < _LEAST_LOSS / 2 else _UNKNOWN, 0, 0
    at_rest = _STALLED_ROWS * _BEAM * clearness * (1 - resting / turning)
    error, start, stop = _best_fit(loss, at_rest.reshape(-1, len(loss)), weights)
    steady_error = _best_fit(loss, _STEADY_LOSSES, weights)[0]
    if error >= min(_BETTER * steady_error, _UNEXPLAINED * (weights * loss**2).sum()):
        return _MOVING if steady_error < _BETTER * error else _UNKNOWN, 0, 0
    began_today = start > 0.1 * len(loss) and loss[0] < _PASSING_CLOUD
    return _STALLED, start * began_today, stop if loss[-1] < _PASSING_CLOUD else len(loss)


def _is_daily_shade(share: np.ndarray, shaded: np.ndarray) -> bool:
    """A deep loss in one short spell, at an hour that is usually shaded, and hardly any in the rest of the day."""
    deep = np.flatnonzero(share < 1 - _DEEP_LOSS)
    if len(deep) == 0 or np.ptp(deep) > _BRIEF * len(share) or shaded[deep].mean() < 0.5:
        return False
    return bool(np.mean(share < 1 - 2 * _LEAST_LOSS) < 2 * len(deep) / len(share))


def stuck(baseline: Baseline, tracked: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    """The readings of a stall. Only a sunny day can show one, so a loss on the days after it is the stall's too."""
    plant, flagged, found = baseline.plant, baseline.flagged, np.zeros(eligible.shape, bool)
    if not tracked.any():
        return found
    latitude, longitude = plant.fleet.plants[["latitude", "longitude"]][0].item()
    turning, resting = beam_shares(plant.ticks, latitude, longitude, _ANGLES)
    usable = eligible & baseline.sensed & (flagged.suns > _LEAST_LIGHT) & (plant.sun > _LEAST_SUN)
    shares, verdicts = flagged.power / flagged.physical / baseline.gain[:, plant.day], np.full(tracked.shape, _UNKNOWN)
    for row, day in np.argwhere((daily(plant, usable) >= _LEAST_READINGS) & tracked.any(axis=1, keepdims=True)):
        dawn, dusk = plant.edges[day : day + 2]
        at = dawn + np.flatnonzero(usable[row, dawn:dusk])
        seen = (shares[row, at], flagged.suns[row, at], turning[at], resting[:, at])
        verdicts[row, day], start, stop = _judge_day(*seen, baseline.level[row, day])
        if _is_daily_shade(shares[row, at], flagged.shaded[row, at]):
            verdicts[row, day] = _MOVING
        if verdicts[row, day] == _STALLED:
            found[row, at[start] if start else dawn : at[stop] if stop < len(at) else dusk] = True
    lasting = (latest(verdicts, verdicts != _UNKNOWN) == _STALLED) & recent(verdicts == _STALLED, np.logical_or)
    found |= (lasting & (verdicts == _UNKNOWN))[:, plant.day] & (flagged.alarmed | flagged.shaded)
    return found & eligible & tracked[:, plant.day]
