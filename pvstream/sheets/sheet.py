"""A file of a data folder, whose columns bear our own names, however a spreadsheet saved it."""

import difflib
import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from pvstream.errors import InputError
from pvstream.sheets.grid import Grid, TextGrid, as_ids
from pvstream.sheets.numbers import Complaint, Numbers
from pvstream.sheets.parquet import ParquetGrid
from pvstream.sheets.problems import Problems
from pvstream.sheets.units import Unit, kind_of, split_unit, unit_named, units_of

log = logging.getLogger(__name__)


def _bare(text: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", split_unit(text)[0]).lower())


class Sheet:
    """The rows under the header that names the `required` columns. Columns that are not `known` are passed over."""

    def __init__(self, path: Path, required: Sequence[str], known: Sequence[str], quiet: bool = False) -> None:
        self.path, self.numbers = path, Numbers()
        ours = {_bare(name): name for name in known}

        def is_header(cells: list[str]) -> bool:
            return set(required) <= {ours.get(_bare(cell)) for cell in cells}

        self.grid: Grid = (
            ParquetGrid(path) if path.suffix.lower() == ".parquet" else TextGrid(path, is_header=is_header)
        )
        if (row := next((n for n, cells in enumerate(self.grid.head) if is_header(cells)), None)) is None:
            raise InputError(f"{path} has no header row with the columns {', '.join(required)}")
        self.header, self.start = self.grid.head[row], row + 1
        exact = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in self.header]
        names = [ours.get(_bare(cell), "") for cell in self.header]
        names = [name if name == own or name not in exact else "" for name, own in zip(names, exact, strict=True)]
        if twice := sorted({name for name in names if name and names.count(name) > 1}):
            raise InputError(f"{path} has the column {twice[0]} twice")
        self.columns = {name: n for n, name in enumerate(names) if name}
        self._units = {name: self._unit(name, n) for name, n in self.columns.items()}
        self.start += self._has_unit_row()
        if not quiet:
            self._warn(ours)

    def _warn(self, ours: dict[str, str]) -> None:
        path = self.path
        if isinstance(self.grid, TextGrid) and self.grid.doubtful_word:
            reading = f"is read as {self.grid.encoding}, which gives {self.grid.doubtful_word!r}"
            log.warning("%s is not in UTF-8 and %s. If that is wrong, save it as 'CSV UTF-8'.", path, reading)
        for cell in (cell for cell in self.header if _bare(cell) not in ours):
            unused = [bare for bare, name in ours.items() if name not in self.columns]
            if near := difflib.get_close_matches(_bare(cell), unused, 1, 0.85):
                log.warning("%s: the column %r is not read. Did you mean %s?", path, cell, ours[near[0]])

    def _has_unit_row(self) -> bool:
        below = next(iter(self.grid.head[self.start :]), [])
        return any(map(unit_named, below)) and not any(below[self.columns["array_id"] :][:1])

    def _unit(self, name: str, column: int) -> Unit | None:
        unit, kind = split_unit(self.header[column])[1], kind_of(name)
        if unit is None and self._has_unit_row():
            unit = unit_named("".join(self.grid.head[self.start][column:][:1]))
        if kind is None:
            return Unit("%", "other", 0.01) if name == "gamma_pdc" and unit and unit.name == "%" else None
        if unit and unit.kind != kind:
            raise InputError(f"{self.path} gives {name} in {unit.name}, which is no unit of {kind}")
        return unit or units_of(kind)[0]

    def batches(self, problems: Problems, only: str | None = None) -> Iterator[tuple[dict[str, pa.Array], np.ndarray]]:
        """Cells by column name, and their line numbers."""
        wanted = {name: n for name, n in self.columns.items() if only in (None, name)}
        for batch in self.grid.batches(self.start, len(self.header), list(wanted.values()), problems):
            cells = {name: batch.columns[n] for name, n in wanted.items()}
            ids = {name: as_ids(cells[name]) for name in cells if name.endswith("_id") or name == "group"}
            yield cells | ids, batch.lines
        if only is None and (doubt := self.numbers.doubt(self.grid)):
            log.warning("%s: %s is read as a fraction. If its point parts thousands, take it out.", self.path, doubt)

    def values(self, name: str, cells: pa.Array, complain: Complaint, small: bool = False) -> np.ndarray:
        """A column's numbers, in our own unit."""
        unit = self._units[name]
        values = self.numbers.read(cells, unit, complain, small)
        return values if unit is None else unit.convert(values)
