"""A data folder: arrays.csv, and any number of Parquet or CSV files under readings/."""

import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from shutil import rmtree
from types import TracebackType
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.errors import InputError, PvstreamError
from pvstream.records.fleet import Fleet
from pvstream.records.reading import first_of_each, micros, only_ghi
from pvstream.records.schema import pack, unpack
from pvstream.records.time import NEVER, TICKS_PER_DAY, tick_of_micros
from pvstream.sheets.problems import Problems
from pvstream.store.files import Spellings, as_readings, read_file
from pvstream.store.registry import read_arrays
from pvstream.workers import ALONE, Workers

IMPORTED = "imported.parquet"
"""The file under readings/ that `pvstream import` writes."""

_ROWS_AT_ONCE = 1_000_000
_RUN = 500  # arrays whose readings are spooled together, so that a reader of some plants skips most others
_POSITION = "position"  # a column of the spool: the array's in the fleet, or -1


def reading_files(path: Path) -> list[Path]:
    """In the order in which they count where they overlap: by name, and what was imported last."""
    if not (path / "arrays.csv").is_file():
        raise InputError(f"{path} is not a data folder: it has no arrays.csv")
    found = sorted((path / "readings").rglob("*"), key=lambda file: (file.name == IMPORTED, file))
    files = [f for f in found if f.suffix.lower() in (".parquet", ".csv") and f.is_file() and f.name[0] not in "._"]
    if not files:
        raise InputError(f"{path / 'readings'} holds no Parquet or CSV files")
    return files


class _Piece(NamedTuple):
    """Where the spool has some readings of one run of plants."""

    run: int
    file: int
    offset: int
    size: int


@dataclass
class _Spooled:
    """What became of one file."""

    file: int
    problems: Problems = field(default_factory=Problems)
    pieces: dict[int, list[_Piece]] = field(default_factory=lambda: defaultdict(list))
    """By window of time."""
    first: int = NEVER
    stop: int = 0
    rows: int = 0


def _may_repeat(stamps: np.ndarray, positions: np.ndarray) -> bool:
    """For readings in time order, a quick test that spares most folders the search for repeats."""
    keys = np.sort((np.cumsum(np.diff(stamps, prepend=0) != 0) << 32) + positions)
    return bool((keys[1:] == keys[:-1]).any())


