"""The uses of columns that need no look at their values: what the user says, and what a name alone settles."""

from dataclasses import replace

from pvstream.importers.header import Column, Header
from pvstream.importers.mapping import FIELDS, Table, Use, column_flag
from pvstream.importers.names import quantity_of, read_name
from pvstream.importers.options import Options
from pvstream.sheets.units import split_unit


def flagged_uses(columns: list[Column], options: Options) -> dict[int, Use]:
    return {n: use for key, use in map(column_flag, options.columns) for n in named(columns, key)}


def given_uses(columns: list[Column], table: Table | None, options: Options) -> dict[int, Use]:
    """What the mapping and the flags say of these columns. A flag beats the mapping, for its column and its field."""
    said = {key.casefold(): use for key, use in table.columns.items()} if table else {}
    uses = {n: said[column.key.casefold()] for n, column in enumerate(columns) if column.key.casefold() in said}
    flagged = flagged_uses(columns, options)
    slots = {(use.field, use.array) for use in flagged.values()}
    return {n: Use("") if (use.field, use.array) in slots else use for n, use in uses.items()} | flagged


def named(columns: list[Column], key: str) -> list[int]:
    for spelling in (lambda c: c.key, lambda c: c.label, lambda c: split_unit(c.label)[0]):
        if found := [n for n, column in enumerate(columns) if spelling(column).casefold() == key.casefold()]:
            return found
    return []


def own_names(columns: list[Column]) -> dict[int, Use]:
    """Columns that bear the names of our fields need no more thought."""
    bare = {n: split_unit(c.label)[0].lower().replace(" ", "_") for n, c in enumerate(columns)}
    return {n: Use(name) for n, name in bare.items() if name in FIELDS and "_" in name and name != "p_total"}


def labels(columns: list[Column], uses: dict[int, Use], arrays: set[str]) -> dict[int, Use]:
    """The status of each array, which is not the grid's or a meter's; and a column that marks rows as filled in."""
    found: dict[tuple[str, str], int] = {}
    devices, given = {array.casefold(): array for array in arrays}, {use.field for use in uses.values()}
    for n, column in sorted(enumerate(columns), key=lambda item: "device" not in item[1].name.tags):
        quantity, device = quantity_of(column.name, column.unit), column.name.device or column.device
        if quantity not in ("status", "filled") or n in uses or quantity in given or column.name.unknown:
            continue
        if column.name.tags & {"ac", "dc", "meter", "phase"} and "device" not in column.name.tags:
            continue
        if device.casefold() in devices or quantity == "filled":
            found.setdefault((quantity, devices.get(device.casefold(), "")), n)
    return {n: Use(quantity, array=array) for (quantity, array), n in found.items()}


def with_outputs(header: Header, options: Options) -> tuple[list[Column], list[str]]:
    """Where no column says that it is an output, a title may say so for all of them, or a flag may."""
    columns, title = header.columns, read_name(header.title)
    titled = quantity_of(title, title.unit) in ("power", "energy") and title.unit is not None
    if any(quantity_of(c.name, c.unit) in ("power", "energy") for c in columns):
        return columns, []

    def is_output(n: int) -> bool:
        name = columns[n].name
        free = n not in header.time and not name.quantity and not columns[n].unit
        return (
            free
            and not name.tags - {"value", "filler", "total", "ac", "dc"}
            and bool(titled or options.wide or options.power_unit or name.device)
        )

    quantity, unit = (quantity_of(title, title.unit), title.unit) if titled else ("power", None)
    found = {
        n: replace(columns[n], name=replace(columns[n].name, quantity=quantity), unit=unit)
        for n in filter(is_output, range(len(columns)))
    }
    notes = [f"The columns do not say what they measure, and are taken as {quantity}."] * bool(found)
    return [found.get(n, column) for n, column in enumerate(columns)], notes
