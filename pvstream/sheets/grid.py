"""A table as rows of cells, before anything is known of its header; and delimited text as one."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Protocol, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pa_csv

from pvstream.errors import InputError
from pvstream.sheets.encoding import encoding_of
from pvstream.sheets.problems import Problems

MOST_COLUMNS = 10_000
HEAD_ROWS = 200
CELLS_AT_ONCE = 1_500_000
_LONGEST_LINE = 1 << 20
_BLOCK = 1 << 23
_RARE_SHARE, _SCATTERED_SHARE = 0.01, 0.1
_SEPARATORS = "\t;|,"
_WHOLE_CELL = re.compile(r"[^\t;|,]+|[-+]?[\d., ]*\d")

IsHeader = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Batch:
    """Some rows: the wanted columns by position, and each row's number in the file."""

    columns: dict[int, pa.Array]
    lines: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    def text(self, column: int) -> pa.Array:
        return as_text(self.columns[column])

    def take(self, rows: np.ndarray) -> "Batch":
        return Batch({n: column.take(rows) for n, column in self.columns.items()}, self.lines[rows])


class Grid(Protocol):
    path: Path
    name: str
    """The file, and the sheet within it, for messages."""
    form: str
    """How it is stored, in a few words."""
    row_word: str
    head: list[list[str]]
    """The first rows, as trimmed text."""
    done: float
    """The share of it that `batches` has read."""

    def batches(self, start: int, width: int, wanted: Sequence[int], problems: Problems) -> Iterator[Batch]:
        """The rows that hold anything, from row `start` of the head on. `width` is the header's."""


def as_text(column: pa.Array) -> pa.Array:
    return column.cast(pa.string()).fill_null("")


def as_ids(column: pa.Array) -> pa.Array:
    """Text without the wrapping that keeps a spreadsheet from taking it for a number or a formula."""
    coded = as_text(column).dictionary_encode()
    texts = pc.replace_substring_regex(coded.dictionary, r"""^="(.*)"$|^'([-+=@].*)$""", r"\1\2")
    return texts.take(coded.indices)


def check_width(name: str, width: int) -> None:
    if width > MOST_COLUMNS:
        raise InputError(f"{name} has {width:,} columns, over the limit of {MOST_COLUMNS:,}: export fewer at a time")


def batch_of(rows: Sequence[Sequence[str]], lines: Sequence[int], wanted: Sequence[int]) -> Batch:
    columns = {n: pa.array([row[n] if n < len(row) else "" for row in rows], pa.string()) for n in wanted}
    return Batch(columns, np.array(lines, np.int64))


def _rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, and the index of its first line. A quote that is never closed costs no line but its own."""
    done = 0
    while done < len(lines):
        base, rest = done, (lines[n] for n in range(done, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                yield done, [cell.strip() for cell in row]
                done = base + reader.line_num
        except csv.Error:
            line = lines[done][: csv.field_size_limit()]
            line = line.replace('"', "") if line.count('"') % 2 else line
            yield done, [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
            done += 1


def _separator(lines: list[str], is_header: IsHeader | None) -> str:
    """The one that gives the header, or leaves most cells whole. A `sep=` line may be stale, so is not asked."""
    for separator in _SEPARATORS:
        if is_header and any(is_header(row) for _, row in _rows(lines[:30], separator) if len(row) > 1):
            return separator

    def whole_cells(separator: str) -> int:
        rows = (row for _, row in _rows(lines[:60], separator) if len(row) > 1)
        return sum(not cell or bool(_WHOLE_CELL.fullmatch(cell)) for row in rows for cell in row[:200])

    best = max(_SEPARATORS, key=whole_cells)
    return best if whole_cells(best) else " "


def _are_torn(short: np.ndarray) -> bool:
    """Whether short rows were cut off. A writer that drops empty cells at a row's end does so often, or in runs."""
    in_runs = (short[1:] & short[:-1]).sum()
    rare, scattered = max(1, _RARE_SHARE * len(short)), _SCATTERED_SHARE * len(short)
    return bool(short.sum() <= rare or (short.sum() <= scattered and in_runs < short.sum() / 2))


