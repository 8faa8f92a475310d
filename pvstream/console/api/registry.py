"""The registry of arrays."""

import shutil
import tempfile
from pathlib import Path
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Body, Response

from pvstream.console.access import Admin, Viewer
from pvstream.console.api.common import (
    Page,
    Paging,
    Search,
    Upload,
    View,
    download,
    file_name,
    files_of,
    upload_schema,
)
from pvstream.console.spreadsheet import MEDIA_TYPE, to_csv
from pvstream.errors import InputError
from pvstream.importers.options import check_zone
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.messages import bad_ids
from pvstream.records.schema import to_table
from pvstream.records.time import iso, parse_time
from pvstream.store.registry import read_arrays, register

router, uploads = APIRouter(tags=["registry"]), APIRouter(tags=["registry"])
Entry = dict[str, Any]
_ENTRY = msgspec.json.schema(Array)["$defs"]["Array"]


class Registered(View):
    lines: list[str]
    """What was done, and each row that was left out."""


def _checked(entry: Entry) -> Array:
    if unknown := entry.keys() - set(ARRAY_SCHEMA.names):
        raise InputError(f"{min(unknown)!r} is not a column of the registry.")
    times = {name: iso(parse_time(str(entry[name]), name)) for name in ("retired", "relearn_from") if entry.get(name)}
    try:
        array = msgspec.convert(entry | times, Array, strict=False)
        unprintable = bad_ids(to_table([array], ARRAY_SCHEMA)).any()
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InputError(str(error).replace("`", "").replace("- at $.", "for ")) from None
    if unprintable:
        raise InputError("An id holds a control character.")
    array.timezone = check_zone(array.timezone, "timezone")
    if (array.latitude is None) != (array.longitude is None):
        raise InputError("Latitude and longitude go together.")
    return array


@router.get("/registry")
def registry(visit: Viewer, paging: Paging, q: Search = "") -> Page[Entry]:
    """Each entry has the columns of arrays.csv."""
    known = visit.directory
    return paging.of(known.matching(q), lambda row: msgspec.to_builtins(known.arrays[row]))


@router.get("/registry.csv", response_class=Response)
def registry_csv(visit: Viewer) -> Response:
    rows = map(msgspec.structs.astuple, visit.directory.arrays)
    return download(to_csv([ARRAY_SCHEMA.names, *rows]), "arrays.csv", MEDIA_TYPE)


@router.put("/registry", openapi_extra={"requestBody": {"content": {"application/json": {"schema": _ENTRY}}}})
def put_entry(visit: Admin, entry: Annotated[Entry, Body()]) -> Entry:
    """Add an array, or replace its entry. A running detector picks it up."""
    array = _checked(entry)
    old = visit.plants[array.plant_id].arrays.get(array.array_id) if array.plant_id in visit.plants else None
    register(visit.site.tables(), to_table([array], ARRAY_SCHEMA))
    changed = [name for name in ARRAY_SCHEMA.names[2:] if getattr(array, name) != getattr(old, name, None)]
    detail = ", ".join(f"{name} = {getattr(array, name)}" for name in changed)
    visit.record("changed an array" if old else "added an array", f"{array.plant_id} {array.array_id}", detail)
    return msgspec.to_builtins(array)


@uploads.post("/registry", openapi_extra=upload_schema())
def upload_registry(visit: Admin, form: Upload) -> Registered:
    """Register an arrays.csv. Its good rows are registered even if others are bad."""
    if len(files := files_of(form)) != 1:
        raise InputError("Choose one arrays.csv.")
    with tempfile.TemporaryDirectory(prefix="pvstream-") as folder:
        with (path := Path(folder, file_name(files[0]))).open("wb") as copy:
            shutil.copyfileobj(files[0].file, copy)
        try:
            arrays, problems = read_arrays(path)
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}/", "")) from None
    register(visit.site.tables(), arrays)
    visit.record("registered a file", path.name, done := f"Arrays registered: {len(arrays):,}.")
    return Registered(lines=[done, *(problem.replace(f"{folder}/", "") for problem in problems)])
