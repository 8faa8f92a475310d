"""The fleet: what needs a person, whether the detector can be believed, and each plant's health."""

from collections import Counter, defaultdict
from datetime import UTC, date, datetime
from typing import Literal, get_args

import numpy as np
from fastapi import APIRouter

from pvstream.console.access import Viewer, Visit
from pvstream.console.api.alarm_rows import AlarmRow, Alarms
from pvstream.console.api.common import Numbers, Page, Paging, Search, Slice, View, number, numbers
from pvstream.console.data.alarms import Story
from pvstream.console.data.cost import Cost
from pvstream.console.data.days import recent
from pvstream.console.data.readings import last_heard

router = APIRouter(tags=["fleet"])
PlantHealth = Literal["critical", "warning", "no_data", "not_judged", "healthy"]
HEALTHS: tuple[PlantHealth, ...] = get_args(PlantHealth)
_SHOWN_ALARMS = 8
_SHOWN_DAYS = 14


class Detector(View):
    running: bool
    problems: list[str]
    newest_reading: datetime | None
    zone: str
    """The plants' zone if they share one, else UTC."""
    replay: str | None
    """What `pvstream run` replayed, if these readings are that and not live."""
    checked: datetime
    judged_share: float | None
    """Of the whole fleet's readings of about the last day. Null for a user of some plants, as is the next."""
    late_readings: int | None
    """Stored but not judged so far, as they came too late or twice."""
    low_shares: dict[str, float]
    """That share at each of the user's plants where it is low, lowest first."""


class PlantRow(View):
    id: str
    zone: str
    health: PlantHealth
    arrays: int
    kwp: float
    alarms: int
    """Open, and needing a person."""
    lost_money: float
    """To those alarms, so far."""
    unwell: int
    """Arrays with a daily health of warning or alarm on the last analysed day."""
    last_reading: datetime | None
    """Null if it sent none on the fleet's last two dates."""
    output: Numbers
    """Measured over expected energy on each of the last 14 analysed days."""
    output_total: float | None
    judged_share: float | None
    """Of its readings of about the last day, if that is under `health.least_judged`."""


class Fleet(View):
    detector: Detector
    arrays: int
    kwp: float
    lost_money: float
    """To the alarms that need a person, so far. An estimate."""
    money_per_day: float
    needs_a_person: Page[AlarmRow]
    """The first of `/alarms?state=pressing`."""
    healths: dict[PlantHealth, int]
    plants: Page[PlantRow]
    dates: list[date]
    """The last 30 analysed days, for which the next three are given."""
    energy_kwh: Numbers
    expected_kwh: Numbers
    output: float | None


def _output(energy: np.ndarray, expected: np.ndarray) -> float | None:
    return number(np.nansum(energy) / total, 4) if (total := np.nansum(expected)) > 0 else None


class PlantRows:
    def __init__(self, visit: Visit, pressing: list[tuple[Story, Cost]]) -> None:
        self._visit, lake = visit, visit.site.lake
        self._heard, self._recent, self._judged = last_heard(lake), recent(lake), bool(lake.files("models"))
        self._low_shares = visit.site.status().low_shares
        self._alarms: dict[str | None, list[tuple[Story, Cost]]] = defaultdict(list)
        for story, cost in pressing:
            self._alarms[story.standing.data.plant_id].append((story, cost))

    def _days(self, block: np.ndarray, plant_id: str) -> np.ndarray:
        return block[self._recent.rows[plant_id], -_SHOWN_DAYS:] if plant_id in self._recent.rows else np.empty(0)

    def _unwell(self, plant_id: str) -> int:
        return int(np.nansum(self._days(self._recent.unwell, plant_id)[-1:]))

    def lost(self, plant_id: str) -> float:
        return sum(cost.lost_money or 0 for _, cost in self._alarms[plant_id])

    def health(self, plant_id: str) -> PlantHealth:
        alarms = [story.standing.data for story, _ in self._alarms[plant_id]]
        if any(alarm.severity == "critical" for alarm in alarms):
            return "critical"
        if plant_id not in self._heard or any(alarm.kind == "no_signal" and not alarm.named for alarm in alarms):
            return "no_data"
        if alarms or self._unwell(plant_id):
            return "warning"
        return "healthy" if self._judged and plant_id not in self._low_shares else "not_judged"

    def row(self, plant_id: str) -> PlantRow:
        plant = self._visit.plants[plant_id]
        energy, expected = (self._days(block, plant_id) for block in (self._recent.energy, self._recent.expected))
        return PlantRow(
            id=plant_id,
            zone=plant.zone,
            health=self.health(plant_id),
            arrays=len(plant.watched),
            kwp=plant.kwp,
            alarms=len(self._alarms[plant_id]),
            lost_money=self.lost(plant_id),
            unwell=self._unwell(plant_id),
            last_reading=self._heard.get(plant_id),
            output=numbers(energy / np.where(expected > 0, expected, np.nan), 3),
            output_total=_output(energy, expected),
            judged_share=self._low_shares.get(plant_id),
        )


