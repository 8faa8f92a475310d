"""Whether the output came back after a repair."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import pandas as pd

from pvstream.console.data.days import analyzed, plant_days
from pvstream.console.data.faults import Faults, KnownFault
from pvstream.console.data.lake import Lake
from pvstream.console.data.plants import Plant
from pvstream.records.results import LOSSES, NOT_ASSESSED

_DAYS = 7
_PATIENCE = timedelta(days=3)  # after a repair, in which either clock resolves its alarm if there is sun; ours
_NOT_ITS_FAULT = ("clipping", "curtailment", "snow", "soiling", "degradation")


@dataclass(frozen=True)
class Recovery:
    state: Literal["back", "not_back", "waiting"]
    before: float | None
    """Measured over expected energy in the fault's last week."""
    after: float | None
    """And on the judged days of the week after the repair."""
    days: int


def _output(days: pd.DataFrame, kind: str) -> float | None:
    excused = days[[LOSSES[cause] for cause in _NOT_ITS_FAULT if cause != kind]].sum(axis=1)
    expected = (days.expected_kwh - excused).sum()
    return round(float(days.energy_kwh.sum() / expected), 3) if expected > 0 else None


def _outputs(lake: Lake, plant: Plant, fault: KnownFault, at: datetime) -> tuple[float | None, float | None, int]:
    """Before and after, and the number of days after."""
    repaired = plant.date_of(at)
    if not fault.entry.loss or (analyzed(lake).get(plant.id, {}).get("last") or repaired) <= repaired:
        return None, None, 0
    known: dict[object, tuple[float | None, float | None, int]] = lake.derived("outputs", ["daily"], dict)
    if (key := (fault.id, at)) not in known:
        first = max(plant.date_of(fault.since), repaired - timedelta(_DAYS))
        days = plant_days(lake, plant, first, repaired + timedelta(_DAYS), plant.booked(fault.array_ids))
        earlier = days[days.date <= max(first, repaired - timedelta(1))]
        later = days[(days.date > repaired) & (days.health != NOT_ASSESSED)]
        known[key] = _output(earlier, fault.entry.name), _output(later, fault.entry.name), later.date.nunique()
    return known[key]


def _still_seen(fault: KnownFault, repaired: datetime) -> bool | None:
    """None if nothing has looked since, or if the alarm only stays open in case the fault returns."""
    if fault.alarm and fault.alarm.call:
        episodes = fault.alarm.call.evidence.get("episodes", 0)
        return episodes == 0 or (episodes > 1 and fault.alarm.time > repaired + timedelta(1)) or None
    if fault.stands and fault.job:
        return bool(fault.job["end"] > repaired + timedelta(1)) or None
    return False if fault.alarm and not fault.alarm.open else None


def recovery_of(lake: Lake, faults: Faults, fault: KnownFault, repaired: datetime) -> Recovery | None:
    if (plant := faults.plants.get(fault.plant_id or "")) is None:
        return None
    before, after, days = _outputs(lake, plant, fault, repaired)
    seen, enough, late = (
        _still_seen(fault, repaired),
        faults.settings.console.recovered,
        faults.now > repaired + _PATIENCE,
    )
    if (after is not None and after < enough) or (seen and late):
        return Recovery("not_back", before, after, days)
    return Recovery("back" if seen is False or (after is not None and not seen) else "waiting", before, after, days)
