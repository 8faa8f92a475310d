"""A fault as every list shows it: what the detector and the daily job say, what it costs, and what people have done."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Literal

from pvstream.console.access import Visit
from pvstream.console.api.common import Page, Slice, View
from pvstream.console.data.faults import KnownFault
from pvstream.console.data.recovery import Recovery, recovery_of
from pvstream.records.alarm import Severity
from pvstream.store.people.schema import Case

Handling = Literal["new", "recognized", "solved", "false", "accepted"]
CaseState = Literal["new", "acknowledged", "solved", "confirmed", "not_back", "false", "accepted", "ended", "noted"]
_AFTER_REPAIR: dict[str, CaseState] = {"waiting": "solved", "back": "confirmed", "not_back": "not_back"}


class FaultRow(View):
    id: str
    """Also its case's, and its alarm's if it has one."""
    plant_id: str | None
    array_ids: list[str]
    """Empty if it is about the whole plant."""
    zone: str
    name: str
    """Its kind, which the daily job may know better than its alarm does."""
    kind: str
    """Its alarm's, or with none, `name`."""
    severity: Severity | None
    """Null if it has no alarm."""
    visit: bool
    """Whether it is worth driving out for now."""
    summary: str
    action: str
    bring: list[str]
    since: datetime
    resolved: datetime | None
    """When its alarm resolved."""
    ended: datetime | None
    """Null while the detector or the daily job still sees it."""
    hours: float
    """From `since` to its end, or to the newest reading."""
    lost_kwh: float | None
    """A total once it has ended. Until then, an estimate."""
    lost_money: float | None
    money_per_day: float | None
    recovers: float | None
    """The money that a repair now would save in `analysis.horizon_days`."""
    state: CaseState
    """`confirmed` and `not_back` follow `solved`. `noted` asks for nobody, and `ended` needed nobody."""
    handling: Handling
    assignee: str | None
    recovery: Recovery | None
    silenced: bool
    """Whether planned maintenance covers it now."""


def _state(fault: KnownFault, handling: str, recovery: Recovery | None) -> str:
    if handling not in ("new", "recognized"):
        return _AFTER_REPAIR[recovery.state] if recovery else handling
    if fault.ended:
        return "ended"
    return "acknowledged" if handling == "recognized" else "new" if fault.stands else "noted"


def fault_row(visit: Visit, fault: KnownFault) -> FaultRow:
    case, alarm, recovery = visit.db.get(Case, fault.id), fault.alarm, None
    handling = "new" if case is None else case.outcome or ("recognized" if case.recognized_at else "new")
    if case and case.outcome == "solved" and case.closed_at:
        recovery = recovery_of(visit.site.lake, visit.faults, fault, case.closed_at)
    same = ("id", "plant_id", "array_ids", "visit", "summary", "action", "since", "ended", "recovers")
    return FaultRow.model_validate(
        {name: getattr(fault, name) for name in same}
        | vars(fault.cost)
        | {"name": fault.entry.name, "bring": fault.entry.bring, "zone": visit.zone(fault.plant_id)}
        | {"kind": alarm.kind if alarm else fault.entry.name, "severity": alarm and alarm.severity}
        | {"resolved": alarm.time if alarm and not alarm.open else None, "silenced": visit.plan.silenced(fault)}
        | {"hours": max(0.0, ((fault.ended or visit.faults.now) - fault.since).total_seconds() / 3600)}
        | {"state": _state(fault, handling, recovery), "handling": handling, "recovery": recovery}
        | {"assignee": case and case.assignee}
    )


def rows_by_id(visit: Visit, ids: Iterable[str]) -> list[FaultRow]:
    return [fault_row(visit, fault) for fault in visit.faults.find(list(ids)).values()]


def page_of(visit: Visit, faults: Sequence[KnownFault], paging: Slice) -> Page[FaultRow]:
    return paging.of(faults, lambda fault: fault_row(visit, fault))


def page_by_id(visit: Visit, ids: Sequence[str], paging: Slice, total: int | None = None) -> Page[FaultRow]:
    """With a `total`, `ids` need only reach to the end of the page."""
    items = rows_by_id(visit, ids[paging.offset : paging.offset + paging.limit])
    return Page(items=items, total=len(ids) if total is None else total, offset=paging.offset, limit=paging.limit)
