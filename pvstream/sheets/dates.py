"""Dates as people write them, and whether the day or the month comes first."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date
from functools import lru_cache

import numpy as np

from pvstream.records.time import EARLIEST, LATEST

ORDERS = DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"
NO_DAY = -1

Day = tuple[int, int, int]
"""A written date as days since 1970 in each of the ORDERS, or NO_DAY. One that is plain is the same in all three."""

# How each month's name begins, in the languages of Europe
_MONTHS = (
    "jan ene gen sty led oca tammi янв",
    "feb fev lut uno sub helmi фев",
    "mar mrz mrt maa bre мар",
    "apr abr avr kwi dub nis huhti апр",
    "may mai mag mei maj kve touko мая май",
    "jun juin giu cze haz kesa июн",
    "jul juil lug lip tem heina июл",
    "aug ago aou sie srp agu elo авг",
    "sep set wrz zar eyl syys сен",
    "oct okt ott out paz rij eki loka окт",
    "nov kas marras ноя",
    "dec dez dic gru pro ara des joulu дек",
)
_STEMS = sorted(((stem, n + 1) for n, stems in enumerate(_MONTHS) for stem in stems.split()), key=lambda s: -len(s[0]))
_FILLERS = re.compile(
    r"t|st|nd|rd|th|de|at|um|r|г|[年月日년월일]|(mon|tue|wed|thu|fri|sat|sun)\w*|mo|di|mi|do|fr|sa|so|\w+(tag|woch)"
)


def folded(text: str) -> str:
    """Lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ł", "l").replace("ı", "i").replace("ø", "o"))
    return unicodedata.normalize("NFC", re.sub(r"(?<=[a-zα-ω])[\u0300-\u036f]+", "", letters))


def _day(year: str, month: str | int, day: str) -> int:
    with suppress(ValueError, OverflowError):
        number = int(year) + (0 if len(year) != 2 else 1900 if int(year) >= 70 else 2000)
        if EARLIEST.year <= number < LATEST.year:
            return (date(number, int(month), int(day)) - date(1970, 1, 1)).days
    return NO_DAY


@lru_cache(100_000)
def read_date(text: str) -> Day:
    with suppress(ValueError):
        text = str(date.fromisoformat(text.strip("tT ").upper()))  # it may name a week
    text = folded(text)
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLERS.fullmatch(word)]
    months = [next((month for stem, month in _STEMS if word.startswith(stem)), 0) for word in words]
    day = NO_DAY
    if len(numbers) == 1 and len(numbers[0]) == 8 and not words:
        digits = numbers[0]
        numbers = [digits[:4], digits[4:6], digits[6:]]
        if _day(*numbers) == NO_DAY:
            numbers = [digits[:2], digits[2:4], digits[4:]]
    if len(numbers) == 2 and len(months) == 1:
        first, last = numbers
        day = _day(first, months[0], last) if len(first) == 4 else _day(last, months[0], first)
    elif len(numbers) == 3 and not words:
        a, b, c = numbers
        if len(a) != 4:
            return _day(c, b, a), _day(c, a, b), _day(a, b, c) if len(c) <= 2 else NO_DAY
        day = _day(a, b, c)
    return day, day, day


def is_plain(day: Day) -> bool:
    return day[0] == day[1] == day[2]


def _in_a_row(days: Iterable[int]) -> int:
    return int((np.diff(sorted(set(days))) == 1).sum())


def possible(days: Collection[Day]) -> list[int]:
    """The ORDERS, by index, in which the most of these are dates. One is enough where they all read the same."""
    counts = [sum(day[order] != NO_DAY for day in days) for order in range(len(ORDERS))]
    readings = {tuple(day[n] for day in days): n for n in reversed(range(len(ORDERS))) if counts[n] == max(counts)}
    return sorted(readings.values())


def settle(days: Collection[Day], example: str, beside: Collection[int] = ()) -> tuple[int, str] | None:
    """The order of these dates, and why; None if nothing tells. `beside` are the days that other files hold."""
    orders = possible(days)
    if len(orders) == 1:
        return orders[0], "no other order gives dates"
    for reason, score in (
        ("only so do the days follow one another", lambda n: _in_a_row(day[n] for day in days)),
        ("only so do they meet the other files' days", lambda n: _meeting({day[n] for day in days}, set(beside))),
    ):
        second, best = sorted(orders, key=score)[-2:]
        if score(best) > 2 * score(second):
            return best, reason
    if orders[0] == 0 and re.match(r"\d\d?\. ?\d\d?\. ?\d", example):
        return 0, "as is the custom with points between"
    return None


def _meeting(days: set[int], others: set[int]) -> int:
    return sum(bool(others & {day - 1, day, day + 1}) for day in days)


def _half_swapped(days: Collection[Day], order: int) -> bool:
    """Whether a spreadsheet took the dates that it could for its own order, and left the others as text."""

    def swapped(number: int) -> int:
        year, month, day = str(np.datetime64(number, "D")).split("-")
        return _day(year, day, month)

    plain = [day[0] for day in days if is_plain(day) and day[0] != NO_DAY]
    written = [day[order] for day in days if not is_plain(day)]
    if not plain or not written or NO_DAY in map(swapped, plain):
        return False
    return _in_a_row([*map(swapped, plain), *written]) > _in_a_row(plain + written)


def spelling_fault(days: Collection[Day], order: int) -> str | None:
    """What shows that a file's dates are not all in one order, if anything does."""
    if sum(day[order] == NO_DAY for day in days) > max(1, len(days) // 20):
        return "has some dates with the day first and some with the month first: write them all one way"
    if _half_swapped(days, order):
        return (
            "has dates in two spellings, and a spreadsheet seems to have swapped day and month in one: export it anew"
        )
    return None
