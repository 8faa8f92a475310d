"""Numbers as people write them. 1,234 and 1.234 are read by what the file's other numbers prove, or not at all."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.sheets.grid import Grid, TextGrid
from pvstream.sheets.units import Unit, unit_named

MISSING = {"", "-", "--", "---", "–", "—", "na", "n/a", "#n/a", "#nv", "n.a.", "nan", "null", "none", "inf", "-inf"}
MISSING |= {"unavailable", "unknown"}
_MISSING = pa.array(sorted({spelling for word in MISSING for spelling in (word, word.upper(), "NaN", "None")}))
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SPELLED = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}]\d{{2,3}})*[{other}]\d{{3}})([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}
_WITH_UNIT = re.compile(r"(.*[\d.,])\s*([^\d\s.,].{0,7})")
_LOOKED_AT, _VOTES = 4000, 25

Complaint = Callable[[int, str, int], None]
"""Takes the first row that is wrong, the reason, and how many rows are."""


def plain(text: str) -> tuple[str, Unit | None]:
    """A cell's digits and marks, without spaces between thousands and the like; and its unit, if it has one."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip("'=\" ")
    unit = None
    if (found := _WITH_UNIT.fullmatch(text)) and (unit := unit_named(found[2])):
        text = found[1]
    text = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)
    return re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", text), unit


def is_number(text: str) -> bool:
    digits = plain(text)[0]
    return any(c.isdigit() for c in digits[:3]) and any(form.fullmatch(digits) for form in _SPELLED.values())


def _marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove."""
    proofs = ([mark for mark, form in _SPELLED.items() if form.fullmatch(plain(text)[0])] for text in texts)
    return {marks[0] for marks in proofs if len(marks) == 1}


def _telling(column: pa.Array) -> list[str]:
    if not pa.types.is_string(column.type):
        return []
    marked = pc.unique(column.filter(pc.match_substring_regex(column, r"\d[.,]\d")))
    return marked.filter(pc.invert(pc.match_substring_regex(marked, f"^{_EITHER.pattern}$")))[:20].to_pylist()


class Numbers:
    """Reads the number columns of one file. `mark` is its decimal mark, once given or proved."""

    def __init__(self, mark: str | None = None) -> None:
        self.mark = mark
        self._assumed = ""

    def doubt(self, grid: Grid) -> str | None:
        """A cell such as 1.234 that was read as a fraction with no proof, in a file that may have decimal commas."""
        likely = isinstance(grid, TextGrid) and grid.separator in ";\t"
        return self._assumed if likely and self.mark is None and _EITHER.fullmatch(self._assumed) else None

    def learn(self, columns: Iterable[pa.Array]) -> None:
        if self.mark is None:
            spread = (column[:: 1 + len(column) // _LOOKED_AT] for column in columns)
            votes = list(islice((mark for column in spread for mark in _marks(_telling(column))), _VOTES))
            self.mark = max(".,", key=votes.count) if votes else None

    def _one(self, text: str, mark: str | None, ungrouped: bool, small: bool) -> float:
        if either := _EITHER.fullmatch(text):
            if small or either[1] == mark or (mark is None and (ungrouped or either[1] == ".")):
                return float(text.replace(",", "."))
            if mark is None or ungrouped:
                raise ValueError(f"{text!r} could hold a decimal mark or a thousands separator")
        for own in sorted(_SPELLED, key=lambda each: each != mark):
            if _SPELLED[own].fullmatch(text) and any(c.isdigit() for c in text):
                return float(text.replace("," if own == "." else ".", "").replace(",", "."))
        raise ValueError(f"{text[:40]!r} is not a number")

    def _each(self, column: pa.Array, unit: Unit | None, small: bool, complain: Complaint) -> np.ndarray:
        coded = column.fill_null("").dictionary_encode()
        cells, codes = [plain(text) for text in coded.dictionary.to_pylist()], coded.indices.to_numpy()
        own = _marks(_telling(column))
        mark = own.pop() if len(own) == 1 else self.mark
        ungrouped = any(re.match(r"-?\d{4}", text) for text, _ in cells)
        values, wrong = np.full(len(cells), np.nan), {}
        for n, (text, written) in enumerate(cells):
            try:
                if text.lower() not in MISSING:
                    values[n] = self._one(text, mark, ungrouped, small)
                if written and written != unit:
                    if unit is None or written.kind != unit.kind:
                        raise ValueError(f"{coded.dictionary[n].as_py()!r} is in the wrong kind of unit")
                    values[n] = (values[n] * written.factor + written.offset - unit.offset) / unit.factor
            except ValueError as error:
                values[n], wrong[n] = np.nan, str(error)
        doubtful = [n for n, reason in wrong.items() if "thousands" in reason]
        for kind in (doubtful, sorted(set(wrong) - set(doubtful))):
            if (rows := np.flatnonzero(np.isin(codes, kind))).size:
                complain(int(rows[0]), wrong[codes[rows[0]]], len(rows))
        return values[codes]

    def _quickly(self, column: pa.Array) -> np.ndarray | None:
        if self.mark == ",":
            if pc.any(pc.match_substring(column, ".")).as_py():
                return None
            column = pc.replace_substring(column, ",", ".")
        try:
            return column.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None

    def read(self, column: pa.Array, unit: Unit | None, complain: Complaint, small: bool = False) -> np.ndarray:
        """A column in its own unit, with NaN for what is missing or unreadable. A `small` one never has thousands."""
        if pa.types.is_floating(column.type) or pa.types.is_integer(column.type) or pa.types.is_boolean(column.type):
            values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        else:
            column = column.cast(pa.string())
            column = pc.if_else(pc.is_in(column, _MISSING), None, column)
            if self.mark is None and not small and not self._assumed:
                self._assumed = "".join(column.filter(pc.match_substring(column, "."))[:1].to_pylist())
            if (values := self._quickly(column)) is None:
                values = self._each(column, unit, small, complain)
        return np.where(np.isfinite(values), values, np.nan)
