"""How figures, times and the tables' names are written for people."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from pvstream.records.faults import BY_LINE, CATALOGUE

MISSING = "–"
_LABELS = {
    **{name: fault.label for name, fault in (CATALOGUE | BY_LINE).items()},
    "som": "Self-organising map",
    "group": "Inverter group",
    "twin": "Digital twin",
    "p_ac": "AC power",
    "poa_global": "Irradiance",
    "v_dc": "DC voltage",
    "i_dc": "DC current",
    "temp_module": "Module temperature",
    "temp_air": "Air temperature",
}
_SIGNS = {"EUR": "€", "USD": "$", "GBP": "£", "JPY": "¥", "INR": "₹"}


def label(name: str | None) -> str:
    return MISSING if name is None else _LABELS.get(name) or name.replace("_", " ").capitalize()


def figure(value: float | None, digits: int | None = None) -> str:
    """To three significant digits or so, unless told."""
    if value is None:
        return MISSING
    if digits is None:
        digits = 0 if abs(value) >= 100 or isinstance(value, int) else 1 if abs(value) >= 1 or not value else 2
    return f"{round(value, digits) + 0:,.{digits}f}".replace("-", "−")


def scaled(value: float | None, unit: str) -> str:
    """`value` is in thousands of the unit: kWh, or kW."""
    if value is None:
        return MISSING
    size, prefix = (1e6, "G") if abs(value) >= 1e7 else (1e3, "M") if abs(value) >= 1e4 else (1, "k")
    return f"{figure(value / size)}\xa0{prefix}{unit}"


def percent(share: float | None, digits: int = 1) -> str:
    return MISSING if share is None else f"{figure(100 * share, digits)}%"


def money(amount: float | None, currency: str) -> str:
    if amount is None:
        return MISSING
    text, sign = figure(amount, 0 if abs(amount) >= 100 else 2), _SIGNS.get(currency, currency)
    return f"{sign}{text}".replace(f"{sign}−", f"−{sign}") if len(sign) == 1 else f"{text}\xa0{sign}".rstrip()


def day(when: date | None) -> str:
    return MISSING if when is None else f"{when.day}\xa0{when:%b}\xa0{when.year}"


def moment(time: datetime | None, zone: str = "UTC") -> str:
    if time is None:
        return MISSING
    local = time.astimezone(ZoneInfo(zone))
    name = local.tzname() or ""
    return f"{day(local)}, {local:%H:%M}\xa0{name if name.isalpha() else f'UTC{name}'}"


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def span(days: float) -> str:
    """Roughly, as for a forecast."""
    if days < 60:
        return count(max(1, round(days)), "day")
    return count(round(days / 30.4), "month") if days < 730 else count(round(days / 365), "year")


def sentence(text: str) -> str:
    return text if not text or text.endswith(".") else f"{text}."


def listed(names: Iterable[str], most: int = 6) -> str:
    ids = list(names)
    return ", ".join(ids[:most]) + (f" and {len(ids) - most:,} more" if len(ids) > most else "")


def duration(span: timedelta) -> str:
    minutes = max(0, round(span.total_seconds() / 60))
    if minutes < 120:
        return f"{minutes} min"
    return f"{minutes // 60} h" if minutes < 48 * 60 else f"{minutes // 1440:,} days"