class Folder:
    """Reads the files once, in whatever order they are, into a temporary spool that gives them back in time order.

    Each file is a job for the `workers`. The spool is made in `scratch`, or else among the system's temporary files.
    """

    def __init__(self, path: Path, workers: Workers = ALONE, scratch: Path | None = None) -> None:
        files = reading_files(path)
        self.path, self.scratch = path, scratch
        self.arrays, bad_arrays = read_arrays(path / "arrays.csv")
        self.fleet = Fleet(self.arrays)
        self._window = TICKS_PER_DAY * int(np.clip(_ROWS_AT_ONCE / TICKS_PER_DAY / len(self.fleet), 1, 60))
        self._spool = Path(tempfile.mkdtemp(prefix="pvstream-", dir=scratch))
        weakref.finalize(self, rmtree, self._spool, ignore_errors=True)  # not by a worker's copy
        jobs = [partial(self._read, number, file) for number, file in enumerate(files)]
        done = sorted(workers.run(jobs), key=lambda spooled: spooled.file)
        self.first, self.stop = min(spooled.first for spooled in done), max(spooled.stop for spooled in done)
        self.rows, self.problems = sum(spooled.rows for spooled in done), Problems(bad_arrays)
        self._pieces: dict[int, list[_Piece]] = defaultdict(list)
        for spooled in done:
            self.problems.extend(spooled.problems)
            for window, pieces in spooled.pieces.items():
                self._pieces[window] += pieces
        if self.rows == 0:
            raise InputError(f"{path} holds no usable readings" + "".join(f". {p}" for p in self.problems.lines()[:1]))

    def __enter__(self) -> "Folder":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        rmtree(self._spool, ignore_errors=True)

    def _read(self, number: int, file: Path) -> Iterator[_Spooled]:
        for needed in (file, self._spool):
            if not needed.exists():
                raise PvstreamError(f"A worker cannot see {needed}: use a disk that all the workers share")
        spellings = Spellings(self.arrays["plant_id"].to_pylist() + self.arrays["array_id"].to_pylist())
        spooled = _Spooled(number)
        with (self._spool / str(number)).open("wb") as spool:
            try:
                for table in read_file(file, self.fleet.zones, spooled.problems, spellings):
                    if len(table):
                        self._add(self._located(table, file, spooled.problems), spool, spooled)
            except InputError as error:
                spooled.problems.add(str(error))
        yield spooled

    def _located(self, table: pa.Table, file: Path, problems: Problems) -> pa.Table:
        """With each row's position, and without the columns that are empty."""
        positions = self.fleet.locate(table)
        if (unknown := np.flatnonzero((positions < 0) & ~only_ghi(table))).size:
            plant, array = (table[name][unknown[0]].as_py() for name in ("plant_id", "array_id"))
            example = f"{file}: array {array} of plant {plant} is not in arrays.csv, so it is not judged"
            if array[0] == "0" and array.lstrip("0") in self.arrays["array_id"].to_pylist():
                example += f"; {array.lstrip('0')} is, so a spreadsheet may have dropped its leading zeros"
            problems.add(example, (file, "unknown"), len(unknown))
        filled = [name for name in table.column_names if table[name].null_count < len(table)]
        return table.select(filled).append_column(_POSITION, [positions])

    def _runs(self, plant_ids: pa.Array) -> np.ndarray:
        """A plant that is not registered goes with the first run."""
        plants = pc.index_in(plant_ids, self.fleet.plant_ids).fill_null(0).to_numpy()
        return (self.fleet.plants["start"] // _RUN)[plants]

    def _add(self, table: pa.Table, spool: BinaryIO, spooled: _Spooled) -> None:
        ticks = tick_of_micros(micros(table))
        spooled.first, spooled.stop = min(spooled.first, int(ticks.min())), max(spooled.stop, int(ticks.max()) + 1)
        spooled.rows += len(table)
        keys = (ticks // self._window << 32) + self._runs(table["plant_id"])
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            table, keys = table.take(order), keys[order]
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(keys)]):
            window, run = divmod(int(keys[start]), 1 << 32)
            spooled.pieces[window].append(_Piece(run, spooled.file, spool.tell(), spool.write(pack(table[start:stop]))))

    def _unpacked(self, piece: _Piece) -> pa.Table:
        with (self._spool / str(piece.file)).open("rb") as spool:
            spool.seek(piece.offset)
            return unpack(spool.read(piece.size))

    def readings(self, start: int = 0, stop: int = NEVER, plants: pa.Array | None = None) -> Iterator[pa.Table]:
        """The readings of the ticks from `start` to `stop`, in time order, the first of each array and time."""
        runs = set(self._runs(self.fleet.plant_ids if plants is None else plants).tolist())
        for window in sorted(self._pieces):
            pieces = [piece for piece in self._pieces[window] if piece.run in runs]
            if pieces and window * self._window < stop and start < (window + 1) * self._window:
                table = pa.concat_tables(map(self._unpacked, pieces), promote_options="default")
                ticks = tick_of_micros(stamps := micros(table))
                wanted = True if plants is None else pc.is_in(table["plant_id"], plants).to_numpy()
                rows = np.flatnonzero((start <= ticks) & (ticks < stop) & wanted)
                if len(rows):
                    table = table.take(rows := rows[np.argsort(stamps[rows], kind="stable")])
                    repeats = _may_repeat(stamps[rows], table[_POSITION].to_numpy())
                    yield as_readings(first_of_each(table) if repeats else table)
