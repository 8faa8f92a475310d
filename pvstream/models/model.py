"""What is learned about each array, in memory and as rows of the models table."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.records.fleet import Fleet, buckets
from pvstream.records.schema import TIME
from pvstream.records.time import TICK_SECONDS, TICKS_PER_DAY, tick_of_micros, time_of

NONE, KNN, RA = range(3)
MODEL_KINDS = ("none", "knn", "ra")

NOT_FITTED, FITTED, NO_POWER, NO_IRRADIANCE, FEW_DAYS, FEW_POINTS, NARROW, IMPLAUSIBLE, POOR_FIT, CORRUPT = range(10)
STATUSES = (
    "no refit has seen it",
    "fitted",
    "no output in the window",
    "no usable irradiance in the window",
    "too few sunny days",
    "too few points",
    "too narrow a range of irradiance",
    "its ratio is implausible: check the nameplate and the units",
    "its points scatter too far from a quadratic",
    "its stored model is corrupt",
)

SLOT_TICKS = 4
SLOTS = TICKS_PER_DAY // SLOT_TICKS
PROFILE_UNIT = 5000
PROFILES = ("own", "own_spread", "peer", "peer_spread", "volt", "volt_spread", "clear")
"""Usual behaviour in each 20 minutes of the UTC day, as whole numbers of 1/PROFILE_UNIT. Zero is unknown.

`own` is power over the model's, `peer` power over the siblings', `volt` voltage over `v_usual`, and `clear` a bright
day's irradiance in kW/m². Each spread is the standard deviation about its value, as a share of it.
"""
OWN, OWN_SPREAD, PEER, PEER_SPREAD, VOLT, VOLT_SPREAD, CLEAR = range(len(PROFILES))

_NUMBERS = [
    ("w0", "f8"),  # RA = w0 + w1·r + w2·r², with r in W/m²
    ("w1", "f8"),
    ("w2", "f8"),
    ("irradiance_min", "f4"),
    ("irradiance_max", "f4"),
    ("error", "f4"),  # root mean square, in RA
    ("pdc0", "f4"),  # the nameplate, or its estimate
    ("i_usual", "f4"),  # A at 1000 W/m²
    ("v_usual", "f4"),
    ("efficiency", "f4"),  # AC power over DC power
    ("level", "f4"),  # its output over its siblings', where no shade falls
]
_ROWS_IN_CACHE = 1024  # of profiles, which are stored by column and used by array
_TICKS = ("window_start", "window_end")
MODEL = np.dtype(
    [
        *_NUMBERS,
        *((name, "i4") for name in (*_TICKS, "samples", "knn_start", "knn_stop")),
        ("kind", "u1"),
        ("status", "u1"),
    ],
    align=True,
)
MODEL_SCHEMA = pa.schema(
    [
        ("version", pa.int64()),
        ("valid_from", TIME),
        ("method", pa.string()),
        ("bucket", pa.int32()),
        ("plant_id", pa.string()),
        ("array_id", pa.string()),
        ("model", pa.string()),
        ("status", pa.string()),
        *((name, TIME) for name in _TICKS),
        ("samples", pa.int32()),
        *((name, pa.from_numpy_dtype(kind)) for name, kind in _NUMBERS),
        ("pdc0_estimated", pa.bool_()),
        ("knn_irradiance", pa.list_(pa.float32())),
        ("knn_power", pa.list_(pa.float32())),
        *((f"usual_{name}", pa.binary()) for name in PROFILES),  # SLOTS little-endian int16 each
    ]
)


def version_of(as_of: int) -> int:
    """A refit's version is its as-of time, written YYYYMMDDhhmm."""
    return int(time_of(as_of).strftime("%Y%m%d%H%M"))


def _times(ticks: np.ndarray) -> pa.Array:
    return pa.array(ticks.astype(np.int64) * TICK_SECONDS * 1_000_000, mask=ticks == 0).cast(TIME)


def _codes(column: pa.ChunkedArray, names: tuple[str, ...]) -> np.ndarray:
    return pc.index_in(column, pa.array(names)).fill_null(0).to_numpy()


def _profiles(arrays: int) -> np.ndarray:
    return np.zeros((arrays, SLOTS, len(PROFILES)), "<i2")


def _profile_column(profiles: np.ndarray, which: int, count: int) -> pa.Array:
    if len(profiles) == 0:
        return pa.nulls(count, pa.binary())
    packed = pa.py_buffer(np.ascontiguousarray(profiles[:, :, which]))
    return pa.Array.from_buffers(pa.binary(2 * SLOTS), count, [None, packed]).cast(pa.binary())


def _unpacked(column: pa.Array) -> np.ndarray:
    """A row of SLOTS for each value. One that is missing, or of another length, is unknown."""
    whole = pc.equal(pc.binary_length(column), 2 * SLOTS).fill_null(False)
    column = pc.if_else(whole, column, bytes(2 * SLOTS)) if whole.false_count else column
    _, offsets, packed = column.buffers()
    first = int(np.frombuffer(offsets, np.int32)[column.offset])
    return np.frombuffer(packed, "<i2", len(column) * SLOTS, first).reshape(-1, SLOTS)


