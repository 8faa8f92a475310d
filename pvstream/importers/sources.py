"""The files to import, opened and gathered by the shape of their header."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pvstream.errors import InputError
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

    def batches(
        self, wanted: Sequence[int], problems: Problems | None = None, advance: Callable[[float], None] | None = None
    ) -> Iterator[Batch]:
        """`advance` is told of each share of the file that has been read."""
        width, done = len(self.header.columns), 0.0
        for batch in self.grid.batches(self.header.start, width, sorted(set(wanted)), problems or Problems()):
            yield batch
            if advance:
                advance(self.grid.done - done)
                done = self.grid.done


def _files(paths: Sequence[Path], out: Path) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        found = [f for f in sorted(path.rglob("*")) if f.suffix.lower() in _SUFFIXES and f.name[0] not in "._~"]
        if not (found := [f for f in found if f.is_file() and out.resolve() not in f.resolve().parents]):
            raise InputError(f"{path} holds no CSV, text, Excel or Parquet files")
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


def open_sources(paths: Sequence[Path], out: Path, encoding: str | None, problems: Problems) -> list[list[Source]]:
    """What is no table of readings is passed over with a warning, unless nothing else is left."""
    alike: dict[tuple, list[Source]] = defaultdict(list)
    passed: list[InputError] = []
    for path in dict.fromkeys(_files(paths, out)):
        if path.is_file() and not path.stat().st_size:
            passed.append(InputError(f"{path} is empty"))
            continue
        for grid in _grids(path, encoding):
            try:
                grid, header = widened(grid, read_header(grid))
            except NoReadings as error:
                passed.append(error)
                continue
            del grid.head[header.start + 1 :]  # there may be thousands of files
            shape = tuple((column.key.casefold(), column.unit) for column in header.columns)
            alike[shape, tuple(header.time)].append(Source(grid, header))
    if not alike:
        raise passed[0] if passed else InputError("There are no files to import")
    for reason in passed:
        problems.add(f"{reason}, so it is left out")
    return list(alike.values())
