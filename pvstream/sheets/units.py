"""Units as people write them, and what each is in the units of a reading."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np


class Unit(NamedTuple):
    name: str
    kind: str
    factor: float = 1.0
    offset: float = 0.0

    def convert(self, values: np.ndarray) -> np.ndarray:
        """In the unit of a reading, rounded so that 1.1 kW is 1100 W and not a hair more."""
        return values if (self.factor, self.offset) == (1, 0) else np.round(values * self.factor + self.offset, 7)


_SPELLINGS = {
    Unit("W", "power"): "w watt watts wp wac wdc вт",
    Unit("kW", "power", 1e3): "kw kwp kwc kwac kwdc kilowatt kilowatts квт 千瓦",
    Unit("MW", "power", 1e6): "mw mwp мвт",
    Unit("kWh", "energy"): "kwh квтч 度 千瓦时",
    Unit("Wh", "energy", 1e-3): "wh втч",
    Unit("MWh", "energy", 1e3): "mwh мвтч",
    Unit("Ws", "energy", 1 / 3.6e6): "ws",
    Unit("W/m²", "irradiance"): "w/m2 wm2 wm-2 w/qm w/sqm w/mq watts/m2 watts/meter2 w/m вт/м2",
    Unit("kW/m²", "irradiance", 1e3): "kw/m2 kwm2 kwm-2 kw/m",
    Unit("Wh/m²", "irradiation"): "wh/m2 whm2",
    Unit("kWh/m²", "irradiation", 1e3): "kwh/m2 kwhm2",
    Unit("MJ/m²", "irradiation", 1e3 / 3.6): "mj/m2",
    Unit("V", "voltage"): "v volt volts vdc vac в",
    Unit("kV", "voltage", 1e3): "kv",
    Unit("A", "current"): "a amp amps ampere adc aac а",
    Unit("mA", "current", 1e-3): "ma",
    Unit("°C", "temperature"): "c degc celsius degreesc gradc oc с",
    Unit("°F", "temperature", 5 / 9, -160 / 9): "f degf fahrenheit degreesf",
    Unit("K", "temperature", 1, -273.15): "k kelvin",
    Unit("mm", "rain"): "mm мм",
    Unit("in", "rain", 25.4): "in inch inches",
    Unit("%", "other"): "% %/c %/k",
    Unit("another unit", "other"): (
        "va kva mva var kvar mvar varh kvarh vah kvah hz ohm kohm mohm ω kω mω h s min m/s km/h mph hpa mbar pa ah mv "
        "kwh/kwp kw/kwp w/wp wh/wp kwh/kw kg t eur € usd $ lux"
    ),
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_KINDS = {
    "p": "power",
    "pdc0": "power",
    "pac0": "power",
    "poa": "irradiance",
    "ghi": "irradiance",
    "irradiation": "irradiation",
    "v": "voltage",
    "i": "current",
    "temp": "temperature",
    "energy": "energy",
    "rain": "rain",
}


def unit_named(text: str) -> Unit | None:
    text = re.sub(r"[\s^*·°º()\[\]]|â(?=[°²])", "", unicodedata.normalize("NFKC", text.replace("º", "°")).lower())
    # A degree sign or a square that went through the wrong code page
    return _UNITS.get(text) or _UNITS.get(re.sub(r"^[^\x00-\x7f]+(?=[cf]$)|^\?(?=[cf]$)|(?<=/m)[^2]{1,2}$", "", text))


def kind_of(field: str) -> str | None:
    """What a field measures, if it takes a unit."""
    return _KINDS.get(field.partition("_")[0])


def units_of(kind: str | None) -> list[Unit]:
    """The reading's own unit comes first."""
    return [unit for unit in _SPELLINGS if unit.kind == kind]


def split_unit(label: str) -> tuple[str, Unit | None]:
    """A column's name without the unit that it gives in brackets, or after a slash, a comma or `in`."""
    label = unicodedata.normalize("NFKC", label.replace("º", "°"))
    for bracket in reversed(list(re.finditer(r"[(\[]([^()\[\]]*)[)\]]", label))):
        if unit := unit_named(bracket[1]):
            return f"{label[: bracket.start()]} {label[bracket.end() :]}".strip(), unit
    found = re.fullmatch(r"(.+?)(?:\s*[/,]\s*|\s+(?:in|en)\s+)(\S+)", label, re.IGNORECASE)
    if found and (unit := unit_named(found[2])) and (unit.kind != "other" or len(found[2]) > 1):
        return found[1], unit
    return label, None
