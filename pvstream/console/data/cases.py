"""One case for each fault, though the fault's id may have been another when someone first touched it."""

from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from pvstream.console.data.faults import Faults, KnownFault
from pvstream.records.faults import BY_LINE, CATALOGUE
from pvstream.store.people.cases import join
from pvstream.store.people.schema import Case

_SAME_START = timedelta(days=14)  # by which an alarm may put a fault's start elsewhere than the daily job did; ours


def new_case(fault: KnownFault) -> Case:
    """Not yet stored."""
    alarm, about = fault.alarm, {"id": fault.id, "plant_id": fault.plant_id, "array_ids": fault.array_ids}
    if alarm:
        return Case(**about, source="alarm", kind=alarm.kind, title=alarm.summary, since=fault.since)
    return Case(**about, source="recommendation", kind=fault.entry.line, title=fault.action, since=fault.since)


def remembered(case: Case) -> KnownFault:
    """The fault of a case that has outlived its alarm or recommendation."""
    entry, ended = (CATALOGUE | BY_LINE)[case.kind], case.closed_at or case.since
    summary, action = (case.title, entry.action) if case.source == "alarm" else ("", case.title)
    return KnownFault(case.id, case.plant_id, case.array_ids, entry, summary, action, case.since, ended)


def _is_successor(fault: KnownFault, old: KnownFault) -> bool:
    alike = fault.plant_id == old.plant_id and fault.entry.family == old.entry.family
    shared = not fault.array_ids or not set(fault.array_ids).isdisjoint(old.array_ids)
    return alike and shared and abs(fault.since - old.since) <= _SAME_START


def join_cases(db: Session, faults: Faults) -> None:
    """Move to its alarm what people did about a recommendation.

    The last release kept a case for each. And a recommendation takes the id of an alarm that comes after it.
    """
    rows = select(Case.id, Case.outcome).where(Case.source == "recommendation", Case.part_of.is_(None))
    for case_id, outcome in db.execute(rows).all():
        if case_id in faults.aliases:
            fault = faults.find([case_id]).get(case_id)
        elif outcome is None and case_id not in faults.jobs.frame.index:
            old = remembered(db.get_one(Case, case_id))
            fault = next((f for f in faults.standing.values() if f.alarm and _is_successor(f, old)), None)
        else:
            continue
        if fault and fault.id != case_id:
            join(db, db.get_one(Case, case_id), db.get(Case, fault.id) or new_case(fault))
