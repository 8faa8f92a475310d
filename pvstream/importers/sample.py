"""Enough of a kind of table to tell what its columns are, and the physics to tell it by."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.flags.screen import REGISTER_CODES
from pvstream.importers.header import stamps_of
from pvstream.importers.sources import Source
from pvstream.physics.energy import HOUR, counter_steps, joined
from pvstream.sheets.grid import Batch
from pvstream.sheets.numbers import plain
from pvstream.sheets.stamps import DAY, NO_TIME
from pvstream.sheets.units import Unit

_ENOUGH_CELLS, _MOST_CELLS = 1_000_000, 12_000_000
_MOST_SERIES = 64
COUNTER_FALLS = 0.3  # of its changes at most, as a daily counter falls each night
STEADY_SCATTER = 0.15  # of AC against DC power. A battery between them scatters more.
_LEAST_TURN = 0.03  # of the value: more than a tracker's search for the maximum moves the power
_LEAST_TURNS = 40
_TURNING_SHARE = 0.85  # pure noise turns on two steps in three


def peak(values: np.ndarray) -> float:
    """The top of a column, spikes apart. 0 if it is never above that."""
    positive = values[values > 0]
    at = int(0.98 * (positive.size - 1) + 0.5)
    return float(np.partition(positive, at)[at]) if positive.size else 0.0


def ratio(over: np.ndarray, under: np.ndarray) -> tuple[float, float]:
    """The median of one over the other while both are well up, and its quartile range as a share of that."""
    both = (over > 0.1 * peak(over)) & (under > 0.1 * peak(under))
    if not both.any():
        return np.nan, np.nan
    shares = np.sort(over[both] / under[both])
    low, middle, high = (shares[len(shares) * quarter // 4] for quarter in (1, 2, 3))
    return float(middle), float((high - low) / middle)


def thousands(number: float) -> tuple[float, float]:
    """A number as the nearest power of 1000, and what is left."""
    power = 1000.0 ** np.round(np.log10(number) / 3) if number > 0 else np.nan
    return power, number / power


def counted(stamps: np.ndarray, counter: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    """What one array's counter gained and what its power adds up to in hours, where both were logged without a gap."""
    both = ~np.isnan(power + counter)
    stamps, flow = stamps[both], np.maximum(power[both], 0)
    if len(stamps) < 2:
        return 0.0, 0.0
    steps, broke = counter_steps(stamps, counter[both])
    sound = joined(stamps) & ~broke[1:]
    return float(steps[1:][sound].sum()), float(((flow[1:] + flow[:-1]) / 2 * np.diff(stamps) / HOUR)[sound].sum())


def takes_turns(values: np.ndarray, least_step: float = _LEAST_TURN) -> bool:
    """Whether nearly every step goes back on the one before, as when two arrays' rows are shuffled into one series."""
    values = values[values > 0]
    steps = np.diff(values)
    steps[abs(steps) <= least_step * values[1:]] = 0
    turns = steps[1:] * steps[:-1] < 0
    # Energy that is counted in coarse pulses takes turns too, but among few values.
    return len(turns) >= _LEAST_TURNS and turns.mean() > _TURNING_SHARE and len(np.unique(values)) > _LEAST_TURNS / 2


