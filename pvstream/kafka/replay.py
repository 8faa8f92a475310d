"""Stored readings, published as loggers would send them."""

import time
from collections.abc import Iterator
from itertools import groupby

import msgspec
import numpy as np
import pyarrow as pa

from pvstream.kafka.topics import Message, Publisher
from pvstream.records.messages import as_objects
from pvstream.records.reading import micros
from pvstream.records.time import tick_of_micros

_PER_MESSAGE = 500
_AT_ONCE = 50_000


def _sent_at(readings: pa.Table) -> np.ndarray:
    return readings["arrived"].cast(pa.int64()).to_numpy() if "arrived" in readings.column_names else micros(readings)


def _messages(readings: pa.Table) -> Iterator[Message]:
    """One message for each plant and moment of sending, in that order."""
    numbered = readings.append_column("sent", [_sent_at(readings)])
    ordered = numbered.sort_by([("sent", "ascending"), ("plant_id", "ascending")])
    rows = zip(ordered["sent"].to_pylist(), as_objects(ordered), strict=True)
    for (sent, plant_id), group in groupby(rows, lambda row: (row[0], row[1].plant_id)):
        together, stamp = [row[1] for row in group], sent // 1000 if "arrived" in readings.column_names else None
        for start in range(0, len(together), _PER_MESSAGE):
            yield Message(plant_id, msgspec.json.encode(together[start : start + _PER_MESSAGE]), stamp)


class Replay:
    """At `speed` times the readings' own pace, or with None as fast as it can."""

    def __init__(self, publisher: Publisher, speed: float | None = None) -> None:
        self.publisher, self.speed = publisher, speed
        self._origin: tuple[float, int] | None = None

    def publish(self, readings: pa.Table) -> None:
        """The readings are in time order. If they have an `arrived` column they are in its order, and stamped with it.

        Those go a tick at a time. A partition that ran ahead would make the plants of the others seem silent.
        """
        stamps = _sent_at(readings)
        starts = np.arange(0, len(readings), _AT_ONCE)
        if self.speed or "arrived" in readings.column_names:
            starts = np.unique(stamps if self.speed else tick_of_micros(stamps), return_index=True)[1]
        for start, stop in zip(starts, [*starts[1:], len(readings)], strict=False):
            if self.speed:
                began, first = self._origin = self._origin or (time.monotonic(), int(stamps[start]))
                time.sleep(max(0.0, began + (stamps[start] - first) / 1e6 / self.speed - time.monotonic()))
            self.publisher.send(self.publisher.settings.topics.readings, _messages(readings.slice(start, stop - start)))
