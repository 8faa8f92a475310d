"""The registry laid out for the methods: arrays in a fixed order, each plant and each group in one run."""

import zlib
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.records.reading import array_keys
from pvstream.records.time import NEVER, tick_of_micros

BUCKETS = 4096

SPEC = np.dtype(
    [
        ("plant", "i4"),
        ("group_stop", "i4"),  # one past the last array of its group
        ("pdc0", "f4"),
        ("pac0", "f4"),
        ("gamma_pdc", "f4"),
        ("strings", "f4"),
        ("modules_per_string", "f4"),
        ("retired", "i4"),  # a tick, or NEVER
        ("relearn_from", "i4"),
    ]
)
PLANT = np.dtype([("start", "i4"), ("stop", "i4"), ("latitude", "f4"), ("longitude", "f4")])


def buckets(plant_ids: pa.ChunkedArray) -> np.ndarray:
    """A fixed hash of each plant. Checkpoints and the models table depend on it, so it never changes."""
    coded = plant_ids.combine_chunks().dictionary_encode()
    hashes = np.array([zlib.crc32(name.encode()) % BUCKETS for name in coded.dictionary.to_pylist()], np.int32)
    return hashes[coded.indices.to_numpy()]


def shard_of(bucket: np.ndarray, shards: int) -> np.ndarray:
    """A shard is a run of buckets, so that it can read its models from a sorted table without the rest."""
    return bucket * shards // BUCKETS


def buckets_of(shard: int, shards: int) -> range:
    return range(-(-shard * BUCKETS // shards), -(-(shard + 1) * BUCKETS // shards))


def zones_of(arrays: pa.Table) -> dict[str, str]:
    """Each plant's time zone, where any of its arrays gives one."""
    pairs = arrays.filter(arrays["timezone"].is_valid()).group_by("plant_id").aggregate([("timezone", "min")])
    return dict(zip(pairs["plant_id"].to_pylist(), pairs["timezone_min"].to_pylist(), strict=True))


def _changes(column: pa.ChunkedArray) -> np.ndarray:
    codes = column.combine_chunks().dictionary_encode().indices.to_numpy()
    return np.diff(codes, prepend=-1) != 0


class Fleet:
    """Some plants' arrays. `specs` and `plants` are what compiled code sees of them."""

    def __init__(self, arrays: pa.Table) -> None:
        arrays = arrays.set_column(arrays.schema.get_field_index("group"), "group", arrays["group"].fill_null(""))
        self.table = arrays.sort_by([(name, "ascending") for name in ("plant_id", "group", "array_id")])
        self.keys = array_keys(self.table)
        new_plant = _changes(self.table["plant_id"])
        new_group = new_plant | _changes(self.table["group"])

        self.specs = np.zeros(len(self), SPEC)
        self.specs["plant"] = np.cumsum(new_plant) - 1
        self.specs["group_stop"] = np.append(np.flatnonzero(new_group), len(self))[np.cumsum(new_group)]
        for name in ("pdc0", "pac0", "gamma_pdc", "strings", "modules_per_string"):
            self.specs[name] = self.table[name].to_numpy()
        for name in ("retired", "relearn_from"):
            ticks = tick_of_micros(self.table[name].cast(pa.int64()).fill_null(0).to_numpy())
            self.specs[name] = np.where(self.table[name].is_null().to_numpy(), NEVER, ticks)

        starts = np.flatnonzero(new_plant)
        self.plants = np.zeros(len(starts), PLANT)
        self.plants["start"], self.plants["stop"] = starts, np.append(starts, len(self))[1:]
        for name in ("latitude", "longitude"):
            self.plants[name] = np.fmax.reduceat(self.table[name].to_numpy(), starts)
        self.plant_ids = self.table["plant_id"].take(starts).combine_chunks()

    def __len__(self) -> int:
        return len(self.table)

    def locate(self, table: pa.Table) -> np.ndarray:
        """The position of each row's array, or -1 where it is not registered."""
        return pc.index_in(array_keys(table), self.keys).fill_null(-1).to_numpy()

    @cached_property
    def zones(self) -> dict[str, str]:
        return zones_of(self.table)

    def parts(self, size: int) -> list["Fleet"]:
        """Runs of whole plants, of about `size` arrays each."""
        starts = self.plants["start"]
        cuts = np.append(starts[np.diff(starts // size, prepend=-1) != 0], len(self))
        return [Fleet(self.table.slice(start, stop - start)) for start, stop in pairwise(cuts)]
