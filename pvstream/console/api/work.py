"""The daily job's recommendations, with what people have done about them."""

from datetime import date, datetime, timedelta
from typing import Any, Literal

import pandas as pd
from fastapi import APIRouter
from sqlalchemy import select

from pvstream.console.access import Viewer, Visit, not_found
from pvstream.console.api.alarm_rows import AlarmRow, Alarms, Handling, handling_of
from pvstream.console.api.cases import CaseView, case_view
from pvstream.console.api.common import Name, Numbers, Page, Paging, View, numbers
from pvstream.console.data.days import plant_days, pooled, recommendations, records
from pvstream.store.people.schema import Case

router = APIRouter(tags=["work"])
_AROUND, _LONGEST = timedelta(14), timedelta(120)
_RELATED = 10


class Job(View):
    """A row of the recommendations table."""

    id: str
    plant_id: str
    array_ids: list[str]
    zone: str
    cause: str
    subsystem: str | None
    action: str
    evidence: str | None
    state: Literal["open", "ended", "unseen"]
    start: datetime
    end: datetime | None
    days: int | None
    criticality: float | None
    lost_kwh: float | None
    lost_money: float | None
    kwh_per_day: float | None
    recoverable_kwh: float | None
    recoverable_money: float | None
    repair_cost: float | None
    net_gain: float | None
    saved_4h_kwh: float | None
    saved_24h_kwh: float | None
    saved_36h_kwh: float | None
    handling: Handling
    assignee: str | None


class JobList(Page[Job]):
    recoverable_kwh: float
    """Of all that match, as is the money."""
    recoverable_money: float


class JobView(View):
    job: Job | None
    """Null if a later daily job has dropped it, and only its case is left."""
    dates: list[date]
    energy_kwh: Numbers
    expected_kwh: Numbers
    alarms: list[AlarmRow]
    """The detector's, on its arrays in its time."""
    case: CaseView


def _job(visit: Visit, row: dict[str, Any]) -> Job:
    case = visit.db.get(Case, row["id"])
    own = {"array_ids": list(row["array_ids"]), "zone": visit.zone(row["plant_id"])}
    return Job.model_validate(row | own | {"handling": handling_of(case), "assignee": case and case.assignee})


def _visible(visit: Visit) -> pd.DataFrame:
    jobs = recommendations(visit.site.lake)
    return jobs if visit.user.plants is None else jobs[jobs.plant_id.isin(visit.user.plants)]


@router.get("/recommendations")
def jobs(
    visit: Viewer, paging: Paging, state: Literal["open", "ended"] = "open", plant_id: Name | None = None
) -> JobList:
    """By gain less the cost of the repair. A solved one stays, marked so, until the daily job sees the fault end."""
    frame = _visible(visit)
    false = visit.db.scalars(select(Case.id).where(Case.outcome == "false")).all()
    frame = frame[((frame.state == "ended") | frame.index.isin(false)) == (state == "ended")]
    frame = frame[frame.plant_id == visit.plant(plant_id).id] if plant_id else frame
    return JobList(
        items=[_job(visit, row) for row in records(frame.iloc[paging.offset : paging.offset + paging.limit])],
        total=len(frame),
        offset=paging.offset,
        limit=paging.limit,
        recoverable_kwh=frame.recoverable_kwh.sum(),
        recoverable_money=frame.recoverable_money.sum(),
    )


@router.get("/recommendations/{job_id}")
def job(visit: Viewer, job_id: Name) -> JobView:
    """With its arrays' daily energy, from two weeks before the fault to two weeks after it."""
    case, frame = case_view(visit, job_id), recommendations(visit.site.lake)
    if case.source != "recommendation" and job_id not in frame.index:
        raise not_found("recommendation")
    found = _job(visit, next(records(frame.loc[[job_id]]))) if job_id in frame.index else None
    plant, named = visit.plant(case.plant_id or ""), (found or case).array_ids
    end = (found.end if found else case.closed_at) or case.since
    first = plant.date_of(max(case.since - _AROUND, end - _LONGEST))
    booked = [plant.inverters.get(name, name) for name in named]  # a string's energy is its inverter's
    days = pooled(plant_days(visit.site.lake, plant, first, plant.date_of(end + _AROUND), booked), "date")
    seen = Alarms(visit)
    alarms = seen.of_plant(plant.id)
    alarms = alarms[alarms.called & (alarms.since <= end) & (alarms.open | (alarms.time >= case.since))]
    return JobView(
        job=found,
        dates=list(days.index),
        energy_kwh=numbers(days.energy_kwh, 2),
        expected_kwh=numbers(days.expected_kwh, 2),
        alarms=seen.rows(seen.naming(alarms, set(named or plant.arrays)).index[:_RELATED]),
        case=case,
    )