class TextGrid:
    """CSV and its kin. With `even`, a rare short row is taken as cut off and not as ending in empty cells."""

    row_word = "line"

    def __init__(
        self, path: Path, encoding: str | None = None, even: bool = False, is_header: IsHeader | None = None
    ) -> None:
        self.path, self.name, self.done, self._even = path, str(path), 0.0, even
        try:
            self.encoding, self.doubtful_word = encoding_of(path, encoding)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}") from None
        with self._open() as file:
            lines = [self._line(file) for _ in range(HEAD_ROWS)]
        if not "".join(lines).strip():
            raise InputError(f"{path} is empty")
        check_width(self.name, 1 + max(line.count(mark) // (1 + (mark == ",")) for line in lines for mark in ",;\t"))
        self.separator = _separator(lines, is_header)
        self._starts, self.head = map(list, zip(*_rows([line for line in lines if line], self.separator), strict=True))
        check_width(self.name, max(map(len, self.head)))
        parted = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces"}.get(self.separator, self.separator)
        self.form = f"{self.encoding.removesuffix('-sig')}, {parted}"

    @contextmanager
    def _open(self) -> Iterator[io.TextIOWrapper]:
        try:
            with self.path.open(encoding=self.encoding) as file:
                yield file
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}") from None
        except UnicodeError:
            raise InputError(f"{self.path} is not all in {self.encoding}: save it as 'CSV UTF-8'") from None

    def _line(self, file: TextIO) -> str:
        if len(line := file.readline(_LONGEST_LINE)) == _LONGEST_LINE:
            limits = f"{_LONGEST_LINE:,} characters or {MOST_COLUMNS:,} columns"
            raise InputError(f"{self.path} has a line over the limit of {limits}")
        return line.replace("\0", "").lstrip("\ufeff")

    def _block(self, file: TextIO) -> str:
        """Whole lines, and whole quoted cells."""
        block = file.read(_BLOCK).replace("\0", "") + self._line(file)
        quotes, more = block.count('"'), list[str]()
        while quotes % 2 and len(more) < 100 and (line := self._line(file)):
            quotes += line.count('"')
            more.append(line)
        return block + "".join(more)

    def _regular(self, block: str, width: int, wanted: Sequence[int], first: int) -> Batch | None:
        """Arrow's reading of a block, if every line of it is one full row."""
        names = [str(n) for n in range(max(width, len(next(_rows([block.partition("\n")[0]], self.separator))[1])))]
        if self.separator == " " or f'{self.separator} "' in block:
            return None
        try:
            table = pa_csv.read_csv(
                pa.BufferReader(block.encode()),
                pa_csv.ReadOptions(column_names=names, use_threads=False, block_size=8 * _BLOCK),
                pa_csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pa_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[n] for n in wanted] + names[width:],
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != block.count("\n") + (block[-1] != "\n"):
            return None
        if any(pc.max(pc.binary_length(table[name])).as_py() for name in names[width:]):
            return None
        columns = {n: pc.utf8_trim_whitespace(table[names[n]].combine_chunks()) for n in wanted}
        filled = np.zeros(len(table), bool)
        for column in columns.values():
            if not filled.all():
                filled |= pc.binary_length(column).to_numpy() > 0
        batch = Batch(columns, first + np.arange(len(table)))
        return batch if filled.all() else batch.take(np.flatnonzero(filled))

    def _ragged(self, block: str, width: int, wanted: Sequence[int], first: int, problems: Problems) -> Batch:
        rows = [(first + n, row) for n, row in _rows(io.StringIO(block).readlines(), self.separator) if any(row)]
        cut_off = self._even and _are_torn(np.array([len(row) < width for _, row in rows], bool))
        kept = {}
        for line, row in rows:
            if any(row[width:]) or (cut_off and len(row) < width):
                reason = f"it has {len(row)} cells under {width} columns, so the row is left out"
                problems.add(f"{self.path}, line {line}: {reason}", (self.name, "cells"))
            else:
                kept[line] = row
        return batch_of(list(kept.values()), list(kept), wanted)

    def batches(self, start: int, width: int, wanted: Sequence[int], problems: Problems) -> Iterator[Batch]:
        if start >= len(self.head):
            return
        with self._open() as file:
            line, size = 1 + sum(1 for _ in islice(file, self._starts[start])), self.path.stat().st_size
            while block := self._block(file):
                batch = self._regular(block, width, wanted, line) or self._ragged(block, width, wanted, line, problems)
                line, self.done = line + block.count("\n"), os.lseek(file.fileno(), 0, os.SEEK_CUR) / size
                if len(batch):
                    yield batch
