"""The one alarm that no shard can raise: the whole topic is silent."""

from datetime import datetime

import msgspec

from pvstream.records.alarm import OPENED, RESOLVED, Alarm, Event, digest, event_of
from pvstream.records.time import time_of


def topic_silent(heard: int, due: int) -> Event:
    """Nothing has come since the tick `heard`, though some plant should have reported by `due`."""
    alarm = Alarm(
        alarm_id=digest("fleet", heard),
        sequence=0,
        plant_id=None,
        array_id=None,
        kind="no_signal",
        severity="critical",
        since=time_of(heard),
        summary="No plant's readings reach Kafka, though it is daylight: nothing is being watched",
        action="Check the service that collects the readings, and its connection to Kafka",
        loss_w=None,
        loss_kwh=None,
        evidence={"check": "signal"},
    )
    return event_of(alarm, OPENED, time_of(due))


def topic_back(opening: Event, when: datetime) -> Event:
    alarm = msgspec.structs.replace(opening.data, sequence=1, summary="Readings reach Kafka again", action="None")
    return event_of(alarm, RESOLVED, max(when, opening.time))
