"""Where a table's readings begin, and what the rows above them say of each column."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvstream.errors import InputError
from pvstream.importers.names import Name, read_name
from pvstream.sheets.dates import NO_DAY, folded
from pvstream.sheets.grid import Batch, Grid
from pvstream.sheets.numbers import MISSING, is_number
from pvstream.sheets.stamps import Stamps, read_stamps
from pvstream.sheets.units import Unit, split_unit, unit_named

_DATELIKE = re.compile(r"\d[-/. 年]+\w+[-/., 月]+\d|[^\W\d]{3}\.? \d\d?,? \d{4}|\d{8}T\d")
_CLOCK = re.compile(r"(1899-\S+ |1900-\S+ )?\D{0,3}\d\d?:\d\d(:\d\d([.,]\d+)?)?[^\d]{0,6}([-+]\d\d:?\d\d)?")
_PARTS = ("year|yyyy|jahr|annee|ano|anno", "month|monat|mois|mes|mese", "day|tag|jour|dia|giorno")
_CLOCK_PARTS = ("hour|hr|stunde|heure|hora|ora", "minute|min|minuto")


class NoReadings(InputError):
    """A file or sheet that holds something else, such as notes or a list of devices."""


@dataclass(frozen=True)
class Column:
    key: str
    """What the mapping calls it: unique in its table."""
    label: str
    name: Name
    unit: Unit | None
    device: str
    """The device that a row above or below its name gives it."""


@dataclass(frozen=True)
class Header:
    start: int
    columns: list[Column]
    time: list[int]
    """One column; or a date and a clock; or a year, month, day, hour and perhaps minute."""
    time_words: str
    title: str
    names: list[str]


def stamps_of(batch: Batch, time: list[int]) -> Stamps:
    if len(time) <= 2:
        return read_stamps(*(batch.columns[n] for n in time))
    parts = [[text.removesuffix(".0") for text in batch.text(n).to_pylist()] for n in time]
    return read_stamps(
        pa.array([f"{y}-{m}-{d} {h}:{''.join(rest) or 0}" for y, m, d, h, *rest in zip(*parts, strict=True)])
    )


def _is_time(cell: str) -> bool:
    name = read_name(cell)
    return "time" in name.tags and not name.quantity and "other" not in name.tags


def _dated(stamps: Stamps) -> np.ndarray:
    return stamps.days.max(axis=1) != NO_DAY


def _time_columns(grid: Grid, head: Batch, rows: list[list[str]]) -> list[int]:
    words = [row for row in rows[:60] if not any(map(is_number, row))]
    found = {}
    for n, cells in enumerate(zip(*rows, strict=True)):
        named = [row[n] for row in words if _is_time(row[n])]
        if named or any(_DATELIKE.search(cell) and not is_number(cell) for cell in cells[-20:]):
            stamps = stamps_of(head, [n])
            if (dated := _dated(stamps)).any():
                zoned = not np.isnan(stamps.offset[dated]).all() or "utc" in "".join(named).lower()
                distinct = len(set(zip(stamps.days.max(axis=1)[dated], stamps.clock[dated], strict=True)))
                found[n] = (distinct, bool(stamps.clock[dated].any()), zoned), stamps.clock[dated]
    most = max((rank[0] for rank, _ in found.values()), default=0)
    best = max(found, key=lambda n: (found[n][0][0] >= 0.8 * most, *found[n][0][1:]), default=None)
    clocks = [
        n for n in head.columns if 2 * sum(bool(_CLOCK.fullmatch(row[n])) for row in rows[-20:]) >= len(rows[-20:])
    ]
    if best is not None and (found[best][0][1] or not clocks) and found[best][0][0] > (not found[best][0][1]):
        return [best]
    for row in words:
        at = [[n for n, cell in enumerate(row) if re.fullmatch(part, folded(cell))] for part in _PARTS + _CLOCK_PARTS]
        if all(at[:4]):
            return [columns[0] for columns in at if columns]
    clocks = clocks or [n for n in head.columns if _CLOCK.fullmatch(rows[-1][n])]
    if best is not None and (not clocks or _dated(stamps_of(head, [best, clocks[0]])).any()):
        return [best, *clocks[:1]]
    if clocks:
        raise InputError(f"{grid.name} has times of day but no dates: add a column of dates")
    raise NoReadings(f"{grid.name} has no column of dates and times in its first {len(rows)} rows")


def _is_unit(cell: str) -> bool:
    return unit_named(cell) is not None and cell.lower() not in ("min", "vac", "vdc", "wac", "va", "t", "pa")


def _is_unit_row(row: list[str], time: list[int]) -> bool:
    cells = [cell for n, cell in enumerate(row) if cell and n not in time]
    return bool(cells) and 3 * sum(map(_is_unit, cells)) > len(cells)


def _names_row(rows: list[list[str]], time: list[int], last: int) -> int | None:
    def worth(n: int) -> tuple[float, int]:
        names = [read_name(cell) for cell in rows[n] if cell.lower() not in MISSING and not is_number(cell)]
        known = 0 if _is_unit_row(rows[n], time) else sum(bool(name.quantity or name.unit) for name in set(names))
        return known + 1.2 * _is_time(rows[n][time[0]]) + 2 * len(names) / len(rows[n]) - _is_unit_row(
            rows[n], time
        ), -n

    named = [n for n in range(last) if any(cell for at, cell in enumerate(rows[n]) if at not in time)]
    return max(named, key=worth, default=None)


def _spans_columns(row: list[str], time: list[int]) -> bool:
    """Whether a row above the names speaks of each column, as a title does not."""
    if not row[time[0]]:
        return not row[0] or sum(map(bool, row)) > max(1, len(row) / 2)
    return all(row) and (
        len(set(row)) < len(row) or bool(read_name(row[0]).tags & {"device", "time"} and row[0][-1] != ":")
    )


def _filled_rightwards(row: list[str], time: list[int]) -> list[str]:
    """Merged cells leave their text in the first alone."""
    filled, merged = list(row), len({cell for cell in row if cell}) == sum(map(bool, row))
    for n in range(1, len(row)):
        if merged and not filled[n] and n - 1 not in time:
            filled[n] = filled[n - 1]
    return filled


def _blocks(names: list[str], first: list[str]) -> list[str]:
    """The devices of a table that repeats its columns for each, behind one that gives the device's number."""
    marks = [n for n, label in enumerate(names) if read_name(label).tags - {"label"} == {"device"}]
    marks = [n for n in marks if names[n] == names[marks[0]]]
    if len({first[n] for n in marks}) < 2:
        return []
    owners = (max((mark for mark in marks if mark <= n), default=None) for n in range(len(names)))
    return ["" if mark is None else f"{names[mark]} {first[mark]}" for mark in owners]