@router.get("/detector")
def detector(visit: Viewer) -> Detector:
    """Whether no alarm means no fault. A user of some plants is not told the details of the whole fleet's detector."""
    health, heard, whole = visit.site.health(), last_heard(visit.site.lake), visit.user.plants is None
    vague = (
        "The detector reports a problem" if health.running else "The detector is not running, so no alarm means nothing"
    )
    zones, replay = {plant.zone for plant in visit.plants.values()}, visit.site.replay()
    return Detector(
        running=health.running,
        problems=health.problems if whole or not health.problems else [f"{vague}: tell an admin."],
        newest_reading=max((time for name, time in heard.items() if name in visit.plants), default=None),
        zone=zones.pop() if len(zones) == 1 else "UTC",
        replay=replay if whole or not replay else "past readings",
        checked=datetime.now(UTC),
        judged_share=health.status.judged_share if whole else None,
        late_readings=health.status.late if whole else None,
        low_shares={name: share for name, share in health.status.low_shares.items() if name in visit.plants},
    )


@router.get("/fleet")
def fleet(visit: Viewer, paging: Paging, q: Search = "", health: PlantHealth | None = None) -> Fleet:
    """`q` is part of a plant's id, or of an array's. It, `health` and the paging apply to `plants`, worst first."""
    alarms, days = Alarms(visit), recent(visit.site.lake)
    pressing = alarms.pressing(alarms.frame)
    rows, text = PlantRows(visit, pressing), q.strip().casefold()
    healths = {name: rows.health(name) for name in visit.plants}
    found = [
        name
        for name, plant in visit.plants.items()
        if health in (None, healths[name]) and any(text in id_.casefold() for id_ in (name, *plant.arrays))
    ]
    found.sort(key=lambda name: (HEALTHS.index(healths[name]), -rows.lost(name)))
    mine = [row for name, row in days.rows.items() if name in visit.plants]
    energy, expected = (np.nansum(block[mine], axis=0) for block in (days.energy, days.expected))
    counts = Counter(healths.values())
    return Fleet(
        detector=detector(visit),
        arrays=sum(len(plant.watched) for plant in visit.plants.values()),
        kwp=sum(plant.kwp for plant in visit.plants.values()),
        lost_money=sum(cost.lost_money or 0 for _, cost in pressing),
        money_per_day=sum(cost.money_per_day or 0 for _, cost in pressing),
        needs_a_person=Slice(0, _SHOWN_ALARMS).of(pressing, lambda pair: alarms.row(pair[0])),
        healths={name: counts[name] for name in HEALTHS},
        plants=paging.of(found, rows.row),
        dates=days.dates,
        energy_kwh=numbers(np.where(expected > 0, energy, np.nan), 1),
        expected_kwh=numbers(np.where(expected > 0, expected, np.nan), 1),
        output=_output(energy, expected),
    )
