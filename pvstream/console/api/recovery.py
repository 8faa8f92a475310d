"""Whether the output came back after a repair."""

from datetime import date, datetime, timedelta
from typing import Literal

import pandas as pd

from pvstream.console.access import Visit
from pvstream.console.api.common import View, number
from pvstream.console.data.alarms import alarm_index
from pvstream.console.data.days import plant_days, recommendations
from pvstream.records.results import LOSSES, NOT_ASSESSED
from pvstream.store.people.schema import Case

_DAYS = 7
_NOT_ITS_FAULT = ("clipping", "curtailment", "snow", "soiling", "degradation")


class Recovery(View):
    state: Literal["back", "not_back", "waiting"]
    before: float | None
    """Measured over expected energy in the fault's last week."""
    after: float | None
    """And on the judged days of the week after the repair."""
    days: int


def _output(days: pd.DataFrame, kind: str) -> float | None:
    excused = days[[LOSSES[cause] for cause in _NOT_ITS_FAULT if cause != kind]].sum(axis=1)
    expected = (days.expected_kwh - excused).sum()
    return number(days.energy_kwh.sum() / expected, 3) if expected > 0 else None


def _still_seen(visit: Visit, case: Case, repaired: datetime) -> bool | None:
    """By whichever job reported the fault. None if that no longer knows of it, or has not looked since."""
    if case.source == "alarm":
        frame = alarm_index(visit.site.lake).frame
        return bool(frame.open[case.id]) if case.id in frame.index else None
    jobs = recommendations(visit.site.lake)
    if case.id not in jobs.index or jobs.state[case.id] == "ended":
        return None
    return bool(jobs.end[case.id] > repaired + timedelta(1)) or None


def recovery_of(visit: Visit, case: Case) -> Recovery | None:
    if case.outcome != "solved" or case.closed_at is None or case.plant_id not in visit.plants:
        return None
    plant = visit.plants[case.plant_id]
    repaired: date = plant.date_of(case.closed_at)
    first = max(plant.date_of(case.since), repaired - timedelta(_DAYS))
    days = plant_days(visit.site.lake, plant, first, repaired + timedelta(_DAYS), case.array_ids)
    later = days[(days.date > repaired) & (days.health != NOT_ASSESSED)]
    after, seen = _output(later, case.kind), _still_seen(visit, case, case.closed_at)
    if after is None:
        state = "back" if seen is False else "waiting"
    else:
        state = "not_back" if seen or after < visit.site.settings.console.recovered else "back"
    before = _output(days[days.date <= max(first, repaired - timedelta(1))], case.kind)
    return Recovery.model_validate({"state": state, "before": before, "after": after, "days": later.date.nunique()})
