"""One plant's history in memory: blocks of arrays × ticks, cut into the plant's own days."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa

from pvstream.flags.screen import screened
from pvstream.models.health import Span
from pvstream.physics.energy import day_starts
from pvstream.physics.sun import sun_heights
from pvstream.records.fleet import Fleet
from pvstream.records.reading import NUMBERS, micros
from pvstream.records.time import TICK_SECONDS, tick_of_micros

FIELDS = (*NUMBERS, "status")


def zone_of(fleet: Fleet) -> str:
    """A plant's time zone: the registry's, or else the one of its longitude, or else UTC."""
    longitude = float(np.nan_to_num(fleet.plants["longitude"][0]))
    return fleet.zones.get(fleet.plant_ids[0].as_py()) or f"Etc/GMT{-round(longitude / 15):+d}"


def _sound(name: str, values: np.ndarray, pdc0: np.ndarray) -> np.ndarray:
    """A counter keeps its precision, and may pass through any register's code."""
    return np.where(values >= 0, values, np.nan) if name == "energy_total" else screened(name, values, pdc0)


class Readings:
    """Some plants' readings of the ticks from `first` to `stop`. Of two for one tick, the earlier stamp counts."""

    def __init__(self, fleet: Fleet, first: int, stop: int, tables: Iterable[pa.Table]) -> None:
        self.fleet, self.first = fleet, first
        self._offsets = np.full((len(fleet), stop - first), np.inf, np.float32)
        self._blocks: dict[str, np.ndarray] = {}
        self._statuses: dict[str, int] = {}
        for table in tables:
            self._add(table)

    def _block(self, name: str) -> np.ndarray:
        if name not in self._blocks:
            self._blocks[name] = np.full(self._offsets.shape, np.nan, "f8" if name == "energy_total" else "f4")
        return self._blocks[name].reshape(-1)

    def _add(self, table: pa.Table) -> None:
        arrays, stamps, width = self.fleet.locate(table), micros(table), self._offsets.shape[1]
        ticks = tick_of_micros(stamps)
        rows = np.flatnonzero((arrays >= 0) & (ticks >= self.first) & (ticks < self.first + width))
        offsets = ((stamps - ticks * (TICK_SECONDS * 1_000_000)) / 1e6).astype(np.float32)
        if offsets.any():  # the last one written stays
            rows = rows[np.argsort(-offsets[rows], kind="stable")]
        cells = arrays[rows] * np.int64(width) + (ticks[rows] - self.first)
        given = [name for name in FIELDS if name in table.column_names and table[name].null_count < len(table)]
        if "rain" in given:  # which adds up within a tick
            given.remove("rain")
            rain = _sound("rain", table["rain"].to_numpy()[rows], np.zeros(len(rows), np.float32))
            wet, block = ~np.isnan(rain), self._block("rain")
            block[cells[wet]] = np.nan_to_num(block[cells[wet]])
            np.add.at(block, cells[wet], rain[wet])
        earlier = offsets[rows] < self._offsets.reshape(-1)[cells]
        rows, cells = rows[earlier], cells[earlier]
        self._offsets.reshape(-1)[cells] = offsets[rows]
        pdc0 = self.fleet.specs["pdc0"][arrays[rows]]
        for name in given:
            if name == "status":
                coded = table[name].combine_chunks().dictionary_encode()
                codes = [self._statuses.setdefault(text, len(self._statuses)) for text in coded.dictionary.to_pylist()]
                self._block(name)[cells] = np.array([*codes, np.nan])[coded.indices.fill_null(-1).to_numpy()[rows]]
            else:
                self._block(name)[cells] = _sound(name, table[name].to_numpy()[rows], pdc0)

    def give(self, name: str, block: np.ndarray) -> None:
        """Add arrays × ticks that are no readings."""
        self._blocks[name] = block

    def plant(self, fleet: Fleet, first: date, last: date, zone: str) -> "Plant":
        """These arrays, which are a run of one plant's, on these local days. Nothing is copied."""
        starts = day_starts(first, last, zone)
        row = int(self.fleet.locate(fleet.table.slice(0, 1))[0])
        part = np.s_[row : row + len(fleet), starts[0] - self.first : starts[-1] - self.first]
        blocks = {name: block[part] for name, block in self._blocks.items()}
        dates = np.arange(np.datetime64(first), np.datetime64(last) + 1)
        sent = np.isfinite(self._offsets[part])
        return Plant(fleet, zone, int(starts[0]), dates, starts - starts[0], sent, blocks, list(self._statuses))


