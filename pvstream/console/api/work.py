"""The daily job's recommendations, with what people have done about them."""

from datetime import date, datetime, timedelta
from typing import Any, Literal

from fastapi import APIRouter

from pvstream.console.access import Viewer, Visit, not_found
from pvstream.console.api.cases import CaseView, case_view, find_case
from pvstream.console.api.common import Name, Numbers, Page, Paging, View, numbers
from pvstream.console.api.fault_rows import FaultRow, Handling, page_by_id, page_of, rows_by_id
from pvstream.console.data.alarms import naming
from pvstream.console.data.days import plant_days, pooled, records
from pvstream.store.people.cases import closed_among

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
    alarms: list[FaultRow]
    """The detector's, on its arrays in its time."""
    case: CaseView


def _jobs(visit: Visit, rows: list[dict[str, Any]]) -> list[Job]:
    return [
        Job.model_validate(
            row | {"array_ids": list(row["array_ids"])} | fault.model_dump(include={"zone", "handling", "assignee"})
        )
        for row, fault in zip(rows, rows_by_id(visit, (row["id"] for row in rows)), strict=True)
    ]


def _plant_ids(visit: Visit, plant_id: str | None) -> list[str] | None:
    return [visit.plant(plant_id).id] if plant_id else visit.user.plants


@router.get("/faults")
def faults(
    visit: Viewer, paging: Paging, state: Literal["open", "ended"] = "open", plant_id: Name | None = None
) -> Page[FaultRow]:
    """Each open fault once: those that ask for a visit first. The `ended` are the daily job's, by what they cost."""
    if state == "open":
        found = visit.plan.of_plant.get(visit.plant(plant_id).id, []) if plant_id else visit.own(visit.plan.open)
        return page_of(visit, found, paging)
    known = visit.faults.jobs
    places = (places := known.places(_plant_ids(visit, plant_id)))[known.ended[places]]
    return page_by_id(visit, known.frame.index[places[: paging.offset + paging.limit]], paging, len(places))


@router.get("/recommendations")
def jobs(
    visit: Viewer, paging: Paging, state: Literal["open", "ended"] = "open", plant_id: Name | None = None
) -> JobList:
    """By gain less the cost of the repair. A solved one stays, marked so, until the daily job sees the fault end."""
    known, aliases = visit.faults.jobs, visit.faults.aliases
    closed = closed_among(visit.db, [aliases.get(name, name) for name in known.standing])
    false = [name for name in known.standing if closed.get(aliases.get(name, name), [""])[0] == "false"]
    ended, places = known.ended.copy(), known.places(_plant_ids(visit, plant_id))
    ended[known.frame.index.get_indexer(false)] = True
    places = places[ended[places] == (state == "ended")]
    return JobList(
        items=_jobs(visit, list(records(known.frame.iloc[places[paging.offset : paging.offset + paging.limit]]))),
        total=len(places),
        offset=paging.offset,
        limit=paging.limit,
        recoverable_kwh=known.frame.recoverable_kwh.iloc[places].sum(),
        recoverable_money=known.frame.recoverable_money.iloc[places].sum(),
    )


@router.get("/recommendations/{job_id}")
def job(visit: Viewer, job_id: Name) -> JobView:
    """With its arrays' daily energy, from two weeks before the fault to two weeks after it."""
    case, fault = find_case(visit, job_id)
    row = visit.faults.jobs.rows([job_id]).get(job_id) or fault.job
    if row is None and case.source != "recommendation" and case.id == job_id:
        raise not_found("recommendation")
    plant, named = visit.plant(case.plant_id or ""), list(row["array_ids"]) if row else fault.array_ids
    end = fault.ended or visit.faults.now
    first = plant.date_of(max(fault.since - _AROUND, end - _LONGEST))
    days = pooled(plant_days(visit.site.lake, plant, first, plant.date_of(end + _AROUND), plant.booked(named)), "date")
    alarms = visit.faults.index.of_plant(plant.id)
    alarms = alarms[alarms.called & (alarms.since <= end) & (alarms.open | (alarms.time >= fault.since))]
    return JobView(
        job=_jobs(visit, [row])[0] if row else None,
        dates=list(days.index),
        energy_kwh=numbers(days.energy_kwh, 2),
        expected_kwh=numbers(days.expected_kwh, 2),
        alarms=rows_by_id(visit, naming(alarms, set(named or plant.arrays)).index[:_RELATED]),
        case=case_view(visit, job_id),
    )
