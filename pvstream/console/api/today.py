"""Where to drive today, and the job sheet for one trip."""

from datetime import datetime

from fastapi import APIRouter

from pvstream.console.access import Technician, Viewer, Visit
from pvstream.console.api.cases import assignable
from pvstream.console.api.common import Name, Page, Paging, Slice, View
from pvstream.console.api.fault_rows import FaultRow, page_of
from pvstream.console.api.fleet import Detector, detector
from pvstream.console.api.handling import Assignment, assign
from pvstream.console.data.faults import KnownFault
from pvstream.console.data.plan import Trip, trip_to
from pvstream.store.people.schema import now

router = APIRouter(tags=["work"])
_IN_A_TRIP, _ON_A_SHEET, _ALSO_ON_A_SHEET, _LOOKS = Slice(0, 4), Slice(0, 200), Slice(0, 5), Slice(0, 8)


class TripRow(View):
    plant_id: str
    zone: str
    position: tuple[float, float] | None
    """Latitude and longitude."""
    faults: Page[FaultRow]
    """Those that ask for the visit."""
    others: int
    """The plant's other open cases."""
    recovers: float | None
    """The money that mending them saves in `analysis.horizon_days`. Null if no energy is known to be lost."""
    cost: float
    """One drive, and each fault's parts and work."""
    payback_days: float | None
    bring: list[str]


class Today(View):
    detector: Detector
    trips: Page[TripRow]
    """One for each plant, by what it recovers less what it costs."""
    recovers: float
    """By all trips, as is the next."""
    cost: float
    money_per_day: float
    """That all open cases lose."""
    looks: Page[FaultRow]
    """The first of the alarms that ask for a look, and not for a visit."""
    repaired: int
    """Solved, and still to be confirmed."""
    slow: int
    """Faults with no such alarm, which would not pay for a drive of their own."""


class JobSheet(TripRow):
    made: datetime
    kwp: float
    also: Page[FaultRow]
    """The plant's other open cases, for while someone is there."""
    assignable: list[str]


def _waiting(visit: Visit, plant_id: str) -> list[KnownFault]:
    return [fault for fault in visit.plan.of_plant.get(plant_id, []) if fault.id not in visit.plan.repaired]


def _row(visit: Visit, trip: Trip, shown: Slice) -> TripRow:
    plant, days = visit.faults.plants[trip.plant_id], visit.site.settings.analysis.horizon_days
    steady = trip.recovers and not any(fault.is_wash for fault in trip.faults)  # dirt comes back
    return TripRow(
        plant_id=plant.id,
        zone=plant.zone,
        position=plant.position,
        faults=page_of(visit, trip.faults, shown),
        others=len(_waiting(visit, plant.id)) - len(trip.faults),
        recovers=trip.recovers,
        cost=trip.cost,
        payback_days=days * trip.cost / trip.recovers if steady and trip.recovers else None,
        bring=list(dict.fromkeys(thing for fault in trip.faults for thing in fault.entry.bring)),
    )


@router.get("/today")
def today(visit: Viewer, paging: Paging) -> Today:
    """The paging is of `trips`."""
    plan = visit.plan
    trips, faults = visit.own(plan.trips), visit.own(plan.open)
    return Today(
        detector=detector(visit),
        trips=paging.of(trips, lambda trip: _row(visit, trip, _IN_A_TRIP)),
        recovers=sum(trip.recovers or 0 for trip in trips),
        cost=sum(trip.cost for trip in trips),
        money_per_day=sum(fault.cost.money_per_day or 0 for fault in faults),
        looks=page_of(visit, visit.own(plan.looks), _LOOKS),
        repaired=len(visit.own([plan.faults.standing[name] for name in plan.repaired])),
        slow=len(visit.own(plan.slow)),
    )


@router.get("/trip")
def trip(visit: Viewer, plant_id: Name) -> JobSheet:
    """If nothing at the plant asks for a visit, it lists all that is open there."""
    plant, plan = visit.plant(plant_id), visit.plan
    waiting = _waiting(visit, plant.id)
    due = [fault for fault in waiting if plan.is_due(fault)]
    also = [fault for fault in waiting if due and not plan.is_due(fault)]
    row = _row(visit, trip_to(visit.faults, plant.id, due or waiting), _ON_A_SHEET)
    more = {"made": now(), "kwp": plant.kwp, "assignable": assignable(visit, plant.id)}
    return JobSheet.model_validate(dict(row) | more | {"also": page_of(visit, also, _ALSO_ON_A_SHEET)})


@router.post("/trip/assign")
def assign_trip(visit: Technician, plant_id: Name, assignment: Assignment) -> JobSheet:
    """Assign each of its cases that is not closed."""
    for fault in trip(visit, plant_id).faults.items:
        if fault.handling in ("new", "recognized") and fault.assignee != assignment.assignee:
            assign(visit, fault.id, assignment)
    return trip(visit, plant_id)
