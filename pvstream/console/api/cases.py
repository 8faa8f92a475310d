"""What people have done about an alarm or a recommendation. One fault has one id, and so one case."""

from datetime import datetime
from typing import Literal

from fastapi import APIRouter, Response
from sqlalchemy import select

from pvstream.console.access import Viewer, Visit, not_found
from pvstream.console.api.alarm_rows import Handling, handling_of
from pvstream.console.api.common import Name, Page, Paging, RowId, View, download
from pvstream.console.api.recovery import Recovery, recovery_of
from pvstream.console.data.alarms import alarm_index
from pvstream.console.data.days import recommendations
from pvstream.records.faults import CATALOGUE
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


def _fresh(visit: Visit, case_id: str) -> Case | None:
    if case_id in (index := alarm_index(visit.site.lake)).frame.index:
        story = index.story(case_id)
        alarm = story.standing.data
        about = ("alarm", alarm.plant_id, story.named, alarm.kind, alarm.summary, alarm.since)
    elif case_id in (jobs := recommendations(visit.site.lake)).index:
        job = jobs.loc[case_id]
        about = ("recommendation", job.plant_id, list(job.array_ids), job.cause, job.action, job.start.to_pydatetime())
    else:
        return None
    return Case(
        id=case_id, **dict(zip(("source", "plant_id", "array_ids", "kind", "title", "since"), about, strict=True))
    )


def find_case(visit: Visit, case_id: str) -> Case:
    """The stored one, or if nobody has touched it yet, one that is not stored."""
    case = visit.db.get(Case, case_id) or _fresh(visit, case_id)
    if case is None or not visit.user.sees(case.plant_id):
        raise not_found("alarm or recommendation")
    return case


def assignable(visit: Visit, case: Case) -> list[str]:
    users = visit.db.scalars(select(User).where(User.active, User.role != "viewer").order_by(User.name))
    return [user.name for user in users if user.sees(case.plant_id)]


def can_accept(visit: Visit, case: Case) -> bool:
    frame = alarm_index(visit.site.lake).frame
    return case.id in frame.index and frame.open[case.id] and frame.kind[case.id] in _LEARNABLE


def _row(visit: Visit, case: Case) -> CaseRow:
    own = {name: getattr(case, name) for name in CaseRow.model_fields if hasattr(case, name)}
    found = {"zone": visit.zone(case.plant_id), "handling": handling_of(case), "recovery": recovery_of(visit, case)}
    return CaseRow.model_validate(own | found)


@router.get("/cases")
def cases(
    visit: Viewer,
    paging: Paging,
    state: Literal["open", "closed"] = "open",
    plant_id: Name | None = None,
    assignee: Name | None = None,
) -> Page[CaseRow]:
    """Those that someone has touched, newest first. A solved one says whether the output came back."""
    rows = select(Case).where(Case.outcome.is_(None) if state == "open" else Case.outcome.is_not(None))
    if visit.user.plants is not None:
        rows = rows.where(Case.plant_id.in_(visit.user.plants))
    if plant_id:
        rows = rows.where(Case.plant_id == visit.plant(plant_id).id)
    if assignee:
        rows = rows.where(Case.assignee == assignee)
    rows = rows.order_by(Case.closed_at.desc(), Case.since.desc(), Case.id)
    return paging.query(visit.db, rows, lambda case: _row(visit, case))


@router.get("/cases/{case_id}")
def case_view(visit: Viewer, case_id: Name) -> CaseView:
    case = find_case(visit, case_id)
    deeds = select(Deed).where(Deed.subject == f"{case.source} {case.id}", Deed.action != "added a note")
    return CaseView(
        **dict(_row(visit, case)),
        notes=[NoteView.model_validate(note) for note in case.notes],
        actions=[Action.model_validate(deed) for deed in visit.db.scalars(deeds.order_by(Deed.id))],
        assignable=assignable(visit, case),
        can_accept=can_accept(visit, case),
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
