"""What the alarms say of each reading."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pvstream.analysis.plant import Plant
from pvstream.records.alarm import RESOLVED, Event
from pvstream.records.faults import BY_NUMBER
from pvstream.records.time import NEVER, tick_of

STOPPED = ("outage", "late_start", "blackout")
LIMITS = ("clipping", "curtailment")
PARTIAL = tuple(f.name for f in BY_NUMBER.values() if f.loss and f.name not in (*STOPPED, *LIMITS, "snow"))
"""The kinds of alarm whose loss is booked under the alarm's own name."""
_BY_CHECK = {"irradiance": "irradiance", "meter": "meter", "nameplate": "weak", "shade": "recurring_shade"}
_BY_CAUSE = {("outage", "whole_plant"): "blackout", ("outage", "unused"): "unused"}


class Stretch(NamedTuple):
    """Ticks in which one alarm said one thing of one array, or with no `array_id` of all."""

    label: str
    array_id: str | None
    start: int
    stop: int
    told: int
    """The tick at which it was first said."""
    alarm_id: str


def _label(event: Event) -> str:
    alarm = event.data
    by_check = _BY_CHECK.get(alarm.evidence.get("check", ""))
    label = by_check or _BY_CAUSE.get((alarm.kind, alarm.evidence.get("cause", "")), alarm.kind)
    return "irradiance" if label == "sensor" else label


def stretches(events: Iterable[Event]) -> list[Stretch]:
    """`events` are one plant's, in order."""
    done, standing = list[Stretch](), dict[str, dict[str | None, Stretch]]()
    for event in events:
        alarm, tick, label = event.data, tick_of(event.time), _label(event)
        before, now = standing.pop(alarm.alarm_id, {}), dict[str | None, Stretch]()
        named: list[str | None] = [] if event.type == RESOLVED else [*alarm.named] or [None]
        for array in named:
            start = tick if array in before or None in before else tick_of(alarm.since)
            same = array in before and before[array].label == label
            now[array] = before.pop(array) if same else Stretch(label, array, start, NEVER, tick, alarm.alarm_id)
        done += [stretch._replace(stop=tick) for stretch in before.values()]
        standing[alarm.alarm_id] = now
    return done + [stretch for members in standing.values() for stretch in members.values()]


class AlarmMasks:
    """The stretches that touch these days, as far as they were known before the tick `known_at`."""

    def __init__(self, plant: Plant, found: Sequence[Stretch], known_at: int = NEVER) -> None:
        self._plant, stop = plant, plant.first + plant.edges[-1]
        self._rows = {name: slice(row, row + 1) for row, name in enumerate(plant.array_ids)} | {None: slice(None)}
        near = (s for s in found if s.start < stop and s.stop > plant.first and s.told < known_at)
        self._stretches = [stretch for stretch in near if stretch.array_id in self._rows]

    def __call__(self, *labels: str) -> np.ndarray:
        """Arrays × ticks: true under an alarm with any of these labels."""
        mask = np.zeros(self._plant.sent.shape, bool)
        for stretch in self._stretches:
            if stretch.label in labels:
                mask[self._rows[stretch.array_id], self._plant.columns(stretch.start, stretch.stop)] = True
        return mask
