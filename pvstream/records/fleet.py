"""The registry laid out for the methods: arrays in a fixed order, each plant and each group in one run.

A plant's strings come after its other arrays, each inverter's in a block of their own, so they are no array's siblings.
"""

import zlib
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.records.array import ARRAY_SCHEMA
from pvstream.records.reading import array_keys
from pvstream.records.time import NEVER, tick_of_micros

BUCKETS = 4096
BLOCK = 200
"""A larger plant is cut into equal blocks, and siblings meet within a block. That bounds what one fit must hold."""
_MOST_LEVELS = 4
_STRING_OF = "string_of"

SPEC = np.dtype(
    [
        ("plant", "i4"),
        ("group_stop", "i4"),  # one past the last array of its group, within its block
        ("peers_start", "i4"),  # the run of arrays that it is compared with
        ("peers_stop", "i4"),
        ("strings_start", "i4"),  # the run of its strings, which is empty for most arrays
        ("strings_stop", "i4"),
        ("pdc0", "f4"),
        ("pac0", "f4"),
        ("gamma_pdc", "f4"),
        ("strings", "f4"),
        ("modules_per_string", "f4"),
        ("upload_minutes", "f4"),
        ("tilt", "f4"),
        ("azimuth", "f4"),
        ("price", "f4"),
        ("visit_cost", "f4"),
        ("retired", "i4"),  # a tick, or NEVER
        ("relearn_from", "i4"),
    ]
)
_FROM_REGISTRY = [name for name in SPEC.names or () if SPEC[name] == "f4" and name in ARRAY_SCHEMA.names]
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


def inverters_of(arrays: pa.Table) -> np.ndarray:
    """For each string, the row of its inverter; -1 for any other array.

    A string, or an input, is an array whose `inverter_id` is another array of its plant. One that hangs on an input
    belongs to that input's inverter. Arrays that name each other in a ring are no strings.
    """
    named = array_keys(pa.table({"plant_id": arrays["plant_id"], "array_id": arrays["inverter_id"]}))
    rows, parent = np.arange(len(arrays)), pc.index_in(named, array_keys(arrays)).fill_null(-1).to_numpy()
    top = parent = np.where(parent < 0, rows, parent)
    for _ in range(_MOST_LEVELS):
        top = parent[top]
    return np.where((top != rows) & (parent[top] == top), top, -1)


def without_strings(arrays: pa.Table) -> pa.Table:
    """The arrays at which energy is booked."""
    return arrays.filter(inverters_of(arrays) < 0)


def _with_string_of(arrays: pa.Table) -> pa.Table:
    """With each string's inverter in a column, so that a slice of the table still knows its strings."""
    if _STRING_OF in arrays.column_names or not (is_string := (rows := inverters_of(arrays)) >= 0).any():
        return arrays
    return arrays.append_column(_STRING_OF, arrays["array_id"].take(pa.array(rows, mask=~is_string)).fill_null(""))


def _changes(column: pa.ChunkedArray) -> np.ndarray:
    codes = column.combine_chunks().dictionary_encode().indices.to_numpy()
    return np.diff(codes, prepend=-1) != 0


