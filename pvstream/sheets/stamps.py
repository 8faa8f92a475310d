"""A column of times as people write them, read as far as can be without knowing the date order or the zone."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.records.time import EARLIEST, LATEST
from pvstream.sheets.dates import NO_DAY, Day, folded, read_date
from pvstream.sheets.grid import as_text

DAY = 86_400_000_000
NO_TIME = np.iinfo(np.int64).min
_SPREADSHEET_EPOCH = 25_569  # 1970-01-01, in a spreadsheet's days
_PARTS = r"^(?P<before>.*?)(?P<h>\d{1,2}):(?P<m>\d\d?)(?::(?P<s>\d\d?(?:[.,]\d+)?))?(?P<after>.*)$"
_WITHOUT_COLONS = (
    (r"^((?:19|20)\d{6})[T _-]?(\d\d)(\d\d)(\d\d)(\D.*)?$", r"\1 \2:\3:\4\5"),
    (r"^((?:19|20)\d{6}|\d{4}-\d\d-\d\d)[T _:-]?(\d\d)(\d\d)([Z+-].*)?$", r"\1 \2:\3\4"),
    (r"^([^:]{6,}[ T_])(\d\d?)[.-](\d\d)[.-](\d\d)( ?[^\d].*)?$", r"\1\2:\3:\4\5"),
    (r"^([^:]{6,}[ T_])(\d\d?)[.h时時](\d\d)分?( [^\d]*)?$", r"\1\2:\3\4"),
    (r"^([^:]*\d{4}[^:]*\d[ T]|[\d./-]{6,} )(\d\d?)( ?[AaPp][Mm]|Z|[+-]\d\d:?\d\d)?$", r"\1\2:00\3"),
)
_HALF_DAY = re.compile(r"(?<![a-z])(?:(a\.? ?m\.?|上午|午前|오전)|(p\.? ?m\.?|下午|午後|오후))(?![a-z])")
_OFFSET = re.compile(
    r"\s*\(?(?:(?:utc|[a-z]{2,3}t)? ?([-+])(\d\d?):?(\d\d)?(?::00)?|utc|gmt|z)\)?(?![a-z\d])"
    r"(\[.*\]| \(\D*\))?"  # the zone's name, as Java and JavaScript add it
)
# Abbreviations that mean one offset wherever they are used. IST, CST, BST and the like leave it to the zone.
_HOURS = {"wet": 0.0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "sast": 2}
_HOURS |= {"aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5, "awst": 8, "nzst": 12, "nzdt": 13}
_HOURS |= {"est": -5, "edt": -4, "pst": -8, "mst": -7, "mdt": -6, "pdt": -7}
_SEASON = re.compile(r"(?<![a-z])(?:(dst|bst|cdt)|cst|ist|uhr|h)(?![a-z])")


@dataclass(frozen=True)
class Stamps:
    days: np.ndarray
    """For each row, its Day."""
    clock: np.ndarray
    """Microseconds after midnight."""
    offset: np.ndarray
    """Seconds ahead of UTC, or NaN where the stamp does not say."""
    summer: np.ndarray
    """Whether it is marked as summer time."""

    def distinct(self) -> set[Day]:
        days = self.days[np.diff(self.days, axis=0, prepend=NO_DAY).any(axis=1)]
        return {(a, b, c) for a, b, c in np.unique(days, axis=0).tolist() if max(a, b, c) != NO_DAY}

    def take(self, rows: np.ndarray) -> "Stamps":
        return Stamps(self.days[rows], self.clock[rows], self.offset[rows], self.summer[rows])

    def forget(self, rows: np.ndarray) -> None:
        """These rows are to be left out."""
        self.days[rows] = NO_DAY

    def wall(self, order: int) -> np.ndarray:
        """What the clock showed, as microseconds since 1970, or NO_TIME."""
        return np.where(self.days[:, order] == NO_DAY, NO_TIME, self.days[:, order].astype(np.int64) * DAY + self.clock)


@lru_cache(100_000)
def _around_clock(text: str) -> tuple[float, ...]:
    """From what stands before and after the clock: the Day, the hours that AM or PM adds, the offset and summer."""
    before, _, after = folded(text).replace("−", "-").partition("\n")
    half, offset = np.nan, np.nan
    if found := _HALF_DAY.search(f"{before} {after}"):
        half, before, after = 12 if found[2] else 0, _HALF_DAY.sub(" ", before), _HALF_DAY.sub(" ", after)
    if found := _OFFSET.match(after):
        seconds = 3600 * int(found[2] or 0) + 60 * int(found[3] or 0)
        offset, after = -seconds if found[1] == "-" else seconds, after[found.end() :]
    for word in set(re.findall("[a-z]+", after)) & set(_HOURS):
        offset, after = 3600 * _HOURS[word] if np.isnan(offset) else offset, after.replace(word, " ")
    summer = any(found[1] for found in _SEASON.finditer(after))
    day = read_date(f"{before} {_SEASON.sub(' ', after)}") if not abs(offset) > 86_400 else (NO_DAY,) * 3
    return *day, half, offset, summer


def _of_micros(micros: np.ndarray, offset: np.ndarray) -> Stamps:
    sound = (micros >= EARLIEST.timestamp() * 1e6) & (micros < LATEST.timestamp() * 1e6)
    days = np.where(sound, micros // DAY, NO_DAY).astype(np.int32)
    return Stamps(np.repeat(days[:, None], 3, axis=1), micros % DAY, offset, np.zeros(len(days), bool))


def _of_numbers(numbers: np.ndarray) -> Stamps:
    """Unix times of any resolution, which are UTC, and a spreadsheet's days, which are local."""
    serial = numbers < 80_000
    scale = np.select([numbers > 1e17, numbers > 1e14, numbers > 1e11], [1e-3, 1, 1e3], 1e6)
    micros = np.where(serial, np.round((numbers - _SPREADSHEET_EPOCH) * 86_400) * 1e6, np.round(numbers * scale))
    return _of_micros(np.clip(np.nan_to_num(micros), 0, 9e18).astype(np.int64), np.where(serial, np.nan, 0.0))


