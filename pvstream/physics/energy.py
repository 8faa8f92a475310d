"""Energy from power and from counters, and a plant's own days. Stamps are rising microseconds since 1970, UTC."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from pvstream.records.time import tick_of

HOUR = 3_600_000_000
_ALWAYS_JOINED = 0.26  # hours: a quarter, with room for stamps a few seconds off the grid
_LONGEST_INTERVAL = 1.02


def joined(stamps: np.ndarray) -> np.ndarray:
    """For each pair of neighbours, whether the time between them is the logger's interval and not a gap.

    Up to 15 minutes always is. Up to an hour is, if the span before or after it is about as long.
    """
    spans = np.diff(stamps) / HOUR
    beside = np.pad(spans, 1, constant_values=np.inf)
    like = (np.abs(beside[:-2] - spans) < 0.2 * spans) | (np.abs(beside[2:] - spans) < 0.2 * spans)
    return (spans <= _ALWAYS_JOINED) | (like & (spans <= _LONGEST_INTERVAL))


def hours_held(stamps: np.ndarray) -> np.ndarray:
    """The hours that each reading stands for: half the way to each neighbour, and nothing of a gap."""
    halves = np.pad(np.where(joined(stamps), np.diff(stamps) / HOUR / 2, 0.0), 1)
    return (halves[:-1] + halves[1:])[: len(stamps)]


def power_kwh(stamps: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Each reading's energy from its power in W, by the trapezoid rule. NaN stays NaN. Draw at night counts as 0."""
    return np.maximum(power, 0) * hours_held(stamps) / 1000


def _glitches(levels: np.ndarray) -> np.ndarray:
    """Levels that the counter leaves again at once, to go on from where it was."""
    before, level, after = levels[:-2], levels[1:-1], levels[2:]
    return np.pad((after >= before) & ((level < before) | (level > after)), 1)[: len(levels)]


def counter_steps(stamps: np.ndarray, counter: np.ndarray, most_kw: float = np.nan) -> tuple[np.ndarray, np.ndarray]:
    """The kWh that a counter gained up to each reading, NaN where it has no value; and where it broke.

    A break is a reset, a dropout or a leap, and gains nothing. A leap is a gain of over twice `most_kw`, or, if that
    is not known, of over twenty times the counter's own brisk pace.
    """
    gained, broke = np.where(np.isnan(counter), np.nan, 0.0), np.zeros(len(counter), bool)
    rows = np.flatnonzero(~np.isnan(counter))
    rows = rows[np.diff(counter[rows], prepend=np.nan) != 0]
    glitch = _glitches(counter[rows])
    broke[rows[glitch]] = True
    rows = rows[~glitch]
    steps = np.diff(counter[rows])
    pace = steps / np.maximum(np.diff(stamps[rows]) / HOUR, 1 / 60)
    if np.isnan(most_kw):
        most_kw = 10 * np.quantile(pace[pace > 0], 0.9, method="lower") if (pace > 0).any() else np.inf
    # A counter of whole kWh moves by one however small the array is.
    sound = (steps >= 0) & ((pace <= 2 * most_kw) | (steps <= 1))
    gained[rows[1:]], broke[rows[1:]] = np.where(sound, steps, 0.0), ~sound
    return gained, broke


def day_starts(first: date, last: date, zone: str | None) -> np.ndarray:
    """The tick at which each local date begins, from `first` to the day after `last`. No zone means UTC.

    Their differences are the days' lengths: 288 ticks, or 276 and 300 when the clocks change.
    """
    days = (first + timedelta(days=n) for n in range((last - first).days + 2))
    return np.array([tick_of(datetime.combine(day, time(), ZoneInfo(zone or "UTC"))) for day in days])


def local_dates(ticks: np.ndarray, zone: str | None) -> np.ndarray:
    """The plant's own date of each tick, as datetime64[D]."""
    if len(ticks) == 0:
        return np.array([], "datetime64[D]")
    first, last = (np.datetime64(int(tick) * 5, "m").astype("datetime64[D]") for tick in (ticks.min(), ticks.max()))
    starts = day_starts((first - 1).item(), (last + 1).item(), zone)
    return first - 2 + np.searchsorted(starts, ticks, "right")
