"""What a technician can do about a fault. Each route returns the case as it then stands."""

from datetime import datetime

import pyarrow as pa
import pyarrow.compute as pc
from fastapi import APIRouter, HTTPException
from pydantic import Field
from sqlalchemy.exc import IntegrityError

from pvstream.console import words
from pvstream.console.access import Technician, Visit
from pvstream.console.api.cases import CaseView, assignable, can_accept, case_view, find_case
from pvstream.console.api.common import (
    Body,
    Name,
    Prose,
    Upload,
    fields_of,
    file_name,
    files_of,
    plant_time,
    upload_schema,
)
from pvstream.errors import InputError
from pvstream.records.schema import TIME
from pvstream.store.people.schema import Case, Note, now
from pvstream.store.registry import register

router, uploads = (APIRouter(prefix="/cases/{case_id}", tags=["work"]) for _ in range(2))


class Assignment(Body):
    assignee: Name | None


class Repair(Body):
    at: datetime | None = Field(
        None, description="When it was repaired: now, unless given. The plant's time, unless stated."
    )


class Reason(Body):
    reason: Prose | None = None


class NoteFields(Body):
    text: Prose = ""


def _stored(visit: Visit, case_id: str) -> Case:
    visit.db.add(case := find_case(visit, case_id)[0])
    try:
        visit.db.flush()
    except IntegrityError:  # someone else touched it first, in this same instant
        visit.db.rollback()
        return find_case(visit, case_id)[0]
    return case


def _still_open(visit: Visit, case_id: str) -> Case:
    if (case := _stored(visit, case_id)).outcome:
        raise HTTPException(409, f"{case.closed_by} has already closed this, as {case.outcome}.")
    return case


def _recognize(visit: Visit, case: Case) -> None:
    if case.recognized_at is None:
        case.recognized_by, case.recognized_at = visit.user.name, now()


def _close(visit: Visit, case: Case, outcome: str, at: datetime) -> None:
    _recognize(visit, case)
    if alarm := find_case(visit, case.id)[1].alarm:  # its kind may have changed since the case was first touched
        case.kind = alarm.kind
    case.outcome, case.closed_by, case.closed_at = outcome, visit.user.name, at


def _done(visit: Visit, case: Case, action: str, detail: str = "") -> CaseView:
    visit.record(action, f"{case.source} {case.id}", detail)
    return case_view(visit, case.id)


@router.post("/acknowledge")
def acknowledge(visit: Technician, case_id: Name) -> CaseView:
    """Someone is working on it. Its `handling` becomes `recognized`."""
    if (case := _still_open(visit, case_id)).recognized_at:
        return case_view(visit, case_id)
    _recognize(visit, case)
    return _done(visit, case, "acknowledged it")


@router.post("/assign")
def assign(visit: Technician, case_id: Name, assignment: Assignment) -> CaseView:
    case = _still_open(visit, case_id)
    if assignment.assignee not in (None, *assignable(visit, case.plant_id)):
        raise InputError(f"{assignment.assignee} is no technician or admin of this plant.")
    case.assignee = assignment.assignee
    return _done(visit, case, "assigned it", f"To {case.assignee or 'nobody'}")


@router.post("/solve")
def solve(visit: Technician, case_id: Name, repair: Repair | None = None) -> CaseView:
    """The days after the repair then show whether the output came back."""
    case = _still_open(visit, case_id)
    zone = visit.zone(case.plant_id)
    at = plant_time(repair.at, zone, "The repair's time") if repair and repair.at else now()
    if not min(case.since, now()) <= at <= now():
        raise InputError(f"The repair must lie between the fault's start, {words.moment(case.since, zone)}, and now.")
    _close(visit, case, "solved", at)
    return _done(visit, case, "solved it", f"Repaired {words.moment(at, zone)}")


@router.post("/false")
def mark_false(visit: Technician, case_id: Name, why: Reason | None = None) -> CaseView:
    """Nothing was wrong. An alarm then counts in its kind's false share."""
    _close(visit, case := _still_open(visit, case_id), "false", now())
    return _done(visit, case, "marked it false", (why.reason if why else None) or "")


@router.post("/accept")
def accept(visit: Technician, case_id: Name) -> CaseView:
    """Set its arrays' `relearn_from` to the newest reading's time. The detector then resolves it and learns afresh."""
    case, tables, time = _still_open(visit, case_id), visit.site.tables(), visit.site.data_time()
    if not can_accept(fault := find_case(visit, case_id)[1]):
        raise HTTPException(409, "Only an open alarm about a loss of output can be accepted as normal.")
    named = fault.array_ids or visit.plant(case.plant_id or "").watched
    arrays = tables.read("arrays", filter=(pc.field("plant_id") == case.plant_id) & pc.field("array_id").isin(named))
    column = arrays.schema.get_field_index("relearn_from")
    register(tables, arrays.set_column(column, "relearn_from", pa.array([time] * len(arrays), TIME)))
    _close(visit, case, "accepted", now())
    detail = f"{', '.join(named)}: learned afresh from {words.moment(time, visit.zone(case.plant_id))}"
    return _done(visit, case, "accepted it as normal", detail)


@router.post("/reopen")
def reopen(visit: Technician, case_id: Name) -> CaseView:
    """Undo `solve` or `false`."""
    if (case := _stored(visit, case_id)).outcome not in ("solved", "false"):
        raise HTTPException(409, "Only what was solved or marked false can be reopened.")
    case.outcome = case.closed_by = case.closed_at = None
    return _done(visit, case, "reopened it")


@uploads.post("/notes", status_code=201, openapi_extra=upload_schema(NoteFields))
def add_note(visit: Technician, case_id: Name, form: Upload) -> CaseView:
    """Text, files, or both. Each further file becomes a note of its own."""
    case = _stored(visit, case_id)
    text, files = fields_of(form, NoteFields).text.strip(), files_of(form)
    if not text and not files:
        raise InputError("Write something, or choose a file.")
    notes = [Note(file_name=file_name(file), file_size=file.size, content=file.file.read()) for file in files] or [
        Note()
    ]
    for note in notes:
        note.author, note.text = visit.user.name, text if note is notes[0] else ""
    case.notes.extend(notes)
    return _done(visit, case, "added a note", ", ".join(note.file_name or "" for note in notes))
