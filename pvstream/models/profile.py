"""An array's usual behaviour by time of day: a centre and a spread for each slot."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.models.model import PEER, PEER_SPREAD, PROFILE_UNIT, SLOT_TICKS, SLOTS
from pvstream.models.robust import median_without, middle_of, quantile
from pvstream.records.time import TICKS_PER_DAY

_LEAST_SPREAD = 0.004
_UNSEEN_SPREAD = 0.15
_LEAST_POINTS = 3
# The quantiles that a spread is taken from, each with the standard deviations that it is taken to lie out; tuned.
_LOW_TAIL, _LOW_SIGMAS, _HIGH_TAIL, _HIGH_SIGMAS = 0.07, 1.48, 0.9, 2.5
_SETTLED_DAYS = 7  # before that, a wide spread shows ignorance and not shade
_SAME_PLANE = 0.1  # share by which an array's output over its siblings' may move through the day, if they face alike
_SKY_SPREADS = 3.0  # the whole way from a clear to an overcast sky is this many spreads
_LARGEST = 32767 / PROFILE_UNIT


@compiled
def usual(profile: np.ndarray, which: int, tick: int) -> float:
    """One of an array's PROFILES at this tick, between its two nearest slots. NaN if either is unknown."""
    position = (tick % TICKS_PER_DAY + 0.5) / SLOT_TICKS - 0.5 + SLOTS
    before, after = profile[int(position) % SLOTS, which], profile[(int(position) + 1) % SLOTS, which]
    if before <= 0 or after <= 0:
        return np.nan
    return (before + (position - int(position)) * (after - before)) / PROFILE_UNIT


@compiled
def usual_day(profile: np.ndarray, which: int, first: int) -> np.ndarray:
    """The same for each tick of a day that begins at `first`."""
    day = np.empty(TICKS_PER_DAY, np.float32)
    for column in range(TICKS_PER_DAY):
        day[column] = usual(profile, which, first + column)
    return day


@compiled
def _in_slot(series: np.ndarray, first: int, slot: int, values: np.ndarray) -> tuple[int, int]:
    """Gather a slot's values. Returns how many there are, and on how many days."""
    count = days = 0
    for start in range((slot * SLOT_TICKS - first) % TICKS_PER_DAY - TICKS_PER_DAY, len(series), TICKS_PER_DAY):
        before = count
        for column in range(max(0, start), min(start + SLOT_TICKS, len(series))):
            if series[column] > 0:
                values[count] = series[column]
                count += 1
        days += count > before
    return count, days


@compiled
def _stored(value: float) -> int:
    return 0 if math.isnan(value) else max(1, round(min(value, _LARGEST) * PROFILE_UNIT))


@compiled
def learn_centre(series: np.ndarray, first: int, share: float, profile: np.ndarray, which: int) -> float:
    """Set each slot to this quantile of its values. A slot with too few keeps last night's, or else takes the day's.

    `series` starts at the tick `first`. Returns the upper quartile of the slots learned, or NaN.
    """
    values, learned, slots = np.empty(len(series) + 1), np.empty(SLOTS), 0
    for slot in range(SLOTS):
        count, _ = _in_slot(series, first, slot, values)
        if count >= _LEAST_POINTS or (count > 0 and profile[slot, which] == 0):
            learned[slots] = quantile(values, count, share)
            profile[slot, which] = _stored(learned[slots])
            slots += 1
    for slot in range(SLOTS):
        if profile[slot, which] == 0:
            profile[slot, which] = _stored(quantile(learned, slots, 0.5))
    return quantile(learned, slots, 0.75)


@compiled
def learn_spread(shares: np.ndarray, first: int, profile: np.ndarray, which: int, rules: Record) -> None:
    """`shares` are about 1. Shade falls only on sunny days and creeps through the slots with the season, so a spread
    follows the low tail, borrows from its neighbours, and is slow to shrink.
    """
    values, fresh = np.empty(len(shares) + 1), np.empty(SLOTS)
    settled = False
    for slot in range(SLOTS):
        count, days = _in_slot(shares, first, slot, values)
        fresh[slot], settled = np.nan, settled or days >= _SETTLED_DAYS
        if count >= _LEAST_POINTS:
            low, high = 1 - quantile(values, count, _LOW_TAIL), quantile(values, count, _HIGH_TAIL) - 1
            seen = max(low / _LOW_SIGMAS, high / _HIGH_SIGMAS, _LEAST_SPREAD)
            fresh[slot] = math.hypot(seen, rules.first_day_spread / days)
    for slot in range(SLOTS):
        last, unseen = profile[slot, which] / PROFILE_UNIT, profile[slot, which] == _stored(_UNSEEN_SPREAD)
        if math.isnan(fresh[slot]):
            spread = min(last + rules.stale_spread, max(last, _UNSEEN_SPREAD)) if last > 0 else _UNSEEN_SPREAD
        else:
            spread = fresh[slot] if unseen or not settled else max(fresh[slot], last * rules.spread_memory)
            for neighbour in (fresh[slot - 1], fresh[(slot + 1) % SLOTS]):
                if neighbour / 2 > spread:
                    spread = neighbour / 2
        profile[slot, which] = _stored(spread)


@compiled
def allow_for_sky(profile: np.ndarray, siblings: np.ndarray, pair: bool, first: int, rules: Record) -> None:
    """Under overcast, planes that face any way make about the same. In sun they differ by the hour.

    So the further a slot's usual ratio to the siblings is from the whole day's, the more it depends on the sky.
    """
    values, day, slots = np.empty(len(siblings) + 1), np.empty(SLOTS), 0
    for slot in range(SLOTS):
        if quantile(values, _in_slot(siblings, first, slot, values)[0], 0.5) > rules.min_output:
            day[slots], slots = profile[slot, PEER], slots + 1
    middle = quantile(day, slots, 0.5)
    for slot in range(SLOTS):
        apart = abs(math.log(profile[slot, PEER] / middle)) * (1 + pair)  # each of a pair is half the median
        if apart > _SAME_PLANE and profile[slot, PEER] > 0:
            profile[slot, PEER_SPREAD] = max(profile[slot, PEER_SPREAD], _stored(min(apart, 2.0) / _SKY_SPREADS))


@compiled
def siblings_median(block: np.ndarray, start: int, stop: int, members: np.ndarray, leave_out: bool) -> np.ndarray:
    """For each of `members` and each tick, the median of the arrays from `start` to `stop`, with or without itself."""
    medians, values = np.empty((len(members), block.shape[1]), np.float32), np.empty(stop - start)
    for column in range(block.shape[1]):
        count = 0
        for array in range(start, stop):
            if not math.isnan(block[array, column]):
                values[count] = block[array, column]
                count += 1
        middle = middle_of(values, count)
        for row, array in enumerate(members):
            own = float(block[array, column]) if leave_out and start <= array < stop else np.nan
            medians[row, column] = median_without(middle, own)
    return medians


def peers_medians(block: np.ndarray, specs: np.ndarray, start: int, leave_out: bool) -> np.ndarray:
    """Each array's siblings' median, for the block of arrays that begins at `start` and has these `specs`."""
    medians = np.empty_like(block)
    for first in np.unique(specs["peers_start"]):
        members = np.flatnonzero(specs["peers_start"] == first)
        stop = int(specs["peers_stop"][members[0]])
        medians[members] = siblings_median(block, int(first) - start, stop - start, members, leave_out)
    return medians
