"""An alarm's life: it opens once, is updated, and resolves. Arrays that fail together share one alarm."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

from msgspec import UNSET, Struct
from msgspec.structs import replace

from pvstream.detection.visits import NO_VISIT, REASONS
from pvstream.records.alarm import OPENED, RESOLVED, UPDATED, Alarm, Event, Severity, digest, event_of
from pvstream.records.faults import CATALOGUE, Kind
from pvstream.records.time import TICK_MINUTES, time_of
from pvstream.settings.detector import Alarms


class Report(Struct):
    """What was last found about one array. `summary` lacks its subject: "makes 25% too little"."""

    kind: Kind | None
    call: bool
    since: int
    summary: str
    action: str
    evidence: dict[str, Any]
    loss_w: float | None = None
    loss_kwh: float | None = None
    stake_kw: float = 0.0
    """Nameplate that the fault puts out of use."""
    whole_plant: bool = False
    scope: str = ""
    """Only reports with the same scope share an alarm: a sensor's group, say."""
    subject: str = ""
    """Whom the summary speaks of, if not the arrays."""
    visit: int = NO_VISIT
    """The reason for one."""
    episodes: int = 0
    """Of a fault that comes and goes; otherwise 0."""
    progress: bool = False
    """Whether only the counts are new, so that the last report's words and evidence stand."""


class OpenAlarm(Struct):
    alarm_id: str
    plant_id: str
    channel: int
    opened: int
    last: int
    sequence: int
    members: dict[str, Report]
    left_kwh: float = 0.0
    """Energy lost by arrays that have since recovered."""
    whole_plant: bool = False
    visit: int = NO_VISIT

    @property
    def lead(self) -> Report:
        """The report that speaks for all: the largest stake, of the commonest kind among those that ask most."""
        reports = [report for report in self.members.values() if report.call] or list(self.members.values())
        kind = Counter(report.kind for report in reports).most_common(1)[0][0]
        return max((report for report in reports if report.kind == kind), key=lambda report: report.stake_kw)

    @property
    def subject(self) -> str:
        names = sorted(self.members)
        if self.lead.subject:
            return self.lead.subject
        if self.whole_plant:
            return f"Plant {self.plant_id}"
        if len(names) == 1:
            return names[0]
        return f"Each of {len(names)} arrays ({', '.join(names[:4])}{', …' if len(names) > 4 else ''})"


def _family(report: Report) -> tuple[str, bool]:
    """A member whose kind moves within a family stays in its alarm. Otherwise it leaves for one of its own."""
    return CATALOGUE[report.kind].family if report.kind else "", report.call


def _carried_on(last: Report, new: Report) -> Report:
    if not new.progress:
        return new
    loss_w = 0.0 if new.loss_w == 0 else last.loss_w
    return replace(last, visit=new.visit, episodes=new.episodes, loss_w=loss_w, loss_kwh=new.loss_kwh)


def _history(episodes: int, loss_kwh: float | None, visit: int) -> str:
    """What a summary says after the fault itself."""
    words = ""
    if episodes == 1:
        words = ". It has stopped for now, and is watched in case it returns"
    elif episodes:
        words = f". It comes and goes: {episodes} episodes" + (f", {loss_kwh:,.1f} kWh lost" if loss_kwh else "")
    return f"{words}. Worth a visit: {REASONS[visit]}" if REASONS.get(visit) else words


def without_history(summary: str) -> str:
    return re.sub(r"\. (It has stopped for now|It comes and goes:|Worth a visit:).*", "", summary)


def _headline(alarm: Alarm) -> tuple[object, ...]:
    """An alarm is updated when any of this changes."""
    return alarm.kind, alarm.severity, alarm.named, alarm.visit, alarm.evidence.get("episodes")


def _total(values: list[float | None], digits: int) -> float | None:
    known = [value for value in values if value is not None]
    return round(sum(known), digits) if known else None


