"""A Solar-Log's own files: a script of readings for each day, and base_vars.js, which lists the devices.

A line is m[mi++]="time|block|block", with a block for each device. An inverter's block holds its AC power, each input's
DC power, the day's energy, each input's voltage, and perhaps its temperature.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pvstream.errors import InputError
from pvstream.importers.header import Column, Header, NoReadings
from pvstream.importers.names import read_name
from pvstream.sheets.encoding import encoding_of
from pvstream.sheets.grid import Batch, batch_of, check_width
from pvstream.sheets.problems import Problems

SUFFIX = ".js"
_REGISTRY = "base_vars.js"
_LINE = re.compile(r'\s*m\[mi\+\+\]\s*=\s*"(\d\d)\.(\d\d)\.(\d\d) ([\d:]+)\|([^"]*)"')
_DEVICE = re.compile(r"^\s*WRInfo\[(\d+)\]\s*=\s*new Array\((.*)\)", re.MULTILINE)
_NAME, _INPUTS, _ROLE = 4, 5, 11  # places in a WRInfo entry. The role of an inverter is 0.
_MOST_BYTES = 50_000_000


@dataclass(frozen=True)
class _Device:
    name: str
    inputs: int
    is_inverter: bool = True

    def labels(self, cells: int) -> list[str] | None:
        """The names of its block's cells, or None if it cannot have that many."""
        if not self.is_inverter:
            return [f"Device type {n + 1}" for n in range(cells)]
        inputs = range(1, self.inputs + 1)
        labels = ["Pac (W)", *(f"Pdc{n} (W)" for n in inputs), "Daily yield (Wh)", *(f"Udc{n} (V)" for n in inputs)]
        return [*labels, "Internal temperature (°C)"][:cells] if cells - len(labels) in (0, 1) else None


def _text(path: Path) -> str:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise NoReadings(f"{path} is too large for a Solar-Log's file of one day")
        return path.read_text(encoding_of(path)[0], "replace")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}") from None


def _listed(registry: Path) -> list[_Device]:
    entries = {int(number): next(csv.reader([cells])) for number, cells in _DEVICE.findall(_text(registry))}
    if any(len(entry) <= _INPUTS or not entry[_INPUTS].strip().isdecimal() for entry in entries.values()):
        raise InputError(f"{registry} has a WRInfo entry without a number of inputs")
    names, devices = Counter(entry[_NAME].strip() for entry in entries.values()), []
    for number, entry in sorted(entries.items()):
        name = entry[_NAME].strip()
        name = name if name and names[name] == 1 else f"{name or 'INV'} {number + 1}"
        devices.append(_Device(name, int(entry[_INPUTS]), entry[_ROLE : _ROLE + 1] in ([], ["0"])))
    return devices


def _columns(path: Path, shape: tuple[int, ...]) -> list[Column]:
    """`shape` is the number of cells in each block."""
    if not (registry := path.with_name(_REGISTRY)).is_file():
        raise InputError(f"{path} does not say which blocks are inverters: put the Solar-Log's {_REGISTRY} beside it")
    devices = _listed(registry)
    blocks = [device.labels(cells) for device, cells in zip(devices, shape, strict=False)]
    if len(devices) != len(shape) or None in blocks:
        advice = f"import it from a folder with the {_REGISTRY} of its own time"
        raise InputError(f"{path} has other devices or inputs than {registry} lists: {advice}")
    columns = [Column("Time", "Time", read_name("Time"), None, "")]
    for device, labels in zip(devices, blocks, strict=True):
        for label in labels or ():
            name = read_name(label)
            columns.append(Column(f"{device.name} / {label}", label, name, name.unit, device.name))
    return columns


class SolarLogGrid:
    row_word, form = "line", "Solar-Log"

    def __init__(self, path: Path) -> None:
        self.path, self.name, self.done = path, str(path), 0.0
        self.head: list[list[str]] = []
        if not (shapes := Counter(shape for _, shape, _ in self._rows() if shape)):
            raise NoReadings(f"{path} holds no readings of a Solar-Log")
        [(self._shape, _)] = shapes.most_common(1)
        check_width(self.name, sum(self._shape))
        columns = _columns(path, self._shape)
        self.header = Header(0, columns, [0], "", "", [column.label for column in columns])

    def _rows(self) -> Iterator[tuple[int, tuple[int, ...], list[str]]]:
        """Each line's number, shape and cells."""
        for number, line in enumerate(_text(self.path).splitlines(), 1):
            if found := _LINE.match(line):
                day, month, year, clock, rest = found.groups()
                shape = tuple(block.count(";") + 1 for block in rest.split("|"))
                yield number, shape, [f"20{year}-{month}-{day} {clock}", *re.split("[|;]", rest)]
            elif line.startswith("m["):
                yield number, (), []

    def batches(self, start: int, width: int, wanted: Sequence[int], problems: Problems) -> Iterator[Batch]:
        kept = {}
        for number, shape, cells in self._rows():
            if shape == self._shape:
                kept[number] = cells
            else:
                reason = "its cells are not those of the other lines, so the row is left out"
                problems.add(f"{self.path}, line {number}: {reason}", (self.name, "cells"))
        self.done = 1.0
        yield batch_of(list(kept.values()), list(kept), wanted)


def is_companion(path: Path) -> bool:
    """A Solar-Log's folder has many scripts beside its readings, such as daily sums and its web pages' code."""
    return path.suffix.lower() == SUFFIX and not re.match(r"min(\d{6}|_day)", path.name, re.IGNORECASE)
