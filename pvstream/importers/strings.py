"""The columns that tell of single strings or inputs of an array, and their readings as arrays of their own."""

from collections import defaultdict
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from pvstream.importers.header import Column
from pvstream.importers.mapping import OUTPUTS, Use
from pvstream.importers.names import device_key, quantity_of

STRING_SCHEMA = pa.schema([("name", pa.string()), ("i_dc", pa.float64()), ("v_dc", pa.float64())])


@dataclass(frozen=True)
class Input:
    """One string, or one input of an inverter."""

    name: str
    uses: dict[int, Use]
    """Its columns: an `i_dc` or a `p_dc`, and perhaps a `v_dc`."""


def _owned(columns: list[Column], uses: list[Use], dropped: set[int]) -> dict[str, dict[int, Use]]:
    """For each array, its DC columns: those in use, and those of strings, which its inputs' have made needless."""
    arrays = {device_key(use.array): use.array for use in uses if use.field in (*OUTPUTS, "i_dc")}
    units = {(use.array, use.field): use.unit for use in uses}
    owned: dict[str, dict[int, Use]] = defaultdict(dict)
    for n, (column, use) in enumerate(zip(columns, uses, strict=True)):
        field = {"current": "i_dc", "voltage": "v_dc"}.get(quantity_of(column.name, column.unit) or "")
        spellings = (f"{column.device} {column.name.device}", column.name.device, column.device)
        array = next((arrays[key] for key in map(device_key, spellings) if key in arrays), None)
        if use.field in ("i_dc", "v_dc", "p_dc"):
            owned[use.array][n] = use
        elif field and not use.field and _is_string(column) and array is not None and n not in dropped:
            owned[array][n] = Use(field, column.unit.name if column.unit else units.get((array, field), ""), array)
    return owned


def _is_string(column: Column) -> bool:
    return "string" in column.name.tags and bool(column.name.index)


def _marks(columns: list[Column]) -> list[str]:
    """What tells these columns apart: their numbers, or else their own words, or else their order."""
    for marks in ([".".join(c.name.index) for c in columns], [" " + " ".join(c.name.unknown) for c in columns]):
        if len(set(marks)) == len(columns) and all(map(str.strip, marks)):
            return marks
    return [str(n + 1) for n in range(len(columns))]


def _inputs(columns: list[Column], own: dict[int, Use]) -> list[Input]:
    def of(field: str, strings: bool) -> dict[str, int]:
        found = [n for n, use in own.items() if use.field == field and _is_string(columns[n]) == strings]
        return dict(zip(_marks([columns[n] for n in found]), found, strict=True))

    for field, strings in (("i_dc", True), ("i_dc", False), ("p_dc", True), ("p_dc", False)):
        flows, volts = of(field, strings), of("v_dc", strings)
        volts = volts if volts.keys() == flows.keys() else {}
        if len(flows) > 1 and (field == "i_dc" or volts):
            return [
                Input(f"{'string' if strings else 'PV'}{mark}", {at: own[at] for at in {n, volts.get(mark, n)}})
                for mark, n in flows.items()
            ]
    return []


def find_strings(columns: list[Column], uses: list[Use], dropped: set[int]) -> dict[str, list[Input]]:
    """Each array's strings, or if the table has none, its inputs. `dropped` are the columns that the user left out."""
    found = {array: _inputs(columns, own) for array, own in _owned(columns, uses, dropped).items()}
    return {array: inputs for array, inputs in found.items() if inputs}


def unnested(table: pa.Table) -> pa.Table:
    """The readings in a table's `strings` column, each under its inverter's id and its own name."""
    lists = table["strings"].combine_chunks()
    inverters = table.select(["plant_id", "array_id", "time"]).take(pc.list_parent_indices(lists))
    name, amps, volts = lists.flatten().flatten()
    ids = {
        "array_id": pc.binary_join_element_wise(inverters["array_id"], name, "/"),
        "inverter_id": inverters["array_id"],
    }
    rows = pa.table({"plant_id": inverters["plant_id"], "time": inverters["time"], "i_dc": amps, "v_dc": volts} | ids)
    return rows.filter(amps.is_valid())