def _is_device(name: Name) -> bool:
    """Letters that happen to name two phases, as in "TR 1.1", are a device's if a number follows."""
    return bool(name.unknown or name.device or (name.tags == {"line"} and any(map(str.isdigit, name.index))))


def _segments(names: list[str]) -> list[str]:
    """The devices of names such as "Power | Barn roof", where several columns are parted in that way."""
    found = []
    for label in names:
        parts = re.split(r" [-/] | ?\| ?|: |(?<=[^\W\d]{2})/(?=[^\W\d]{3})|(?<=[\d)])/", split_unit(label)[0])
        devices = [part for part in parts if not read_name(part).quantity and not unit_named(part)]
        one = len(parts) == 2 and len(devices) == 1 and _is_device(read_name(devices[0]))
        found.append(devices[0].strip() if one else "")
    return found if sum(map(bool, found)) > 1 else [""] * len(names)


def _columns(names: list[str], others: list[list[str]], first: list[str], time: list[int]) -> list[Column]:
    units = next((row for row in others if _is_unit_row(row, time)), [""] * len(names))
    devices, qualifiers = [""] * len(names), []
    measured = [n for n, label in enumerate(names) if read_name(label).quantity or _is_unit(units[n])]
    measured = measured or [n for n in range(len(names)) if n not in time]
    for row in (row for row in others if row is not units and 2 * sum(map(bool, row)) >= len(row) - 1):
        read = [read_name(row[n]) for n in measured if row[n]]
        if 2 * sum(bool(name.unknown or name.device or name.index) for name in read) <= len(read):
            qualifiers += [row] if any(name.tags & {"ac", "dc"} for name in read) else []
        elif len({row[n] for n in measured}) >= len({devices[n] for n in measured}):
            devices = [cell if n not in time else "" for n, cell in enumerate(row)]
    devices = devices if any(devices) else _blocks(names, first) or _segments(names)
    columns, seen = [], Counter[str]()
    for n, label in enumerate(names):
        own = label.replace(devices[n], " ") if len(label) > len(devices[n]) > 2 else label
        name = read_name(" ".join([*(row[n] for row in qualifiers), own]))
        parts = [devices[n] if devices[n] not in label else "", *(row[n] for row in qualifiers), label]
        key = " ".join(" / ".join(filter(None, parts)).split()) or f"column {n + 1}"
        unit = name.unit or unit_named(units[n])
        key += f" [{unit.name}]" if unit and not name.unit else ""  # a saved mapping must not fit another unit
        seen[key.casefold()] += 1
        key += f" #{seen[key.casefold()]}" if seen[key.casefold()] > 1 else ""
        columns.append(Column(key, label, name, unit, devices[n]))
    return columns


