"""The registry, plant by plant."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from itertools import groupby
from zoneinfo import ZoneInfo

import pyarrow.compute as pc

from pvstream.console.data.lake import Lake
from pvstream.physics.energy import day_starts
from pvstream.records.array import Array
from pvstream.records.fleet import zones_of


@dataclass(frozen=True)
class Plant:
    id: str
    zone: str
    """UTC where the registry gives none."""
    arrays: dict[str, Array]
    estimates: dict[str, float]
    """The last refit's nameplates, W, for arrays that are registered with none."""

    def watts(self, array_id: str) -> float | None:
        array = self.arrays.get(array_id)
        return array and (array.pdc0 or self.estimates.get(array_id))  # type: ignore[return-value]

    @cached_property
    def watched(self) -> list[str]:
        return [name for name, array in self.arrays.items() if not array.retired or array.retired > datetime.now(UTC)]

    @cached_property
    def kwp(self) -> float:
        return sum(self.watts(name) or 0 for name in self.watched) / 1000

    def date_of(self, time: datetime) -> date:
        return time.astimezone(ZoneInfo(self.zone)).date()

    def ticks(self, first: date, last: date) -> tuple[int, int]:
        """The start and stop of these days of its own, both included."""
        edges = day_starts(first, last, self.zone)
        return int(edges[0]), int(edges[-1])


def _estimates(lake: Lake) -> dict[str, dict[str, float]]:
    files, found = lake.files("models"), dict[str, dict[str, float]]()
    newest = max((file.partition for file in files), default=None)
    for file in (file for file in files if file.partition == newest):
        rows = file.read(["plant_id", "array_id", "pdc0"], pc.field("pdc0_estimated") & (pc.field("pdc0") > 0))
        for row in rows.to_pylist():
            found.setdefault(row["plant_id"], {})[row["array_id"]] = row["pdc0"]
    return found


def plants(lake: Lake) -> dict[str, Plant]:
    def build() -> dict[str, Plant]:
        table = lake.rows("arrays").sort_by([("plant_id", "ascending"), ("array_id", "ascending")])
        zones, estimates = zones_of(table), _estimates(lake)
        return {
            name: Plant(name, zones.get(name, "UTC"), {a.array_id: a for a in arrays}, estimates.get(name, {}))
            for name, arrays in groupby((Array(**row) for row in table.to_pylist()), lambda array: array.plant_id)
        }

    return lake.derived("plants", ["arrays", "models"], build)
