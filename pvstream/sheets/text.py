"""Text on its way in from a spreadsheet, and on its way out to one."""

import re
import unicodedata
from collections.abc import Callable

import pyarrow as pa

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_INVISIBLE = str.maketrans("\u00a0\u2007\u202f", "   ", "\u200b\u2060\ufeff")


def cleaned(text: str) -> str:
    """Text as a person sees it. What is copied from a web page holds no-break and zero-width spaces."""
    return text.translate(_INVISIBLE).strip()


def loosely(name: str) -> str:
    """The same for spellings that a person would take for one name."""
    return unicodedata.normalize("NFKC", cleaned(name)).casefold().rstrip(".")


def guarded(text: str) -> str:
    """Text that a spreadsheet would run as a formula is written behind an apostrophe."""
    return f"'{text}" if _FORMULA.match(text) else text


def each_text(change: Callable[[str], str], column: pa.Array) -> pa.Array:
    """The column with each distinct text changed. Nulls stay."""
    coded = column.dictionary_encode()
    return pa.array(map(change, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)
