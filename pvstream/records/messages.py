"""Kafka messages to readings and back. Whatever the bytes, parsing gives readings or a reason."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.records.reading import NUMBERS, READING_SCHEMA, REJECT_SCHEMA, Reading, micros
from pvstream.records.schema import TIME
from pvstream.records.time import reading_micros

MAX_MESSAGE_BYTES = 1_000_000
MAX_NESTING = 32
MAX_REASON_LENGTH = 300  # characters; a reason may quote the message, and has to fit in another
MAX_REJECTS = 1000  # from one message, which can hold half a million things that are no reading
ORIGIN = ["arrived", "partition", "offset"]

ZoneOf = Callable[[str], str | None]
"""A plant's IANA time zone, if one is known."""

_MESSAGE = msgspec.json.Decoder(Reading | list[Reading], strict=False)
_READING = msgspec.json.Decoder(Reading, strict=False)
_ELEMENTS = msgspec.json.Decoder(list[msgspec.Raw])
_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)
_BOM = b"\xef\xbb\xbf"
_UNREADABLE = (msgspec.MsgspecError, UnicodeError, OverflowError)


def _nesting(message: bytes) -> int:
    text = np.frombuffer(_STRINGS.sub(b"", message), np.uint8)
    return int(np.cumsum(np.isin(text, list(b"[{")).astype(int) - np.isin(text, list(b"]}"))).max(initial=0))


def _reason(error: Exception) -> str:
    what = "not a reading" if isinstance(error, msgspec.ValidationError) else "not JSON in UTF-8"
    return f"{what}: {error}"[:MAX_REASON_LENGTH]


def _decode_with_care(message: bytes) -> Iterator[Reading | tuple[str, bytes]]:
    """Each reading of a message that failed as a whole, or its reason and bytes."""
    body = message.removeprefix(_BOM)
    try:
        elements = [bytes(raw) for raw in _ELEMENTS.decode(body)]
    except _UNREADABLE:
        elements = [body]
    bad = 0
    for element in elements:
        try:
            yield _READING.decode(element)
        except _UNREADABLE as error:
            if (bad := bad + 1) < MAX_REJECTS:
                yield _reason(error), message if element is body else element
            elif bad == MAX_REJECTS:
                yield f"{MAX_REJECTS:,} or more parts of this message are no reading, so here is all of it", message


def _decode(values: pa.ChunkedArray) -> tuple[list[Reading], list[int], list[tuple[int, str, bytes]]]:
    """The readings, the message that each came from, and the rejects as (message, reason, bytes)."""
    readings: list[Reading] = []
    sources: list[int] = []
    rejects: list[tuple[int, str, bytes]] = []
    brackets = pc.add(pc.count_substring(values, "{"), pc.count_substring(values, "["))
    suspect = pc.or_(pc.greater(brackets, MAX_NESTING), pc.greater(pc.binary_length(values), MAX_MESSAGE_BYTES))
    suspects = set(np.flatnonzero(suspect.to_numpy()).tolist())
    decoded: Any
    for n, message in enumerate(values.to_numpy()):
        if n in suspects:
            if len(message) > MAX_MESSAGE_BYTES:
                rejects.append((n, f"the message is over {MAX_MESSAGE_BYTES:,} bytes", message))
                continue
            if _nesting(message) > MAX_NESTING:
                rejects.append((n, f"the message nests over {MAX_NESTING} deep", message))
                continue
        try:
            decoded = _MESSAGE.decode(message)
        except _UNREADABLE:
            decoded = list(_decode_with_care(message))
        if type(decoded) is Reading:
            readings.append(decoded)
            sources.append(n)
            continue
        for item in decoded:
            if isinstance(item, Reading):
                readings.append(item)
                sources.append(n)
            else:
                rejects.append((n, item[0], item[1]))
    return readings, sources, rejects


def _times(readings: list[Reading], zone_of: ZoneOf, reasons: dict[int, str]) -> pa.Array:
    read = cache(reading_micros)
    times = []
    for row, reading in enumerate(readings):
        try:
            time = read(reading.time) or read(reading.time, zone_of(reading.plant_id))
            if time is None:
                raise ValueError(f"time {str(reading.time)[:40]!r} has no zone, and the registry gives its plant none")
        except ValueError as error:
            time, reasons[row] = 0, str(error)
        times.append(time)
    return pa.array(times, pa.int64()).cast(TIME)


def finite(column: pa.Array) -> pa.Array:
    """NaN and infinity mean not measured."""
    return pc.if_else(pc.is_finite(column), column, None)


def bad_ids(table: pa.Table) -> np.ndarray:
    found = [pc.match_substring_regex(table[name], r"[\x00-\x1f]") for name in ("plant_id", "array_id")]
    return pc.or_(*found).fill_null(False).to_numpy()


def _unless_list(message: bytes) -> bytes | None:
    return None if message.removeprefix(_BOM).lstrip().startswith(b"[") else message


def parse(messages: pa.Table, zone_of: ZoneOf, ahead_minutes: float) -> tuple[pa.Table, pa.Table]:
    """Split messages (`value` and the ORIGIN columns) into readings, which keep their origin, and rejects."""
    values = messages["value"].fill_null(b"")
    readings, sources, rejects = _decode(values)
    reasons: dict[int, str] = {}
    columns = {"time": _times(readings, zone_of, reasons)}
    for name in ("plant_id", "array_id"):
        columns[name] = pa.array(list(map(attrgetter(name), readings)), pa.string())
    for name in NUMBERS:
        columns[name] = finite(pa.array(list(map(attrgetter(name), readings)), pa.float64()))
    columns["status"] = pa.array([None if r.status is None else str(r.status) for r in readings], pa.string())
    origin = messages.select(ORIGIN).take(pa.array(sources, pa.int64()))
    table = pa.table({name: columns[name] for name in READING_SCHEMA.names} | {name: origin[name] for name in ORIGIN})

    minutes_ahead = (micros(table) - table["arrived"].cast(pa.int64()).to_numpy()) / 60e6
    for row in np.flatnonzero(minutes_ahead > ahead_minutes).tolist():
        reasons[row] = f"fast clock: stamped {minutes_ahead[row]:.0f} minutes after it arrived"
    for row in np.flatnonzero(bad_ids(table)).tolist():
        reasons[row] = "plant_id or array_id holds a control character"
    alone = {n: _unless_list(values[n].as_py()) for n in {sources[row] for row in reasons}}
    for row, reason in reasons.items():
        rejects.append((sources[row], reason, alone[sources[row]] or msgspec.json.encode(readings[row])))
    if reasons:
        table = table.filter(~np.isin(np.arange(len(table)), list(reasons)))
    origin = messages.select(ORIGIN).take(pa.array([n for n, _, _ in rejects], pa.int64()))
    return table, reject_table(origin, [reason for _, reason, _ in rejects], [value for _, _, value in rejects])


def reject_table(origin: pa.Table, reasons: list[str], values: list[bytes]) -> pa.Table:
    columns = {name: origin[name] for name in ORIGIN}
    short = pa.array([reason[:MAX_REASON_LENGTH] for reason in reasons], pa.string())
    return pa.table(columns | {"reason": short, "value": values}).cast(REJECT_SCHEMA)


def as_objects(readings: pa.Table) -> list[Reading]:
    """Rows as records that encode to valid messages."""
    times = pc.strftime(readings["time"], "%Y-%m-%dT%H:%M:%SZ")
    columns = [pc.replace_substring(times, ".000000Z", "Z"), *(readings[name] for name in READING_SCHEMA.names[1:])]
    return [Reading(*row) for row in zip(*(column.to_pylist() for column in columns), strict=True)]
