"""Stored readings, published as loggers would send them."""

import time
from collections.abc import Iterator
from itertools import groupby

import msgspec
import numpy as np
import pyarrow as pa

from pvstream.kafka.topics import Publisher
from pvstream.records.messages import as_objects
from pvstream.records.reading import micros

_PER_MESSAGE = 500
_AT_ONCE = 50_000


def _messages(readings: pa.Table) -> Iterator[tuple[str, bytes]]:
    """One message for each plant and time, in time order."""
    ordered = as_objects(readings.sort_by([("time", "ascending"), ("plant_id", "ascending")]))
    for (_, plant_id), group in groupby(ordered, lambda reading: (reading.time, reading.plant_id)):
        together = list(group)
        for start in range(0, len(together), _PER_MESSAGE):
            yield plant_id, msgspec.json.encode(together[start : start + _PER_MESSAGE])


class Replay:
    """At `speed` times the readings' own pace, or with None as fast as it can."""

    def __init__(self, publisher: Publisher, speed: float | None = None) -> None:
        self.publisher, self.speed = publisher, speed
        self._origin: tuple[float, int] | None = None

    def publish(self, readings: pa.Table) -> None:
        """The readings are in time order."""
        stamps = micros(readings)
        starts = np.unique(stamps, return_index=True)[1] if self.speed else np.arange(0, len(readings), _AT_ONCE)
        for start, stop in zip(starts, [*starts[1:], len(readings)], strict=False):
            if self.speed:
                began, first = self._origin = self._origin or (time.monotonic(), int(stamps[start]))
                time.sleep(max(0.0, began + (stamps[start] - first) / 1e6 / self.speed - time.monotonic()))
            self.publisher.send(self.publisher.settings.topics.readings, _messages(readings.slice(start, stop - start)))
