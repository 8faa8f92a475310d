"""A Parquet file as a grid."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pvstream.errors import InputError
from pvstream.sheets.grid import CELLS_AT_ONCE, HEAD_ROWS, Batch, as_text, check_width
from pvstream.sheets.problems import Problems


class ParquetGrid:
    """Its head is the column names and the first rows. Its batches keep their types."""

    row_word, form = "row", "Parquet"

    def __init__(self, path: Path) -> None:
        self.path, self.name, self.done = path, str(path), 0.0
        with self._open() as file:
            check_width(self.name, len(file.schema_arrow))
            self._names = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
            self.head = [[name.strip() for name in self._names]]
            for batch in islice(file.iter_batches(HEAD_ROWS, columns=self._names), 1):
                cells = (as_text(c) if c.type != pa.binary() else pa.repeat("", len(c)) for c in batch.columns)
                self.head += map(list, zip(*(column.to_pylist() for column in cells), strict=True))

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            with pq.ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"Cannot read {self.path}: {error}") from None

    def batches(self, start: int, width: int, wanted: Sequence[int], problems: Problems) -> Iterator[Batch]:
        with self._open() as file:
            done, size = 0, min(250_000, 3 * CELLS_AT_ONCE // len(wanted))
            for batch in file.iter_batches(size, columns=[self._names[n] for n in wanted]):
                lines, done = done + 1 + np.arange(len(batch)), done + len(batch)
                self.done = done / file.metadata.num_rows
                yield Batch({n: batch[self._names[n]] for n in wanted}, lines)