def _read_profiles(table: pa.Table, positions: np.ndarray, arrays: int) -> np.ndarray:
    if table[f"usual_{PROFILES[0]}"].null_count == len(table):
        return _profiles(0)
    profiles, start = _profiles(arrays), 0
    packed = table.select([f"usual_{name}" for name in PROFILES])
    for batch in packed.cast(pa.schema(map(MODEL_SCHEMA.field, packed.column_names))).to_batches(_ROWS_IN_CACHE):
        if len(batch):
            profiles[positions[start : start + len(batch)]] = np.stack(list(map(_unpacked, batch.columns)), axis=-1)
            start += len(batch)
    return profiles


@dataclass(frozen=True)
class Models:
    """One method's models from one refit, in the fleet's order. They judge the ticks from `valid_from` on."""

    valid_from: int
    fits: np.ndarray
    samples: np.ndarray
    """Irradiance and power of every k-NN sample. An array's are rows `knn_start` to `knn_stop`."""
    profiles: np.ndarray
    """Arrays × SLOTS × PROFILES, or no rows where the method learns none."""

    @classmethod
    def empty(cls, arrays: int, valid_from: int = 0) -> "Models":
        fits = np.zeros(arrays, MODEL)
        for name, _ in _NUMBERS:
            fits[name] = np.nan
        return cls(valid_from, fits, np.empty((0, 2), np.float32), _profiles(0))

    def with_profiles(self) -> "Models":
        return replace(self, profiles=_profiles(len(self.fits)))

    def can_judge(self) -> np.ndarray:
        """For each array, whether it has a model of its own or is known beside siblings."""
        return (self.fits["kind"] != NONE) | (self.fits["level"] > 0)

    def own_samples(self, array: int) -> np.ndarray:
        return self.samples[self.fits["knn_start"][array] : self.fits["knn_stop"][array]]

    def with_samples(self, samples: dict[int, np.ndarray]) -> "Models":
        """The same fits, with these k-NN samples by array."""
        counts = np.zeros(len(self.fits), np.int32)
        counts[list(samples)] = [len(own) for own in samples.values()]
        self.fits["knn_stop"] = np.cumsum(counts)
        self.fits["knn_start"] = self.fits["knn_stop"] - counts
        joined = np.concatenate([self.samples[:0], *(samples[array] for array in sorted(samples))])
        return replace(self, samples=joined)

    def to_table(self, fleet: Fleet, method: str) -> pa.Table:
        fits, count = self.fits, len(fleet)
        offsets = np.append(fits["knn_start"], len(self.samples)).astype(np.int32)
        columns = {
            "version": np.full(count, version_of(self.valid_from)),
            "valid_from": _times(np.full(count, self.valid_from)),
            "method": pa.repeat(method, count),
            "bucket": buckets(fleet.table["plant_id"]),
            "plant_id": fleet.table["plant_id"],
            "array_id": fleet.table["array_id"],
            "model": pa.array(MODEL_KINDS).take(fits["kind"].copy()),
            "status": pa.array(STATUSES).take(fits["status"].copy()),
            **{name: _times(fits[name]) for name in _TICKS},
            "samples": fits["samples"].copy(),
            **{name: pa.array(fits[name].copy(), from_pandas=True) for name, _ in _NUMBERS},
            "pdc0_estimated": np.isnan(fleet.specs["pdc0"]),
            "knn_irradiance": pa.ListArray.from_arrays(offsets, self.samples[:, 0].copy()),
            "knn_power": pa.ListArray.from_arrays(offsets, self.samples[:, 1].copy()),
            **{f"usual_{name}": _profile_column(self.profiles, which, count) for which, name in enumerate(PROFILES)},
        }
        return pa.table(columns, schema=MODEL_SCHEMA)

    @classmethod
    def from_table(cls, table: pa.Table, fleet: Fleet, valid_from: int) -> "Models":
        """Rows of one version and method. A row that makes no sense leaves its array without a model."""
        positions = fleet.locate(table)
        if (positions < 0).any():
            table, positions = table.filter(positions >= 0), positions[positions >= 0]
        read = cls.empty(len(table)).fits
        for name, _ in _NUMBERS:
            read[name] = table[name].to_numpy()
        for name in _TICKS:
            read[name] = tick_of_micros(table[name].cast(pa.int64()).fill_null(0).to_numpy())
        read["samples"] = table["samples"].fill_null(0).to_numpy()
        read["kind"], read["status"] = _codes(table["model"], MODEL_KINDS), _codes(table["status"], STATUSES)

        light, power = table["knn_irradiance"].combine_chunks(), table["knn_power"].combine_chunks()
        counts, others = (column.value_lengths().fill_null(0).to_numpy() for column in (light, power))
        paired = counts == others
        read["knn_stop"] = np.cumsum(counts * paired)
        read["knn_start"] = read["knn_stop"] - counts * paired
        samples = np.column_stack([c.filter(paired).flatten().to_numpy(zero_copy_only=False) for c in (light, power)])

        r = (read["irradiance_min"] + read["irradiance_max"]) / 2
        with np.errstate(all="ignore"):
            middle = read["w0"] + read["w1"] * r + read["w2"] * r * r
        corrupt = ~paired | ((read["kind"] == RA) & ~((middle > 0) & (middle < 20) & (read["pdc0"] > 0)))
        read[corrupt] = cls.empty(1).fits
        read["status"][corrupt] = CORRUPT
        fits = cls.empty(len(fleet)).fits
        fits[positions] = read
        return cls(valid_from, fits, samples.astype(np.float32), _read_profiles(table, positions, len(fleet)))
