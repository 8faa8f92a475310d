"""Stuck single-axis trackers. The group's sensor is taken to ride on one that still turns."""

import numpy as np

from pvstream.analysis.baseline import Baseline
from pvstream.analysis.blocks import SLOTS, by_slot, daily_ratio, recent, slot_of
from pvstream.physics.tracking import beam_shares
from pvstream.records.time import TICKS_PER_DAY

_SHOULDERS = 0.85  # of noon's light, halfway to sunrise and to sunset; a fixed plane has 0.7 at most
_ANGLES = np.arange(-60, 61, 4)  # degrees at which a tracker may have stopped
_STEADY_LOSSES = np.arange(0.03, 1, 0.02)[:, None]
_LEAST_SUN = 18  # degrees, below which trackers turn back to avoid shading each other
_BEAM = 0.85  # the share of a clear sky's light that depends on the angle
_OVERCAST, _CLEAR = 0.25, 0.8  # suns on a plane that faces the sun, with no beam and with all of it
_LEAST_LOSS = 0.02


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


def stuck(baseline: Baseline, tracked: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    """Readings whose loss follows the angle between the sun and a plane at rest far better than any steady loss."""
    plant, flagged, found = baseline.plant, baseline.flagged, np.zeros(eligible.shape, bool)
    usable = eligible & baseline.sensed & baseline.strong & (plant.sun > _LEAST_SUN) & ~flagged.shaded
    short = daily_ratio(plant, flagged.power, baseline.expected, usable, 8) < 1 - _LEAST_LOSS
    for row, day in zip(*np.nonzero(tracked & short), strict=True):
        columns = plant.edges[day] + np.flatnonzero(usable[row, plant.edges[day] : plant.edges[day + 1]])
        latitude, longitude = plant.fleet.plants[["latitude", "longitude"]][0].item()
        turning, resting = beam_shares(plant.first + columns, latitude, longitude, _ANGLES)
        suns = flagged.suns[row, columns]
        clearness = np.clip((suns / turning - _OVERCAST) / (_CLEAR - _OVERCAST), 0, 1)
        at_rest = _BEAM * clearness * (1 - resting / turning)
        loss = 1 - flagged.power[row, columns] / baseline.expected[row, columns]
        error, start, stop = _best_fit(loss, at_rest, suns)
        if error < 0.5 * _best_fit(loss, _STEADY_LOSSES, suns)[0] and error < 0.25 * (suns * loss**2).sum():
            first = columns[start] if start > 0.1 * len(columns) and loss[0] < 0.05 else plant.edges[day]
            last = columns[stop - 1] + 1 if stop < len(columns) and loss[-1] < 0.05 else plant.edges[day + 1]
            found[row, first:last] = True
    return found & eligible