@dataclass
class Sample:
    """Rows in order of series and time. Values are as written, but for register codes."""

    series: np.ndarray
    wall: np.ndarray
    values: dict[int, np.ndarray]
    units: dict[int, Unit] = field(default_factory=dict)
    """Of the columns whose cells say theirs."""

    def _runs(self) -> Iterator[slice]:
        edges = np.flatnonzero(np.diff(self.series, prepend=-1, append=-1))
        return map(slice, edges[:-1], edges[1:])

    def falls(self, column: int) -> float:
        """The share of a column's changes that go down: about half for a flow, and few for a counter."""
        held = ~np.isnan(self.values[column])
        steps = np.diff(self.values[column][held])[np.diff(self.series[held]) == 0]
        return float((steps < 0).sum() / max(1, (steps != 0).sum()))

    def counted(self, counter: int, power: np.ndarray) -> float:
        """What a counter gained over what a power adds up to in hours."""
        runs = [counted(self.wall[run], self.values[counter][run], power[run]) for run in self._runs()]
        gained, summed = np.sum([(0.0, 0.0), *runs], axis=0)
        return float(gained / summed) if summed > 0 and gained > 0 else np.nan

    def mostly_takes_turns(self, column: int, is_counter: bool) -> bool:
        values = [self.values[column][run] for run in self._runs()]
        return 2 * sum(takes_turns(own, 0 if is_counter else _LEAST_TURN) for own in values) > len(values)

    def gains(self, column: int) -> np.ndarray:
        """A counter's steps, or a flow as it is."""
        values = self.values[column]
        held = ~np.isnan(values)
        return np.diff(values[held])[np.diff(self.series[held]) == 0] if self.falls(column) < COUNTER_FALLS else values

    @property
    def hours(self) -> float:
        """The usual time between two rows."""
        spans = np.diff(self.wall)[np.diff(self.series) == 0]
        return float(np.median(spans) / HOUR) if spans.size else np.nan


def _unit_in_cells(column: pa.Array) -> Unit | None:
    texts = column[:: 1 + len(column) // 20].to_pylist() if pa.types.is_string(column.type) else []
    return next((unit for text in texts if text and (unit := plain(text)[1])), None)


def series_names(batch: Batch, ids: Sequence[int]) -> np.ndarray:
    names = np.full(len(batch), "", object)
    for n in ids:
        names += batch.text(n).to_numpy(zero_copy_only=False) + "\x1f"
    return names


def _spread(sources: Sequence[Source], wanted: Sequence[int]) -> Iterator[tuple[Source, Batch]]:
    """Every eighth file first, so that a sample of daily files sees more than one week's weather."""
    for source in chain.from_iterable(sources[n::8] for n in range(8)):
        for batch in source.batches(wanted):
            yield source, batch


def take_sample(sources: Sequence[Source], ids: Sequence[int], measures: Sequence[int]) -> Sample:
    """The first series, until they span two days and have seen something change, or the files end."""
    time, columns = sources[0].header.time, sources[0].header.columns
    known: dict[str, int] = {}
    units: dict[int, Unit] = {}
    parts, cells, first, last, varies = [], 0, np.inf, -np.inf, False
    for source, batch in _spread(sources, [*time, *ids, *measures]):
        source.numbers.learn(batch.columns[n] for n in measures)
        codes, names = pd.factorize(series_names(batch, ids) + ("" if ids else source.grid.name))
        for name in names[: max(0, _MOST_SERIES - len(known))]:
            known.setdefault(name, len(known))
        series, wall = (
            np.array([known.get(name, -1) for name in names])[codes],
            stamps_of(batch, time).wall(source.order),
        )
        if not (rows := np.flatnonzero((series >= 0) & (wall != NO_TIME))).size:
            continue
        batch, values = batch.take(rows), []
        for n in measures:
            if n not in units and not columns[n].unit and (unit := _unit_in_cells(batch.columns[n])):
                units[n] = unit
            numbers = source.numbers.read(batch.columns[n], columns[n].unit or units.get(n), lambda *_: None)
            values.append(np.where(np.isin(numbers.astype(np.float32), REGISTER_CODES), np.nan, numbers))
        parts.append((series[rows], wall[rows], *values))
        cells, first, last = (
            cells + len(rows) * (2 + len(values)),
            min(first, wall[rows].min()),
            max(last, wall[rows].max()),
        )
        varies |= 2 * sum(len(np.unique(numbers[numbers > 0])) > 5 for numbers in values) >= len(values)
        if cells > _MOST_CELLS or (cells > _ENOUGH_CELLS and last - first > 2 * DAY and varies):
            break
    series, wall, *values = [np.concatenate(part) for part in zip(*parts, strict=True)] or [np.array([], int)] * (
        2 + len(measures)
    )
    order = np.lexsort((wall, series))
    order = order[(np.diff(series[order], prepend=-1) != 0) | (np.diff(wall[order], prepend=0) != 0)]
    return Sample(series[order], wall[order], {n: v[order] for n, v in zip(measures, values, strict=True)}, units)
