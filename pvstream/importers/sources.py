"""The files to import, opened and gathered by the shape of their header."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from pvstream.errors import InputError
from pvstream.importers import solarlog
from pvstream.importers.header import Header, NoReadings, read_header
from pvstream.importers.tall import widened
from pvstream.importers.workbook import open_workbook
from pvstream.sheets.grid import Batch, Grid, TextGrid
from pvstream.sheets.numbers import Numbers
from pvstream.sheets.parquet import ParquetGrid
from pvstream.sheets.problems import Problems

_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet"}


@dataclass
class Source:
    """One file, or one sheet of a workbook."""

    grid: Grid
    header: Header
    numbers: Numbers = field(default_factory=Numbers)
    order: int = 0
    """Of its dates, as an index of ORDERS."""
    array: str = ""
    """Its array, where only its name tells it from other files."""
    most_batches: int | None = None

    def batches(
        self, wanted: Sequence[int], problems: Problems | None = None, advance: Callable[[float], None] | None = None
    ) -> Iterator[Batch]:
        """`advance` is told of each share of the file that has been read."""
        width, done = len(self.header.columns), 0.0
        batches = self.grid.batches(self.header.start, width, sorted(set(wanted)), problems or Problems())
        for batch in islice(batches, self.most_batches):
            yield batch
            if advance:
                advance(self.grid.done - done)
                done = self.grid.done


def is_export(path: Path) -> bool:
    """Whether a file in a folder is worth opening, by its name."""
    known = path.suffix.lower() in (*_SUFFIXES, solarlog.SUFFIX)
    return known and path.name[0] not in "._~" and not solarlog.is_companion(path)


def _files(paths: Sequence[Path], out: Path) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        found = [f for f in sorted(path.rglob("*")) if is_export(f)]
        if not (found := [f for f in found if f.is_file() and out.resolve() not in f.resolve().parents]):
            raise InputError(f"{path} holds no CSV, text, Excel, Parquet or Solar-Log files")
        yield from found


def _grids(path: Path, encoding: str | None) -> Sequence[Grid]:
    """By what the file holds, as portals call CSV .xls and the like."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file: save it as one, as it is read more than once")
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}") from None
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return open_workbook(path)
    return [ParquetGrid(path) if magic == b"PAR1" else TextGrid(path, encoding, even=True)]


def _opened(path: Path, encoding: str | None) -> Iterator[Source | InputError]:
    """Each table of a file, or why it holds no readings."""
    if path.is_file() and not path.stat().st_size:
        yield InputError(f"{path} is empty")
        return
    is_script = path.suffix.lower() == solarlog.SUFFIX and path.is_file()
    for grid in [None] if is_script else _grids(path, encoding):
        try:
            if grid is None:
                source = Source(log := solarlog.SolarLogGrid(path), log.header)
            else:
                source = Source(*widened(grid, read_header(grid)))
        except NoReadings as error:
            yield error
        else:
            del source.grid.head[source.header.start + 1 :]  # there may be thousands of files
            yield source


def open_sources(paths: Sequence[Path], out: Path, encoding: str | None, problems: Problems) -> list[list[Source]]:
    """What is no table of readings is passed over with a warning, unless nothing else is left."""
    alike: dict[tuple, list[Source]] = defaultdict(list)
    passed: list[InputError] = []
    for path in dict.fromkeys(_files(paths, out)):
        for source in _opened(path, encoding):
            if isinstance(source, InputError):
                passed.append(source)
            else:
                shape = tuple((column.key.casefold(), column.unit) for column in source.header.columns)
                alike[shape, tuple(source.header.time)].append(source)
    if not alike:
        raise passed[0] if passed else InputError("There are no files to import")
    for reason in passed:
        problems.add(f"{reason}, so it is left out")
    return list(alike.values())
