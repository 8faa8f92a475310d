"""The list of alarms, and one alarm with its evidence."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Any, Literal

import pandas as pd
from fastapi import APIRouter

from pvstream.console.access import Viewer, Visit, not_found
from pvstream.console.api.alarm_rows import AlarmRow, Alarms, FalseShare
from pvstream.console.api.cases import CaseView, case_view
from pvstream.console.api.common import Name, Numbers, Page, Paging, View, numbers
from pvstream.console.api.series import Ratio, Series, between, ratio_of, series_of
from pvstream.console.api.strings import StringHours, string_hours
from pvstream.console.data.alarms import Story
from pvstream.console.data.days import records
from pvstream.console.data.expected import screened, trace
from pvstream.console.data.plants import Plant
from pvstream.console.data.readings import readings_of
from pvstream.nightly.days import SLOT_TICKS
from pvstream.records.alarm import Severity
from pvstream.records.array import Array
from pvstream.records.faults import Kind
from pvstream.records.time import TICKS_PER_DAY, tick_of, time_of

router = APIRouter(tags=["alarms"])
State = Literal["pressing", "open", "resolved", "all"]
_BEFORE_DAYS = 7  # of healthy readings, to set the fault against
_MOST_DAYS = 4  # that the chart shows before the alarm fired


class AlarmList(Page[AlarmRow]):
    false_by_kind: list[FalseShare]


class Step(View):
    time: datetime
    type: str
    kind: Kind
    severity: Severity
    summary: str


class Neighbour(View):
    plant_id: str
    array_id: str
    p_ac: Numbers
    """W, scaled so that it made as much as the faulty array in the week before the fault."""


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
    alarm: AlarmRow
    fired: datetime
    evidence: dict[str, Any]
    """As it was when it fired."""
    steps: list[Step]
    proof: Proof | None
    second_opinion: Opinion | None
    false_share: FalseShare | None
    """Of this kind of alarm, in the user's plants."""
    case: CaseView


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
    seen = Alarms(visit)
    frame = everything = seen.of_plant(visit.plant(plant_id).id) if plant_id else seen.frame
    for name, value in (("kind", kind), ("severity", severity), ("open", {"open": True, "resolved": False}.get(state))):
        frame = frame if value is None else frame[frame[name] == value]
    if array_id:
        frame = seen.naming(frame, {visit.array(plant_id or "", array_id).array_id})
    if state == "pressing":
        page = paging.of(seen.pressing(frame), lambda pair: seen.row(pair[0]))
    else:
        page = paging.of(frame.index, lambda alarm_id: seen.row(seen.story(alarm_id)))
    return AlarmList(**dict(page), false_by_kind=seen.false_shares(everything))


def _sibling(story: Story, plant: Plant, array_id: str, seen: Alarms) -> str | None:
    """The one that the detector compared it with. Or else one with no alarm then, of its group if possible."""
    fired, group = story.firing, plant.arrays[array_id].group
    if found := [name for name in fired.data.evidence.get("reference", []) if name in plant.arrays.keys() - {array_id}]:
        return found[0]
    frame = seen.of_plant(plant.id)
    then = frame.index[frame.called & (frame.since <= fired.time) & (frame.open | (frame.time >= fired.data.since))]
    unwell = {name for alarm_id in then for name in seen.story(alarm_id).named} | {array_id}
    well = [name for name in plant.watched if name not in unwell] if story.named else []
    return min(well, key=lambda name: plant.arrays[name].group != group, default=None)


def _evidence(visit: Visit, story: Story) -> dict[str, Any]:
    """Neighbours are other plants, which this user may have no right to know of."""
    evidence = story.firing.data.evidence
    if "neighbours" not in evidence:
        return evidence
    return evidence | {"neighbours": [named for named in evidence["neighbours"] if named["plant_id"] in visit.plants]}


