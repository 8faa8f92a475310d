"""Alarms in words, for people."""

from collections import Counter
from collections.abc import Iterable, Sequence
from urllib.parse import quote

from pvstream.records.alarm import RESOLVED, Event

_STATES = ("critical", "warning", "info", "resolved")
_NAMED = 20


def state(event: Event) -> str:
    return "resolved" if event.type == RESOLVED else event.data.severity


def _needs_visit(event: Event) -> bool:
    return event.data.visit and event.type != RESOLVED


def is_worse(event: Event, before: Event) -> bool:
    return _STATES.index(state(event)) < _STATES.index(state(before)) or _needs_visit(event) > _needs_visit(before)


def headline(event: Event) -> str:
    return f"{event.data.plant_id or 'Fleet'}: {event.data.summary}"


def link(event: Event, console: str) -> str:
    return console and f"{console.rstrip('/')}/alarms/{quote(event.data.alarm_id, safe='')}"


def body(event: Event, console: str) -> str:
    alarm, ended = event.data, event.type == RESOLVED
    more = f" and {len(alarm.named) - _NAMED:,} more" if len(alarm.named) > _NAMED else ""
    lines = {
        "Action": "" if ended else alarm.action,
        "Visit": "worth the drive" if _needs_visit(event) else "",
        "Kind": alarm.kind,
        "Arrays": ", ".join(alarm.named[:_NAMED]) + more,
        "Since": f"{alarm.since:%Y-%m-%d %H:%M} UTC",
        "Ended": f"{event.time:%Y-%m-%d %H:%M} UTC" if ended else "",
        "Power missing": "" if ended or alarm.loss_w is None else f"{alarm.loss_w / 1000:,.1f} kW",
        "Energy lost": "" if alarm.loss_kwh is None else f"{alarm.loss_kwh:,.1f} kWh",
        "Evidence": link(event, console),
        "Alarm": alarm.alarm_id,
    }
    return "\n".join(f"{name}: {value}" for name, value in lines.items() if value)


def worst_first(events: Iterable[Event]) -> list[Event]:
    """The last of these events for each alarm."""
    last = {event.data.alarm_id: event for event in events}.values()
    return sorted(
        last, key=lambda event: (_STATES.index(state(event)), not event.data.visit, -(event.data.loss_w or 0))
    )


def digest_headline(events: Sequence[Event]) -> str:
    states, plants = Counter(map(state, events)), {event.data.plant_id or "the fleet" for event in events}
    where = plants.pop() if len(plants) == 1 else f"{len(plants):,} plants"
    counts = ", ".join(f"{states[name]:,} {name}" for name in _STATES if states[name])
    visits = sum(map(_needs_visit, events))
    return (
        f"{len(events):,} alarm{'s' * (len(events) != 1)} at {where}: {counts}"
        + f"; {visits:,} worth a visit" * bool(visits)
    )


def digest_lines(events: Sequence[Event], most: int) -> list[str]:
    lines = [
        f"[{state(event)}] {headline(event)}" + ("" if event.type == RESOLVED else f". {event.data.action}")
        for event in events[:most]
    ]
    return lines + ([f"… and {len(events) - most:,} more: see `pvstream alarms`"] if len(events) > most else [])