def _floats(texts: pa.Array) -> np.ndarray:
    texts = pc.replace_substring(pc.if_else(pc.equal(texts, ""), "0", texts), ",", ".")
    return texts.cast(pa.float64()).fill_null(0).to_numpy()


def _of_words(texts: pa.Array) -> Stamps:
    if not pc.all(pc.match_substring_regex(texts, r"[ T]\d\d?:\d\d")).as_py():
        texts = pc.utf8_normalize(texts, "NFKC")
        for pattern, replacement in _WITHOUT_COLONS:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    parts = pc.extract_regex(texts, _PARTS)
    before, hour, minute, second, after = parts.flatten()
    around = pc.coalesce(pc.binary_join_element_wise(before, after, "\n"), texts).dictionary_encode()
    read = np.array([_around_clock(text[:100]) for text in around.dictionary.to_pylist()])[around.indices.to_numpy()]
    hours, minutes, seconds, half = _floats(hour), _floats(minute), _floats(second), read[:, 3]
    hours = np.where(np.isnan(half) | (hours > 12), hours, hours % 12 + half)
    clock = np.round((hours * 3600 + minutes * 60 + seconds) * 1e6).astype(np.int64)
    sound = (minutes < 60) & (seconds < 61) & (clock <= DAY)
    days, numeric = np.where(sound[:, None], read[:, :3], NO_DAY).astype(np.int32), r"^\d+([.,]\d+)?([eE]\+?\d+)?$"
    stamps = Stamps(days, clock, read[:, 4], read[:, 5] > 0)
    rows = np.flatnonzero(pc.match_substring_regex(texts, numeric).to_numpy(False) & (days.max(axis=1) == NO_DAY))
    if rows.size:
        counted = _of_numbers(_floats(texts.take(rows)))
        stamps.days[rows], stamps.clock[rows], stamps.offset[rows] = counted.days, counted.clock, counted.offset
    return stamps


def _of_timestamps(column: pa.Array) -> Stamps:
    micros = column.cast(pa.timestamp("us", column.type.tz), safe=False).cast(pa.int64()).fill_null(0).to_numpy()
    return _of_micros(micros, np.full(len(column), 0.0 if column.type.tz else np.nan))


def read_stamps(column: pa.Array, clocks: pa.Array | None = None) -> Stamps:
    """`clocks` are the times of day, where the file gives them a column of their own."""
    if clocks is not None:
        dates = pc.replace_substring_regex(as_text(column), r"[ T]0?0:00(:00(\.0+)?)?$", "")
        times = pc.replace_substring_regex(as_text(clocks), r"^(1899|1900|1970)-\d\d-\d\d[ T]", "")
        column = pc.if_else(pc.equal(times, ""), "", pc.binary_join_element_wise(dates, times, " "))
    if pa.types.is_timestamp(column.type):
        return _of_timestamps(column)
    coded = as_text(column).dictionary_encode()
    texts, rows = pc.utf8_trim(coded.dictionary, "'=\" "), coded.indices.to_numpy()
    for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
        try:
            stamps = _of_timestamps(texts.cast(kind))
            break
        except pa.ArrowInvalid:
            continue
    else:
        stamps = _of_words(texts)
    return stamps.take(rows)
