"""Alarms as a list shows them: what the detector says, what it costs, and what people have done."""

from collections.abc import Iterable
from datetime import datetime
from functools import cached_property
from typing import Literal

import pandas as pd
from sqlalchemy import select

from pvstream.console.access import Visit
from pvstream.console.api.common import View
from pvstream.console.api.maintenance import visible_silences
from pvstream.console.data.alarms import Story, alarm_index
from pvstream.console.data.cost import Cost, Sunshine, cost_of
from pvstream.console.data.days import recent
from pvstream.records.alarm import Severity
from pvstream.records.faults import Kind
from pvstream.store.people.schema import Case, now

Handling = Literal["new", "recognized", "solved", "false", "accepted"]


class AlarmRow(View):
    id: str
    plant_id: str | None
    array_ids: list[str]
    """Empty if it is about the whole plant."""
    zone: str
    kind: Kind
    severity: Severity
    visit: bool
    """Whether it is worth driving out for."""
    summary: str
    action: str
    since: datetime
    resolved: datetime | None
    hours: float
    """From `since` to its resolution, or to the newest reading."""
    lost_kwh: float | None
    """The detector's total once it is resolved. Until then, an estimate."""
    lost_money: float | None
    money_per_day: float | None
    handling: Handling
    assignee: str | None
    silenced: bool
    """Whether planned maintenance covers it now."""


class FalseShare(View):
    kind: Kind
    alarms: int
    """That asked for a person."""
    closed: int
    """Of those, how many someone has solved, accepted or marked false."""
    false: int
    share: float
    """`false` over `alarms`."""


def handling_of(case: Case | None) -> str:
    return "new" if case is None else case.outcome or ("recognized" if case.recognized_at else "new")


class Alarms:
    """Those that one user may see."""

    def __init__(self, visit: Visit) -> None:
        self._visit, self._index = visit, alarm_index(visit.site.lake)
        self.story, self.naming = self._index.story, self._index.naming
        self._now, self._recent = visit.site.data_time(), recent(visit.site.lake)
        self._silences = [silence for silence in visible_silences(visit) if silence.start <= now() < silence.end]

    @cached_property
    def frame(self) -> pd.DataFrame:
        frame, plants = self._index.frame, self._visit.user.plants
        return frame if plants is None else frame[frame.plant_id.isin(plants)]

    @cached_property
    def outcomes(self) -> dict[str, str]:
        closed = select(Case.id, Case.outcome).where(Case.source == "alarm", Case.outcome.is_not(None))
        return {row.id: row.outcome for row in self._visit.db.execute(closed)}

    def of_plant(self, plant_id: str) -> pd.DataFrame:
        return self.frame[self.frame.plant_id == plant_id]

    def cost(self, story: Story) -> Cost:
        if (plant := self._visit.plants.get(story.standing.data.plant_id or "")) is None:
            return Cost()
        settings = self._visit.site.settings
        sunshine = Sunshine.of(plant, self._recent, settings.alarms.sun_hours)
        return cost_of(story, plant, sunshine, self._now, settings.analysis.price)

    def silenced(self, story: Story) -> bool:
        covered = {silence.array_id for silence in self._silences if silence.plant_id == story.standing.data.plant_id}
        return not story.resolution and (None in covered or bool(story.named and covered.issuperset(story.named)))

    def pressing(self, frame: pd.DataFrame) -> list[tuple[Story, Cost]]:
        """Those that need a person, most money lost first. One stays, solved or not, until the detector clears it."""
        asking = frame.index[frame.open & (frame.severity != "info")]
        stories = (self.story(name) for name in asking if self.outcomes.get(name) not in ("false", "accepted"))
        costed = [(story, self.cost(story)) for story in stories]
        return sorted(costed, key=lambda p: (self.silenced(p[0]), -(p[1].lost_money or 0), p[0].standing.data.since))

    def row(self, story: Story) -> AlarmRow:
        alarm, resolved = story.standing.data, story.resolution.time if story.resolution else None
        case = self._visit.db.get(Case, alarm.alarm_id)
        own = {
            name: getattr(alarm, name)
            for name in ("plant_id", "kind", "severity", "visit", "summary", "action", "since")
        }
        return AlarmRow.model_validate(
            own
            | vars(self.cost(story))
            | {"id": alarm.alarm_id, "array_ids": story.named, "zone": self._visit.zone(alarm.plant_id)}
            | {"resolved": resolved, "hours": max(0.0, ((resolved or self._now) - alarm.since).total_seconds() / 3600)}
            | {"handling": handling_of(case), "assignee": case and case.assignee, "silenced": self.silenced(story)}
        )

    def rows(self, ids: Iterable[str]) -> list[AlarmRow]:
        return [self.row(self.story(alarm_id)) for alarm_id in ids]

    def false_shares(self, frame: pd.DataFrame) -> list[FalseShare]:
        kinds = frame.kind[frame.called]
        closed = kinds[kinds.index.isin(list(self.outcomes))]
        false = closed.loc[[self.outcomes[name] == "false" for name in closed.index]].value_counts()
        judged = closed.value_counts()
        return [
            FalseShare(kind=kind, alarms=n, closed=judged.get(kind, 0), false=(f := false.get(kind, 0)), share=f / n)
            for kind, n in kinds.value_counts().items()
        ]