def _neighbours(visit: Visit, story: Story, own: Array, ticks: pd.Index) -> Iterator[Neighbour]:
    since = tick_of(story.firing.data.since)

    def power(array: Array, start: int, stop: int) -> pd.Series:
        rows = screened(array, readings_of(visit.site.lake, array.plant_id, [array.array_id], start, stop))[1]
        return pd.Series(rows["p_ac"].astype(float), rows["tick"])

    def near(theirs: pd.Series, wanted: pd.Index) -> pd.Series:
        """Loggers differ in their intervals."""
        return theirs.reindex(wanted, method="nearest", tolerance=SLOT_TICKS)

    for named in _evidence(visit, story).get("neighbours", []) if len(ticks) else []:
        if array := visit.plants[named["plant_id"]].arrays.get(named["array_id"]):
            before, theirs = (power(one, since - _BEFORE_DAYS * TICKS_PER_DAY, since).dropna() for one in (own, array))
            theirs = near(theirs, before.index).dropna()
            if theirs.sum() > 0:
                shown = near(power(array, ticks[0], ticks[-1] + 1), ticks) * before[theirs.index].sum() / theirs.sum()
                yield Neighbour(plant_id=array.plant_id, array_id=array.array_id, p_ac=numbers(shown, 1))


def _proof(visit: Visit, story: Story, plant: Plant, array_id: str, seen: Alarms) -> Proof:
    lake, fired, since = visit.site.lake, tick_of(story.firing.time), tick_of(story.firing.data.since)
    first = max(since - TICKS_PER_DAY, fired - _MOST_DAYS * TICKS_PER_DAY)
    start, stop = plant.ticks(plant.date_of(time_of(first)), plant.date_of(time_of(fired + TICKS_PER_DAY)))
    sibling = _sibling(story, plant, array_id, seen)
    named = [array_id, sibling] if sibling else [array_id]
    readings = readings_of(lake, plant.id, named, start - _BEFORE_DAYS * TICKS_PER_DAY, stop)
    traced = trace(lake, plant.arrays[array_id], readings, fired, visit.site.settings)
    frame, beside = between(traced.frame, start, stop), pd.Series(dtype=float)
    if sibling:
        rows, own, theirs = screened(plant.arrays[sibling], readings)[1], plant.watts(array_id), plant.watts(sibling)
        beside = pd.Series(rows["p_ac"] * (own / theirs if own and theirs else 1), rows["tick"])
        frame = frame.reindex(frame.index.union(between(beside.to_frame(), start, stop).index))
    return Proof(
        array_id=array_id,
        series=series_of(frame),
        sibling=sibling,
        sibling_p_ac=numbers(beside.reindex(frame.index), 1) if sibling else [],
        ratio=ratio_of(traced, since, tick_of(story.resolution.time) if story.resolution else stop),
        neighbours=list(_neighbours(visit, story, plant.arrays[array_id], frame.index)),
        strings=string_hours(lake, plant, array_id, start, stop),
    )


def _opinion(visit: Visit, alarm: AlarmRow, plant: Plant, array_id: str) -> Opinion | None:
    end = alarm.resolved or visit.site.data_time()
    first = max(plant.date_of(alarm.since), plant.date_of(end - pd.Timedelta(days=_BEFORE_DAYS)))
    rows = visit.site.lake.rows("verdicts", plant.id, first, plant.date_of(end)).to_pandas()
    rows = rows[(rows.array_id == array_id) & (rows.start <= end) & (rows.end >= alarm.since)]
    return next((Opinion.model_validate(row) for row in records(rows.sort_values("date", ascending=False))), None)


@router.get("/alarms/{alarm_id}")
def alarm(visit: Viewer, alarm_id: Name, array_id: Name | None = None) -> AlarmView:
    """Of an alarm about several arrays, `array_id` chooses the one whose readings are given."""
    seen = Alarms(visit)
    if alarm_id not in seen.frame.index:
        raise not_found("alarm")
    story = seen.story(alarm_id)
    row, proof, opinion = seen.row(story), None, None
    if plant := visit.plants.get(row.plant_id or ""):
        named = [name for name in (*story.firing.data.named, *story.named) if name in plant.arrays]
        shown = visit.array(plant.id, array_id or next(iter(named or plant.watched or plant.arrays))).array_id
        proof = _proof(visit, story, plant, shown, seen)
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
        false_share=next(iter(seen.false_shares(seen.frame[seen.frame.kind == row.kind])), None),
        case=case_view(visit, alarm_id),
    )
