"""From rows as they came to one reading an array and tick: repeats dropped, faster data averaged, files merged."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pvstream.flags.screen import LIMITS
from pvstream.importers.mapping import OUTPUTS
from pvstream.physics.energy import HOUR, counter_steps, joined
from pvstream.records.reading import micros
from pvstream.records.schema import TIME
from pvstream.records.time import TICK_SECONDS, tick_of_micros

TICK = TICK_SECONDS * 1_000_000
_KEYS = ("array", "rank", "time", "first", "last", "count")
_SUMMED = ("rain", "energy_interval", "irradiation")
_SAMPLED = ("energy_total", "counted_at", "status")
_GAP_STEPS = 1.5  # a span of this many intervals holds a gap
_LONGEST_CATCH_UP = 2 * HOUR


@dataclass
class Tally:
    """By the rank of the table that the rows came from."""

    repeats: Counter[int] = field(default_factory=Counter)
    conflicts: Counter[int] = field(default_factory=Counter)
    making: Counter[int] = field(default_factory=Counter)
    """Rows with any output, among which conflicts would show."""
    spans: dict[int, Counter[int]] = field(default_factory=dict)
    """How often each number of seconds lay between two rows."""


def numbers(table: pa.Table, name: str) -> np.ndarray:
    return table[name].to_numpy() if name in table.column_names else np.full(len(table), np.nan)


def _starts(*keys: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.any([np.diff(key, prepend=-1) != 0 for key in keys], axis=0))


def _firsts(column: pa.ChunkedArray, starts: np.ndarray, cost: np.ndarray | int = 0) -> pa.ChunkedArray:
    """In each run, the cheapest value that is not null, and the first of those."""
    rows = len(column)
    ranked = np.where(column.is_valid().to_numpy(), cost, 1 << 30).astype(np.int64) * rows + np.arange(rows)
    return column.take(np.minimum.reduceat(ranked, starts) % rows)


def merged(table: pa.Table, *keys: np.ndarray) -> pa.Table:
    """One row for each run of these keys, with the first value that any row of the run has for each field."""
    if len(starts := _starts(*keys)) == len(table):
        return table
    return pa.table({name: _firsts(table[name], starts) for name in table.column_names})


def differing(table: pa.Table, *keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that repeat the keys of the row before with some output in both, and those where it is another."""
    again = np.all([np.diff(key, prepend=-1) == 0 for key in keys], axis=0)
    both, other = np.zeros(len(table), bool), np.zeros(len(table), bool)
    for name in set(OUTPUTS) & set(table.column_names):
        now, before = (values := numbers(table, name)), np.roll(values, 1)
        both |= (held := again & (now + before > 0))
        other |= held & ~np.isclose(now, before, rtol=0.01)
    return both, other


def _without_repeats(table: pa.Table, tally: Tally) -> pa.Table:
    table = table.take(np.lexsort((table["rank"].to_numpy(), table["array"].to_numpy())))
    keys = array, rank, time = table["array"].to_numpy(), table["rank"].to_numpy(), micros(table)
    alike, spans = (np.diff(array) == 0) & (np.diff(rank) == 0), np.diff(time)
    making = np.any([numbers(table, name) > 0 for name in OUTPUTS], axis=0)
    conflicts = differing(table, *keys)[1]
    for own in np.unique(rank).tolist():
        tally.repeats[own] += int((alike & (spans == 0) & (rank[1:] == own)).sum())
        tally.conflicts[own] += int((conflicts & (rank == own)).sum())
        tally.making[own] += int((making & (rank == own)).sum())
        seconds = np.round(spans[alike & (spans > 0) & (rank[1:] == own)] / 1e6).astype(int)
        tally.spans.setdefault(own, Counter()).update(dict(zip(*np.unique(seconds, return_counts=True), strict=True)))
    return merged(table, *keys)


