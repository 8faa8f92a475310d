"""The whole fleet's work as it stands: the tables' faults, less what people have settled, gathered into trips."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

from sqlalchemy.orm import Session

from pvstream.console.data.faults import Faults, KnownFault
from pvstream.console.data.lake import Lake
from pvstream.console.data.recovery import recovery_of
from pvstream.records.silence import Silence
from pvstream.store.people.cases import closed_among
from pvstream.store.people.schema import now

PlantHealth = Literal["critical", "warning", "no_data", "not_judged", "healthy"]
HEALTHS: tuple[PlantHealth, ...] = get_args(PlantHealth)


@dataclass(frozen=True)
class Trip:
    plant_id: str
    faults: list[KnownFault]
    recovers: float | None
    cost: float
    """One drive, and each fault's parts and work."""


def trip_to(faults: Faults, plant_id: str, due: list[KnownFault]) -> Trip:
    plant, usual = faults.plants[plant_id], faults.settings.visit.cost
    arrays = (plant.arrays.get(name) for f in due if not f.is_wash for name in f.array_ids or plant.arrays)
    drive = max((usual if a is None or a.visit_cost is None else a.visit_cost for a in arrays), default=0.0)
    recovers = sum(fault.recovers or 0 for fault in due) or None
    return Trip(plant_id, due, recovers, drive + sum(fault.work_cost for fault in due))


def all_silences(lake: Lake) -> list[Silence]:
    return lake.derived("all silences", ["silences"], lambda: [Silence(**r) for r in lake.rows("silences").to_pylist()])


def under_maintenance(lake: Lake) -> dict[str, set[str | None]]:
    """The arrays of each plant that planned maintenance covers now. None stands for all."""
    covered, time = dict[str, set[str | None]](), now()
    for silence in all_silences(lake):
        if silence.start <= time < silence.end:
            covered.setdefault(silence.plant_id, set()).add(silence.array_id)
    return covered


@dataclass(frozen=True)
class Signs:
    """What else a plant's health depends on."""

    heard: Mapping[str, datetime]
    unjudged: Mapping[str, int]
    """How many of its arrays have nothing to be judged by, if any."""
    low_shares: Mapping[str, float]
    maintenance: Mapping[str, set[str | None]]


class Plan:
    def __init__(self, lake: Lake, db: Session, faults: Faults, signs: Signs) -> None:
        self.faults, self.signs = faults, signs
        closed = closed_among(db, list(faults.standing))
        self.open = [f for f in faults.standing.values() if f.id not in closed or closed[f.id][0] == "solved"]
        """A solved fault stays until it is seen to end."""
        self.pressing = sorted(
            (fault for fault in self.open if fault.alarm and fault.alarm.call),
            key=lambda fault: (self.silenced(fault), -(fault.cost.lost_money or 0), fault.since),
        )
        """Those with an alarm that asks for a person, most money lost first."""
        self.of_plant: dict[str | None, list[KnownFault]] = {}
        for fault in self.open:
            self.of_plant.setdefault(fault.plant_id, []).append(fault)
        repairs = ((f, recovery_of(lake, faults, f, closed[f.id][1])) for f in self.open if f.id in closed)
        self.repaired = {fault.id for fault, found in repairs if not found or found.state != "not_back"}
        """Solved, and nothing says yet that the repair has failed."""
        self.trips = self._trips()
        """By what they recover less what they cost."""
        going = {fault.id for trip in self.trips for fault in trip.faults} | self.repaired
        self.looks = [fault for fault in self.pressing if fault.id not in going]
        self.slow = [f for f in self.open if f.id not in going and not (f.alarm and f.alarm.call)]
        """What the daily job lists, and would not pay for a drive of its own."""
        self.healths = {name: self._health(name) for name in faults.plants}
        self.counts = Counter(self.healths.values())
        self.ranked = sorted(self.healths, key=lambda name: (HEALTHS.index(self.healths[name]), -self.lost(name)))
        """The plants, worst first."""
        self.ranks = {name: n for n, name in enumerate(self.ranked)}

    def silenced(self, fault: KnownFault) -> bool:
        covered = self.signs.maintenance.get(fault.plant_id or "")
        if not covered or fault.ended:
            return False
        return None in covered or bool(fault.array_ids and covered.issuperset(fault.array_ids))

    def health(self, plant_id: str) -> PlantHealth:
        """A plant may have been registered since the plan was made."""
        return self.healths.get(plant_id, "no_data")

    def alarmed(self, plant_id: str) -> list[KnownFault]:
        return [fault for fault in self.of_plant.get(plant_id, ()) if fault.alarm and fault.alarm.call]

    def lost(self, plant_id: str) -> float:
        return sum(fault.cost.lost_money or 0 for fault in self.alarmed(plant_id))

    def is_due(self, fault: KnownFault) -> bool:
        return fault.visit and fault.id not in self.repaired and not self.silenced(fault)

    def _trips(self) -> list[Trip]:
        due = defaultdict(list)
        for fault in self.open:
            if fault.plant_id in self.faults.plants and self.is_due(fault):
                due[fault.plant_id].append(fault)
        trips = (trip_to(self.faults, name, own) for name, own in due.items())
        return sorted(trips, key=lambda trip: trip.cost - (trip.recovers or 0))

    def _health(self, plant_id: str) -> PlantHealth:
        alarms = [fault.alarm for fault in self.alarmed(plant_id) if fault.alarm]
        if any(alarm.severity == "critical" for alarm in alarms):
            return "critical"
        if plant_id not in self.signs.heard or any(a.kind == "no_signal" and not a.named for a in alarms):
            return "no_data"
        if alarms or plant_id in self.faults.recent.unwell or any(f.visit for f in self.of_plant.get(plant_id, ())):
            return "warning"
        return "not_judged" if plant_id in self.signs.unjudged or plant_id in self.signs.low_shares else "healthy"
