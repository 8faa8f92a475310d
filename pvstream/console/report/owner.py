"""The report's first page: what an owner asks, for one plant or for several together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from typing import Any, Literal

import pandas as pd

from pvstream.console.api.common import View
from pvstream.console.api.plant import Period
from pvstream.console.data.cases import remembered
from pvstream.console.data.faults import Faults, KnownFault
from pvstream.console.data.lake import Lake
from pvstream.console.data.plan import trip_to
from pvstream.console.data.recovery import recovery_of
from pvstream.records.faults import BY_LINE
from pvstream.records.results import LOSSES, NOT_ASSESSED
from pvstream.store.people.schema import Case

_TO_DO = 3
_LASTING = timedelta(days=3)  # a fault that ends sooner, with no repair on record, has most likely mended itself; ours
_MOST_UNRECORDED = 10


class Loss(View):
    cause: str
    kwh: float
    money: float
    mendable: bool
    """Whether a visit can end such a loss."""


class About(View):
    id: str
    plant_id: str
    array_ids: list[str]
    name: str


class Task(About):
    action: str
    since: date
    visit: bool
    recovers: float | None
    """In `analysis.horizon_days`."""
    cost: float
    """Of a trip for this alone."""


class Repair(About):
    on: date
    state: Literal["confirmed", "solved", "not_back", "ended"]
    """As a case's. With `ended`, the fault has gone and no repair is on record."""
    recovered: float | None
    """The money that it would have gone on losing within the period, for at most `analysis.horizon_days`."""


class Owner(View):
    energy_kwh: float
    expected_kwh: float
    losses: list[Loss]
    """Most money first."""
    as_of: date
    tasks: list[Task]
    """The three that matter most on `as_of`, of `open_faults`."""
    open_faults: int
    repairs: list[Repair]
    array_days: int
    unassessed: dict[str, int]
    """Array-days, by the reason."""


def _losses(days: pd.DataFrame) -> list[Loss]:
    lost = ((cause, days[column]) for cause, column in LOSSES.items() if cause != "unexplained")
    return [
        Loss(cause=cause, kwh=kwh.sum(), money=(kwh * days.price).sum(), mendable=BY_LINE[cause].fmeca is not None)
        for cause, kwh in lost
        if kwh.sum() > 0
    ]


def _about(fault: KnownFault) -> dict[str, object]:
    return {"id": fault.id, "plant_id": fault.plant_id, "array_ids": fault.array_ids, "name": fault.entry.name}


def _ends(faults: Faults, period: Period, closed: Sequence[Case]) -> Iterator[tuple[datetime, KnownFault, bool]]:
    """The period's repairs, and its costliest lasting faults that ended with none. The last is whether it was one."""
    plant, settled = period.plant, {case.id for case in closed}
    solved = [(case.closed_at, case) for case in closed if case.outcome == "solved" and case.closed_at]
    solved = [(time, case) for time, case in solved if period.first <= plant.date_of(time) <= period.last]
    known = faults.find([case.id for _, case in solved])
    yield from ((time, known.get(case.id) or remembered(case), True) for time, case in solved)
    jobs = faults.jobs.frame.iloc[faults.jobs.places([plant.id])]
    within = jobs.end.dt.tz_convert(plant.zone).dt.date.between(period.first, period.last)
    jobs = jobs[within & (jobs.state == "ended") & (jobs.end - jobs.start >= _LASTING) & (jobs.lost_money > 0)]
    for name, fault in faults.find(list(jobs.nlargest(_MOST_UNRECORDED, "lost_money").index)).items():
        if fault.id not in settled and not fault.stands and not fault.entry.recurs:
            yield jobs.end[name].to_pydatetime(), fault, False


