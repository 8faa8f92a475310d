"""What the user says about the files, where they do not say enough themselves."""

import codecs
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from pvstream.errors import InputError
from pvstream.sheets.dates import ORDERS
from pvstream.sheets.numbers import Numbers
from pvstream.sheets.units import units_of
from pvstream.sheets.zones import zone_named

MARKS = {"point": ".", "comma": ","}


def check_zone(text: str | None, what: str) -> str | None:
    try:
        return zone_named(text) if text else None
    except ValueError as error:
        raise InputError(f"{what} {error}") from None


def check_spelling(dates: str | None, decimal: str | None, encoding: str | None, prefix: str) -> None:
    for name, value, allowed in (("dates", dates, ORDERS), ("decimal", decimal, tuple(MARKS))):
        if value and value not in allowed:
            raise InputError(f"{prefix}{name} is {value!r}, not one of {', '.join(allowed)}")
    try:
        if encoding and not isinstance(codecs.lookup(encoding).decode(b"")[0], str):
            raise LookupError
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{prefix}encoding is {encoding!r}, not an encoding such as cp1252 or shift_jis") from None


@dataclass(frozen=True)
class Options:
    """The flags of `pvstream import`, as typed."""

    timezone: str | None = None
    arrays: Path | None = None
    mapping: Path | None = None
    plant: str | None = None
    array: str | None = None
    pdc0: str | None = None
    position: str | None = None
    dates: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    power_unit: str | None = None
    wide: bool = False
    columns: tuple[str, ...] = ()
    strings: bool = False

    def check(self) -> None:
        check_spelling(self.dates, self.decimal, self.encoding, "--")
        _ = self.zone, self.watts, self.degrees
        if self.power_unit and self.power_unit.lower() not in [unit.name.lower() for unit in units_of("power")]:
            raise InputError(f"--power-unit is {self.power_unit!r}, not W, kW or MW")

    @property
    def zone(self) -> str | None:
        return check_zone(self.timezone, "--timezone")

    @property
    def watts(self) -> float | None:
        if not self.pdc0:
            return None
        [watts] = Numbers().read(pa.array([str(self.pdc0)]), units_of("power")[0], lambda *_: None)
        if not 0 < watts <= 1e10:
            raise InputError(f"--pdc0 is {self.pdc0!r}, not a power such as 5000 or 5.2kW")
        return float(np.round(watts, 3))

    @property
    def degrees(self) -> tuple[float, float] | None:
        if not self.position:
            return None
        try:
            latitude, longitude = map(float, self.position.split(","))
        except ValueError:
            latitude = longitude = np.nan
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            raise InputError(f"--position is {self.position!r}, not a latitude and longitude such as 40.45,-3.73")
        return latitude, longitude
