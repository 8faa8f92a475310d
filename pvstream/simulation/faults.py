"""Faults of known kind, size and time."""

from dataclasses import dataclass

import numpy as np

from pvstream.records.array import Array
from pvstream.records.faults import Kind
from pvstream.records.time import TICKS_PER_DAY

PLANTED: tuple[Kind, ...] = ("outage", "open_string", "short_circuit", "no_signal", "shading")
OPEN_CIRCUIT = 1.2  # an unloaded array floats up to this much of its working voltage


@dataclass(frozen=True)
class Fault:
    plant_id: str
    array_id: str
    kind: Kind
    start: int
    stop: int
    current: float
    """The share of the current that is left."""
    voltage: float

    @property
    def loss(self) -> float:
        return 1 - self.current * self.voltage


def plant_fault(array: Array, kind: Kind, start: int, rng: np.random.Generator) -> Fault:
    """A fault that lasts from three hours to three days."""
    strings, modules = array.strings or 1, array.modules_per_string or 1
    current, voltage = {
        "outage": (0.0, OPEN_CIRCUIT),
        "no_signal": (0.0, 0.0),
        "open_string": (1 - 1 / strings, 1.0),
        "short_circuit": (1.0, 1 - int(rng.integers(2, 4)) / modules),
        "shading": (0.75, 0.8),
    }[kind]
    length = int(rng.choice([TICKS_PER_DAY // 8, TICKS_PER_DAY, 3 * TICKS_PER_DAY]))
    return Fault(array.plant_id, array.array_id, kind, start, start + length, current, voltage)
