"""An alarm's events, as CloudEvents 1.0 in structured JSON."""

import hashlib
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, Literal, get_args
from urllib.parse import quote

import msgspec
import pyarrow as pa
from msgspec import Struct

from pvstream.records.faults import Kind
from pvstream.records.schema import TIME, arrow_schema, to_table

Severity = Literal["critical", "warning", "info"]
EventType = Literal["pvstream.alarm.opened", "pvstream.alarm.updated", "pvstream.alarm.resolved"]
OPENED, UPDATED, RESOLVED = get_args(EventType)


class Alarm(Struct, kw_only=True):
    """An alarm as it stands after an event. With neither `array_id` nor `array_ids` it is about the whole plant."""

    alarm_id: str
    sequence: int
    plant_id: str | None
    array_id: str | None
    array_ids: list[str] | msgspec.UnsetType = msgspec.UNSET
    kind: Kind
    severity: Severity
    visit: bool = False
    since: datetime
    summary: str
    action: str
    loss_w: float | None
    loss_kwh: float | None
    evidence: dict[str, Any]

    @property
    def named(self) -> list[str]:
        """The arrays that it names: none if it is about a whole plant or the fleet."""
        return [self.array_id] if self.array_id else self.array_ids or []


class Event(Struct, kw_only=True):
    """One step in an alarm's life. `time` is the tick at which the decision fell, in the readings' time."""

    specversion: Literal["1.0"] = "1.0"
    id: str
    source: str
    subject: str | msgspec.UnsetType = msgspec.UNSET
    type: EventType
    time: datetime
    datacontenttype: Literal["application/json"] = "application/json"
    data: Alarm


_ALARM_COLUMNS = arrow_schema(Alarm, without=["evidence", "visit"])
EVENT_SCHEMA = pa.schema(
    [("id", pa.string()), ("type", pa.string()), ("time", TIME), *_ALARM_COLUMNS, ("event", pa.string())]
)
encode = msgspec.json.Encoder().encode
decode = msgspec.json.Decoder(Event).decode


def digest(*facts: object) -> str:
    """An id made from what happened, so that a replay gives the same one."""
    return hashlib.sha256(encode(facts)).hexdigest()[:24]


def event_of(alarm: Alarm, type_: EventType, time: datetime) -> Event:
    source = "/pvstream" if alarm.plant_id is None else f"/pvstream/{quote(alarm.plant_id, safe='')}"
    return Event(
        id=digest(alarm.alarm_id, alarm.sequence),
        source=source,
        subject=alarm.array_id or msgspec.UNSET,
        type=type_,
        time=time,
        data=alarm,
    )


def in_order(events: Iterable[Event]) -> list[Event]:
    """Time order, each id once."""
    unique = {event.id: event for event in events}.values()
    return sorted(unique, key=lambda e: (e.time, e.data.plant_id or "", e.data.alarm_id, e.data.sequence))


def latest(events: Iterable[Event]) -> list[Event]:
    """The last event of each alarm, in the order in which the alarms opened."""
    return list({event.data.alarm_id: event for event in in_order(events)}.values())


def event_table(events: Sequence[Event]) -> pa.Table:
    """One row an event: columns to query by, and the event itself as it was published."""
    alarms = [msgspec.structs.replace(e.data, array_ids=e.data.array_ids or None) for e in events]
    head = [[e.id for e in events], [e.type for e in events], [e.time for e in events]]
    body = to_table(alarms, _ALARM_COLUMNS).columns
    return pa.table([*head, *body, [encode(e).decode() for e in events]], schema=EVENT_SCHEMA)
