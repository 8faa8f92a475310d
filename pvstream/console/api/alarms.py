"""The list of alarms, and one alarm with its evidence."""

from datetime import date, datetime
from functools import partial
from typing import Any, Literal

import pandas as pd
from fastapi import APIRouter

from pvstream.console.access import Viewer, Visit, not_found
from pvstream.console.api.cases import CaseView, case_view
from pvstream.console.api.common import Name, Numbers, Page, Paging, View, numbers
from pvstream.console.api.fault_rows import FaultRow, page_by_id, page_of
from pvstream.console.api.neighbours import Neighbour, neighbours_beside
from pvstream.console.api.series import Ratio, Series, between, ratio_of, series_of
from pvstream.console.api.strings import StringHours, string_hours
from pvstream.console.data.alarms import AlarmState, Story, named_by, naming
from pvstream.console.data.days import records
from pvstream.console.data.expected import screened, trace
from pvstream.console.data.plants import Plant
from pvstream.console.data.readings import readings_of
from pvstream.records.alarm import Severity
from pvstream.records.faults import Kind
from pvstream.records.time import TICKS_PER_DAY, tick_of, time_of
from pvstream.store.people.cases import alarm_outcomes, last_deeds

router = APIRouter(tags=["alarms"])
State = Literal["pressing", "open", "resolved", "all"]
_BEFORE_DAYS = 7  # of healthy readings, to set the fault against
_MOST_DAYS = 4  # that the chart shows before the alarm fired


class FalseShare(View):
    kind: Kind
    alarms: int
    """That asked for a person."""
    closed: int
    """How many someone has solved, accepted or marked false."""
    false: int
    share: float
    """`false` over `alarms`."""


class AlarmList(Page[FaultRow]):
    false_by_kind: list[FalseShare]


class Step(View):
    time: datetime
    type: str
    kind: Kind
    severity: Severity
    summary: str


class Proof(View):
    """One of its arrays, from the day before the fault to the day after it fired, by the model then in force."""

    array_id: str
    series: Series
    sibling: str | None
    sibling_p_ac: Numbers
    """The sibling's power, scaled to this array's nameplate, W."""
    ratio: Ratio
    neighbours: list[Neighbour]
    """Those that the nightly clock compared it with, of the user's plants."""
    strings: StringHours | None
    """Those of this inverter, or of this string's."""


class Opinion(View):
    """The digital twin's."""

    date: date
    verdict: str
    confidence: float | None
    location: str | None
    summary: str | None


class AlarmView(View):
    alarm: FaultRow
    fired: datetime
    evidence: dict[str, Any]
    """As it was when it fired."""
    steps: list[Step]
    proof: Proof | None
    second_opinion: Opinion | None
    false_share: FalseShare | None
    """Of this kind of alarm, in the user's plants."""
    case: CaseView


def _false_shares(visit: Visit, plant_ids: list[str] | None) -> list[FalseShare]:
    count = partial(alarm_outcomes, visit.db, plant_ids)
    outcomes = (
        count() if plant_ids is not None else visit.site.lake.derived("outcomes", [], count, last_deeds(visit.db))
    )
    shares = []
    for kind, n in sorted(visit.faults.index.calls_by_kind(plant_ids).items(), key=lambda pair: -pair[1]):
        closed = min(n, sum(number for (its, _), number in outcomes.items() if its == kind))
        false = min(n, outcomes.get((kind, "false"), 0))
        shares.append(FalseShare(kind=kind, alarms=n, closed=closed, false=false, share=false / n))
    return shares


@router.get("/alarms")
def alarms(
    visit: Viewer,
    paging: Paging,
    state: State = "pressing",
    plant_id: Name | None = None,
    array_id: Name | None = None,
    kind: Kind | None = None,
    severity: Severity | None = None,
) -> AlarmList:
    """`pressing` is what needs a person now, most money lost first. The other states come newest first."""
    index, plant_ids = visit.faults.index, [visit.plant(plant_id).id] if plant_id else visit.user.plants
    texts = {name: text for name, text in (("kind", kind), ("severity", severity)) if text}
    is_open, named = {"open": True, "resolved": False}.get(state), None
    if array_id:
        array = visit.array(plant_id or "", array_id)
        named = naming(index.of_plant(array.plant_id), visit.plant(array.plant_id).with_strings(array.array_id))
    if state == "pressing":
        found = [f for f in visit.plan.pressing if f.plant_id == plant_id] if plant_id else visit.plan.pressing
        for name, text in texts.items():
            found = [fault for fault in found if getattr(fault.alarm, name) == text]
        page = page_of(visit, visit.own(found) if named is None else [f for f in found if f.id in named.index], paging)
    elif named is not None:
        for name, value in (texts | ({} if is_open is None else {"open": is_open})).items():
            named = named[named[name] == value]
        page = page_by_id(visit, named.index, paging)
    else:
        ids, total = index.newest(paging.offset + paging.limit, plant_ids, is_open, texts)
        page = page_by_id(visit, ids, paging, total)
    return AlarmList(**dict(page), false_by_kind=_false_shares(visit, plant_ids))


