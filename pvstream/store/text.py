"""CSV files as spreadsheets save them. Every cell comes back as text."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from pvstream.errors import InputError

_SEPARATORS = ",;\t|"
_TITLE_LINES = 20


def column_name(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().strip('"').lower())


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in head[:2]:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _header(path: Path, lines: list[str], required: Sequence[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            names = [column_name(cell) for cell in next(csv.reader([line], delimiter=separator), [])]
            if set(required) <= set(names):
                if twice := sorted({name for name in names if name and names.count(name) > 1}):
                    raise InputError(f"{path} has the column {twice[0]} twice")
                return number, separator, names
    raise InputError(f"{path} has no header row with the columns {', '.join(required)}")


class Sheet:
    """The rows of a CSV file under the header that names the required columns."""

    def __init__(self, path: Path, required: Sequence[str]) -> None:
        self.path, self._required = path, required
        self.names: list[str] = []
        self.separator = ","

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that holds anything, with its line number. `names` is set before the first."""
        try:
            with io.TextIOWrapper(self.path.open("rb"), _encoding(self.path), newline="") as file:
                head = list(islice(file, _TITLE_LINES))
                above, self.separator, self.names = _header(self.path, head, self._required)
                rows = csv.reader(chain(head[above + 1 :], file), delimiter=self.separator, skipinitialspace=True)
                for row in rows:
                    if any(cells := [cell.strip() for cell in row]):
                        yield above + 1 + rows.line_num, cells
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}") from None
        except UnicodeError:
            raise InputError(f"{self.path} is not in UTF-8 or UTF-16: save it as 'CSV UTF-8'") from None
        except csv.Error as error:
            raise InputError(f"{self.path} is not CSV: {error}") from None

    def fitted(self, cells: list[str]) -> list[str]:
        """A row with one cell for each column. Raises ValueError if it has more."""
        if any(cells[len(self.names) :]):
            raise ValueError(f"it has {len(cells)} cells under {len(self.names)} columns")
        return cells[: len(self.names)] + [""] * (len(self.names) - len(cells))

    def number(self, text: str) -> str:
        """A number's text with a decimal point. Raises ValueError where a comma could mean two things."""
        if "," not in text:
            return text
        if self.separator == "," or re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            raise ValueError(f"{text!r} could hold a decimal comma or a thousands separator: use a point alone")
        return text.replace(",", ".")