@dataclass(frozen=True)
class Plant:
    """One plant, or a block of at most 200 arrays of a larger one. `plant["p_ac"]` is arrays × ticks, to read only.

    Rows are in the fleet's order. NaN stands for what was not measured, or is impossible.
    """

    fleet: Fleet
    zone: str
    first: int
    """The tick of column 0."""
    dates: np.ndarray
    """The plant's own days, as datetime64[D]."""
    edges: np.ndarray
    """Day d is the columns from `edges[d]` to `edges[d + 1]`."""
    sent: np.ndarray
    """True where there is a reading, whatever it holds."""
    blocks: dict[str, np.ndarray]
    statuses: list[str]
    """`plant["status"]` holds positions in this list."""

    @classmethod
    def of(cls, fleet: Fleet, tables: Iterable[pa.Table], first: date, last: date) -> "Plant":
        starts = day_starts(first, last, zone := zone_of(fleet))
        return Readings(fleet, int(starts[0]), int(starts[-1]), tables).plant(fleet, first, last, zone)

    def __len__(self) -> int:
        return len(self.fleet)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.blocks[name] if name in self.blocks else np.broadcast_to(np.float32(np.nan), self.sent.shape)

    @property
    def plant_id(self) -> str:
        return self.fleet.plant_ids[0].as_py()

    @cached_property
    def array_ids(self) -> list[str]:
        return self.fleet.table["array_id"].to_pylist()

    @property
    def ticks(self) -> np.ndarray:
        return self.first + np.arange(self.edges[-1])

    @cached_property
    def day(self) -> np.ndarray:
        """For each column, the position of its day."""
        return np.repeat(np.arange(len(self.dates)), np.diff(self.edges))

    @cached_property
    def sun(self) -> np.ndarray:
        """For each column, the sun's elevation in degrees. NaN if the plant has no position."""
        latitude, longitude = (float(self.fleet.plants[name][0]) for name in ("latitude", "longitude"))
        return sun_heights(self.ticks, latitude, longitude)

    def position(self, day: date) -> int:
        """Where this day stands in `dates`, or would."""
        return int((np.datetime64(day) - self.dates[0]).astype(int))

    def days(self, start: int, stop: int) -> "Plant":
        """The days at these positions, as far as it has them. Nothing is copied."""
        start, stop = (min(max(n, 0), len(self.dates)) for n in (start, stop))
        part, edges = np.s_[:, self.edges[start] : self.edges[stop]], self.edges[start : stop + 1]
        blocks = {name: block[part] for name, block in self.blocks.items()}
        span = (self.first + int(edges[0]), self.dates[start:stop], edges - edges[0])
        return Plant(self.fleet, self.zone, *span, self.sent[part], blocks, self.statuses)

    def columns(self, start: int, stop: int) -> slice:
        """The columns of these ticks, as far as it has them."""
        return slice(max(start - self.first, 0), max(stop - self.first, 0))

    def covered(self, spans: Iterable[Span]) -> np.ndarray:
        """Arrays × ticks: true within these spans, as `alarm_spans` gives them."""
        mask, rows = np.zeros(self.sent.shape, bool), {name: row for row, name in enumerate(self.array_ids)}
        for span in spans:
            if span.plant_id == self.plant_id and (span.array_id is None or span.array_id in rows):
                mask[slice(None) if span.array_id is None else rows[span.array_id], self.columns(*span[2:4])] = True
        return mask
