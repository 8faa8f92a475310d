"""Which alarms a destination is told of."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from fnmatch import fnmatchcase

from pvstream.dispatch.channel import Channel
from pvstream.records.alarm import Alarm, Event
from pvstream.records.silence import Silence


def is_routed(alarm: Alarm, channel: Channel) -> bool:
    """An alarm about the whole fleet is about every plant."""
    route, plant = channel.destination, alarm.plant_id
    severities = route.severities
    if severities is None:
        severities = () if channel.takes_history else ("critical", "warning")
    return (
        (not route.plants or plant is None or any(plant == name or fnmatchcase(plant, name) for name in route.plants))
        and (not route.kinds or alarm.kind in route.kinds)
        and (not severities or alarm.severity in severities)
        and (alarm.visit or not route.visits_only)
    )


def is_silenced(alarm: Alarm, time: datetime, silences: Sequence[Silence], settle: timedelta) -> bool:
    """Whether maintenance at this time covers all that the alarm names. `settle` is allowed after it, for faults that
    began before its end to be seen to have gone.
    """
    covered = {
        silence.array_id
        for silence in silences
        if silence.plant_id == alarm.plant_id
        and silence.start <= time < silence.end + settle
        and alarm.since < silence.end
    }
    return None in covered or (bool(alarm.named) and covered.issuperset(alarm.named))


def is_hushed(event: Event, now: datetime, silences: Sequence[Silence], settle: timedelta) -> bool:
    """Whether it was raised in maintenance, or would be heard in it."""
    return any(is_silenced(event.data, time, silences, settle) for time in (event.time, now))