def _sibling(visit: Visit, story: Story, plant: Plant, array_id: str) -> str | None:
    """The one that the detector compared it with. Or else one with no alarm then, of its group if possible."""
    fired, group = story.firing, plant.arrays[array_id].group
    if found := [name for name in fired.data.evidence.get("reference", []) if name in plant.arrays.keys() - {array_id}]:
        return found[0]
    frame = visit.faults.index.of_plant(plant.id)
    then = frame[frame.called & (frame.since <= fired.time) & (frame.open | (frame.time >= fired.data.since))]
    unwell = named_by(then) | {array_id}
    well = [name for name in plant.watched if name not in unwell] if story.standing.data.named else []
    return min(well, key=lambda name: plant.arrays[name].group != group, default=None)


def _evidence(visit: Visit, story: Story) -> dict[str, Any]:
    """Neighbours are other plants, which this user may have no right to know of."""
    evidence = story.firing.data.evidence
    if "neighbours" not in evidence:
        return evidence
    return evidence | {"neighbours": [named for named in evidence["neighbours"] if named["plant_id"] in visit.plants]}


def _proof(visit: Visit, story: Story, plant: Plant, array_id: str, state: AlarmState) -> Proof:
    lake, fired, since = visit.site.lake, tick_of(story.firing.time), tick_of(story.firing.data.since)
    first = max(since - TICKS_PER_DAY, fired - _MOST_DAYS * TICKS_PER_DAY)
    start, stop = plant.ticks(plant.date_of(time_of(first)), plant.date_of(time_of(fired + TICKS_PER_DAY)))
    sibling = _sibling(visit, story, plant, array_id)
    named = [array_id, sibling] if sibling else [array_id]
    readings = readings_of(lake, plant.id, named, start - _BEFORE_DAYS * TICKS_PER_DAY, stop)
    traced = trace(lake, plant.arrays[array_id], readings, fired, visit.site.settings)
    frame, beside = between(traced.frame, start, stop), pd.Series(dtype=float)
    if sibling:
        rows, own, theirs = screened(plant.arrays[sibling], readings)[1], plant.watts(array_id), plant.watts(sibling)
        beside = pd.Series(rows["p_ac"] * (own / theirs if own and theirs else 1), rows["tick"])
        frame = frame.reindex(frame.index.union(between(beside.to_frame(), start, stop).index))
    others = [(one["plant_id"], one["array_id"]) for one in story.firing.data.evidence.get("neighbours", [])]
    return Proof(
        array_id=array_id,
        series=series_of(frame),
        sibling=sibling,
        sibling_p_ac=numbers(beside.reindex(frame.index), 1) if sibling else [],
        ratio=ratio_of(traced, since, stop if state.open else tick_of(state.time)),
        neighbours=list(neighbours_beside(visit, plant.arrays[array_id], others, since, frame.index)),
        strings=string_hours(lake, plant, array_id, start, stop),
    )


def _opinion(visit: Visit, alarm: FaultRow, plant: Plant, array_id: str) -> Opinion | None:
    end = alarm.resolved or visit.site.data_time()
    first = max(plant.date_of(alarm.since), plant.date_of(end - pd.Timedelta(days=_BEFORE_DAYS)))
    rows = visit.site.lake.rows("verdicts", plant.id, first, plant.date_of(end)).to_pandas()
    rows = rows[(rows.array_id == array_id) & (rows.start <= end) & (rows.end >= alarm.since)]
    return next((Opinion.model_validate(row) for row in records(rows.sort_values("date", ascending=False))), None)


@router.get("/alarms/{alarm_id}")
def alarm(visit: Viewer, alarm_id: Name, array_id: Name | None = None) -> AlarmView:
    """Of an alarm about several arrays, `array_id` chooses the one whose readings are given."""
    state = visit.faults.index.states([alarm_id]).get(alarm_id)
    if state is None or not visit.user.sees(state.plant_id):
        raise not_found("alarm")
    story, case = visit.faults.index.story(alarm_id), case_view(visit, alarm_id)
    row, proof, opinion = case.fault, None, None
    if plant := visit.plants.get(row.plant_id or ""):
        first = sorted(story.firing.data.named, key=lambda name: name not in state.named)
        named = [name for name in (*first, *state.named) if name in plant.arrays]
        shown = visit.array(plant.id, array_id or next(iter(named or plant.watched or plant.arrays))).array_id
        proof = _proof(visit, story, plant, shown, state)
        if story.standing.data.evidence.get("check") == "output":  # the twin has no word on signals or nameplates
            opinion = _opinion(visit, row, plant, shown)
    return AlarmView(
        alarm=row,
        fired=story.firing.time,
        evidence=_evidence(visit, story),
        steps=[
            Step(
                time=e.time,
                type=e.type.split(".")[-1],
                kind=e.data.kind,
                severity=e.data.severity,
                summary=e.data.summary,
            )
            for e in story.events
        ],
        proof=proof,
        second_opinion=opinion,
        false_share=next((own for own in _false_shares(visit, visit.user.plants) if own.kind == row.kind), None),
        case=case,
    )