def _tidy(cell: str) -> str:
    """A cell may become an id, which holds no control character."""
    if cell.isascii() and cell.isprintable():
        return cell
    return unicodedata.normalize("NFC", " ".join(re.sub(r"[\x00-\x1f]", " ", cell).split()))


def read_header(grid: Grid) -> Header:
    width = max((len(row) for row in grid.head), default=0)
    numbered = [(n, [*map(_tidy, row), *[""] * (width - len(row))]) for n, row in enumerate(grid.head) if any(row)]
    if len(numbered) < 2 or width < 2:
        raise NoReadings(f"{grid.name} holds no table with a header and readings")
    places, rows = [n for n, _ in numbered], [row for _, row in numbered]
    head = Batch(dict(enumerate(pa.array(cells) for cells in zip(*rows, strict=True))), np.array(places))
    time = _time_columns(grid, head, rows)
    dated = np.flatnonzero(_dated(stamps_of(head, time)))
    valued = [n for n in dated if any(is_number(cell) for at, cell in enumerate(rows[n]) if at not in time)]
    if not dated.size or (at := _names_row(rows, time, int((valued or [dated[-1]])[0]))) is None:
        raise InputError(f"{grid.name} has no row of column names above its readings: add one")
    twins = [n for n, label in enumerate(rows[at]) if label and label == rows[at][time[0]]]
    if any(row[n] not in ("", row[time[0]]) for row in rows[at + 1 :] for n in twins):
        raise InputError(
            f"{grid.name} has tables side by side, each with its own times: save each as a file of its own"
        )
    first = at + 1
    while first < len(rows) and first not in dated and not _has_values(rows[first], time):
        first += 1
    above = at
    while above and _spans_columns(rows[above - 1], time):
        above -= 1
    others = [_filled_rightwards(row, time) for row in rows[above:at]] + rows[at + 1 : first]
    width = 1 + max(n for row in rows[above:first] for n, cell in enumerate(row) if cell)
    width = max(width, max(time) + 1, len(grid.head[places[at]]))
    columns = _columns(rows[at][:width], [row[:width] for row in others], rows[min(first, len(rows) - 1)], time)
    time_words = " ".join(row[n] for row in rows[above:first] for n in time)
    title = " ".join(cell for row in rows[:above] for cell in row if cell)
    return Header(places[first - 1] + 1, columns, time, time_words, title, rows[at][:width])


def _has_values(row: list[str], time: list[int]) -> bool:
    """A row of readings whose time is unreadable, as against one of serial numbers or units."""
    return bool(row[time[0]]) and not read_name(row[time[0]]).tags and any(map(is_number, row))
