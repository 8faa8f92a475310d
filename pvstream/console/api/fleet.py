"""The fleet: what needs a person, whether the detector can be believed, and each plant's health."""

from collections import Counter
from datetime import UTC, date, datetime

import numpy as np
from fastapi import APIRouter

from pvstream.console.access import Viewer, Visit
from pvstream.console.api.common import Numbers, Page, Paging, Search, Slice, View, number, numbers
from pvstream.console.api.fault_rows import FaultRow, page_of
from pvstream.console.data.plan import HEALTHS, PlantHealth
from pvstream.console.data.readings import last_heard

router = APIRouter(tags=["fleet"])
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
    not_judged: int
    """Arrays with no model, sibling or nightly witness: only an outage or a silence would be found."""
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
    needs_a_person: Page[FaultRow]
    """The first of `/alarms?state=pressing`."""
    healths: dict[PlantHealth, int]
    plants: Page[PlantRow]
    dates: list[date]
    """The last 30 analysed days, for which the next three are given."""
    energy_kwh: Numbers
    expected_kwh: Numbers
    """A plant that was not assessed counts with what it made. Null if that is most of the day's energy."""
    output: float | None
    """Of the plants' days that were assessed."""


def _output(energy: np.ndarray, expected: np.ndarray) -> float | None:
    return number(np.nansum(energy[~np.isnan(expected)]) / total, 4) if (total := np.nansum(expected)) > 0 else None


def plant_row(visit: Visit, plant_id: str) -> PlantRow:
    plant, plan, days = visit.plant(plant_id), visit.plan, visit.faults.recent
    energy, expected = (
        block[days.rows[plant_id], -_SHOWN_DAYS:] if plant_id in days.rows else np.empty(0)
        for block in (days.energy, days.expected)
    )
    return PlantRow(
        id=plant_id,
        zone=plant.zone,
        health=plan.health(plant_id),
        arrays=len(plant.watched),
        kwp=plant.kwp,
        alarms=len(plan.alarmed(plant_id)),
        lost_money=plan.lost(plant_id),
        unwell=days.unwell.get(plant_id, 0),
        not_judged=plan.signs.unjudged.get(plant_id, 0),
        last_reading=plan.signs.heard.get(plant_id),
        output=numbers(energy / np.where(expected > 0, expected, np.nan), 3),
        output_total=_output(energy, expected),
        judged_share=plan.signs.low_shares.get(plant_id),
    )


@router.get("/detector")
def detector(visit: Viewer) -> Detector:
    """Whether no alarm means no fault. A user of some plants is not told the details of the whole fleet's detector."""
    health, heard, whole = visit.site.health(), last_heard(visit.site.lake), visit.user.plants is None
    vague = (
        "The detector reports a problem" if health.running else "The detector is not running, so no alarm means nothing"
    )
    zones, replay = visit.directory.zones, visit.site.replay()
    return Detector(
        running=health.running,
        problems=health.problems if whole or not health.problems else [f"{vague}: tell an admin."],
        newest_reading=heard.newest if whole else max((heard[n] for n in visit.plants if n in heard), default=None),
        zone=next(iter(zones)) if len(zones) == 1 else "UTC",
        replay=replay if whole or not replay else "past readings",
        checked=datetime.now(UTC),
        judged_share=health.status.judged_share if whole else None,
        late_readings=health.status.late if whole else None,
        low_shares={name: share for name, share in health.status.low_shares.items() if name in visit.plants},
    )


@router.get("/fleet")
def fleet(visit: Viewer, paging: Paging, q: Search = "", health: PlantHealth | None = None) -> Fleet:
    """`q` is part of a plant's id, or of an array's. It, `health` and the paging apply to `plants`, worst first."""
    plan, days, known, whole = visit.plan, visit.faults.recent, visit.directory, visit.user.plants is None
    pressing, found = visit.own(plan.pressing), plan.ranked
    if q.strip() or not whole:
        wanted = {known.ids[row] for row in np.unique(known.owners[known.matching(q)]).tolist()}
        found = [name for name in found if name in wanted]
    found = [name for name in found if plan.healths[name] == health] if health else found
    mine = slice(None) if whole else [days.rows[name] for name in visit.plants if name in days.rows]
    made, due = days.energy[mine], days.expected[mine]
    energy, unassessed = np.nansum(made, axis=0), np.nansum(made * np.isnan(due), axis=0)
    expected = np.nansum(due, axis=0) + unassessed
    counts = plan.counts if whole else Counter(map(plan.health, visit.plants))
    return Fleet(
        detector=detector(visit),
        arrays=known.watched,
        kwp=known.kwp,
        lost_money=sum(fault.cost.lost_money or 0 for fault in pressing),
        money_per_day=sum(fault.cost.money_per_day or 0 for fault in pressing),
        needs_a_person=page_of(visit, pressing, Slice(0, _SHOWN_ALARMS)),
        healths={name: counts[name] for name in HEALTHS},
        plants=paging.of(found, lambda name: plant_row(visit, name)),
        dates=days.dates,
        energy_kwh=numbers(np.where(expected > 0, energy, np.nan), 1),
        expected_kwh=numbers(np.where(expected > 2 * unassessed, expected, np.nan), 1),
        output=_output(made, due),
    )
