"""The sheets of an Excel or OpenDocument workbook, as grids."""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from pvstream.errors import InputError
from pvstream.sheets.grid import CELLS_AT_ONCE, HEAD_ROWS, Batch, batch_of, check_width
from pvstream.sheets.problems import Problems

MOST_BYTES = 500_000_000
MOST_CELLS = 30_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')


def _check_size(path: Path) -> None:
    """A sheet is read whole, as a rectangle, so both its bytes and its farthest cell are bounded first."""
    advice = "save it as CSV, which has no such limit"
    if not zipfile.is_zipfile(path):
        if path.stat().st_size > MOST_BYTES:
            raise InputError(f"{path} is over the limit of {MOST_BYTES // 10**6} MB for a workbook: {advice}")
        return
    with zipfile.ZipFile(path) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > MOST_BYTES:
            raise InputError(
                f"{path} unpacks to {size // 10**6:,} MB, over the limit of {MOST_BYTES // 10**6}: {advice}"
            )
        for name in (name for name in archive.namelist() if re.search(r"worksheets/[^/]+\.xml$", name)):
            width = height = 0
            with archive.open(name) as part:
                while block := part.read(1 << 22):
                    if cells := _FILLED_CELL.findall(block):
                        letters = max({letters for letters, _ in cells}, key=lambda each: (len(each), each))
                        width = max(width, sum((c - 64) * 26**n for n, c in enumerate(reversed(letters))))
                        height = max(height, int(cells[-1][1]))
                    check_width(str(path), width)
                    if width * height > MOST_CELLS:
                        raise InputError(f"{path} has a sheet over the limit of {MOST_CELLS:,} cells: {advice}")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." else text  # 1.234 is a fraction here, whatever the text cells use
    if isinstance(cell, datetime):
        return str((cell + timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(cell, timedelta):
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell).strip()


class SheetGrid:
    row_word, form = "row", "workbook"

    def __init__(self, path: Path, sheet: str, alone: bool) -> None:
        self.path, self.sheet, self.done = path, sheet, 0.0
        self.name = str(path) if alone else f"{path}, sheet {sheet}"
        self.head = [[_text(cell) for cell in row] for row in islice(self._rows(), HEAD_ROWS)]
        check_width(self.name, max(map(len, self.head), default=0))

    def _rows(self) -> Iterator[list]:
        with CalamineWorkbook.from_path(self.path) as book:
            sheet = book.get_sheet_by_name(self.sheet)
        for done, row in enumerate(sheet.iter_rows() if sheet.height else ()):
            self.done = done / (sheet.total_height + 1)
            yield row

    def batches(self, start: int, width: int, wanted: Sequence[int], problems: Problems) -> Iterator[Batch]:
        rows = (
            (line, [_text(row[n]) for n in wanted]) for line, row in islice(enumerate(self._rows(), 1), start, None)
        )
        filled = (row for row in rows if any(row[1]))
        while some := list(islice(filled, CELLS_AT_ONCE // len(wanted))):
            lines, cells = zip(*some, strict=True)
            batch = batch_of(cells, lines, range(len(wanted)))
            yield Batch(dict(zip(wanted, batch.columns.values(), strict=True)), batch.lines)


def open_workbook(path: Path) -> list[SheetGrid]:
    try:
        _check_size(path)
        with CalamineWorkbook.from_path(path) as book:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        return [SheetGrid(path, name, len(names) == 1) for name in names]
    except (CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError, OSError) as error:
        raise InputError(f"Cannot read {path} as a workbook ({error}): unpack it, or save it as CSV") from None
