"""What a Python worker keeps between batches: the registry and each shard's models, by version."""

import gc
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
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


class Registry:
    """One version of the arrays table."""

    def __init__(self, tables: Tables, version: int, shards: int) -> None:
        self.version, self.table = version, tables.read("arrays", version)
        self._shards = shard_of(buckets(self.table["plant_id"]), shards)
        self._fleets: dict[int, Fleet] = {}

    def fleet(self, shard: int) -> Fleet:
        if shard not in self._fleets:
            self._fleets[shard] = Fleet(self.table.filter(self._shards == shard))
        return self._fleets[shard]

    @cached_property
    def zones(self) -> dict[str, str]:
        return zones_of(self.table)


class _Kept(NamedTuple):
    fleet: Fleet
    models: Models
    batch: int
    """The last that used them."""

    @property
    def size(self) -> int:
        return sum(part.nbytes for part in vars(self.models).values() if isinstance(part, np.ndarray))


class Worker:
    def __init__(self, home: Path | Bucket, settings: Settings) -> None:
        self.tables, self.settings = Tables(home), settings
        self._tasks = 0
        self._registry: Registry | None = None
        self._refits: tuple[int, list[int]] = (-1, [])
        self.corrupt: dict[int, int] = {}
        """For each shard, how many of its last models made no sense."""
        self._models: dict[tuple[int, int], _Kept] = {}
        """By shard and version, the last used last."""

    def task_begins(self) -> None:
        """PySpark collects garbage after every task, and walking the libraries and the compiled kernel takes a fifth
        of a second. Once they are loaded, the collector is told to pass over them.
        """
        self._tasks += 1
        if self._tasks <= _WARM_AFTER:
            gc.collect()
            gc.freeze()

    def registry(self, pin: Pin) -> Registry:
        if self._registry is None or self._registry.version != pin.arrays:
            self._registry = Registry(self.tables, pin.arrays, self.settings.stream.shards)
        return self._registry

    def refits(self, pin: Pin) -> list[int]:
        if self._refits[0] != pin.models:
            self._refits = pin.models, refits(self.tables, pin.models)
        return self._refits[1]

    def models(self, pin: Pin, shard: int, as_of: int) -> Models:
        fleet, kept = self.registry(pin).fleet(shard), self._models.pop((shard, as_of), None)
        if kept is not None and kept.fleet.keys.equals(fleet.keys):
            models = kept.models
        else:
            own = buckets_of(shard, self.settings.stream.shards)
            where = (pc.field("bucket") >= own.start) & (pc.field("bucket") < own.stop)
            models = read_models(self.tables, fleet, self.settings.method, as_of, where, pin.models)
            self.corrupt[shard] = int((models.fits["status"] == CORRUPT).sum())
        self._models[shard, as_of] = _Kept(fleet, models, pin.batch)
        self._forget(shard, pin.batch)
        return models

    def _forget(self, shard: int, batch: int) -> None:
        """Late readings need yesterday's version beside today's, so a version stays for as long as batches use it.

        Over the limit, the last used go first. Shards come round in turn, so their next use is the furthest off.
        """
        for key in [key for key, kept in self._models.items() if key[0] == shard and kept.batch < batch - 1]:
            del self._models[key]
        while self.model_bytes > self.settings.stream.models_megabytes * 1e6:
            self._models.popitem()

    @property
    def model_bytes(self) -> int:
        return sum(kept.size for kept in self._models.values())


@cache
def worker(home: Path | Bucket, settings: Settings, app_id: str) -> Worker:
    """`app_id` keeps a worker that outlives one stream from serving its tables to the next."""
    return Worker(home, settings)


class ShardModels(Mapping[int, Models]):
    """A shard's models by `valid_from`, read only when a tick needs them."""

    def __init__(self, source: Worker, pin: Pin, shard: int) -> None:
        self._source, self._pin, self._shard = source, pin, shard

    def __getitem__(self, valid_from: int) -> Models:
        return self._source.models(self._pin, self._shard, valid_from)

    def __iter__(self) -> Iterator[int]:
        return iter(self._source.refits(self._pin))

    def __len__(self) -> int:
        return len(self._source.refits(self._pin))
