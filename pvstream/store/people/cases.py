"""Cases by the many, and joining two that are about one fault."""

from collections.abc import Collection, Sequence
from datetime import datetime

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from pvstream.store.people.schema import Case, Deed, Note

_AT_ONCE = 5000  # ids in one query; SQLite takes 32,766
_LAST_DEEDS = 20
_OUTCOMES = (None, "false", "solved", "accepted")  # of two, the later in this list stands: it says what was changed


def last_deeds(db: Session) -> list[int]:
    """This changes whenever anyone does anything. It is several ids, as they may commit out of order."""
    return list(db.scalars(select(Deed.id).order_by(Deed.id.desc()).limit(_LAST_DEEDS)))


def closed_among(db: Session, ids: Sequence[str]) -> dict[str, tuple[str, datetime]]:
    """The outcome and its time, for those of these cases that have one."""
    found = dict[str, tuple[str, datetime]]()
    for at in range(0, len(ids), _AT_ONCE):
        rows = db.execute(select(Case.id, Case.outcome, Case.closed_at).where(Case.id.in_(ids[at : at + _AT_ONCE])))
        found |= {name: (outcome, time) for name, outcome, time in rows if outcome and time}
    return found


def alarm_outcomes(db: Session, plant_ids: Collection[str] | None) -> dict[tuple[str, str | None], int]:
    """How many alarms of each kind have each outcome."""
    rows = select(Case.kind, Case.outcome, func.count()).where(Case.source == "alarm", Case.outcome.is_not(None))
    rows = rows if plant_ids is None else rows.where(Case.plant_id.in_(plant_ids))
    return {(kind, outcome): n for kind, outcome, n in db.execute(rows.group_by(Case.kind, Case.outcome))}


def stored_case(db: Session, case_id: str) -> Case | None:
    """Or the one that it has become part of."""
    case = db.get(Case, case_id)
    return db.get(Case, case.part_of) if case and case.part_of else case


def join(db: Session, part: Case, whole: Case) -> None:
    """`whole` gains the notes, the first acknowledgement and an outcome. `part` keeps its row and its deeds."""
    db.add(whole)
    db.flush()
    if part.recognized_at and not (whole.recognized_at and whole.recognized_at <= part.recognized_at):
        whole.recognized_by, whole.recognized_at = part.recognized_by, part.recognized_at
    if _OUTCOMES.index(part.outcome) > _OUTCOMES.index(whole.outcome):
        whole.outcome, whole.closed_by, whole.closed_at = part.outcome, part.closed_by, part.closed_at
    whole.assignee, part.part_of = whole.assignee or part.assignee, whole.id
    db.execute(update(Note).where(Note.case_id == part.id).values(case_id=whole.id))
    db.execute(update(Case).where(Case.part_of == part.id).values(part_of=whole.id))
