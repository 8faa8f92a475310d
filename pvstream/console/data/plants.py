"""The registry, plant by plant."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.console.data.lake import Lake
from pvstream.physics.energy import day_starts
from pvstream.records.array import Array
from pvstream.records.fleet import inverters_of, zones_of


@dataclass(frozen=True, eq=False)
class Plant:
    id: str
    zone: str
    """UTC where the registry gives none."""
    arrays: dict[str, Array]
    estimates: dict[str, float]
    """The last refit's nameplates, W, for arrays that are registered with none."""
    inverters: dict[str, str]
    """Each string's. Strings are among `arrays`, and count in no total."""

    @cached_property
    def strings(self) -> dict[str, list[str]]:
        """By inverter."""
        found = dict[str, list[str]]()
        for name, inverter in self.inverters.items():
            found.setdefault(inverter, []).append(name)
        return found

    def watts(self, array_id: str) -> float | None:
        """A string with no nameplate has an equal share of its inverter's."""
        array = self.arrays.get(array_id)
        if array and not array.pdc0 and (inverter := self.inverters.get(array_id)):
            return (whole := self.watts(inverter)) and whole / len(self.strings[inverter])
        return array and (array.pdc0 or self.estimates.get(array_id))  # type: ignore[return-value]

    @cached_property
    def watched(self) -> list[str]:
        """Without strings."""
        return [name for name in self.arrays if name not in self.inverters and not self.is_retired(name)]

    def is_retired(self, array_id: str) -> bool:
        return (retired := self.arrays[array_id].retired) is not None and retired <= datetime.now(UTC)

    @cached_property
    def kwp(self) -> float:
        return sum(self.watts(name) or 0 for name in self.watched) / 1000

    @cached_property
    def position(self) -> tuple[float, float] | None:
        """Latitude and longitude, of its first array that has them."""
        placed = ((array.latitude, array.longitude) for array in self.arrays.values())
        return next(((north, east) for north, east in placed if north is not None and east is not None), None)

    def with_strings(self, array_id: str) -> set[str]:
        return {array_id, *self.strings.get(array_id, [])}

    def booked(self, array_ids: list[str]) -> list[str]:
        """Where these arrays' energy is booked: a string's is at its inverter."""
        return [self.inverters.get(name, name) for name in array_ids]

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
        arrays, inverters = [Array(**row) for row in table.to_pylist()], defaultdict[str, dict[str, str]](dict)
        for array, row in zip(arrays, inverters_of(table).tolist(), strict=True):
            if row >= 0:
                inverters[array.plant_id][array.array_id] = arrays[row].array_id
        return {
            name: Plant(
                name, zones.get(name, "UTC"), {a.array_id: a for a in own}, estimates.get(name, {}), inverters[name]
            )
            for name, own in groupby(arrays, lambda array: array.plant_id)
        }

    return lake.derived("plants", ["arrays", "models"], build)


class Directory:
    """Some plants as columns, in the order of the registry, so that totals and searches need no loop."""

    def __init__(self, plants: dict[str, Plant]) -> None:
        self.ids, self.zones = list(plants), {plant.zone for plant in plants.values()}
        self.arrays = [array for plant in plants.values() for array in plant.arrays.values()]
        self.watched = sum(len(plant.watched) for plant in plants.values())
        self.kwp = sum(plant.kwp for plant in plants.values())
        self.positions = np.array([plant.position or (np.nan, np.nan) for plant in plants.values()]).reshape(-1, 2)
        self.owners = np.repeat(np.arange(len(plants)), [len(plant.arrays) for plant in plants.values()])
        self._names = pa.array([f"{array.plant_id} {array.array_id}".casefold() for array in self.arrays], "string")

    def matching(self, text: str) -> np.ndarray:
        """The positions in `arrays` of those that have this in their plant's id and their own."""
        if not (text := text.strip().casefold()):
            return np.arange(len(self.arrays))
        return np.flatnonzero(pc.match_substring(self._names, text).to_numpy(zero_copy_only=False))
