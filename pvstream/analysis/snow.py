"""Snow. The detector sees it while a whole group is covered; here each array is followed until it is clear."""

import numpy as np

from pvstream.analysis.alarms import STOPPED
from pvstream.analysis.baseline import Baseline
from pvstream.analysis.blocks import daily, daily_ratio, recent
from pvstream.flags.cover import is_freezing
from pvstream.stats import quantile

_DARK_HOURS = 0.3  # a day's kWh for each kW, below which most arrays are on a day of snowfall
_THAWED = 8.0  # °C through a day's light, after which a loss is a fault again
_CLEAR, _CLEAR_IF_FAULTY = 0.85, 0.25  # of its expected energy: an array that makes more has shed its snow


def under_snow(baseline: Baseline) -> np.ndarray:
    """After a freezing, dark day, an array that was running is under snow while it stays short and the air cold."""
    flagged, plant = baseline.flagged, baseline.plant
    air = plant["temp_air"]
    air = quantile(daily_ratio(plant, air, np.ones_like(air), (plant.sun > 0) | (flagged.suns > 0.01)))
    hours = np.where(
        baseline.duration(flagged.watched) > 0, 1000 * baseline.kwh(flagged.power) / flagged.rating, np.nan
    )
    fall = is_freezing(np.nan, air, flagged.settings.witness.snow_temperature) & (quantile(hours) < _DARK_HOURS)
    lying = np.zeros(hours.shape, bool)
    if fall.any():
        share, cold = daily_ratio(plant, flagged.power, baseline.expected, baseline.strong, 12), air <= _THAWED
        lately, running = recent(fall[None], np.logical_or)[0], daily(plant, flagged.under_alarm(*STOPPED)) == 0
        bar, clear = np.where(daily(plant, flagged.alarmed) == 0, _CLEAR, _CLEAR_IF_FAULTY), np.zeros(len(plant))
        for day in range(1, len(fall)):
            fresh = fall[day] & running[:, day - 1] & ~lying[:, day - 1]
            clear = np.where(fresh, bar[:, day - 1], clear)
            lying[:, day] = (lying[:, day - 1] | fresh) & lately[day] & cold[day] & ~(share[:, day] > clear)
    return flagged.under_alarm("snow") | lying[:, plant.day]
