"""The arrays.csv file, and the arrays table that it is registered in."""

import re
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.errors import InputError
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.reading import array_keys
from pvstream.records.schema import TIME, to_table
from pvstream.records.time import parse_time
from pvstream.store.tables import Tables
from pvstream.store.text import Sheet


def _value(sheet: Sheet, name: str, text: str) -> Any:
    kind = ARRAY_SCHEMA.field(name).type
    if kind == TIME:
        return parse_time(text, name)
    if kind != pa.string():
        try:
            return float(sheet.number(text))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(f"{name} holds a control character")
    if name == "timezone":
        try:
            ZoneInfo(text)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"timezone {text!r} is not an IANA name such as Europe/Berlin") from None
    return text


def _array(sheet: Sheet, cells: list[str]) -> Array:
    texts = {
        name: text for name, text in zip(sheet.names, sheet.fitted(cells), strict=True) if name in ARRAY_SCHEMA.names
    }
    for name in ("plant_id", "array_id", "pdc0"):
        if texts.get(name) == "":
            hint = ": give it, or leave the column out to have it estimated" if name == "pdc0" else ""
            raise ValueError(f"{name} is empty{hint}")
    values = {name: _value(sheet, name, text) for name, text in texts.items() if text}
    try:
        array = msgspec.convert(values, Array, strict=False)
    except msgspec.ValidationError as error:
        rule, _, name = str(error).rstrip("`").partition(" - at `$.")
        raise ValueError(f"{name} is {texts[name][:40]!r}: {rule.lower().replace('`', '')}") from None
    if (array.latitude is None) != (array.longitude is None):
        raise ValueError("latitude and longitude go together")
    return array


def read_arrays(path: Path) -> tuple[pa.Table, list[str]]:
    """The good rows of an arrays.csv, and a message for each bad one."""
    sheet, arrays, problems = Sheet(path, ["plant_id", "array_id"]), [], []
    lines: dict[tuple[str, str], int] = {}
    for line, cells in sheet:
        try:
            array = _array(sheet, cells)
            if (key := (array.plant_id, array.array_id)) in lines:
                raise ValueError(f"array {array.array_id} of plant {array.plant_id} is already on line {lines[key]}")
            lines[key] = line
            arrays.append(array)
        except (ValueError, InputError) as error:
            problems.append(f"{path}, line {line}: {error}")
    if not arrays:
        raise InputError(problems[0] if problems else f"{path} lists no arrays")
    return to_table(arrays, ARRAY_SCHEMA), problems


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
