"""A warning at its top level as an `early_warning` alarm: one for each array, from its opening to its resolution.

What was published cannot be taken back. So a day that is not after an array's last event adds none, however often it
is judged again.
"""

from collections.abc import Iterable

import msgspec
import numpy as np

from pvstream.analysis.alarms import LIMITS
from pvstream.analysis.plant import Plant
from pvstream.models.health import Span, alarm_spans
from pvstream.prognosis.findings import Finding
from pvstream.records.alarm import OPENED, RESOLVED, Alarm, Event, digest, event_of, in_order
from pvstream.records.prognosis import TOP_LEVEL, Method
from pvstream.records.time import tick_of, time_of
from pvstream.settings.prognosis import Prognosis

KIND = "early_warning"


class WarningLog:
    """One plant's alarms: the detector's, which it reads, and the early warnings, which it adds to."""

    def __init__(self, plant: Plant, events: Iterable[Event], rules: Prognosis) -> None:
        self.plant, self.rules, self.new = plant, rules, list[Event]()
        self._trusted = set(rules.methods) & set(rules.ranked)
        own = in_order(event for event in events if event.data.plant_id == plant.plant_id)
        self._detected = [event for event in own if event.data.kind not in LIMITS or event.type == RESOLVED]
        self._last = {event.data.array_id: event for event in own if event.data.kind == KIND}

    def faults(self, as_of: int) -> list[Span]:
        """What the detector had said of the arrays themselves by then."""
        return [span for span in alarm_spans(self._detected, as_of) if not span.irradiance]

    def follow(self, findings: dict[Method, Finding], column: int, day: int) -> None:
        """Open and resolve by one day: `column` is its place in the findings, and `day` in the plant."""
        start, end = (self.plant.first + int(edge) for edge in self.plant.edges[day : day + 2])
        ranked = {method: found for method, found in findings.items() if method in self.rules.ranked}
        for array, name in enumerate(self.plant.array_ids):
            last = self._last.get(name)
            if last is not None and tick_of(last.time) >= end:
                continue
            if last is None or last.type == RESOLVED:
                self._open(array, ranked, column, start, end)
            elif said := self._ending(array, last, ranked, column, end):
                changes = {"sequence": last.data.sequence + 1, "summary": f"{name} {said}", "action": "None"}
                self._add(event_of(msgspec.structs.replace(last.data, **changes), RESOLVED, time_of(end)))

    def _add(self, event: Event) -> None:
        self.new.append(event)
        self._last[event.data.array_id] = event

    def _open(self, array: int, ranked: dict[Method, Finding], column: int, start: int, end: int) -> None:
        name = self.plant.array_ids[array]
        tops = [method for method, found in ranked.items() if found.level[array, column] == TOP_LEVEL[method]]
        if not tops or any(span.array_id in (None, name) and span.stop > start for span in self.faults(end)):
            return  # the detector has said it already
        method = "twin" if "twin" in tops else tops[0]  # which names the fault
        words = ranked[method].words(array, column)
        value = round(float(np.asarray(ranked[method].numbers["value"])[array, column]), 4)
        alarm = Alarm(
            alarm_id=digest(KIND, self.plant.plant_id, name, end),
            sequence=0,
            plant_id=self.plant.plant_id,
            array_id=name,
            kind="early_warning",
            severity=self.rules.severity,
            since=time_of(start),
            summary=words["summary"],
            action=words["action"],
            loss_w=None,
            loss_kwh=None,
            evidence={"check": "prognosis", "method": method, "value": value, "signals": words["signals"]},
        )
        self._add(event_of(alarm, OPENED, time_of(end)))

    def _ending(self, array: int, opened: Event, ranked: dict[Method, Finding], column: int, end: int) -> str | None:
        """Why the warning ends on this day, if it does. A day that its method could not judge changes nothing."""
        spec = self.plant.fleet.specs[array]
        if spec["retired"] < end:
            return "is retired"
        if tick_of(opened.data.since) <= spec["relearn_from"] < end:
            return "is being learned afresh"
        method = opened.data.evidence["method"]
        seen = ranked[method].judged[array, column] if method in ranked else method not in self._trusted
        recent = slice(max(0, column - self.rules.calm_days + 1), column + 1)
        calm = not any(found.level[array, recent].any() for found in ranked.values())
        return "is no longer drifting" if calm and seen else None
