"""An array's usual behaviour by time of day: a centre and a spread for each slot."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.models.model import PEER, PEER_SPREAD, PROFILE_UNIT, SLOT_TICKS, SLOTS
from pvstream.models.robust import median_without, quantile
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
def _by_slot(series: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row for each slot with its values above zero, how many those are, and from how many days."""
    values = np.empty((SLOTS, SLOT_TICKS * (len(series) // TICKS_PER_DAY + 2)))
    counts, days = np.zeros(SLOTS, np.int64), np.zeros(SLOTS, np.int64)
    slot = first % TICKS_PER_DAY // SLOT_TICKS
    for start in range(-(first % SLOT_TICKS), len(series), SLOT_TICKS):
        count = counts[slot]
        for column in range(start, start + SLOT_TICKS):
            if 0 <= column < len(series) and series[np.uintp(column)] > 0:
                values[slot, np.uintp(count)] = series[np.uintp(column)]
                count += 1
        days[slot] += count > counts[slot]
        counts[slot], slot = count, 0 if slot == SLOTS - 1 else slot + 1
    return values, counts, days


@compiled
def _stored(value: float) -> int:
    return 0 if math.isnan(value) else max(1, round(min(value, _LARGEST) * PROFILE_UNIT))


@compiled
def learn_centre(series: np.ndarray, first: int, share: float, profile: np.ndarray, which: int) -> float:
    """Set each slot to this quantile of its values. A slot with too few keeps last night's, or else takes the day's.

    `series` starts at the tick `first`. Returns the upper quartile of the slots learned, or NaN.
    """
    (values, counts, _), learned, slots = _by_slot(series, first), np.empty(SLOTS), 0
    for slot, count in enumerate(counts):
        if count >= _LEAST_POINTS or (count > 0 and profile[slot, which] == 0):
            learned[slots] = quantile(values[slot], count, share)
            profile[slot, which] = _stored(learned[slots])
            slots += 1
    whole_day = _stored(quantile(learned, slots, 0.5))
    for slot in range(SLOTS):
        if profile[slot, which] == 0:
            profile[slot, which] = whole_day
    return quantile(learned, slots, 0.75)


@compiled
def learn_shares(series: np.ndarray, first: int, profile: np.ndarray, which: int) -> float:
    """Learn the median of each slot, as `learn_centre` does, and turn the series into shares of it."""
    level, day = learn_centre(series, first, 0.5, profile, which), np.empty(TICKS_PER_DAY, np.float32)
    for column in range(TICKS_PER_DAY):
        day[column] = usual(profile, which, first + column)
    for start in range(0, len(series), TICKS_PER_DAY):
        shares = series[start : start + TICKS_PER_DAY]
        for column in range(len(shares)):
            shares[column] /= day[column]
    return level


@compiled
def learn_spread(shares: np.ndarray, first: int, profile: np.ndarray, which: int, rules: Record) -> None:
    """`shares` are about 1. Shade falls only on sunny days and creeps through the slots with the season, so a spread
    follows the low tail, borrows from its neighbours, and is slow to shrink.
    """
    (values, counts, days), fresh = _by_slot(shares, first), np.full(SLOTS, np.nan)
    settled = days.max() >= _SETTLED_DAYS
    for slot, count in enumerate(counts):
        if count >= _LEAST_POINTS:
            low, high = 1 - quantile(values[slot], count, _LOW_TAIL), quantile(values[slot], count, _HIGH_TAIL) - 1
            seen = max(low / _LOW_SIGMAS, high / _HIGH_SIGMAS, _LEAST_SPREAD)
            fresh[slot] = math.hypot(seen, rules.first_day_spread / days[slot])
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
    (values, counts, _), day, slots = _by_slot(siblings, first), np.empty(SLOTS), 0
    for slot in range(SLOTS):
        if quantile(values[slot], counts[slot], 0.5) > rules.min_output:
            day[slots], slots = profile[slot, PEER], slots + 1
    middle = quantile(day, slots, 0.5)
    for slot in range(SLOTS):
        apart = abs(math.log(profile[slot, PEER] / middle)) * (1 + pair)  # each of a pair is half the median
        if apart > _SAME_PLANE and profile[slot, PEER] > 0:
            profile[slot, PEER_SPREAD] = max(profile[slot, PEER_SPREAD], _stored(min(apart, 2.0) / _SKY_SPREADS))


@compiled
def _middles(block: np.ndarray, start: int, stop: int) -> np.ndarray:
    """What `middle_of` gives for each of these columns, as four rows.

    It is an insertion sort of whole rows, as the processor compares eight columns at once.
    """
    rows, middles = np.full((len(block) + 2, stop - start), np.inf, np.float32), np.zeros((4, stop - start), np.float32)
    rows[0] = -np.inf
    for array in range(len(block)):
        values = block[array, start:stop]
        for column in range(len(values)):
            middles[0, column] += not math.isnan(values[column])
            rows[array + 1, column] = np.inf if math.isnan(values[column]) else values[column]
        for row in range(array, 0, -1):
            lower, upper = rows[row], rows[row + 1]
            for column in range(len(lower)):
                lower[column], upper[column] = min(lower[column], upper[column]), max(lower[column], upper[column])
    for column in range(stop - start):
        rank = np.uintp(np.int32(middles[0, column]) >> 1)
        for which in range(3):
            middles[which + 1, column] = (
                rows[np.uintp(rank + np.uintp(which)), column] if middles[0, column] else np.nan
            )
    return middles


@compiled
def peers_medians(block: np.ndarray, specs: np.ndarray, start: int, leave_out: bool) -> np.ndarray:
    """For each array and tick, the median of its siblings, with or without itself.

    The block of arrays begins at `start` in the fleet, and has these `specs`.
    """
    medians, middles = np.empty_like(block), np.empty((4, 0), np.float32)
    for first in range(0, block.shape[1], TICKS_PER_DAY):
        stop = min(first + TICKS_PER_DAY, block.shape[1])
        for array, spec in enumerate(specs):
            if array == 0 or spec.peers_start != specs[array - 1].peers_start:
                middles = _middles(block[spec.peers_start - start : spec.peers_stop - start], first, stop)
            among = leave_out and spec.peers_start <= start + array < spec.peers_stop
            own, found = block[array, first:stop], medians[array, first:stop]
            for n in range(len(own)):
                middle = (
                    np.int32(middles[0, n]),
                    np.float64(middles[1, n]),
                    np.float64(middles[2, n]),
                    np.float64(middles[3, n]),
                )
                found[n] = median_without(middle, np.float64(own[n]) if among else np.nan)
    return medians
