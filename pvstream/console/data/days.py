"""The daily job's results, pooled over arrays and days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.console.data.lake import Lake
from pvstream.console.data.plants import Plant
from pvstream.records.results import LOSSES, NOT_ASSESSED, RECOMMENDATIONS

RECENT_DAYS = 30
_WEIGHTED = {
    "pr": "light",
    "pr_corrected": "light",
    "availability_time": "sun_hours",
    "availability_energy": "expected_kwh",
    "efficiency": "energy_kwh",
    "ir": "expected_kwh",
    "vr": "expected_kwh",
}
_ROUNDING = 1e-4
_SUMMED = ["energy_kwh", "expected_kwh", "lost_kwh", "lost_money"]


def records(frame: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Rows, with None for all that is missing."""
    names, cells = list(frame.columns), frame.to_numpy(object, copy=True)
    cells[frame.isna().to_numpy()] = None
    return (dict(zip(names, row, strict=True)) for row in cells.tolist())


def analyzed(lake: Lake) -> dict[str, dict[str, Any]]:
    """For each plant, its `first` and `last` analysed date, and the `error` of the last run."""

    def build() -> dict[str, dict[str, Any]]:
        parts = (file.read(["plant_id", "first", "last", "error"]) for file in lake.files("analyzed"))
        return {row["plant_id"]: row for part in parts for row in part.to_pylist()}

    return lake.derived("analyzed plants", ["analyzed"], build)


def _assessed(judged: Any, energy: Any, expected: Any) -> Any:
    """Where nothing says what to expect, the daily job books what was made. That is no sign of health."""
    return judged | (np.abs(expected - energy) > _ROUNDING * expected)


def plant_days(lake: Lake, plant: Plant, first: date, last: date, array_ids: list[str] | None = None) -> pd.DataFrame:
    """Rows of the daily table. `lost_kwh` is what has a cause, so leaves out the unexplained rest."""
    table = lake.rows("daily", plant.id, first, last)
    days = (table.filter(pc.is_in(table["array_id"], pa.array(array_ids))) if array_ids else table).to_pandas()
    lost = days.expected_kwh - days.energy_kwh - days[LOSSES["unexplained"]]
    watts = days.array_id.map({name: plant.watts(name) or np.nan for name in plant.arrays}).astype(float)
    return days.assign(lost_kwh=lost, lost_money=lost * days.price, light=days.insolation * watts.fillna(1))


def pooled(days: pd.DataFrame, by: str) -> pd.DataFrame:
    """Sums, and ratios weighted as IEC 61724 pools them, for each value of a column.

    Where no day was assessed, nothing is expected or lost.
    """
    parts = {name: days[name] for name in _SUMMED}
    for name, weight in _WEIGHTED.items():
        parts[name], parts[f"{name} weight"] = days[name] * days[weight], days[weight].where(days[name].notna())
    sums = pd.DataFrame(parts).groupby(days[by]).sum(min_count=1)
    ratios = {name: sums[name] / sums[f"{name} weight"] for name in _WEIGHTED}
    known = _assessed(days.health != NOT_ASSESSED, days.energy_kwh, days.expected_kwh).groupby(days[by]).any()
    sums.loc[~known, ["expected_kwh", "lost_kwh", "lost_money"]] = np.nan
    return sums[_SUMMED].assign(**ratios, coverage=days.coverage.groupby(days[by]).mean())


@dataclass(frozen=True, eq=False)
class Recent:
    """The fleet's last analysed days. Each block is plants × dates, and NaN where nothing is known."""

    dates: list[date]
    rows: dict[str, int]
    energy: np.ndarray
    expected: np.ndarray
    """NaN too where the day was not assessed."""
    unwell: dict[str, int]
    """Each plant's arrays whose health on the last date is warning or alarm, if it has any."""


def _recent(lake: Lake) -> Recent:
    last = max((row["last"] for row in analyzed(lake).values() if row["last"]), default=None)
    dates = [last - timedelta(back) for back in reversed(range(RECENT_DAYS))] if last else []
    if not dates or not (files := lake.files("daily", dates[0], dates[-1])):
        return Recent([], {}, np.empty((0, 0)), np.empty((0, 0)), {})
    columns = ["plant_id", "date", "energy_kwh", "expected_kwh", "health"]
    table = pa.concat_tables(file.read(columns, pc.field("date").isin(dates)) for file in files)
    plants = table["plant_id"].combine_chunks().dictionary_encode()
    day = table["date"].cast(pa.int32()).to_numpy() - (dates[0] - date(1970, 1, 1)).days
    cell, size = plants.indices.to_numpy() * RECENT_DAYS + day, len(plants.dictionary) * RECENT_DAYS

    def summed(values: np.ndarray) -> np.ndarray:
        known = np.bincount(cell, ~np.isnan(values), size) > 0
        return np.where(known, np.bincount(cell, np.nan_to_num(values), size), np.nan).reshape(-1, RECENT_DAYS)

    energy, expected = (summed(table[name].to_numpy()) for name in ("energy_kwh", "expected_kwh"))
    judged = summed(pc.not_equal(table["health"], NOT_ASSESSED).fill_null(False).to_numpy().astype(float)) > 0
    expected = np.where(_assessed(judged, energy, expected), expected, np.nan)
    unwell = summed(pc.is_in(table["health"], pa.array(["warning", "alarm"])).to_numpy().astype(float))[:, -1]
    rows = {name: row for row, name in enumerate(plants.dictionary.to_pylist())}
    return Recent(dates, rows, energy, expected, {name: int(unwell[n]) for name, n in rows.items() if unwell[n] > 0})


def recent(lake: Lake) -> Recent:
    return lake.derived("recent days", ["daily", "analyzed"], lambda: _recent(lake))


class Recommendations:
    def __init__(self, table: pa.Table) -> None:
        frame = table.sort_by("rank").to_pandas().drop_duplicates("id").set_index("id", drop=False).rename_axis(None)
        self.frame: pd.DataFrame = frame
        """By id, in the order of their rank."""
        self.ended: np.ndarray = (frame.state == "ended").to_numpy()
        self.standing = {row["id"]: row for row in records(frame[~self.ended])}
        renamed = frame[frame.alarm_id.notna() & (frame.alarm_id != frame.id)]
        self.renamed = list(records(renamed[["id", "alarm_id", "kind", "state"]]))
        """Those that have another id than their alarm's."""
        self._places = frame.groupby("plant_id").indices

    def places(self, plant_ids: Sequence[str] | None) -> np.ndarray:
        """The positions of these plants' rows, or of all."""
        if plant_ids is None:
            return np.arange(len(self.frame))
        return np.sort(np.concatenate([np.empty(0, int), *(self._places[n] for n in plant_ids if n in self._places)]))

    def rows(self, ids: Sequence[str]) -> dict[str, dict[str, Any]]:
        """Of those ids that are recommendations'."""
        found = {name: self.standing[name] for name in ids if name in self.standing}
        if past := [name for name in ids if name not in found and name in self.frame.index]:
            found |= {row["id"]: row for row in records(self.frame.loc[past])}
        return found


def recommendations(lake: Lake) -> Recommendations:
    def build() -> Recommendations:
        files = lake.files("recommendations")
        return Recommendations(pa.concat_tables([file.read() for file in files] or [RECOMMENDATIONS.empty_table()]))

    return lake.derived("ranked", ["recommendations"], build)
