"""The data folder that is made or added to: its registry, and the names that its arrays go by."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvstream.errors import InputError
from pvstream.importers.options import Options
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.fleet import inverters_of, zones_of
from pvstream.records.reading import SEPARATOR, array_keys
from pvstream.sheets.grid import as_text
from pvstream.sheets.problems import Problems
from pvstream.sheets.sheet import Sheet
from pvstream.sheets.text import cleaned, guarded, loosely
from pvstream.store.files import unnamed
from pvstream.store.registry import ESTIMATE, read_arrays

PLANT, ARRAY = "plant", "array"
"""The ids of what nothing names."""

Key = tuple[str, str]


def _entries(path: Path) -> tuple[dict[Key, dict[str, Any]], dict[str, str]]:
    """With the user's own columns too, so that they are written back."""
    arrays, problems = read_arrays(path)
    if problems:
        raise InputError(problems[0])
    entries = {(row["plant_id"], row["array_id"]): row for row in arrays.to_pylist()}
    sheet = Sheet(path, ["plant_id", "array_id"], ARRAY_SCHEMA.names, quiet=True)
    own = [n for n, name in enumerate(sheet.header) if name and n not in sheet.columns.values()]
    wanted, rows = [*sheet.columns.values(), *own], iter(entries.values())
    for batch in sheet.grid.batches(sheet.start, len(sheet.header), wanted, Problems()) if own else ():
        for cells, entry in zip(
            zip(*(as_text(batch.columns[n]).to_pylist() for n in own), strict=True), rows, strict=False
        ):
            entry |= {sheet.header[n]: cell for n, cell in zip(own, cells, strict=True)}
    return entries, zones_of(arrays)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value if re.fullmatch(r"[-+][\d.]*", value) else guarded(value)
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