def _repairs(lake: Lake, faults: Faults, period: Period, days: pd.DataFrame, closed: Sequence[Case]) -> list[Repair]:
    """Each day of an array counts for its latest repair alone."""
    plant, free, found = period.plant, pd.Series(True, days.index), []
    for time, fault, recorded in sorted(_ends(faults, period, closed), key=lambda end: end[0], reverse=True):
        recovery, on, money = recovery_of(lake, faults, fault, time), plant.date_of(time), None
        if recovery and recovery.state == "back" and recovery.before is not None and recovery.after is not None:
            own = free & days.array_id.isin(plant.booked(fault.array_ids) or plant.watched) & (days.date > on)
            own &= days.date <= on + timedelta(faults.settings.analysis.horizon_days)
            share = max(0.0, 1 - recovery.before / recovery.after) if recovery.after > 0 else 0.0
            money, free = share * (days.energy_kwh * days.price)[own].sum(), free & ~own
        state = {"back": "confirmed", "not_back": "not_back"}.get(recovery.state if recovery else "", "solved")
        if recorded or money:
            said = {"on": on, "state": state if recorded else "ended", "recovered": money}
            found.append(Repair.model_validate(_about(fault) | said))
    return found


def _unassessed(period: Period, days: pd.DataFrame) -> tuple[int, dict[str, int]]:
    """An array that is watched today counts for each day of the period, and a retired one for the days that it has."""
    watched = days.array_id.isin(period.plant.watched)
    missing = len(period.plant.watched) * len(period.dates) - int(watched.sum())
    reasons = Counter(days.health_reason[days.health == NOT_ASSESSED]) + Counter({"not analysed": missing})
    return len(days) + missing, dict(reasons)


def _in_order(page: Owner) -> Owner:
    page.losses.sort(key=lambda loss: -loss.money)
    page.repairs.sort(key=lambda repair: -(repair.recovered or 0))
    page.tasks = sorted(page.tasks, key=lambda task: (not task.visit, -(task.recovers or 0)))[:_TO_DO]
    page.unassessed = dict(Counter(page.unassessed).most_common())
    return page


def owner_page(lake: Lake, faults: Faults, period: Period, days: pd.DataFrame, closed: Sequence[Case]) -> Owner:
    """`closed` are the plant's cases that have an outcome."""
    plant, repairs = period.plant, _repairs(lake, faults, period, days, closed)
    standing, outcomes = faults.of_plant.get(plant.id, []), {case.id: case for case in closed}

    def waits(fault: KnownFault) -> bool:
        if (case := outcomes.get(fault.id)) is None or case.closed_at is None:
            return True
        recovery = recovery_of(lake, faults, fault, case.closed_at) if case.outcome == "solved" else None
        return recovery is not None and recovery.state == "not_back"

    tasks = [
        Task.model_validate(
            _about(fault)
            | {"action": fault.action, "since": plant.date_of(fault.since), "visit": fault.visit}
            | {"recovers": fault.recovers, "cost": trip_to(faults, plant.id, [fault]).cost}
        )
        for fault in filter(waits, standing)
    ]
    array_days, unassessed = _unassessed(period, days)
    energy = {name: days[name].sum() for name in ("energy_kwh", "expected_kwh")}
    counts: dict[str, Any] = {"open_faults": len(tasks), "array_days": array_days, "unassessed": unassessed}
    as_of = plant.date_of(faults.now)
    return _in_order(Owner(**energy, **counts, losses=_losses(days), as_of=as_of, tasks=tasks, repairs=repairs))


def together(pages: Sequence[Owner]) -> Owner:
    losses = dict[str, Loss]()
    for loss in (loss for page in pages for loss in page.losses):
        total = losses.setdefault(loss.cause, loss.model_copy(update={"kwh": 0.0, "money": 0.0}))
        total.kwh, total.money = total.kwh + loss.kwh, total.money + loss.money
    summed = ("energy_kwh", "expected_kwh", "open_faults", "array_days")
    whole = Owner(
        **{name: sum(getattr(page, name) for page in pages) for name in summed},
        losses=list(losses.values()),
        as_of=max(page.as_of for page in pages),
        tasks=[task for page in pages for task in page.tasks],
        repairs=[repair for page in pages for repair in page.repairs],
        unassessed=sum((Counter(page.unassessed) for page in pages), Counter[str]()),
    )
    return _in_order(whole)
