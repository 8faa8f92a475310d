"""One array's readings as the quality checks see them, and when the sun was up for it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from pvstream.flags.power import NIGHT_ELEVATION
from pvstream.physics.energy import HOUR
from pvstream.physics.sun import sun_heights
from pvstream.quality.findings import Check, Finding, finding
from pvstream.records.array import Array
from pvstream.records.time import TICK_SECONDS, tick_of_micros

DAY = 24 * HOUR
TICK = TICK_SECONDS * 1_000_000
_AWAKE_DEGREES = 5  # of the sun, above which an inverter should report; ours
_FARTHEST_HOURS = 9.75  # from noon to the last light, short of the polar circles


@dataclass
class Series:
    """Checks run in turn, and each sees only what those before it left valid."""

    array: Array
    stamps: np.ndarray
    values: dict[str, np.ndarray]
    """Every numeric field, with NaN for what is missing or was found invalid."""
    rating: float = np.nan
    """The nameplate in W, or what the readings suggest."""
    findings: list[Finding] = field(default_factory=list)
    flags: dict[Check, np.ndarray] = field(default_factory=dict)

    def flag(self, check: Check, name: str, rows: np.ndarray, text: str, invalid: bool = True) -> None:
        """`text` may hold {n} for the readings' number, {low} and {high} for their range."""
        if rows.any():
            values, number = self.values[name][rows], int(rows.sum())
            said = text.format(
                n=f"{number:,} reading{'s' * (number > 1)}", low=f"{values.min():.6g}", high=f"{values.max():.6g}"
            )
            self.findings.append(finding(check, name, self.stamps[rows], said))
            self.flags[check] = self.flags.get(check, False) | rows
            if invalid:
                self.values[name][rows] = np.nan

    @property
    def lit(self) -> np.ndarray:
        return (self.values["p_ac"] > 0.01 * self.rating) | (self.values["poa_global"] > 30)

    @cached_property
    def noon(self) -> int:
        """The middle of its output, in microseconds after midnight UTC."""
        weights = np.nan_to_num(np.maximum(self.values["p_ac"], 0))
        weights = weights if weights.any() else np.nan_to_num(np.maximum(self.values["poa_global"], 0))
        if not weights.any():
            return round((0.5 - (self.array.longitude or 0) / 360) * DAY)
        turn = np.angle((np.sqrt(weights) * np.exp(2j * np.pi * (self.stamps % DAY) / DAY)).sum())
        return round(turn / (2 * np.pi) % 1 * DAY)

    def from_noon(self, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stamp's day, counted from one night to the next, and its hours from that day's `noon`."""
        days, rest = np.divmod(stamps - self.noon + DAY // 2, DAY)
        return days, rest / HOUR - 12

    def _height(self, stamps: np.ndarray) -> np.ndarray:
        return sun_heights(tick_of_micros(stamps), float(self.array.latitude or 0), float(self.array.longitude or 0))

    def is_day(self, stamps: np.ndarray) -> np.ndarray:
        """With no position, day is when the array usually shows light in that month."""
        if self.array.latitude is not None:
            return self._height(stamps) > _AWAKE_DEGREES
        (days, hours), (own_days, own_hours) = self.from_noon(stamps), self.from_noon(self.stamps[self.lit])
        if not len(own_days):
            return abs(hours) < 5
        months = pd.Series(own_hours).groupby(own_days // 30)
        first, last = (np.interp(days // 30, edge.index, edge) for edge in (months.quantile(q) for q in (0.01, 0.99)))
        return (hours >= first) & (hours <= last)

    @cached_property
    def night(self) -> np.ndarray:
        if self.array.latitude is not None:
            return self._height(self.stamps) < NIGHT_ELEVATION
        return abs(self.from_noon(self.stamps)[1]) > _FARTHEST_HOURS
