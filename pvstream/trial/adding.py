"""Readings as they would have been with some faults."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pvstream.flags.screen import screened
from pvstream.records.fleet import Fleet
from pvstream.records.reading import micros
from pvstream.records.time import NEVER, tick_of_micros
from pvstream.simulation.faults import Fault


def _fault_of_each(readings: pa.Table, arrays: np.ndarray, fleet: Fleet, faults: Sequence[Fault]) -> np.ndarray:
    """For each reading, the position of the fault that covers it, or -1. Faults of one array must not overlap."""
    ids = pa.table({name: [getattr(fault, name) for fault in faults] for name in ("plant_id", "array_id")})
    # The arrays' times are laid end to end on one axis, so that one search serves them all.
    offsets = fleet.locate(ids).astype(np.int64) * NEVER
    starts, stops = offsets + [fault.start for fault in faults], offsets + [fault.stop for fault in faults]
    times, order = arrays.astype(np.int64) * NEVER + tick_of_micros(micros(readings)), np.argsort(starts)
    last_begun = order[np.searchsorted(starts[order], times, "right") - 1]
    return np.where((starts[last_begun] <= times) & (times < stops[last_begun]), last_begun, -1)


def with_faults(readings: pa.Table, fleet: Fleet, faults: Sequence[Fault]) -> pa.Table:
    """Power, DC current and DC voltage are scaled, and a silence takes its rows away. Register codes stay codes."""
    if not faults:
        return readings
    arrays = fleet.locate(readings)
    which = _fault_of_each(readings, arrays, fleet, faults)
    covered = which >= 0
    current, voltage = np.array([(fault.current, fault.voltage) for fault in faults])[which].T
    for name, factor in (("p_ac", current * voltage), ("i_dc", current), ("v_dc", voltage)):
        values = readings[name].to_numpy()
        measured = ~np.isnan(screened(name, values, fleet.specs["pdc0"][arrays]))
        changed = pa.array(np.where(covered & measured, values * factor, values), from_pandas=True)
        readings = readings.set_column(readings.schema.get_field_index(name), readings.field(name), changed)
    silent = np.array([fault.kind == "no_signal" for fault in faults])[which]
    return readings.filter(~(covered & silent))
