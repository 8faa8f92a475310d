"""What an alarm has cost. Its events say so only as of their own time, so an open one's cost is carried forward."""

import math
from dataclasses import dataclass
from datetime import date, datetime
from statistics import fmean

import numpy as np

from pvstream.console.data.alarms import AlarmState
from pvstream.console.data.days import Recent
from pvstream.console.data.plants import Plant

_LATELY = 7


@dataclass(frozen=True)
class Cost:
    """None where no energy is known to be lost, as with missing data or a bad sensor."""

    lost_kwh: float | None = None
    lost_money: float | None = None
    money_per_day: float | None = None


def sun_days(time: datetime, longitude: float) -> float:
    """Days since 1970, counted as a clear day's energy comes in: none at night, and most at solar noon."""
    day, part = divmod(time.timestamp() / 86_400 + longitude / 360, 1)
    return day + (1 - math.cos(math.pi * min(1, max(0, 2 * part - 0.5)))) / 2


@dataclass(frozen=True)
class Sunshine:
    """What a plant was expected to make, in kWh for each kW: on some `days` since 1970, and on a `usual` one."""

    days: np.ndarray
    yields: np.ndarray
    usual: float

    @classmethod
    def of(cls, plant: Plant, recent: Recent, otherwise: float) -> "Sunshine":
        if plant.id not in recent.rows or not plant.kwp:
            return cls(np.empty(0), np.empty(0), otherwise)
        yields = recent.expected[recent.rows[plant.id]] / plant.kwp
        known = np.flatnonzero(yields > 0)
        usual = float(yields[known[-_LATELY:]].mean()) if len(known) else otherwise
        return cls(known + (recent.dates[0] - date(1970, 1, 1)).days, yields[known], usual)

    def between(self, start: float, stop: float) -> float:
        """From one of `sun_days` to another."""
        parts = np.clip(stop - self.days, 0, 1) - np.clip(start - self.days, 0, 1)
        return max(0.0, self.usual * (stop - start) + float(parts @ (self.yields - self.usual)))


def cost_of(alarm: AlarmState, plant: Plant, sunshine: Sunshine, now: datetime, default_price: float) -> Cost:
    if (lost := alarm.loss_kwh) is None:
        return Cost()
    arrays = [plant.arrays[name] for name in alarm.named or plant.watched if name in plant.arrays]
    price = fmean([a.price for a in arrays if a.price is not None] or [default_price])
    if not alarm.open or not arrays:
        return Cost(lost, lost * price)
    if alarm.call is None:  # it holds for part of each day, or costs nothing that a visit would mend
        return Cost()
    if "episodes" in alarm.call.evidence:  # it holds only now and then, so its cost is what it has taken so far
        return Cost(lost, lost * price, lost * price / max(1.0, (now - alarm.since).total_seconds() / 86_400))
    share = min(1.0, max(0.0, 1 - alarm.call.evidence.get("share", 0.0)))
    missing_kw = share * sum(plant.watts(array.array_id) or 0 for array in arrays) / 1000
    lost += missing_kw * sunshine.between(*(sun_days(time, arrays[0].longitude or 0) for time in (alarm.time, now)))
    return Cost(lost, lost * price, missing_kw * sunshine.usual * price)