def _runs(begins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each position, the start and stop of its run."""
    edges, run = np.append(np.flatnonzero(begins), len(begins)), np.cumsum(begins)
    return edges[run - 1], edges[run]


def _blocks(new_run: np.ndarray) -> np.ndarray:
    start, stop = _runs(new_run)
    block = (np.arange(len(start)) - start) * -(-(stop - start) // BLOCK) // (stop - start)
    return new_run | (np.diff(block, prepend=0) != 0)


def _peers(new_group: np.ndarray, new_block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An array's own group. One that is alone borrows its block's largest group, or if all are alone, the block."""
    (start, stop), (block_start, block_stop) = _runs(new_group), _runs(new_block)
    ranked = (stop - start) * len(start) + start
    size, host = np.divmod(np.maximum.reduceat(ranked, np.flatnonzero(new_block))[np.cumsum(new_block) - 1], len(start))
    host_start, host_stop = np.where(size > 1, host, block_start), np.where(size > 1, host + size, block_stop)
    alone = stop - start == 1
    return np.where(alone, host_start, start), np.where(alone, host_stop, stop)


class Fleet:
    """Some plants' arrays. `specs` and `plants` are what compiled code sees of them."""

    def __init__(self, arrays: pa.Table) -> None:
        for column in ARRAY_SCHEMA:  # a version of the table from an earlier release lacks some
            if column.name not in arrays.column_names:
                arrays = arrays.append_column(column, pa.nulls(len(arrays), column.type))
        arrays = arrays.set_column(arrays.schema.get_field_index("group"), "group", arrays["group"].fill_null(""))
        arrays = _with_string_of(arrays)
        order = [name for name in ("plant_id", _STRING_OF, "group", "array_id") if name in arrays.column_names]
        self.table = arrays.sort_by([(name, "ascending") for name in order])
        self.keys = array_keys(self.table)
        self.string_of = self.table[_STRING_OF] if _STRING_OF in order else pa.chunked_array([pa.repeat("", len(self))])
        """The id of each string's inverter, and "" for other arrays."""
        self.is_string = pc.not_equal(self.string_of, "").to_numpy()
        new_plant = _changes(self.table["plant_id"])
        self._new_run = new_plant | _changes(self.string_of)
        self._new_block = _blocks(self._new_run)
        new_group = self._new_block | _changes(self.table["group"])

        self.specs = np.zeros(len(self), SPEC)
        self.specs["plant"] = np.cumsum(new_plant) - 1
        self.specs["group_stop"] = _runs(new_group)[1]
        self.specs["peers_start"], self.specs["peers_stop"] = _peers(new_group, self._new_block)
        for name in _FROM_REGISTRY:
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
        self.plants_without_strings = self.plants.copy()
        """What every check of ordinary arrays is given."""
        if self.is_string.any():
            self._place_strings()

    def _place_strings(self) -> None:
        self.plants_without_strings["stop"] -= np.add.reduceat(self.is_string, self.plants["start"], dtype=np.int32)
        firsts = np.flatnonzero(self._new_run & self.is_string)
        ids = {"plant_id": self.table["plant_id"].take(firsts), "array_id": self.string_of.take(firsts)}
        inverters = self.locate(pa.table(ids))
        firsts, inverters = firsts[inverters >= 0], inverters[inverters >= 0]
        self.specs["strings_start"][inverters] = firsts
        self.specs["strings_stop"][inverters] = _runs(self._new_run)[1][firsts]

    def without_strings(self) -> "Fleet":
        """The arrays at which energy is booked."""
        return Fleet(self.table.filter(~self.is_string).drop_columns(_STRING_OF)) if self.is_string.any() else self

    def __len__(self) -> int:
        return len(self.table)

    def locate(self, table: pa.Table) -> np.ndarray:
        """The position of each row's array, or -1 where it is not registered."""
        if not pa.types.is_dictionary(table["array_id"].type) or len(table) == 0:
            return pc.index_in(array_keys(table), self.keys).fill_null(-1).to_numpy()
        # Stored history has long runs of one array, so only the first row of each is looked up.
        starts = np.flatnonzero(_changes(table["plant_id"]) | _changes(table["array_id"]))
        ids = pa.table({name: table[name].take(starts).cast(pa.string()) for name in ("plant_id", "array_id")})
        return np.repeat(self.locate(ids), np.diff(starts, append=len(table)))

    @cached_property
    def zones(self) -> dict[str, str]:
        return zones_of(self.table)

    def blocks(self) -> list[tuple[int, int]]:
        return list(pairwise([*np.flatnonzero(self._new_block).tolist(), len(self)]))

    def fitting_parts(self, size: int) -> list[pa.Table]:
        """Runs of about `size` arrays that fit to the same models alone as they do in the whole fleet."""
        starts = np.flatnonzero(self._new_block)
        run_start, run_stop = _runs(self._new_run)
        large = (run_stop - run_start)[starts] > BLOCK
        cuts = starts[(np.diff(starts // size, prepend=-1) != 0) | large | np.roll(large, 1)]
        return [self.table.slice(start, stop - start) for start, stop in pairwise([*cuts, len(self)])]

    def parts(self, size: int) -> list["Fleet"]:
        """Runs of whole plants, of about `size` arrays each."""
        starts = self.plants["start"]
        cuts = np.append(starts[np.diff(starts // size, prepend=-1) != 0], len(self))
        return [Fleet(self.table.slice(start, stop - start)) for start, stop in pairwise(cuts)]