class Target:
    def __init__(self, path: Path, options: Options, zone: str | None) -> None:
        """`zone` is for the plants that have none."""
        self.path, self.options, self._zone = path, options, zone
        self.existed = (path / "arrays.csv").is_file()
        if path.exists() and not self.existed and (not path.is_dir() or any(f.name[0] != "." for f in path.iterdir())):
            raise InputError(f"{path} is neither empty nor a data folder: choose another --out")
        self.entries, self._zones = _entries(path / "arrays.csv") if self.existed else ({}, {})
        self._before = {key: dict(entry) for key, entry in self.entries.items()}
        self._listed, zones = _entries(options.arrays) if options.arrays else ({}, {})
        self.entries, self._zones = self.entries | self._listed, self._zones | zones
        self._plants = {loosely(plant): plant for plant, _ in self.entries}
        self._by_array: dict[str, list[Key]] = defaultdict(list)
        for key in self.entries:
            self._by_array[loosely(key[1])].append(key)
        known = pa.Table.from_pylist(list(self.entries.values()), ARRAY_SCHEMA)
        self.strings = {
            key: self.entries[key]["inverter_id"]
            for key, row in zip(self.entries, inverters_of(known), strict=True)
            if row >= 0
        }
        """The id of each string's inverter."""
        self._resolved: dict[tuple[str, bool], tuple[str, str, str | None]] = {}
        for flag, name in (("--plant", options.plant), ("--array", options.array)):
            if name and unnamed(pa.table({"plant_id": [name], "array_id": [name]})).any():
                raise InputError(f"{flag} is too long, or holds a control character")

    @property
    def nameplate(self) -> float | None:
        """A typical one, to tell W from kW by."""
        entries = (self._listed or self.entries).items()
        known = [entry["pdc0"] for key, entry in entries if entry["pdc0"] and key not in self.strings]
        return self.options.watts or (float(np.median(known)) if known and max(known) < 10 * min(known) else None)

    def _inverters(self) -> list[Key]:
        return [key for key in self._listed or self.entries if key not in self.strings]

    def _flagged(self, key: Key) -> dict[str, Any]:
        """What the flags say of an array. A string has its inverter's place, and not its nameplate."""
        said: dict[str, Any] = dict(zip(("latitude", "longitude"), self.options.degrees or (), strict=False))
        if key in self.strings:
            return said | {"inverter_id": self.strings[key]}
        return said | ({"pdc0": self.options.watts} if self.options.watts else {})

    def array(self, key: Key) -> Array:
        """Its nameplate and position, as they will be registered."""
        entry = self.entries.get(key, {}) | ({} if key in self._listed else self._flagged(key))
        return Array(*key, entry.get("pdc0"), latitude=entry.get("latitude"), longitude=entry.get("longitude"))

    def _resolve(self, plant: str, array: str, weather: bool) -> tuple[str, str, str | None]:
        """The registry's spelling where it knows the array, and the plant's zone. Weather may be of no plant."""
        plant, array = self.options.plant or plant, cleaned(array)
        plant = plant if plant in self._plants.values() else self._plants.get(loosely(plant), cleaned(plant))
        if not weather:
            array = self.options.array or array
            pool = self._by_array.get(loosely(array), []) if array else self._inverters()
            known = [key for key in pool if plant in ("", key[0])]
            if len(known := [key for key in known if key[1] == array] or known) == 1:
                plant, array = known[0]
            elif known:
                flag = "--plant" if array else "--array"
                raise InputError(f"The files do not say which of {len(known)} known arrays they hold: pass {flag}")
            elif not plant and len(self._plants) > 1:
                raise InputError(f"The files do not say which plant {array or 'their array'} is of: pass --plant")
            plant, array = plant or next(iter(self._plants.values()), PLANT), array or ARRAY
        zones = {self._zones.get(plant)} if plant else set(self._zones.values())
        return plant, array, self.options.zone or (zones.pop() if len(zones) == 1 else None) or self._zone

    def identify(self, ids: pa.Table, weather: bool) -> pa.Table:
        """For each row, its plant_id and array_id as they will be stored, its zone, and a number for its series."""
        coded = array_keys(ids).dictionary_encode()
        for key in (keys := coded.dictionary.to_pylist()):
            if (key, weather) not in self._resolved:
                plant, _, array = key.partition(SEPARATOR)
                self._resolved[key, weather] = self._resolve(plant, array, weather)
        columns = zip(*(self._resolved[key, weather] for key in keys), strict=True)
        names = pa.table([pa.array(column, pa.string()) for column in columns], ["plant_id", "array_id", "zone"])
        return names.take(coded.indices).append_column("series", coded.indices)

    def enter(self, keys: Iterable[Key], zone: str | None) -> list[Key]:
        """Register these arrays with what the flags say of them. Returns those that --arrays should have listed."""
        unlisted = []
        for key in keys:
            unlisted += [key] if self._listed and key not in self.entries and key not in self.strings else []
            entry = self.entries.setdefault(key, {"plant_id": key[0], "array_id": key[1]})
            if key not in self._listed:
                entry |= self._flagged(key)
            entry["timezone"] = (
                entry.get("timezone") or self._zones.get(key[0]) or self.options.zone or self._zone or zone
            )
        return unlisted

    def notes(self) -> Iterator[str]:
        """No export says which way its arrays face, and siblings that face apart raise false alarms."""
        plants = Counter(key[0] for key in self.entries if key not in self.strings)
        if max(plants.values(), default=0) > 1 and not any(entry.get("group") for entry in self.entries.values()):
            yield "A plant's arrays are taken to face the same way. If they do not, give each a `group` in arrays.csv."

    def write_registry(self, path: Path) -> bool:
        """Unless the folder's own is still right. Returns whether it did."""
        if self.entries == self._before:
            return False
        used = dict.fromkeys(
            name for entry in self.entries.values() for name, value in entry.items() if value is not None
        )
        with path.open("w", encoding="utf-8", newline="") as file:
            rows = csv.writer(file, lineterminator="\n")
            rows.writerow(
                names := [name for name in ARRAY_SCHEMA.names if name in used]
                + [n for n in used if n not in ARRAY_SCHEMA.names]
            )
            for entry in self.entries.values():
                rows.writerow(_cell(entry.get(name)) or ESTIMATE * (name == "pdc0") for name in names)
        return True
