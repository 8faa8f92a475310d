"""A large simulated fleet, made of copies of eight simulated plants of 3 to 60 arrays."""

from collections.abc import Iterator
from functools import cached_property

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.detection.backtest import Backtest
from pvstream.models.model import version_of
from pvstream.records.fleet import Fleet, buckets
from pvstream.records.messages import as_objects
from pvstream.records.reading import micros
from pvstream.records.time import TICKS_PER_DAY, tick_of_micros, time_of
from pvstream.settings import METHODS, load
from pvstream.simulation.fleet import START, Simulation
from pvstream.store.registry import register
from pvstream.store.tables import Tables

_TEMPLATE_ARRAYS = 133


def replaced(table: pa.Table, **columns: object) -> pa.Table:
    return pa.table({name: columns.get(name, table[name]) for name in table.column_names}, schema=table.schema)


class Template:
    """Healthy readings, and the models of both methods as they stand `judged_days` before the end."""

    def __init__(self, days: int = 22, judged_days: int = 1, start: int = START) -> None:
        simulation = Simulation(_TEMPLATE_ARRAYS, days, seed=0, start=start)
        self.fleet, self.start, self.stop = Fleet(simulation.arrays), simulation.start, simulation.stop
        self.as_of = self.stop - judged_days * TICKS_PER_DAY
        self.readings = pa.concat_tables(plant.readings([]) for plant in simulation.plants).sort_by("time")
        self._ticks = tick_of_micros(micros(self.readings))

    def between(self, start: int, stop: int) -> pa.Table:
        low, high = np.searchsorted(self._ticks, [start, stop])
        return self.readings.slice(low, high - low)

    @cached_property
    def models(self) -> list[pa.Table]:
        tables = []
        for method in METHODS:
            backtest = Backtest(self.fleet, load(method=method))
            list(backtest.run([self.readings], self.as_of, self.as_of + 1))
            tables.append(backtest.models.to_table(self.fleet, method))
        return tables


class Tiled:
    """`source` is the template's array that each copies. With `one_plant`, the copies are of one plant and join it."""

    def __init__(self, template: Template, arrays: int, one_plant: bool = False) -> None:
        self.template, table = template, template.fleet.table
        pattern = np.flatnonzero(pc.equal(table["plant_id"], "larissa")) if one_plant else np.arange(len(table))
        copy, within = np.divmod(np.arange(arrays), len(pattern))
        self.source, renamed = pattern[within], "array_id" if one_plant else "plant_id"
        table = table.take(self.source)
        self.arrays = replaced(
            table, **{renamed: pc.binary_join_element_wise(table[renamed], pa.array(copy).cast("string"), "-")}
        )
        self._keys = [name.encode() for name in self.arrays["plant_id"].to_pylist()]
        names = zip(self._keys, self.arrays["array_id"].to_pylist(), strict=True)
        self._heads = [b'{"plant_id":"%s","array_id":"%s",' % (plant, array.encode()) for plant, array in names]
        self._faults = np.zeros((2, arrays), np.int64)

    def spread_faults(self, first: int, stop: int, share: float = 0.01, ticks: int = TICKS_PER_DAY) -> None:
        """This share of the arrays lose half their current for `ticks`, their onsets spread evenly over the span."""
        faulty = np.random.default_rng(0).choice(len(self.source), round(share * len(self.source)), replace=False)
        onsets = first + np.arange(len(faulty)) * (stop - first) // len(faulty)
        self._faults[:, faulty] = onsets, onsets + ticks

    def install(self, tables: Tables) -> None:
        register(tables, self.arrays)
        self.store_models(tables, self.template.as_of)

    def store_models(self, tables: Tables, valid_from: int) -> None:
        hashed = buckets(self.arrays["plant_id"])
        order, count = np.argsort(hashed, kind="stable"), len(hashed)
        own = {name: self.arrays[name].take(order) for name in ("plant_id", "array_id")} | {"bucket": hashed[order]}
        own |= {"version": np.full(count, version_of(valid_from)), "valid_from": pa.repeat(time_of(valid_from), count)}
        with tables.writing("models"):
            tables.write(
                "models", pa.concat_tables(replaced(t.take(self.source[order]), **own) for t in self.template.models)
            )

    def messages(self, tick: int) -> Iterator[tuple[bytes, bytes]]:
        """One message for each array, with its key."""
        readings = self.template.between(tick, tick + 1)
        bodies = []
        for reading in as_objects(readings.take(np.argsort(self.template.fleet.locate(readings)))):
            healthy = {name: value for name, value in msgspec.to_builtins(reading).items() if not name.endswith("_id")}
            faulty = healthy | {name: healthy[name] / 2 for name in ("p_ac", "i_dc") if name in healthy}
            bodies += [msgspec.json.encode(healthy)[1:], msgspec.json.encode(faulty)[1:]]
        which = 2 * self.source + ((self._faults[0] <= tick) & (tick < self._faults[1]))
        return zip(
            self._keys, (head + bodies[n] for head, n in zip(self._heads, which.tolist(), strict=True)), strict=True
        )
