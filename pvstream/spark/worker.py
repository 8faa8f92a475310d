"""What a Python worker keeps between batches: each shard's arrays and models, up to a limit."""

import gc
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext

from pvstream.models.model import CORRUPT, Models
from pvstream.records.fleet import Fleet, buckets, buckets_of, shard_of, zones_of
from pvstream.settings import Settings
from pvstream.spark.checkpoint import Pin
from pvstream.store.models import read_models, refits
from pvstream.store.s3 import Bucket
from pvstream.store.tables import Tables

PIN_PROPERTY = "pvstream.pin"
_WARM_AFTER = 4


def current_pin() -> Pin:
    context = TaskContext.get()
    assert context is not None
    return msgspec.json.decode(context.getLocalProperty(PIN_PROPERTY) or "", type=Pin)


class _KeptFleet(NamedTuple):
    fleet: Fleet
    version: int
    """Of the arrays table."""
    size: int


class _KeptModels(NamedTuple):
    models: Models
    keys: pa.Array
    """The arrays that they are in the order of."""
    batch: int
    """The last that used them."""

    @property
    def size(self) -> int:
        return sum(part.nbytes for part in vars(self.models).values() if isinstance(part, np.ndarray))


class Worker:
    def __init__(self, home: Path | Bucket, settings: Settings) -> None:
        self.tables, self.settings = Tables(home), settings
        self._tasks = 0
        self._zones: tuple[int, dict[str, str]] = (-1, {})
        self._refits: tuple[int, list[int]] = (-1, [])
        self.corrupt: dict[int, int] = {}
        """For each shard, how many of its last models made no sense."""
        self._fleets: dict[int, _KeptFleet] = {}
        self._models: dict[tuple[int, int], _KeptModels] = {}
        """By shard and version. In both, the last used is last."""

    def task_begins(self) -> None:
        """PySpark collects garbage after every task, and walking the libraries and the compiled kernel takes a fifth
        of a second. Once they are loaded, the collector is told to pass over them.
        """
        self._tasks += 1
        if self._tasks <= _WARM_AFTER:
            gc.collect()
            gc.freeze()

    def zones(self, pin: Pin) -> dict[str, str]:
        if self._zones[0] != pin.arrays:
            self._zones = pin.arrays, zones_of(self.tables.read("arrays", pin.arrays, ["plant_id", "timezone"]))
        return self._zones[1]

    def _read_fleet(self, version: int, shard: int) -> Fleet:
        """A part of the table at a time, so that the whole is never in memory."""
        dataset, shards = self.tables.dataset("arrays", version), self.settings.stream.shards
        with self.tables.reading("arrays"):
            parts = (pa.table(batch) for batch in dataset.to_batches(batch_readahead=1, fragment_readahead=1))
            own = [part.filter(shard_of(buckets(part["plant_id"]), shards) == shard) for part in parts]
        return Fleet(pa.concat_tables([dataset.schema.empty_table(), *own]))

    def fleet(self, pin: Pin, shard: int) -> Fleet:
        kept = self._fleets.pop(shard, None)
        if kept is None or kept.version != pin.arrays:
            fleet = self._read_fleet(pin.arrays, shard)
            kept = _KeptFleet(fleet, pin.arrays, fleet.table.nbytes + fleet.keys.nbytes + fleet.specs.nbytes)
        self._fleets[shard] = kept
        self._make_room()
        return kept.fleet

    def refits(self, pin: Pin) -> list[int]:
        if self._refits[0] != pin.models:
            self._refits = pin.models, refits(self.tables, pin.models)
        return self._refits[1]

    def models(self, pin: Pin, shard: int, fleet: Fleet, as_of: int) -> Models:
        """Late readings need yesterday's version beside today's, so a version stays for as long as batches use it."""
        kept = self._models.pop((shard, as_of), None)
        if kept is not None and kept.keys.equals(fleet.keys):
            models = kept.models
        else:
            own = buckets_of(shard, self.settings.stream.shards)
            where = (pc.field("bucket") >= own.start) & (pc.field("bucket") < own.stop)
            models = read_models(self.tables, fleet, self.settings.method, as_of, where, pin.models)
            self.corrupt[shard] = int((models.fits["status"] == CORRUPT).sum())
        for key in [key for key, other in self._models.items() if key[0] == shard and other.batch < pin.batch - 1]:
            del self._models[key]
        self._models[shard, as_of] = _KeptModels(models, fleet.keys, pin.batch)
        self._make_room()
        return models

    def _make_room(self) -> None:
        """The oldest version of the models goes first, and the arrays last, which are slow to read for their size.

        Among equals the last used goes. Shards come round in turn, so its next use is the furthest off.
        """
        while self.kept_bytes > self.settings.stream.models_megabytes * 1e6:
            if self._models:
                del self._models[min(reversed(self._models), key=lambda key: key[1])]
            else:
                self._fleets.popitem()

    @property
    def kept_bytes(self) -> int:
        return sum(kept.size for kept in self._fleets.values()) + sum(kept.size for kept in self._models.values())


@cache
def worker(home: Path | Bucket, settings: Settings, app_id: str) -> Worker:
    """`app_id` keeps a worker that outlives one stream from serving its tables to the next."""
    return Worker(home, settings)


class ShardModels(Mapping[int, Models]):
    """A shard's models by `valid_from`, read only when a tick needs them."""

    def __init__(self, source: Worker, pin: Pin, shard: int, fleet: Fleet) -> None:
        self._source, self._pin, self._shard, self._fleet = source, pin, shard, fleet

    def __getitem__(self, valid_from: int) -> Models:
        return self._source.models(self._pin, self._shard, self._fleet, valid_from)

    def __iter__(self) -> Iterator[int]:
        return iter(self._source.refits(self._pin))

    def __len__(self) -> int:
        return len(self._source.refits(self._pin))
