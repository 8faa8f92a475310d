"""CSV that a spreadsheet opens as it was written."""

import csv
import io
import math
from collections.abc import Iterable
from datetime import datetime

from pvstream.records.time import iso
from pvstream.sheets.text import guarded

MEDIA_TYPE = "text/csv; charset=utf-8"


def _cell(value: object) -> object:
    if isinstance(value, str):
        return guarded(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return iso(value) if isinstance(value, datetime) else value


def to_csv(rows: Iterable[Iterable[object]]) -> bytes:
    """Text is always quoted, so a semicolon in it starts no cell. The byte-order mark tells Excel that it is UTF-8."""
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")
