"""When readings would reach Kafka, from loggers that lag, upload in batches, or lose their link for a while."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.errors import InputError
from pvstream.records.reading import READING_SCHEMA, SEPARATOR, array_keys, micros
from pvstream.records.schema import TIME
from pvstream.records.time import TICK_SECONDS, parse_time

SENDERS = ("inverter", "plant", "fleet")
_MINUTE = 60_000_000  # microseconds
_MOST_MINUTES = 366 * 24 * 60
_BACKLOG_PACE = 12  # a link that is back sends an hour of its backlog in five minutes; ours

Day = tuple[int, int, pa.Table]
"""The first tick, the end tick, and the readings."""


@dataclass(frozen=True)
class Delivery:
    """One way in which readings are held up. It applies to every array, or to those of `plant` and `array`."""

    every: int = 0
    """Minutes between uploads. 0 sends each reading at once."""
    by: str = "inverter"
    """Who uploads together. Each such sender has its own minute."""
    lag: int = 0
    """Minutes on the way."""
    down: tuple[datetime, datetime] | None = None
    """The link is down between these times. Then its backlog comes, oldest first, beside the live readings."""
    plant: str | None = None
    array: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Delivery":
        """From text such as `every=60,by=plant` or `plant=north,array=a2,lag=15`."""
        pairs = (part.partition("=") for part in text.split(","))
        rule = cls(**{name.strip(): _value(name.strip(), value.strip(), text) for name, _, value in pairs})
        if not (rule.every or rule.lag or rule.down):
            raise InputError(f"The delivery {text!r} holds nothing up: give every, lag or down")
        return rule

    def covers(self, table: pa.Table) -> np.ndarray:
        """Which rows, of readings or of the registry, it applies to."""
        chosen = np.ones(len(table), bool)
        for column, wanted in (("plant_id", self.plant), ("array_id", self.array)):
            if wanted is not None:
                chosen &= pc.equal(table[column], wanted).to_numpy()
        return chosen


def _value(name: str, value: str, text: str) -> Any:
    if name in ("plant", "array") or (name == "by" and value in SENDERS):
        return value
    if name in ("every", "lag") and value.isdecimal() and float(value) <= _MOST_MINUTES:
        return int(value)
    if name == "down" and value.count("/") == 1:
        start, end = (parse_time(time, "A time of down") for time in value.split("/"))
        if start < end:
            return start, end
    known = f"every=MINUTES, by={'|'.join(SENDERS)}, lag=MINUTES, down=FROM/TO, plant=ID or array=ID"
    raise InputError(f"The delivery {text!r} has {name}={value}, which is none of {known}")


def _senders(readings: pa.Table, by: str, arrays: pa.Table | None) -> pa.Array:
    """A name for each row's sender. An array with no inverter in the registry is its own."""
    if by != "inverter":
        return readings["plant_id"].combine_chunks() if by == "plant" else pa.repeat("", len(readings))
    keys = array_keys(readings)
    if arrays is None:
        return keys
    inverters = pc.binary_join_element_wise(arrays["plant_id"], arrays["inverter_id"], SEPARATOR).combine_chunks()
    return pc.coalesce(inverters.take(pc.index_in(keys, array_keys(arrays))), keys)


def _held_up(times: np.ndarray, rule: Delivery, readings: pa.Table, arrays: pa.Table | None) -> np.ndarray:
    if rule.every:
        senders = _senders(readings, rule.by, arrays).dictionary_encode()
        minutes = np.array([zlib.crc32(name.encode()) % rule.every for name in senders.dictionary.to_pylist()], int)
        times = times + (minutes[senders.indices.to_numpy()] * _MINUTE - times) % (rule.every * _MINUTE)
    times = times + rule.lag * _MINUTE
    if rule.down:
        start, end = (round(time.timestamp() * 1e6) for time in rule.down)
        times = np.where((start <= times) & (times < end), end + (times - start) // _BACKLOG_PACE, times)
    return times


def delivered(readings: pa.Table, rules: Sequence[Delivery], arrays: pa.Table | None = None) -> pa.Table:
    """The readings in the order in which they arrive, with that time as `arrived`. The rules apply one after another.

    `arrays` is the registry, which says what arrays share an inverter.
    """
    times = micros(readings)
    for rule in rules:
        times = np.where(rule.covers(readings), _held_up(times, rule, readings, arrays), times)
    order = np.lexsort((micros(readings), times))
    return readings.append_column("arrived", pa.array(times).cast(TIME)).take(order)


def delivered_days(days: Iterable[Day], rules: Sequence[Delivery], arrays: pa.Table, stop: int) -> Iterator[Day]:
    """Each day with the readings that arrive in it. Those still on their way at the tick `stop` arrive then.

    If time ran on for them, every sender that is up to date would seem to have fallen silent.
    """
    waiting = READING_SCHEMA.empty_table()
    for first, end, readings in days:
        table = delivered(pa.concat_tables([waiting, readings]), rules, arrays)
        times, limit = table["arrived"].cast(pa.int64()).to_numpy(), end * TICK_SECONDS * 1_000_000
        count = len(table) if end == stop else int(np.searchsorted(times, limit))
        waiting = table.slice(count).drop_columns("arrived")
        arrived = pa.array(np.minimum(times[:count], limit)).cast(TIME)
        yield first, end, table.slice(0, count).drop_columns("arrived").append_column("arrived", arrived)
