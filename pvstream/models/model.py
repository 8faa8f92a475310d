"""What is learned about each array, in memory and as rows of the models table."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.records.fleet import Fleet, buckets
from pvstream.records.schema import TIME
from pvstream.records.time import TICK_SECONDS, tick_of_micros, time_of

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
]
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
    ]
)


def version_of(as_of: int) -> int:
    """A refit's version is its as-of time, written YYYYMMDDhhmm."""
    return int(time_of(as_of).strftime("%Y%m%d%H%M"))


def _times(ticks: np.ndarray) -> pa.Array:
    return pa.array(ticks.astype(np.int64) * TICK_SECONDS * 1_000_000, mask=ticks == 0).cast(TIME)


def _codes(column: pa.ChunkedArray, names: tuple[str, ...]) -> np.ndarray:
    return pc.index_in(column, pa.array(names)).fill_null(0).to_numpy()


@dataclass(frozen=True)
class Models:
    """One method's models from one refit, in the fleet's order. They judge the ticks from `valid_from` on."""

    valid_from: int
    fits: np.ndarray
    samples: np.ndarray
    """Irradiance and power of every k-NN sample. An array's are rows `knn_start` to `knn_stop`."""

    @classmethod
    def empty(cls, arrays: int, valid_from: int = 0) -> "Models":
        fits = np.zeros(arrays, MODEL)
        for name, _ in _NUMBERS:
            fits[name] = np.nan
        return cls(valid_from, fits, np.empty((0, 2), np.float32))

    def with_samples(self, samples: dict[int, np.ndarray]) -> "Models":
        """The same fits, with these k-NN samples by array."""
        counts = np.zeros(len(self.fits), np.int32)
        counts[list(samples)] = [len(own) for own in samples.values()]
        self.fits["knn_stop"] = np.cumsum(counts)
        self.fits["knn_start"] = self.fits["knn_stop"] - counts
        joined = np.concatenate([self.samples[:0], *(samples[array] for array in sorted(samples))])
        return Models(self.valid_from, self.fits, joined)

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
        }
        return pa.table(columns, schema=MODEL_SCHEMA)

    @classmethod
    def from_table(cls, table: pa.Table, fleet: Fleet, valid_from: int) -> "Models":
        """Rows of one version and method. A row that makes no sense leaves its array without a model."""
        positions = fleet.locate(table)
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
        return cls(valid_from, fits, samples.astype(np.float32))
