"""A table with one value a row and a column that names its signal, as historians export, turned into a wide one."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.importers.header import Header, read_header
from pvstream.importers.names import read_name
from pvstream.sheets.grid import HEAD_ROWS, Batch, Grid, check_width
from pvstream.sheets.problems import Problems


class _Widened:
    def __init__(self, grid: Grid, header: Header, keys: list[int], signal: list[int], value: int) -> None:
        self._grid, self._header, self._keys, self._signal, self._value = grid, header, keys, signal, value
        self.path, self.name, self.row_word = grid.path, grid.name, grid.row_word
        self.form, self.done = f"{grid.form}, one value a row", 0.0
        self._signals: dict[str, int] = {}
        for batch in grid.batches(header.start, len(header.columns), signal, Problems()):
            for label in pd.unique(self._labels(batch)):
                self._signals.setdefault(label, len(keys) + len(self._signals))
            check_width(grid.name, len(self._signals))
        width = len(keys) + len(self._signals)
        first = next(self.batches(0, width, range(width), Problems()))
        rows = zip(*(column[:HEAD_ROWS].to_pylist() for column in first.columns.values()), strict=True)
        self.head = [[header.names[n] for n in keys] + list(self._signals), *map(list, rows)]

    def _labels(self, batch: Batch) -> pd.Series:
        name, *unit = (batch.text(n).to_pandas() for n in self._signal)
        return name.where(unit[0] == "", name + " (" + unit[0] + ")") if unit else name

    def batches(self, start: int, width: int, wanted: Sequence[int], problems: Problems) -> Iterator[Batch]:
        read = [*self._keys, *self._signal, self._value]
        for batch in self._grid.batches(self._header.start, len(self._header.columns), read, problems):
            self.done = self._grid.done
            keys = pd.DataFrame({n: batch.text(n).to_pandas() for n in self._keys})
            column = self._labels(batch).map(self._signals).to_numpy()
            keys["again"] = keys.assign(column=column).groupby([*self._keys, "column"]).cumcount()
            row = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
            firsts, values = np.unique(row, return_index=True)[1], batch.text(self._value)
            columns = {}
            for n in wanted:
                if n < len(self._keys):
                    columns[n] = batch.text(self._keys[n]).take(firsts)
                else:
                    source = np.full(len(firsts), -1)
                    source[row[column == n]] = np.flatnonzero(column == n)
                    columns[n] = values.take(pa.array(source, mask=source < 0)).fill_null("")
            yield Batch(columns, batch.lines[firsts])


def widened(grid: Grid, header: Header) -> tuple[Grid, Header]:
    """As they are, unless the table is tall."""
    names = {n: column.name for n, column in enumerate(header.columns) if n not in header.time}
    values = [n for n, name in names.items() if "value" in name.tags and not name.quantity]
    rows = [row for row in grid.head[header.start :] if len(row) >= len(header.columns)]

    def names_signals(n: int) -> bool:
        return any(read_name(cell).quantity for cell in {row[n] for row in rows})

    units = [n for n, name in names.items() if header.columns[n].label.lower() in ("unit", "units", "einheit", "uom")]
    signals = [n for n in names if n not in values + units and not names[n].quantity and names_signals(n)]
    if len(values) != 1 or not signals:
        return grid, header
    ids = [n for n, name in names.items() if name.tags & {"device", "plant"} and n not in units + signals[:1]]
    wide = _Widened(grid, header, header.time + ids, signals[:1] + units[:1], values[0])
    return wide, read_header(wide)
