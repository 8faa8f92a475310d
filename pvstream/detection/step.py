"""The kernel: state, models and readings in; the new state and events out. How batches are cut changes nothing."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
import pyarrow as pa

from pvstream.compiled import Record, as_record
from pvstream.detection import wording
from pvstream.detection.book import Book, OpenAlarm
from pvstream.detection.judge import Findings, judge
from pvstream.detection.signal import silence_ends_at
from pvstream.detection.state import POINT, Scene, State
from pvstream.detection.ticks import HELD, LATE, SET_ASIDE, close_ticks
from pvstream.flags.screen import screen
from pvstream.models.model import Models
from pvstream.records.alarm import Event, in_order
from pvstream.records.fleet import BLOCK, Fleet
from pvstream.records.time import NEVER, TICK_MINUTES
from pvstream.settings import Settings

_SAMPLED_PLANTS = 64


@dataclass(frozen=True)
class Clock:
    """The outside clock, in ticks. Only silence needs it."""

    first: int = 0
    """When the first of this batch's messages reached Kafka."""
    now: int = 0
    """When the last did, in the partition that is furthest behind: catching up is not silence."""
    replayed_to: int = 0
    """In a replay or a backtest, the tick before which every reading has been given."""


@dataclass(frozen=True)
class Outcome:
    events: list[Event]
    set_aside: np.ndarray
    """Positions of the readings that were ahead of their plant's clock."""
    late: int
    """Readings that came after their tick had closed, or twice."""
    unknown: int
    """Readings from arrays that are not registered."""


@lru_cache(maxsize=8)
def _numbers(settings: Settings) -> dict[str, float]:
    values = {"paper": settings.method == "paper", "sensitivity": settings.sensitivity}
    for section in ("ticks", "signal", "usual", "witness"):
        values |= getattr(settings, section).model_dump()
    for section in ("ra", "knn", "paper"):
        values |= {f"{section}_{name}": value for name, value in getattr(settings, section).model_dump().items()}
    return values


def _rules(settings: Settings, state: State) -> Record:
    return as_record(_numbers(settings) | {"deaf_from": state.deaf[0], "deaf_to": state.deaf[1]})


def _live(state: State, settings: Settings) -> np.ndarray:
    """The plants whose readings are of the present."""
    lag = (state.plants["arrived"] - state.plants["newest"]) * TICK_MINUTES
    return (state.plants["arrived"] > 0) & (lag <= settings.signal.live_hours * 60)


def _silent_until(state: State, clock: Clock, settings: Settings) -> np.ndarray:
    """For each plant, the tick before which it is known to have sent all it will. 0 for a plant that is reporting."""
    waited = clock.now - np.maximum(state.plants["arrived"], state.deaf[1])
    overdue = _live(state, settings) & (waited * TICK_MINUTES >= settings.signal.silence_minutes)
    until = state.plants["newest"] + clock.now - state.plants["arrived"]
    return np.maximum(np.where(overdue, until, 0), clock.replayed_to).astype(np.int64)


def _enter(state: State, fleet: Fleet, findings: list[Findings], settings: Settings) -> list[Event]:
    books: dict[tuple[str, int], list[OpenAlarm]] = defaultdict(list)
    for alarm in state.alarms:
        books[alarm.plant_id, alarm.channel].append(alarm)
    events = []
    for places, conditions, points in findings:
        keys = list(zip(fleet.specs["plant"][places["array"]].tolist(), places["tick"].tolist(), strict=True))
        arrays, channels = places["array"].tolist(), places["channel"].tolist()
        names = fleet.table["array_id"].take(pa.array(arrays, pa.int64())).to_pylist()
        for (plant, tick), group in groupby(range(len(places)), keys.__getitem__):
            plant_id, size = fleet.plant_ids[plant].as_py(), fleet.plants["stop"][plant] - fleet.plants["start"][plant]
            for channel, rows in groupby(sorted(group, key=channels.__getitem__), channels.__getitem__):
                reports = {
                    names[i]: wording.report(fleet, arrays[i], channel, tick, conditions[i], points[i]) for i in rows
                }
                book = Book(plant_id, channel, int(size), books[plant_id, channel], settings.alarms)
                events += book.enter(tick, reports)
    state.alarms = [alarm for alarms in books.values() for alarm in alarms]
    return in_order(events)


def step(
    state: State, fleet: Fleet, models: Mapping[int, Models], readings: pa.Table, settings: Settings, clock: Clock
) -> Outcome:
    """Judge these readings, which are in the order they arrived, and bring `state` up to date.

    `models` are by `valid_from`. Each tick is judged by the last that is valid at that tick; no others are looked up.
    """
    state.follow(fleet)
    if state.heard and (clock.first - state.heard) * TICK_MINUTES >= settings.signal.silence_minutes:
        state.deaf = (state.heard, clock.first)
    state.heard = max(state.heard, clock.now)
    rules = _rules(settings, state)

    screened = screen(readings, fleet)
    carried, rows = len(state.pending), np.concatenate([state.pending, screened.rows])
    plant_of = fleet.specs["plant"][rows["array"]]
    state.plants["arrived"][plant_of[carried:]] = clock.now
    until = _silent_until(state, clock, settings)
    ticks = close_ticks(rows, plant_of, fleet.plants, state.plants, state.arrays, until > 0, rules)
    state.pending = rows[ticks.pending]

    def scene(version: Models) -> Scene:
        now, remembered = np.empty(len(fleet), POINT), (state.arrays, state.conditions)
        return Scene(fleet.specs, version.fits, version.samples, version.profiles, *remembered, now, np.empty(BLOCK))

    judged, findings, starts = rows[ticks.judged], [], sorted(models)
    in_force = np.searchsorted(starts, judged["tick"], "right") - 1
    for n in np.unique(in_force):
        version = models[starts[n]] if n >= 0 else Models.empty(len(fleet))
        findings += judge(scene(version), fleet.plants, state.plants, judged[in_force == n], rules)
    if until.any():
        waits = np.column_stack([np.flatnonzero(until), until[until > 0]])
        findings += judge(scene(Models.empty(len(fleet))), fleet.plants, state.plants, waits, rules)

    fates = ticks.fates[carried:]
    known_fast = (fates == HELD) & (state.arrays["fast"][screened.rows["array"]] > 0)
    return Outcome(
        events=_enter(state, fleet, findings, settings) if any(len(f.places) for f in findings) else [],
        set_aside=screened.source[(fates == SET_ASIDE) | known_fast],
        late=int((fates == LATE).sum()),
        unknown=len(readings) - len(screened.rows),
    )


def silence_due(state: State, fleet: Fleet, settings: Settings) -> int:
    """The tick of the outside clock by which some plant that is still reporting must have sent more, or NEVER."""
    rules, due = _rules(settings, state), NEVER
    live = np.flatnonzero(_live(state, settings))
    for plant in live[:: max(1, len(live) // _SAMPLED_PLANTS)]:
        clock = state.plants[plant]
        tick = silence_ends_at(fleet.plants[plant], clock, NEVER, rules)[1]
        if tick != NEVER and (own := tick + int(clock["arrived"] - clock["newest"])) > state.heard:
            due = min(due, max(own, state.heard + settings.signal.silence_minutes // TICK_MINUTES))
    return due
