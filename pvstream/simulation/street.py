"""A street of lone roofs: plants of one array that report power and nothing else, under one sky."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from pvstream.records.array import Array
from pvstream.records.reading import NUMBERS
from pvstream.simulation.faults import Fault
from pvstream.simulation.fleet import Plant
from pvstream.simulation.modules import MODULES
from pvstream.simulation.weather import Sky

_LATITUDE, _LONGITUDE, _ZONE = 39.47, -0.38, "Europe/Madrid"
_STREET = 1_000_000  # in a seed, beyond the numbers of a fleet's other plants


@dataclass(frozen=True)
class Roof(Plant):
    def _sky(self) -> Sky:
        return Plant._sky(replace(self, seed=(self.seed[0], _STREET)))

    def readings(self, faults: list[Fault]) -> pa.Table:
        table = super().readings(faults)
        for name in set(NUMBERS) - {"p_ac"}:
            table = table.set_column(table.schema.get_field_index(name), name, pa.nulls(len(table), pa.float64()))
        return table


def street(count: int, start: int, stop: int, seed: int) -> list[Roof]:
    """Each roof has two or three strings, and faces its own way."""
    roofs = []
    for n in range(1, count + 1):
        rng = np.random.default_rng([seed, _STREET + n])
        module, strings, in_series = MODULES[rng.integers(len(MODULES))], int(rng.integers(2, 4)), 10
        pdc0, longitude = round(module.rating[0] * strings * in_series), round(_LONGITUDE + n / 2000, 4)
        array = Array(f"street-{n}", "roof", pdc0, None, _LATITUDE, longitude, _ZONE, pac0=round(pdc0 * 0.97))
        array.tilt, array.azimuth = int(rng.integers(15, 40)), int(rng.integers(140, 220))
        array.strings, array.modules_per_string = strings, in_series
        roofs.append(Roof([array], [module], start, stop, (seed, _STREET + n)))
    return roofs


def lost_string(roof: Roof, start: int, stop: int) -> Fault:
    array = roof.arrays[0]
    return Fault(array.plant_id, array.array_id, "open_string", start, stop, 1 - 1 / (array.strings or 1), 1.0)
