"""What each column is used for, as a file that the user can correct and use again."""

import json
import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec

from pvstream.errors import InputError
from pvstream.importers.options import check_spelling, check_zone
from pvstream.records.reading import NUMBERS
from pvstream.sheets.encoding import encoding_of
from pvstream.sheets.units import Unit, kind_of, unit_named, units_of

FORMAT = 1
WEATHER = ("poa_global", "irradiation", "temp_module", "temp_air", "rain")
OUTPUTS = ("p_ac", "p_dc", "energy_total", "energy_interval")
MEASURES = (*NUMBERS, "p_dc", "p_total", "energy_interval", "irradiation")
FIELDS = ("time", "plant_id", "array_id", "status", "filled", *MEASURES)
_PREAMBLE = f"""\
# What pvstream understood of each kind of table. Correct it, and import into a new folder with --mapping FILE.
# A field of "" leaves a column out. The fields: {", ".join(FIELDS)}.

format = {FORMAT}"""


class Use(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    field: str
    unit: str = ""
    array: str = ""

    def scale(self) -> Unit | None:
        """Its unit, which may begin with a factor, as in "0.1 kW". Raises ValueError."""
        if not self.unit:
            return None
        found = re.fullmatch(r"(?:(-?\d+(?:\.\d+)?) ?)?(.+)", self.unit.strip(), re.DOTALL)
        unit = unit_named(found[2]) if found else None
        if not found or unit is None or unit.kind != kind_of(self.field):
            known = ", ".join(unit.name for unit in units_of(kind_of(self.field))) or "none"
            raise ValueError(f"{self.unit!r} is no unit of {self.field}, which takes {known}")
        return unit._replace(factor=unit.factor * float(found[1] or 1))

    def check(self, where: str) -> "Use":
        try:
            if self.field and self.field not in FIELDS:
                raise ValueError(f"{self.field!r} is not one of the fields {', '.join(FIELDS)}")
            if self.field:
                self.scale()
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        return self


class Table(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """For all files that have its columns. `timezone` is for files whose clock is not in the plant's."""

    timezone: str = ""
    dates: str = ""
    decimal: str = ""
    columns: dict[str, Use] = {}

    def fits(self, keys: Sequence[str]) -> int:
        """How many columns it shares with a file, or 0 if the file lacks one that it uses."""
        have = {key.casefold() for key in keys}
        if any(use.field and key.casefold() not in have for key, use in self.columns.items()):
            return 0
        return sum(key.casefold() in have for key in self.columns)


class Mapping(msgspec.Struct, forbid_unknown_fields=True):
    """`timezone` is for plants that have none from a flag or a registry."""

    format: int = FORMAT
    timezone: str = ""
    table: list[Table] = []


def column_flag(text: str) -> tuple[str, Use]:
    if not (found := re.fullmatch(r"(.+)=(\w*)(?::([^@]+))?(?:@(.+))?", text)):
        raise InputError(f"--column is {text!r}, not NAME=FIELD, NAME=FIELD:UNIT or NAME=FIELD:UNIT@ARRAY")
    return found[1].strip(), Use(found[2], found[3] or "", found[4] or "").check(f"--column {text}")


def read_mapping(path: Path) -> Mapping:
    try:
        content = tomllib.loads(path.read_text(encoding_of(path)[0]))
        if isinstance(found := content.get("format"), int) and found > FORMAT:
            raise InputError(f"{path} has format {found}, newer than {FORMAT}: upgrade pvstream")
        mapping = msgspec.convert(content, Mapping)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, msgspec.ValidationError, UnicodeError) as error:
        raise InputError(f"{path} is not a mapping: {error}") from None
    mapping.timezone = check_zone(mapping.timezone, f"{path}: timezone") or ""
    for table in mapping.table:
        check_spelling(table.dates, table.decimal, None, f"{path}: ")
        table.timezone = check_zone(table.timezone, f"{path}: timezone") or ""
        for key, use in table.columns.items():
            use.check(f"{path}, column {key}")
    return mapping


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def mapping_lines(mapping: Mapping) -> Iterator[str]:
    yield _PREAMBLE
    if mapping.timezone:
        yield f"timezone = {_quoted(mapping.timezone)}"
    for table in mapping.table:
        yield "\n[[table]]"
        values = msgspec.structs.asdict(table)
        yield from (f"{name} = {_quoted(value)}" for name, value in values.items() if name != "columns" and value)
        yield "\n[table.columns]"
        for key, use in sorted(table.columns.items(), key=lambda item: not item[1].field):
            said = ", ".join(f"{name} = {_quoted(value)}" for name, value in msgspec.to_builtins(use).items())
            yield f"{_quoted(key)} = {{ {said} }}"
