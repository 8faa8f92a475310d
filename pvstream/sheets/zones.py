"""From what a clock showed to UTC, through the hours that a zone skips and repeats."""

import re
from collections.abc import Iterator
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.records.schema import TIME
from pvstream.sheets.problems import Problems
from pvstream.sheets.stamps import NO_TIME, Stamps

_HOUR = 3_600_000_000


@cache
def zone_named(text: str) -> str:
    """The IANA name, in any letter case, or of a whole-hour offset such as UTC+1. Raises ValueError."""
    if offset := re.fullmatch(r"(?:utc|gmt)? ?([-+])0?(\d\d?)(?::?00)?", text.strip().lower()):
        name = f"Etc/GMT{'-' if offset[1] == '+' else '+'}{offset[2]}"  # IANA counts them westwards
    else:
        name = text.strip().replace(" ", "_")
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        if known := [zone for zone in available_timezones() if zone.lower() == name.lower()]:
            return known[0]
        raise ValueError(f"{text!r} is not an IANA name such as Europe/Berlin") from None


def _instants(wall: np.ndarray, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later moment at which the zone's clocks showed this. NO_TIME if they never did."""
    index = pd.DatetimeIndex(wall.astype("datetime64[us]"))
    both = [index.tz_localize(ZoneInfo(zone), np.full(len(wall), dst), "NaT").asi8 for dst in (True, False)]
    return np.minimum(*both), np.maximum(*both)


def _second_pass(wall: np.ndarray, falling: bool) -> np.ndarray | None:
    """Which of one series' stamps in a repeated hour are of its second pass, by their order. None if it has one."""
    if falling:
        second = _second_pass(wall[::-1], False)
        return None if second is None else second[::-1]
    if len(back := np.flatnonzero(np.diff(wall) < 0)) == 1:
        return np.arange(len(wall)) > back[0]
    again = pd.Series(wall).groupby(wall).cumcount().to_numpy()
    return again % 2 == 1 if again.any() else None


class Localizer:
    """Gives one file's rows their time in UTC. Those of a repeated hour wait for `finish`, which sees all of them."""

    def __init__(self, source: str, row_word: str, problems: Problems, advice: str) -> None:
        self._source, self._row_word, self._problems, self._advice = source, row_word, problems, advice
        self._waiting: list[pa.Table] = []
        self._trend, self._marks_summer = 0, False
        self.settled = 0
        """How many rows of a repeated hour were placed by their order."""

    def _complain(self, kind: str, line: int, wall: int, reason: str, count: int) -> None:
        shown = str(np.datetime64(int(wall), "us").astype("datetime64[m]")).replace("T", " ")
        message = f"{self._source}, {self._row_word} {line}: time {shown} {reason}, so the row is left out"
        self._problems.add(message, (self._source, kind), count)

    def place(self, rows: pa.Table, stamps: Stamps, order: int, zones: pa.Array, lines: np.ndarray) -> pa.Table:
        """The rows that have a time, with it. `rows` has plant_id and array_id, and `zones` each row's zone or null."""
        wall = stamps.wall(order)
        local = (wall != NO_TIME) & np.isnan(stamps.offset)
        early = np.where(local | (wall == NO_TIME), NO_TIME, wall - np.nan_to_num(stamps.offset * 1e6).astype(np.int64))
        if local.any():
            late, coded = early.copy(), zones.dictionary_encode()
            codes = coded.indices.fill_null(-1).to_numpy()
            for code, zone in enumerate(coded.dictionary.to_pylist()):
                at = np.flatnonzero(local & (codes == code))
                distinct, inverse = np.unique(wall[at], return_inverse=True)
                early[at], late[at] = (instants[inverse] for instants in _instants(distinct, zone))
                if (skipped := at[early[at] == NO_TIME]).size:
                    reason = f"is skipped in {zone}; if the clock keeps no summer time, {self._advice}"
                    self._complain("skipped", lines[skipped[0]], wall[skipped[0]], reason, len(set(lines[skipped])))
            self._trend += int(np.sign(np.diff(wall[local])).sum())
            self._marks_summer |= bool(stamps.summer.any())
            if (twice := early != late).any():
                known = {"wall": wall, "early": early, "late": late, "summer": stamps.summer, "line": lines}
                held = {name: rows[name] for name in rows.column_names} | {f" {n}": v for n, v in known.items()}
                self._waiting.append(pa.table(held).filter(twice))
                early[twice] = NO_TIME
        rows = rows.append_column("time", pa.array(early).cast(TIME))
        return rows if (early != NO_TIME).all() else rows.filter(early != NO_TIME)

    def finish(self) -> Iterator[pa.Table]:
        if not self._waiting:
            return
        rows = pa.concat_tables(self._waiting, promote_options="default")
        wall, early, late, summer, lines = (
            rows[f" {n}"].to_numpy() for n in ("wall", "early", "late", "summer", "line")
        )
        time = np.where(summer, early, late)
        if not self._marks_summer:
            series = rows.select(["plant_id", "array_id"]).to_pandas().assign(night=early // (1000 * _HOUR))
            for at in series.groupby(list(series), dropna=False).indices.values():
                second = _second_pass(wall[at], self._trend < 0)
                time[at] = NO_TIME if second is None else np.where(second, late[at], early[at])
            self.settled = int((time != NO_TIME).sum())
        if (unsure := np.flatnonzero(time == NO_TIME)).size:
            reason = f"is repeated when the clocks go back, and the file has it once; to keep it, {self._advice}"
            self._complain("repeated", lines[unsure[0]], wall[unsure[0]], reason, len(set(lines[unsure])))
        rows = rows.select([name for name in rows.column_names if name[0] != " "])
        yield rows.append_column("time", pa.array(time).cast(TIME)).filter(time != NO_TIME)
