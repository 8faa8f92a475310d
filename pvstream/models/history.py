"""Past readings as a block of arrays × ticks, which is what every fit reads."""

from typing import NamedTuple

import numpy as np

from pvstream.compiled import compiled
from pvstream.flags.screen import MEASURED, Screened

_OFFSET = len(MEASURED)


@compiled
def _scatter(block: np.ndarray, first: int, arrays: np.ndarray, ticks: np.ndarray, values: np.ndarray) -> None:
    for row in range(len(arrays)):
        array, column = arrays[row], ticks[row] - first
        if 0 <= column < block.shape[2] and not block[_OFFSET, array, column] <= values[_OFFSET, row]:
            for field in range(_OFFSET + 1):
                block[field, array, column] = values[field, row]


class Series(NamedTuple):
    """One array's readings over a run of ticks: the MEASURED fields."""

    p_ac: np.ndarray
    p_limit: np.ndarray
    poa_global: np.ndarray
    v_dc: np.ndarray
    i_dc: np.ndarray
    temp_module: np.ndarray
    temp_air: np.ndarray

    def last(self, ticks: int) -> "Series":
        return Series(*[values[-ticks:] for values in self])


class History:
    """A window of `ticks` that can slide forward. Of two readings for one tick, the earlier stamp counts."""

    def __init__(self, arrays: int, first: int, ticks: int) -> None:
        self.first = first
        self._block = np.full((_OFFSET + 1, arrays, ticks), np.nan, np.float32)

    @property
    def stop(self) -> int:
        return self.first + self._block.shape[2]

    def add(self, readings: Screened) -> None:
        rows = readings.rows
        values = np.stack([*(rows[name] for name in MEASURED), readings.offset])
        _scatter(self._block, self.first, rows["array"].copy(), rows["tick"].copy(), values)

    def slide_to(self, first: int) -> None:
        kept = max(0, self.stop - first)
        for field in self._block:
            field[:, :kept] = field[:, field.shape[1] - kept :]
            field[:, kept:] = np.nan
        self.first = first

    def series(self, array: int, start: int, stop: int) -> Series:
        """Power and irradiance are copies, in which a fit may blank what it will not learn from."""
        p_ac, p_limit, poa_global, *others = self._block[:_OFFSET, array, start - self.first : stop - self.first]
        return Series(p_ac.copy(), p_limit, poa_global.copy(), *others)

    def __getitem__(self, name: str) -> np.ndarray:
        """One measured field, as arrays × ticks."""
        return self._block[MEASURED.index(name)]
