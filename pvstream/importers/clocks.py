"""The order of the dates in each file, and the zone of its clock."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from pvstream.errors import InputError
from pvstream.importers.header import Header, stamps_of
from pvstream.importers.sources import Source
from pvstream.sheets.dates import ORDERS, Day, is_plain, possible, settle, spelling_fault
from pvstream.sheets.zones import zone_named

_PATTERNS = (r"\b(dd?|tt)\W+mm?\W+[yja]{2}", r"\bmm?\W+dd?\W+yy", r"\b[yj]{2}\W+mm?\W+(dd?|tt)")


@dataclass
class Dates:
    """The dates that one file holds."""

    days: set[Day] = field(default_factory=set)
    example: str = ""
    """One that could be read in several ways."""


def survey(source: Source, advance: Callable[[float], None]) -> Dates:
    dates, time = Dates(), source.header.time
    for batch in source.batches(time, advance=advance):
        stamps = stamps_of(batch, time)
        dates.days |= stamps.distinct()
        if not dates.example and (doubtful := np.ptp(stamps.days, axis=1) > 0).any():
            dates.example = batch.text(time[0])[int(doubtful.argmax())].as_py()
    return dates


def _order(source: Source, own: Dates, kin: set[Day], beside: set[int], given: str) -> tuple[int, str]:
    orders = possible(own.days)
    labelled = [n for n, pattern in enumerate(_PATTERNS) if re.search(pattern, source.header.time_words.lower())]
    if given:
        if possible([(day[ORDERS.index(given)], day[orders[0]], -1) for day in own.days])[0] != 0:
            raise InputError(f"{source.grid.name} has dates that cannot be {given}: they are {ORDERS[orders[0]]}")
        return ORDERS.index(given), "as you said"
    if settled := settle(own.days, ""):
        return settled
    if labelled and labelled[0] in orders:
        return labelled[0], "as the header says"
    if (settled := settle(kin, "", beside)) and settled[0] in orders:
        return settled[0], "as the other files show"
    if settled := settle(own.days, own.example, beside):
        return settled
    flags = " or ".join(f"--dates {ORDERS[order]}" for order in orders)
    raise InputError(
        f"{source.grid.name}: nothing tells whether {own.example!r} has the day or the month first: pass {flags}"
    )


def settle_dates(sources: Sequence[Source], dates: Sequence[Dates], beside: set[int], given: str) -> tuple[str, str]:
    """Give each of these like files its order. Returns the order that they share, if they need one, and why."""
    kin, found = {day for own in dates for day in own.days if not is_plain(day)}, {}
    for source, own in zip(sources, dates, strict=True):
        if not all(map(is_plain, own.days)):
            source.order, why = _order(source, own, kin, beside, given)
            if any(day[0] != day[1] for day in own.days) or source.order == 2:  # 4/4 tells nothing of the order
                found[ORDERS[source.order]] = why
            if fault := spelling_fault(own.days, source.order):
                raise InputError(f"{source.grid.name} {fault}")
    return next(iter(found.items())) if len(found) == 1 else ("", "")


def stated_zone(header: Header) -> str | None:
    """The zone that the time column's own name gives, as in "Time (UTC)" or "Time (UTC+01:00)"."""
    found = re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?([-+] ?\d\d?(?::?\d\d)?)?", header.time_words.lower())
    if found:
        offset = re.fullmatch(r"([-+]) ?(\d\d?):?(\d\d)?", found[1] or "+0")
        with suppress(ValueError):
            return zone_named(found[0].replace(" ", "")) if offset and (int(offset[2]) or offset[3]) else "UTC"
    return _iana(header.time_words)


def titled_zone(header: Header) -> str | None:
    """An offset in a title is not trusted, as portals give the winter's all year."""
    return _iana(header.title) or ("UTC" if re.search(r"(?<![(\w])UTC(?![ ]?[-+\w])", header.title) else None)


def _iana(text: str) -> str | None:
    for name in re.findall(r"\b[A-Z][A-Za-z]{2,9}(?:/[A-Za-z_-]{3,30}){1,2}", text)[:20]:
        with suppress(ValueError):
            return zone_named(name)
    return None
