"""Each fault once, from its alarm, its recommendation or both. Every page takes a fault's name and money from here."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from functools import cache, cached_property
from typing import Any

from pvstream.console.data.alarms import AlarmIndex, AlarmState, alarm_index
from pvstream.console.data.cost import Cost, Sunshine, cost_of
from pvstream.console.data.days import Recent, Recommendations, recent, recommendations
from pvstream.console.data.lake import Lake
from pvstream.console.data.plants import Plant, plants
from pvstream.records.faults import BY_LINE, CATALOGUE, Fault
from pvstream.settings import Settings

JobRow = dict[str, Any]


@dataclass(frozen=True, slots=True)
class KnownFault:
    id: str
    """Its alarm's if it has one, and also its case's."""
    plant_id: str | None
    array_ids: list[str]
    entry: Fault
    summary: str
    action: str
    since: datetime
    ended: datetime | None
    alarm: AlarmState | None = None
    job: JobRow | None = None
    cost: Cost = Cost()  # noqa: RUF009
    stands: bool = False
    """Whether it goes on, and asks for a person."""
    visit: bool = False
    recovers: float | None = None
    """The money that it would lose in `analysis.horizon_days`, and that a repair would save."""
    work_cost: float = 0.0
    """Of parts and work, beyond the drive."""

    @property
    def is_wash(self) -> bool:
        """A wash has a price of its own, which includes the drive."""
        return self.entry.name == "soiling"


def _job_stands(job: JobRow | None, alarm: AlarmState | None) -> bool:
    """The daily job is up to a day behind, so an alarm that has resolved since has the last word."""
    if job is None or job["state"] == "ended":
        return False
    return alarm is None or alarm.open or alarm.time < job["end"] or BY_LINE[job["cause"]].recurs


def _entry(job: JobRow | None, alarm: AlarmState | None) -> Fault:
    """The alarm names the fault, unless the daily job has seen a kind that no alarm has."""
    if alarm and not (job and not BY_LINE[job["cause"]].number):
        return CATALOGUE[alarm.kind]
    assert job is not None
    return BY_LINE[job["cause"]]


@dataclass(frozen=True, eq=False)
class Faults:
    index: AlarmIndex
    jobs: Recommendations
    plants: dict[str, Plant]
    recent: Recent
    now: datetime
    settings: Settings

    @cached_property
    def aliases(self) -> dict[str, str]:
        """The alarm of each recommendation that has another id than its alarm's.

        The last release gave a recommendation its first alarm. If the fault outlived that, they are joined only
        once the daily job has run again.
        """
        alarms = self.index.states({job["alarm_id"] for job in self.jobs.renamed})
        return {
            job["id"]: alarm.id
            for job in self.jobs.renamed
            if (alarm := alarms.get(job["alarm_id"])) and (job["kind"] or alarm.open or job["state"] == "ended")
        }

    @cached_property
    def _job_ids(self) -> dict[str, str]:
        return {alarm_id: job_id for job_id, alarm_id in reversed(self.aliases.items())}

    @cached_property
    def standing(self) -> dict[str, KnownFault]:
        """Those that ask for a visit first, then by what a repair would recover."""
        found = self._look_up({*self.index.calls, *(self.aliases.get(name, name) for name in self.jobs.standing)})
        ranked = sorted(found.values(), key=lambda f: (not f.visit, -(f.recovers or 0), f.since, f.id))
        return {fault.id: fault for fault in ranked if fault.stands}

    @cached_property
    def of_plant(self) -> dict[str | None, list[KnownFault]]:
        """The standing ones."""
        found = dict[str | None, list[KnownFault]]()
        for fault in self.standing.values():
            found.setdefault(fault.plant_id, []).append(fault)
        return found

    def find(self, ids: Collection[str]) -> dict[str, KnownFault]:
        """By the ids that are given, each an alarm's or a recommendation's. Any other is left out."""
        own = {name: self.aliases.get(name, name) for name in ids}
        others = self._look_up({name for name in own.values() if name not in self.standing})
        found = {given: self.standing.get(name) or others.get(name) for given, name in own.items()}
        return {given: fault for given, fault in found.items() if fault}

    def _look_up(self, ids: Collection[str]) -> dict[str, KnownFault]:
        alarms, jobs = self.index.states(ids), self.jobs.rows([self._job_ids.get(name, name) for name in ids])
        sunshine = cache(lambda name: Sunshine.of(self.plants[name], self.recent, self.settings.alarms.sun_hours))

        def cost(alarm: AlarmState | None) -> Cost:
            if alarm is None or (plant := self.plants.get(alarm.plant_id or "")) is None:
                return Cost()
            return cost_of(alarm, plant, sunshine(plant.id), self.now, self.settings.analysis.price)

        pairs = ((name, alarms.get(name), jobs.get(self._job_ids.get(name, name))) for name in ids)
        return {name: self._joined(name, alarm, job, cost(alarm)) for name, alarm, job in pairs if alarm or job}

    def _joined(self, fault_id: str, alarm: AlarmState | None, job: JobRow | None, cost: Cost) -> KnownFault:
        entry, by_job, call = _entry(job, alarm), _job_stands(job, alarm), alarm.call if alarm else None
        told: dict[str, Any]
        if alarm and (call or not by_job):
            told = {"plant_id": alarm.plant_id, "array_ids": alarm.named, "summary": alarm.summary}
            told |= {"action": alarm.action, "ended": None if alarm.open else alarm.time}
        else:
            assert job is not None
            told = {"plant_id": job["plant_id"], "array_ids": list(job["array_ids"]), "summary": job["evidence"] or ""}
            told |= {"action": job["action"], "ended": None if by_job else job["end"]}
        if job and BY_LINE[job["cause"]] is entry:
            told["action"] = job["action"]  # the user's own words, if there are any
        pays = bool(job and by_job and job["state"] == "open" and (job["net_gain"] or 0) > 0)
        since = alarm.since if alarm else (job or {})["start"]
        money = self._money(entry, told["array_ids"], job, by_job, call is not None, cost)
        told |= {"stands": by_job or call is not None, "visit": call.visit if call else pays}
        return KnownFault(fault_id, entry=entry, since=since, alarm=alarm, job=job, **told, **money)

    def _money(
        self, entry: Fault, array_ids: list[str], job: JobRow | None, by_job: bool, called: bool, cost: Cost
    ) -> dict[str, Any]:
        """The alarm knows what is lost up to now. The daily job has seen whole days, so it knows the rate better."""
        rules = self.settings.analysis
        mode = getattr(rules.criticality, entry.line, None)
        work, rate = mode.repair_cost if mode else 0.0, cost.money_per_day
        recovers = rate and rate * rules.horizon_days * (mode.recoverable if mode else 1)
        if job and job["lost_kwh"] and (cost.lost_kwh is None or (by_job and not called)):
            cost = Cost(job["lost_kwh"], job["lost_money"])
        if job and by_job and job["kwh_per_day"] and job["lost_kwh"] and set(array_ids) <= set(job["array_ids"]):
            rate = job["kwh_per_day"] * job["lost_money"] / job["lost_kwh"]
            work = (job["repair_cost"] or 0.0) if entry.name == "soiling" else work
            recovers = job["recoverable_money"] if job["net_gain"] is None else job["net_gain"] + job["repair_cost"]
        return {"cost": Cost(cost.lost_kwh, cost.lost_money, rate), "recovers": recovers or None, "work_cost": work}


def faults(lake: Lake, now: datetime, settings: Settings) -> Faults:
    """`now` is the newest reading's time."""
    sources = alarm_index(lake), recommendations(lake), plants(lake), recent(lake), now

    def build() -> Faults:
        found = Faults(*sources, settings)
        _ = found.of_plant  # here, so that no page waits for it
        return found

    return lake.derived("faults", [], build, given=sources, may_lag=True)
