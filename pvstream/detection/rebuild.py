"""A state from the alarms table, for a stream that has lost its checkpoint.

Open alarms keep their ids, members and place in their sequence. Evidence that had not yet raised an alarm is gathered
again.
"""

from collections.abc import Iterable

import numpy as np

from pvstream.detection import conditions as c
from pvstream.detection.book import OpenAlarm, Report, without_history
from pvstream.detection.state import State, adopt
from pvstream.detection.visits import LASTED, REASONS
from pvstream.records.alarm import RESOLVED, Event, in_order
from pvstream.records.faults import KINDS
from pvstream.records.fleet import Fleet
from pvstream.records.time import tick_of
from pvstream.settings import Settings

_KNOWN_MINUTES = 60.0  # the weight that a restored diagnosis has against new points


def _members(event: Event, plant: dict[str, int], claimed: np.ndarray) -> dict[str, int]:
    """A whole plant's alarm holds every array that is no string, and that no other alarm of its channel holds."""
    names = event.data.named or [name for name, array in plant.items() if not claimed[array]]
    return {name: plant[name] for name in names if name in plant}


def _restore(
    state: State, fleet: Fleet, event: Event, members: dict[str, int], settings: Settings
) -> dict[str, Report]:
    alarm, evidence, arrays = event.data, event.data.evidence, list(members.values())
    channel, call = c.CHECKS.index(evidence["check"]), alarm.severity != "info"
    loss_w, loss_kwh = (None if total is None else total / len(members) for total in (alarm.loss_w, alarm.loss_kwh))
    conditions = state.conditions[:, channel]
    conditions["kind"][arrays], conditions["call"][arrays] = KINDS.index(alarm.kind) + 1, call
    conditions["cause"][arrays] = c.CAUSES.index(evidence.get("cause", c.CAUSES[c.PLAIN]))
    conditions["since"][arrays], conditions["loss_kwh"][arrays] = tick_of(alarm.since), loss_kwh or 0.0
    conditions["told"][arrays] = c.standing(KINDS.index(alarm.kind) + 1, call)
    conditions["episodes"][arrays], conditions["visit"][arrays] = evidence.get("episodes", 1), LASTED * alarm.visit
    conditions["comes_and_goes"][arrays] = "episodes" in evidence
    if channel == c.IRRADIANCE:
        conditions["bad"][arrays] = settings.witness.sensor_call_minutes if call else settings.witness.sensor_minutes
    if channel == c.OUTPUT:
        for name in ("share", "ir", "vr"):
            state.arrays[name][arrays] = evidence.get(name, 0.0 if name == "share" else np.nan)
        partial = alarm.kind not in ("outage", "late_start", "snow")
        state.arrays["suspended"][arrays], state.arrays["weight"][arrays] = partial, partial * _KNOWN_MINUTES
        state.arrays["snowed"][arrays] = tick_of(alarm.since) * (alarm.kind == "snow")
    stakes = np.nan_to_num(fleet.specs["pdc0"][arrays] * (1 - evidence.get("share", 1.0)) / 1000).clip(min=0).tolist()
    said = (
        alarm.kind,
        call,
        tick_of(alarm.since),
        without_history(alarm.summary),
        alarm.action,
        evidence,
        loss_w,
        loss_kwh,
    )
    history = {"episodes": evidence.get("episodes", 0)}
    return {name: Report(*said, round(stake, 3), **history) for name, stake in zip(members, stakes, strict=True)}


def rebuilt_state(events: Iterable[Event], fleet: Fleet, settings: Settings) -> State:
    """`events` are all that this fleet's plants have had."""
    state, opened, last = State(), dict[str, int](), dict[str, Event]()
    state.follow(fleet)
    for event in in_order(events):
        opened.setdefault(event.data.alarm_id, tick_of(event.time))
        last[event.data.alarm_id] = event
    standing = [
        event for event in last.values() if event.type != RESOLVED and event.data.evidence.get("check") in c.CHECKS
    ]
    if not standing:
        return state
    plants = dict(zip(fleet.plant_ids.to_pylist(), fleet.plants[["start", "stop"]].tolist(), strict=True))
    for event in sorted(standing, key=lambda event: not event.data.named):
        alarm, channel = event.data, c.CHECKS.index(event.data.evidence["check"])
        start, stop = plants.get(alarm.plant_id or "", (0, 0))
        plant = {name: start + n for n, name in enumerate(fleet.table["array_id"][start:stop].to_pylist())}
        if members := _members(event, plant, (state.conditions["kind"][:, channel] > 0) | fleet.is_string):
            reports = _restore(state, fleet, event, members, settings)
            place = (alarm.plant_id or "", channel, opened[alarm.alarm_id], tick_of(event.time), alarm.sequence)
            state.alarms.append(OpenAlarm(alarm.alarm_id, *place, reports, whole_plant=not alarm.named))
            state.alarms[-1].visit = (
                next((why for why, words in REASONS.items() if words in alarm.summary)) * alarm.visit
            )
            parts = _split(without_history(alarm.summary), state.alarms[-1].subject)
            for report in reports.values():
                report.subject, report.summary = parts
    adopt(state.conditions)
    return state


def _split(summary: str, subject: str) -> tuple[str, str]:
    """A summary without its subject, which changes as members come and go. A sensor is its own subject."""
    if summary.startswith(f"{subject} "):
        return "", summary.removeprefix(f"{subject} ")
    return "The irradiance sensor", summary.removeprefix("The irradiance sensor ")
