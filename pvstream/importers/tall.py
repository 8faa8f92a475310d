"""A table with one value a row and a column that names its signal, as historians export, turned into a wide one."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.importers.header import Header, read_header
from pvstream.importers.names import Name, read_name
from pvstream.sheets.grid import HEAD_ROWS, Batch, Grid, check_width
from pvstream.sheets.numbers import is_number
from pvstream.sheets.problems import Problems

_MOSTLY = 0.5


def _telling(batch: Batch, keys: list[int], others: list[int]) -> list[int]:
    """The first of the other columns that has few values, and ends most repeats of the keys."""
    if not others:
        return []
    texts = pd.DataFrame({n: batch.text(n).to_pandas() for n in (*keys, *others)})
    if (repeats := texts.duplicated(keys).mean()) < _MOSTLY / 2:
        return []
    few = (n for n in others if texts[n].nunique() < _MOSTLY * len(texts))
    return [n for n in few if texts.duplicated([*keys, n]).mean() < _MOSTLY * repeats][:1]


class _Widened:
    def __init__(self, grid: Grid, header: Header, keys: list[int], signal: list[int], value: int) -> None:
        """Any other column is kept too if it tells two values of one signal and time apart, as a sensor's id does."""
        self._grid, self._header, self._keys, self._signal, self._value = grid, header, keys, signal, value
        self.path, self.name, self.row_word = grid.path, grid.name, grid.row_word
        self.form, self.done = f"{grid.form}, one value a row", 0.0
        self._signals: dict[str, int] = {}
        others = [n for n in range(len(header.columns)) if n not in (*keys, *signal, value)]
        others = [n for n in others if not header.columns[n].name.tags & {"value", "time"}]
        for batch in grid.batches(
            header.start, len(header.columns), [*signal, *keys * bool(others), *others], Problems()
        ):
            self._signals |= dict.fromkeys(pd.unique(self._labels(batch)), 0)
            check_width(grid.name, len(self._signals))
            keys += _telling(batch, [*keys, *signal], [n for n in others if n not in keys])
        self._signals = {label: n for n, label in enumerate(self._signals, len(keys))}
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


def _value_columns(names: dict[int, Name], rows: list[list[str]]) -> list[int]:
    """Those called a value, or in a table that measures nothing by name, a state. Of several, those with numbers."""
    values = [n for n, name in names.items() if "value" in name.tags and not name.quantity]
    if not values and all(name.quantity in (None, "status") and not name.unit for name in names.values()):
        values = [n for n, name in names.items() if name.quantity == "status"]
    return values if len(values) == 1 else [n for n in values if any(is_number(row[n]) for row in rows)]


def widened(grid: Grid, header: Header) -> tuple[Grid, Header]:
    """As they are, unless the table is tall."""
    names = {n: column.name for n, column in enumerate(header.columns) if n not in header.time}
    rows = [row for row in grid.head[header.start :] if len(row) >= len(header.columns)]
    if len(values := _value_columns(names, rows)) != 1:
        return grid, header
    units = [n for n, name in names.items() if header.columns[n].label.lower() in ("unit", "units", "einheit", "uom")]
    free = [n for n in names if n not in values + units and not names[n].quantity]
    signals = [n for n in free if any(read_name(cell).quantity for cell in {row[n] for row in rows})]
    # A file in the order of its signals may begin with one that means nothing to us.
    if not (signals := signals or [n for n in free if "signal" in names[n].tags and names[values[0]].quantity]):
        return grid, header
    ids = [n for n, name in names.items() if name.tags & {"device", "plant"} and n not in units + signals[:1]]
    wide = _Widened(grid, header, header.time + ids, signals[:1] + units[:1], values[0])
    return wide, read_header(wide)
