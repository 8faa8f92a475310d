"""The arrays.csv file, and the arrays table that it is registered in."""

import logging
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.errors import InputError
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.reading import array_keys
from pvstream.records.schema import TIME, to_table
from pvstream.records.time import parse_time
from pvstream.sheets.dates import possible, settle
from pvstream.sheets.numbers import MISSING, is_number
from pvstream.sheets.problems import Problems
from pvstream.sheets.sheet import Sheet
from pvstream.sheets.stamps import NO_TIME, read_stamps
from pvstream.sheets.text import cleaned, loosely
from pvstream.sheets.zones import zone_named
from pvstream.store.tables import Tables

log = logging.getLogger(__name__)

ESTIMATE = "estimate"
"""As a `pdc0`, where other arrays have theirs: estimate this one from its history."""

_IN_THOUSANDS = ("pdc0", "pac0", "strings", "modules_per_string")


def _text(name: str, text: str) -> str:
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"{name} holds a control character")
    if name == "timezone":
        try:
            return zone_named(text)
        except ValueError as error:
            raise ValueError(f"timezone {error}") from None
    return text if name.endswith("_id") else cleaned(text)  # an id stays as it is, to match the plant's messages


def _time(name: str, text: str, orders: list[int]) -> datetime:
    stamps = read_stamps(pa.array([text]))
    walls = {int(stamps.wall(order)[0]) for order in orders}
    if len(walls) > 1 and (dotted := settle(stamps.distinct(), text)):
        walls = {int(stamps.wall(dotted[0])[0])}
    if len(walls) > 1:
        raise ValueError(f"{name} is {text!r}, which could have the day or the month first: write it as 2026-06-01")
    if (wall := walls.pop()) == NO_TIME:
        return parse_time(text, name)
    return datetime.fromtimestamp(wall / 1e6 - np.nan_to_num(stamps.offset[0]), UTC)


def _entries(sheet: Sheet, cells: dict[str, pa.Array]) -> Iterator[dict[str, Any] | str]:
    """For each row, its values or what is wrong with it."""
    kinds = {name: ARRAY_SCHEMA.field(name).type for name in cells}
    numeric = [name for name in cells if kinds[name] not in (TIME, pa.string())]
    if "price" in cells:
        cells["price"] = pc.replace_substring_regex(cells["price"], r"\s*\p{Sc}\s*", "")
    sheet.numbers.learn(cells[name] for name in numeric)
    numbers = {name: sheet.values(name, cells[name], lambda *_: None, name not in _IN_THOUSANDS) for name in numeric}
    orders = possible({day for name in cells if kinds[name] == TIME for day in read_stamps(cells[name]).distinct()})

    def value(name: str, row: int, text: str) -> Any:
        if name not in numbers:
            return _time(name, text, orders) if kinds[name] == TIME else _text(name, text)
        if np.isnan(number := numbers[name][row]):
            doubt = "it could hold a decimal mark or a thousands separator" if is_number(text) else "it is not a number"
            raise ValueError(f"{name} is {text[:40]!r}: {doubt}")
        return float(number)

    for row, texts in enumerate(pa.table(cells).to_pylist()):
        try:
            for name in ("plant_id", "array_id", "pdc0"):
                is_string = texts.get("inverter_id") not in (None, "", texts["array_id"])
                if texts.get(name) == "" and not (name == "pdc0" and is_string):
                    hint = f": give it, or write {ESTIMATE} to have it estimated" if name == "pdc0" else ""
                    raise ValueError(f"{name} is empty{hint}")
            given = {name: text for name, text in texts.items() if not _blank(name, text)}
            yield {name: value(name, row, text) for name, text in given.items()}
        except (ValueError, InputError) as error:
            yield str(error)


def _blank(name: str, text: str) -> bool:
    if name == "pdc0":
        return text.lower() in ("", ESTIMATE)
    return not text or (text.lower() in MISSING and ARRAY_SCHEMA.field(name).type != pa.string())


def _array(values: dict[str, Any] | str, cells: dict[str, pa.Array], row: int) -> Array:
    if isinstance(values, str):
        raise ValueError(values)
    try:
        array = msgspec.convert(values, Array, strict=False)
    except msgspec.ValidationError as error:
        rule, _, name = str(error).rstrip("`").partition(" - at `$.")
        raise ValueError(f"{name} is {cells[name][row].as_py()[:40]!r}: {rule.lower().replace('`', '')}") from None
    if (array.latitude is None) != (array.longitude is None):
        raise ValueError("latitude and longitude go together")
    return array


def _warn_of_respelled(path: Path, arrays: list[Array]) -> None:
    spellings: dict[str, str] = {}
    for plant in dict.fromkeys(array.plant_id for array in arrays):
        if (first := spellings.setdefault(loosely(plant), plant)) != plant:
            log.warning("%s: %a and %a are read as two plants. If they are one, spell them alike.", path, first, plant)
            return


def read_arrays(path: Path) -> tuple[pa.Table, list[str]]:
    """The good rows of an arrays.csv, and a message for each bad one."""
    sheet, arrays, problems = Sheet(path, ["plant_id", "array_id"], ARRAY_SCHEMA.names), [], Problems()
    lines: dict[tuple[str, str], int] = {}
    for cells, numbers in sheet.batches(problems):
        for row, (line, values) in enumerate(zip(numbers.tolist(), _entries(sheet, cells), strict=True)):
            try:
                array = _array(values, cells, row)
                if (key := (array.plant_id, array.array_id)) in lines:
                    raise ValueError(f"array {key[1]} of plant {key[0]} is already on line {lines[key]}")
                lines[key] = line
                arrays.append(array)
            except ValueError as error:
                problems.add(f"{path}, line {line}: {error}")
    if not arrays:
        raise InputError(next(iter(problems.lines()), f"{path} lists no arrays"))
    _warn_of_respelled(path, arrays)
    return to_table(arrays, ARRAY_SCHEMA), problems.lines()


def register(tables: Tables, arrays: pa.Table) -> bool:
    """Add these arrays, or replace their entries. Returns whether anything changed."""
    with tables.writing("arrays"):
        known = tables.read("arrays")
        others = known.filter(pc.invert(pc.is_in(array_keys(known), array_keys(arrays))))
        merged = pa.concat_tables([others, arrays]).sort_by([("plant_id", "ascending"), ("array_id", "ascending")])
        if merged.equals(known.sort_by([("plant_id", "ascending"), ("array_id", "ascending")])):
            return False
        tables.write("arrays", merged, mode="overwrite")
        return True
