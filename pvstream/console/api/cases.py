"""What people have done about a fault. Its alarm and its recommendation share one case."""

from datetime import datetime
from typing import Literal

from fastapi import APIRouter, Response
from sqlalchemy import select

from pvstream.console.access import Viewer, Visit, not_found
from pvstream.console.api.common import Name, Page, Paging, RowId, View, download
from pvstream.console.api.fault_rows import FaultRow, Handling, fault_row
from pvstream.console.data.cases import new_case, remembered
from pvstream.console.data.faults import KnownFault
from pvstream.console.data.recovery import Recovery
from pvstream.records.faults import CATALOGUE
from pvstream.store.people.cases import stored_case
from pvstream.store.people.schema import Case, Deed, Note, User

router = APIRouter(tags=["work"])
_LEARNABLE = [fault.name for fault in CATALOGUE.values() if fault.family == "underperformance"]
_PICTURES = {b"\x89PNG\r\n\x1a\n": "image/png", b"\xff\xd8\xff": "image/jpeg"}


class CaseRow(View):
    id: str
    source: Literal["alarm", "recommendation"]
    plant_id: str | None
    array_ids: list[str]
    zone: str
    kind: str
    title: str
    since: datetime
    handling: Handling
    recognized_by: str | None
    recognized_at: datetime | None
    assignee: str | None
    closed_by: str | None
    closed_at: datetime | None
    """For a solved case, the time of the repair."""
    recovery: Recovery | None
    fault: FaultRow
    """As it stands now, with the state that every page shows."""


class NoteView(View):
    id: int
    time: datetime
    author: str
    text: str
    file_name: str | None
    file_size: int | None


class Action(View):
    time: datetime
    actor: str
    action: str
    detail: str


class CaseView(CaseRow):
    notes: list[NoteView]
    actions: list[Action]
    assignable: list[str]
    """Technicians and admins of this plant."""
    can_accept: bool
    """Whether it is an open alarm about a loss that could be the array's new normal."""


def find_case(visit: Visit, case_id: str) -> tuple[Case, KnownFault]:
    """By any id that its fault has had. If nobody has touched the case yet, it is not stored."""
    faults = visit.faults  # first, as this joins the cases
    case = stored_case(visit.db, case_id)
    if fault := faults.find([name := case.id if case else case_id]).get(name):
        case = visit.db.get(Case, fault.id) or new_case(fault)
    if case is None or not visit.user.sees(case.plant_id):
        raise not_found("alarm or recommendation")
    return case, fault or remembered(case)


def assignable(visit: Visit, plant_id: str | None) -> list[str]:
    users = visit.db.scalars(select(User).where(User.active, User.role != "viewer").order_by(User.name))
    return [user.name for user in users if user.sees(plant_id)]


def can_accept(fault: KnownFault) -> bool:
    return bool(fault.alarm and fault.alarm.open and fault.alarm.kind in _LEARNABLE)


def _row(visit: Visit, case: Case, fault: KnownFault) -> CaseRow:
    own, row = (
        {name: getattr(case, name) for name in CaseRow.model_fields if hasattr(case, name)},
        fault_row(visit, fault),
    )
    return CaseRow(**own, zone=row.zone, handling=row.handling, recovery=row.recovery, fault=row)


@router.get("/cases")
def cases(
    visit: Viewer,
    paging: Paging,
    state: Literal["open", "closed"] = "open",
    plant_id: Name | None = None,
    assignee: Name | None = None,
) -> Page[CaseRow]:
    """Those that someone has touched, newest first. A solved one says whether the output came back."""
    faults, is_open = visit.faults, Case.closed_at.is_(None)
    rows = select(Case).where(Case.part_of.is_(None), is_open if state == "open" else ~is_open)
    if visit.user.plants is not None:
        rows = rows.where(Case.plant_id.in_(visit.user.plants))
    if plant_id:
        rows = rows.where(Case.plant_id == visit.plant(plant_id).id)
    if assignee:
        rows = rows.where(Case.assignee == assignee)
    rows = rows.order_by(Case.closed_at.desc(), Case.since.desc(), Case.id)
    return paging.query(visit.db, rows, lambda c: _row(visit, c, faults.find([c.id]).get(c.id) or remembered(c)))


@router.get("/cases/{case_id}")
def case_view(visit: Viewer, case_id: Name) -> CaseView:
    case, fault = find_case(visit, case_id)
    parts = [case, *visit.db.scalars(select(Case).where(Case.part_of == case.id))]
    subjects = [f"{part.source} {part.id}" for part in parts]
    deeds = select(Deed).where(Deed.subject.in_(subjects), Deed.action != "added a note")
    return CaseView(
        **dict(_row(visit, case, fault)),
        notes=[NoteView.model_validate(note) for note in case.notes],
        actions=[Action.model_validate(deed) for deed in visit.db.scalars(deeds.order_by(Deed.id))],
        assignable=assignable(visit, case.plant_id),
        can_accept=can_accept(fault),
    )


@router.get("/files/{note_id}", response_class=Response)
def attached_file(visit: Viewer, note_id: RowId) -> Response:
    """A note's file. It is always a download, and of a type that no browser runs."""
    note = visit.db.get(Note, note_id)
    if not note or not note.file_name or not visit.user.sees(visit.db.get_one(Case, note.case_id).plant_id):
        raise not_found("file")
    content = note.content or b""
    kind = next((kind for start, kind in _PICTURES.items() if content.startswith(start)), "application/octet-stream")
    return download(content, note.file_name, kind)
