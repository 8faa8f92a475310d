"""A data folder: arrays.csv, and any number of Parquet or CSV files under readings/."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.errors import InputError
from pvstream.records.fleet import Fleet
from pvstream.records.reading import first_of_each, micros, only_ghi
from pvstream.records.schema import pack, unpack
from pvstream.records.time import NEVER, TICKS_PER_DAY, tick_of_micros
from pvstream.sheets.problems import Problems
from pvstream.store.files import Spellings, read_file
from pvstream.store.registry import read_arrays

IMPORTED = "imported.parquet"
"""The file under readings/ that `pvstream import` writes."""

_ROWS_AT_ONCE = 1_000_000


def reading_files(path: Path) -> list[Path]:
    """In the order in which they count where they overlap: by name, and what was imported last."""
    if not (path / "arrays.csv").is_file():
        raise InputError(f"{path} is not a data folder: it has no arrays.csv")
    found = sorted((path / "readings").rglob("*"), key=lambda file: (file.name == IMPORTED, file))
    files = [f for f in found if f.suffix.lower() in (".parquet", ".csv") and f.is_file() and f.name[0] not in "._"]
    if not files:
        raise InputError(f"{path / 'readings'} holds no Parquet or CSV files")
    return files


class Folder:
    """Reads the files once, in whatever order they are, into a temporary spool that gives them back in time order."""

    def __init__(self, path: Path) -> None:
        files = reading_files(path)
        self.path = path
        self.arrays, bad_arrays = read_arrays(path / "arrays.csv")
        self.fleet = Fleet(self.arrays)
        self.problems = Problems(bad_arrays)
        self.first, self.stop, self.rows = NEVER, 0, 0
        self._window = TICKS_PER_DAY * int(np.clip(_ROWS_AT_ONCE / TICKS_PER_DAY / len(self.fleet), 1, 60))
        self._spool = tempfile.TemporaryDirectory(prefix="pvstream-")
        self._pieces: dict[int, list[Path]] = defaultdict(list)
        spellings = Spellings(self.arrays["plant_id"].to_pylist() + self.arrays["array_id"].to_pylist())
        for file in files:
            try:
                for table in read_file(file, self.fleet.zones, self.problems, spellings):
                    self._add(table, file)
            except InputError as error:
                self.problems.add(str(error))
        if self.rows == 0:
            raise InputError(f"{path} holds no usable readings" + "".join(f". {p}" for p in self.problems.lines()[:1]))

    def __enter__(self) -> "Folder":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._spool.cleanup()

    def _add(self, table: pa.Table, file: Path) -> None:
        if len(table) == 0:
            return
        if (unknown := np.flatnonzero((self.fleet.locate(table) < 0) & ~only_ghi(table))).size:
            plant, array = (table[name][unknown[0]].as_py() for name in ("plant_id", "array_id"))
            example = f"{file}: array {array} of plant {plant} is not in arrays.csv, so it is not judged"
            if array[0] == "0" and array.lstrip("0") in self.arrays["array_id"].to_pylist():
                example += f"; {array.lstrip('0')} is, so a spreadsheet may have dropped its leading zeros"
            self.problems.add(example, (file, "unknown"), len(unknown))
        ticks = tick_of_micros(micros(table))
        self.first, self.stop = min(self.first, int(ticks.min())), max(self.stop, int(ticks.max()) + 1)
        windows = ticks // self._window
        for window in np.unique(windows).tolist():
            piece = Path(self._spool.name) / f"{window}-{len(self._pieces[window])}"
            piece.write_bytes(pack(table.filter(windows == window)))
            self._pieces[window].append(piece)
        self.rows += len(table)

    def readings(self, start: int = 0, stop: int = NEVER, plants: pa.Array | None = None) -> Iterator[pa.Table]:
        """The readings of the ticks from `start` to `stop`, in time order, the first of each array and time."""
        for window in sorted(self._pieces):
            if window * self._window < stop and start < (window + 1) * self._window:
                pieces = (unpack(piece.read_bytes()) for piece in self._pieces[window])
                table = pa.concat_tables(
                    p if plants is None else p.filter(pc.is_in(p["plant_id"], plants)) for p in pieces
                )
                stamps = micros(table)
                order = np.argsort(stamps, kind="stable")
                low, high = np.searchsorted(tick_of_micros(stamps[order]), [start, stop])
                if low < high:
                    yield first_of_each(table.take(order[low:high]))
