"""Which readings show an array in health: those that no alarm covered, on days that were not plainly bad."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from pvstream.compiled import compiled
from pvstream.models.robust import quantile
from pvstream.records.alarm import RESOLVED, Event
from pvstream.records.faults import CATALOGUE
from pvstream.records.time import NEVER, TICKS_PER_DAY, tick_of

# An alarm's evidence names the check that raised it. These two describe what an array usually does, and a silence
# leaves no readings, so they hide nothing from the fit.
NIGHT = "night"  # the nightly clock's check; it keeps its own normal, and the stream does not depend on it
_HARMLESS = ("signal", "nameplate", "shade", NIGHT)
_POINTS_IN_A_DAY = 8
_PROBATION_DAYS = 4


class Span(NamedTuple):
    """Ticks that an alarm covered. With no `array_id` it covered the whole plant."""

    plant_id: str
    array_id: str | None
    start: int
    stop: int
    irradiance: bool
    """Whether it is the sensor's readings that are spoilt, and not the array's."""


def alarm_spans(
    events: Iterable[Event], as_of: int, harmless: Collection[str] = _HARMLESS, whole_days: bool = False
) -> list[Span]:
    """What these events, in order, had said before `as_of`.

    Readings at zero are never learned, so an array that only stops now and then is learned from in between. That
    does not hold for a reader of `whole_days`, whose energy the stops have lowered.
    """
    spans: list[Span] = []
    standing: dict[str, dict[str | None, Span]] = {}
    for event in events:
        alarm, tick, check = event.data, tick_of(event.time), event.data.evidence.get("check")
        if tick >= as_of or alarm.plant_id is None or check in harmless or alarm.kind == "early_warning":
            continue
        before = standing.pop(alarm.alarm_id, {})
        trips = CATALOGUE[alarm.kind].family == "outage" and "episodes" in alarm.evidence
        over = event.type == RESOLVED or (trips and not whole_days)
        named: list[str | None] = [] if over else [*alarm.named] or [None]
        spans += [span._replace(stop=tick) for array, span in before.items() if array not in named]
        fresh = Span(alarm.plant_id, None, tick_of(alarm.since), NEVER, check == "irradiance")
        if named:
            standing[alarm.alarm_id] = {array: before.get(array, fresh._replace(array_id=array)) for array in named}
    return spans + [span for members in standing.values() for span in members.values()]


@compiled
def leave_out_bad_days(ratio: np.ndarray, tolerance: float, lately: float, others: tuple[np.ndarray, ...]) -> None:
    """Blank each day whose median ratio is `tolerance` below that of the better days, in `others` too.

    The last few days may be only `lately` below, as a small fault may be under way that is not yet proved.

    Days are counted back from the end. Loaded history has no alarms, so this is what keeps its faults out.
    """
    ends = range(len(ratio), 0, -TICKS_PER_DAY)
    medians, values = np.empty(len(ends)), np.empty(TICKS_PER_DAY)
    for day, end in enumerate(ends):
        points, seen, ticks = 0, False, range(np.uintp(max(0, end - TICKS_PER_DAY)), np.uintp(end))
        for at in ticks:  # a quick look, as an array with no sensor has none
            seen |= not math.isnan(ratio[at])
        if seen:
            for at in ticks:
                if not math.isnan(ratio[at]):
                    values[np.uintp(points)] = ratio[at]
                    points += 1
        medians[day] = quantile(values, points, 0.5) if points >= _POINTS_IN_A_DAY else np.nan
    known = medians[~np.isnan(medians)]
    better, usual = quantile(known, len(known), 0.75), quantile(known, len(known), 0.5)
    for day, end in enumerate(ends):
        if medians[day] < (1 - tolerance) * better or (day < _PROBATION_DAYS and medians[day] < (1 - lately) * usual):
            for series in (ratio,) + others:  # noqa: RUF005
                series[max(0, end - TICKS_PER_DAY) : end] = np.nan