def averaged(table: pa.Table, tally: Tally) -> pa.Table:
    """A spool's chunk with one row for each array, rank and tick. Impossible values stay out of a mean with others."""
    table = _without_repeats(table, tally)
    array, rank, time = table["array"].to_numpy(), table["rank"].to_numpy(), micros(table)
    ticks = tick_of_micros(time)
    starts = _starts(array, rank, ticks)
    columns = {"array": array[starts], "rank": rank[starts], "time": pa.array(ticks[starts] * TICK).cast(TIME)}
    if set(_SUMMED[1:]) & set(table.column_names):
        columns |= {"last": np.maximum.reduceat(time, starts), "count": np.diff(starts, append=len(time))}
        columns["first"] = time[starts]
    if "energy_total" in table.column_names:
        table = with_column(table, "counted_at", np.where(np.isnan(numbers(table, "energy_total")), np.nan, time))
    for name in (name for name in table.column_names if name not in _KEYS):
        if len(starts) == len(table):
            columns[name] = table[name]
        elif name in _SAMPLED:
            columns[name] = _firsts(table[name], starts, abs(time - ticks * TICK) // 1000)
        else:
            values, (low, high) = numbers(table, name), LIMITS.get(name, (-np.inf, np.inf))
            sound = (values >= low) & (values <= high)
            total, count = np.add.reduceat(np.where(sound, values, 0), starts), np.add.reduceat(sound, starts)
            mean = total if name in _SUMMED else total / np.maximum(count, 1)
            columns[name] = pa.array(np.where(count > 0, mean, np.fmax.reduceat(values, starts)), from_pandas=True)
    return pa.table(columns)


def _caught_up(rates: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """The rows that hold the amount of the gap before them: spread over its `intervals`, they fit their neighbours."""
    beside = np.fmax(np.append(np.nan, rates[:-1]), np.append(rates[1:], np.nan))
    return (intervals > _GAP_STEPS) & (rates > beside * np.sqrt(np.minimum(intervals, 9)))


def per_hour(table: pa.Table, name: str) -> np.ndarray:
    """One series' amounts in each interval, as rates. After a gap, an interval is as long as the one that follows,
    unless the row holds all of the gap. The mean of a long gap is no reading."""
    amounts = numbers(table, name).copy()
    if (rows := np.flatnonzero(~np.isnan(amounts))).size < 2:
        return amounts * np.nan
    first, last, count = (numbers(table, key)[rows] for key in ("first", "last", "count"))
    since = np.append(np.nan, first[1:] - last[:-1])
    before = np.where(np.append(False, joined(micros(table)[rows])), since, np.nan)
    after = np.append(before[1:], np.nan)
    after_gap = np.isnan(before) | (before > _GAP_STEPS * after) & (before > _GAP_STEPS * np.roll(before, 1))
    span = np.where(count > 1, (last - first) * count / np.maximum(count - 1, 1), np.where(after_gap, after, before))
    rates, whole = amounts[rows] / span * HOUR, since + last - first
    spread = np.where(whole <= _LONGEST_CATCH_UP, amounts[rows] / whole * HOUR, np.nan)
    amounts[rows] = np.where(_caught_up(rates, whole / span), spread, rates)
    return amounts


def counter_power(table: pa.Table) -> np.ndarray:
    """The mean power in W since the reading before, where there was no gap or break. Spans are the logger's own."""
    power = numbers(table, "energy_total").copy()
    stamps = numbers(table, "counted_at")[rows := np.flatnonzero(~np.isnan(power))]
    gained, broke = counter_steps(stamps, power[rows])
    power[rows[1:]] = np.where(joined(stamps) & ~broke[1:], 1000 * gained[1:] / (np.diff(stamps) / HOUR), np.nan)
    power[rows[:1]] = np.nan
    return power


def with_column(table: pa.Table, name: str, values: np.ndarray) -> pa.Table:
    others = [own for own in table.column_names if own != name]
    return table.select(others).append_column(name, pa.array(values, from_pandas=True))


def with_power(table: pa.Table, may_use_dc: bool) -> tuple[pa.Table, str]:
    """One array's readings with an AC power, if they lack one, and the field that it was made from."""
    ways = {
        "p_ac": lambda: numbers(table, "p_ac"),
        "energy_interval": lambda: 1000 * per_hour(table, "energy_interval"),
        "p_dc": lambda: numbers(table, "p_dc"),
        "energy_total": lambda: counter_power(table),
        "i_dc": lambda: numbers(table, "v_dc") * numbers(table, "i_dc"),
    }
    for source, make in ways.items():
        if (may_use_dc or not source.endswith("dc")) and not np.isnan(power := make()).all():
            return table if source == "p_ac" else with_column(table, "p_ac", np.round(power, 6)), source
    return table, "p_ac"
