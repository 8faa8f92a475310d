"""The rows of arrays.csv for what the collector has seen."""

import csv
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from pvstream.collect.samples import Origin
from pvstream.collect.source import Key, Source
from pvstream.records.array import ARRAY_SCHEMA
from pvstream.sheets.text import guarded
from pvstream.store.registry import ESTIMATE

Entries = dict[Key, dict[str, Any]]
_ALWAYS = ("plant_id", "array_id", "pdc0")


def entries_of(sources: Iterable[Source], origins: Iterable[Origin], keys: Iterable[Key]) -> Entries:
    """For the arrays with these keys."""
    learned = {key: entry for source in sources for key, entry in source.entries.items()}
    placed = {(one.plant, one.array): {"group": one.group, "inverter_id": one.inverter} for one in origins}
    return {key: learned.get(key, {}) | placed.get(key, {}) for key in sorted(keys)}


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return guarded(value)
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def write_entries(entries: Mapping[Key, Mapping[str, Any]], file: TextIO) -> None:
    rows = [{**entry, "plant_id": plant, "array_id": array} for (plant, array), entry in entries.items()]
    names = [name for name in ARRAY_SCHEMA.names if name in _ALWAYS or any(_cell(row.get(name)) for row in rows)]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([_cell(row.get(name)) or ESTIMATE * (name == "pdc0") for name in names] for row in rows)
