"""What the detector said about a fault whose place and time are known."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pvstream.records.alarm import RESOLVED, Event, in_order
from pvstream.records.faults import Kind
from pvstream.records.time import tick_of
from pvstream.simulation.faults import Fault

_WHOLE_PLANT = ""


class Found(NamedTuple):
    after: int
    """Ticks from the fault's start to its first dispatch."""
    visit_after: int | None
    kind: Kind
    """The last name that the fault was given."""
    alarm_ids: set[str]


class Dispatches:
    """The events that ask for a person."""

    def __init__(self, events: Iterable[Event]) -> None:
        self.ids: set[str] = set()
        """Of their alarms."""
        self._by_array = defaultdict[tuple[str | None, str], list[Event]](list)
        for event in events:
            if event.type != RESOLVED and event.data.severity != "info":
                self.ids.add(event.data.alarm_id)
                for array_id in event.data.named or [_WHOLE_PLANT]:
                    self._by_array[event.data.plant_id, array_id].append(event)

    def about(self, fault: Fault) -> list[Event]:
        """Those that name its array or its whole plant while it lasts, in order."""
        events = self._by_array[fault.plant_id, fault.array_id] + self._by_array[fault.plant_id, _WHOLE_PLANT]
        return in_order(event for event in events if fault.start <= tick_of(event.time) <= fault.stop)

    def found(self, fault: Fault) -> Found | None:
        if not (events := self.about(fault)):
            return None
        visit_after = next((tick_of(event.time) - fault.start for event in events if event.data.visit), None)
        alarm_ids = {event.data.alarm_id for event in events}
        return Found(tick_of(events[0].time) - fault.start, visit_after, events[-1].data.kind, alarm_ids)