@dataclass
class AlarmBook:
    """One plant's open alarms on one channel."""

    plant_id: str
    channel: int
    plant_size: int
    alarms: list[OpenAlarm]
    rules: Alarms

    def enter(self, tick: int, reports: dict[str, Report]) -> list[Event]:
        """Take the reports of one tick, by array."""
        held_by = {array: alarm for alarm in self.alarms for array in alarm.members}
        changes: dict[str, dict[str, Report]] = defaultdict(dict)
        for array in reports.keys() & held_by.keys():
            changes[held_by[array].alarm_id][array] = _carried_on(held_by[array].members[array], reports[array])
        before = {alarm.alarm_id: self._view(alarm) for alarm in self.alarms}

        events, homeless = [], {array: report for array, report in reports.items() if array not in held_by}
        for alarm in [alarm for alarm in self.alarms if alarm.alarm_id in changes]:
            changed = dict(sorted(changes[alarm.alarm_id].items()))
            if all(changed.get(array, report).kind is None for array, report in alarm.members.items()):
                events.append(self._resolve(alarm, before[alarm.alarm_id], changed, tick))
            else:
                homeless |= self._revise(alarm, changed)
        self._house({array: report for array, report in sorted(homeless.items()) if report.kind}, tick)

        for alarm in self.alarms:
            alarm.visit = alarm.visit or max(report.visit for report in alarm.members.values())
            view, old = self._view(alarm), before.get(alarm.alarm_id)
            if old is None:
                events.append(event_of(view, OPENED, time_of(tick)))
            elif _headline(view) != _headline(old):
                alarm.sequence, alarm.last = alarm.sequence + 1, max(alarm.last, tick)
                view.sequence = alarm.sequence
                events.append(event_of(view, UPDATED, time_of(alarm.last)))
        return events

    def _resolve(self, alarm: OpenAlarm, view: Alarm, changed: dict[str, Report], tick: int) -> Event:
        self.alarms.remove(alarm)
        ending = next(iter(changed.values()))
        view.sequence, view.summary, view.action = (
            alarm.sequence + 1,
            f"{alarm.subject} {ending.summary}",
            ending.action,
        )
        if "episodes" in view.evidence:
            view.evidence = view.evidence | {"episodes": max(view.evidence["episodes"], ending.episodes)}
        if view.loss_kwh is not None:
            view.loss_w, view.loss_kwh = 0.0, _total([alarm.left_kwh, *(r.loss_kwh for r in changed.values())], 3)
        return event_of(view, RESOLVED, time_of(max(alarm.last, tick)))

    def _revise(self, alarm: OpenAlarm, changed: dict[str, Report]) -> dict[str, Report]:
        """Apply its members' new reports. Returns those that no longer belong with the rest."""
        family = _family(alarm.lead)
        alarm.members |= changed
        ended = [array for array, report in changed.items() if report.kind is None]
        alarm.left_kwh += sum(alarm.members.pop(array).loss_kwh or 0.0 for array in ended)
        families = {_family(report) for report in alarm.members.values()}
        family = family if family in families else _family(alarm.lead)
        strangers = [array for array, report in alarm.members.items() if _family(report) != family]
        if ended or strangers:
            alarm.whole_plant = False
        return {array: alarm.members.pop(array) for array in strangers}

    def _house(self, reports: dict[str, Report], tick: int) -> None:
        together = self.rules.together_minutes // TICK_MINUTES
        recent = [(alarm.lead, alarm) for alarm in self.alarms if tick - alarm.opened <= 3 * together]
        for array, report in reports.items():
            for lead, alarm in recent:
                alike = (lead.kind, lead.call, lead.scope) == (report.kind, report.call, report.scope)
                if alike and (alarm.opened == tick or abs(lead.since - report.since) <= together):
                    break
            else:
                alarm_id = digest(self.plant_id, self.channel, array, tick)
                alarm = OpenAlarm(alarm_id, self.plant_id, self.channel, tick, tick, 0, {})
                self.alarms.append(alarm)
                recent.append((report, alarm))
            alarm.members[array] = report
            everyone = report.whole_plant or (
                len(alarm.members) == self.plant_size and "inverter_id" not in report.evidence
            )
            alarm.whole_plant = alarm.whole_plant or (everyone and len(alarm.members) > 1)

    def _view(self, alarm: OpenAlarm) -> Alarm:
        lead, reports, names = alarm.lead, list(alarm.members.values()), sorted(alarm.members)
        assert lead.kind is not None
        stake = sum(report.stake_kw for report in reports) * self.rules.sun_hours
        severity: Severity = "critical" if stake >= self.rules.critical_kwh_per_day else "warning"
        loss_kwh = _total([report.loss_kwh for report in reports], 3)
        loss_kwh = None if loss_kwh is None else round(loss_kwh + alarm.left_kwh, 3)
        episodes = max(report.episodes for report in reports)
        return Alarm(
            alarm_id=alarm.alarm_id,
            sequence=alarm.sequence,
            plant_id=alarm.plant_id,
            array_id=names[0] if len(names) == 1 else None,
            array_ids=names if len(names) > 1 and not alarm.whole_plant else UNSET,
            kind=lead.kind,
            severity=severity if lead.call else "info",
            visit=alarm.visit != NO_VISIT,
            since=time_of(min(report.since for report in reports)),
            summary=f"{alarm.subject} {lead.summary}{_history(episodes, loss_kwh, alarm.visit)}",
            action=lead.action,
            loss_w=_total([report.loss_w for report in reports], 1),
            loss_kwh=loss_kwh,
            evidence=lead.evidence | {"episodes": episodes} if episodes else lead.evidence,
        )
