"""The kernel: state, models and readings in; the new state and events out."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.compiled import Record, as_record
from pvstream.detection import wording
from pvstream.detection.book import AlarmBook, OpenAlarm
from pvstream.detection.conditions import HOT, OVERVOLTAGE, STATUS
from pvstream.detection.delivery import with_slack
from pvstream.detection.judge import Findings, judge
from pvstream.detection.signal import silence_ends_at
from pvstream.detection.state import CLUES, HELD, POINT, QUEUED, REPEATED, SET_ASIDE, State, Workspace
from pvstream.detection.ticks import take_turns
from pvstream.flags.screen import ROW, Screened, screen
from pvstream.models.model import Models
from pvstream.records.alarm import Event, in_order
from pvstream.records.fleet import BLOCK, Fleet
from pvstream.records.time import NEVER, TICK_MINUTES, TICK_SECONDS
from pvstream.settings import Settings

_SAMPLED_PLANTS = 64


@dataclass(frozen=True)
class Clock:
    """Kafka's clock, in ticks."""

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
    """Readings that were not judged: they came too long after their plant's others, or twice."""
    unknown: int
    """Readings from arrays that are not registered."""
    judged_share: tuple[float, float]
    """Of about the last day's readings, without repeats: how many were judged, and how many came."""
    shares: dict[str, float]
    """That share for each plant where it is low."""


@lru_cache(maxsize=8)
def _numbers(settings: Settings) -> dict[str, float]:
    values = {"paper": settings.method == "paper", "sensitivity": settings.sensitivity}
    values |= {"price": settings.analysis.price, "sun_hours": settings.alarms.sun_hours}
    values |= {"memory_days": settings.alarms.memory_days}
    for section in ("ticks", "signal", "usual", "witness"):
        values |= getattr(settings, section).model_dump()
    for section in ("ra", "knn", "paper", "visit"):
        values |= {f"{section}_{name}": value for name, value in getattr(settings, section).model_dump().items()}
    return values


def _rules(settings: Settings, state: State) -> Record:
    return as_record(_numbers(settings) | {"topic_gap_from": state.topic_gap[0], "topic_gap_to": state.topic_gap[1]})


def _live(state: State, settings: Settings) -> np.ndarray:
    """The plants whose readings are of the present, or keep step with it some hours behind."""
    hours = (state.plants["arrived"] - state.plants["newest"]) * TICK_MINUTES / 60
    behind = (state.plants["steady"] > 0) & (hours <= settings.ticks.late_hours)
    return (state.plants["arrived"] > 0) & ((hours <= settings.signal.live_hours) | behind)


def _leeway(habit: np.ndarray) -> np.ndarray:
    """Ticks by which a plant's readings may be behind its own time."""
    return np.maximum(with_slack(habit.astype(np.int64)) - 1, 0)


def _silent_until(state: State, clock: Clock, settings: Settings) -> np.ndarray:
    """For each plant, the tick before which it is known to have sent all it will. 0 for a plant that is reporting.

    A plant that was not yet overdue when the whole topic fell silent has its usual time again after that.
    """
    plants, (gap_from, gap_to) = state.plants, state.topic_gap
    arrived, habit = plants["arrived"], plants["habit"].astype(np.int64)
    excused = (arrived + habit >= gap_from) & (gap_to - gap_from > _leeway(habit) + 2)
    waited = clock.now - np.maximum(arrived, np.where(excused, gap_to + habit, 0))
    overdue = _live(state, settings) & (waited * TICK_MINUTES >= settings.signal.silence_minutes)
    until = np.where(overdue & (plants["closed"] == plants["newest"]), clock.now - plants["lag"] - _leeway(habit), 0)
    return np.maximum(until, clock.replayed_to).astype(np.int64)


def queued(readings: pa.Table, screened: Screened, clock: Clock, settings: Settings) -> np.ndarray:
    """The screened readings as QUEUED rows."""
    rows = np.zeros(len(screened.rows), QUEUED)
    rows[list(ROW.names or ())], rows["arrived"] = screened.rows, clock.now
    for name in CLUES:
        rows[name] = (
            readings[name].to_numpy()[screened.source].clip(-1e9, 1e9) if name in readings.column_names else np.nan
        )
    for meaning, cause in (("curtailed", STATUS), ("hot", HOT), ("overvoltage", OVERVOLTAGE)):
        if (codes := getattr(settings.status, meaning)) and "status" in readings.column_names:
            meant = pc.is_in(readings["status"], pa.array([str(code) for code in codes]))
            rows["status"][meant.to_numpy()[screened.source]] = cause
    if "arrived" in readings.column_names:
        stamps = readings["arrived"].cast(pa.int64()).to_numpy()[screened.source]
        rows["arrived"] = stamps // (TICK_SECONDS * 1_000_000)
    return rows


def _shares(state: State, fleet: Fleet, settings: Settings) -> dict[str, float]:
    plants = state.plants
    low = np.flatnonzero(plants["unjudged"] > (1 - settings.health.least_judged) * plants["taken"])
    shares = 1 - plants["unjudged"][low].astype(float) / plants["taken"][low]
    return dict(zip(fleet.plant_ids.take(low).to_pylist(), shares.round(3).tolist(), strict=True))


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
            plant_id, arrays_of = fleet.plant_ids[plant].as_py(), fleet.plants_without_strings[plant]
            size = arrays_of["stop"] - arrays_of["start"]
            for channel, rows in groupby(sorted(group, key=channels.__getitem__), channels.__getitem__):
                reports = {
                    names[i]: wording.report(fleet, arrays[i], channel, tick, conditions[i], points[i]) for i in rows
                }
                book = AlarmBook(plant_id, channel, int(size), books[plant_id, channel], settings.alarms)
                events += book.enter(tick, reports)
    state.alarms = [alarm for alarms in books.values() for alarm in alarms]
    return in_order(events)


def judge_rows(
    state: State, fleet: Fleet, models: Mapping[int, Models], rows: np.ndarray, settings: Settings, clock: Clock
) -> tuple[list[Event], np.ndarray]:
    """The work of `step`, on rows that are `queued` already. Returns the events, and each row's fate."""
    state.follow(fleet)
    if state.gaps.shape[1] != (width := int(settings.ticks.late_hours * 60) // TICK_MINUTES // 8 + 1):
        state.gaps = np.zeros((len(fleet), width), np.uint8)
    if state.heard and (clock.first - state.heard) * TICK_MINUTES >= settings.signal.silence_minutes:
        state.topic_gap = (state.heard, int(clock.first))
    state.heard = max(state.heard, int(clock.now))
    rules = _rules(settings, state)
    ready, fates = take_turns(state, fleet, rows, clock.now, clock.replayed_to > 0, rules)

    def space(version: Models) -> Workspace:
        now, remembered = np.empty(len(fleet), POINT), (state.arrays, state.conditions)
        learned = version.fits, version.samples, version.profiles
        return Workspace(fleet.plants_without_strings, fleet.specs, *learned, *remembered, now, np.empty(BLOCK))

    findings, starts = [], sorted(models)
    in_force = np.searchsorted(starts, ready.turns["closed"], "right") - 1
    for n in np.unique(in_force):
        version = models[starts[n]] if n >= 0 else Models.empty(len(fleet))
        findings += judge(space(version), state, fleet.plants, ready._replace(turns=ready.turns[in_force == n]), rules)
    if (until := _silent_until(state, clock, settings)).any():
        waits = np.column_stack([np.flatnonzero(until), until[until > 0]])
        findings += judge(space(Models.empty(len(fleet))), state, fleet.plants, waits, rules)
    return _enter(state, fleet, findings, settings) if any(len(f.places) for f in findings) else [], fates


def step(
    state: State, fleet: Fleet, models: Mapping[int, Models], readings: pa.Table, settings: Settings, clock: Clock
) -> Outcome:
    """Judge these readings, which are in the order they arrived, and bring `state` up to date.

    A column `arrived` says when each reached Kafka. Without it, all did at `clock.now`.
    `models` are by `valid_from`. Each tick is judged by the last that is valid at that tick; no others are looked up.
    """
    screened = screen(readings, fleet)
    events, fates = judge_rows(state, fleet, models, queued(readings, screened, clock, settings), settings, clock)
    known_fast = (fates == HELD) & (state.senders["fast"][screened.rows["array"]] > 0)
    taken, unjudged = (float(state.plants[name].sum()) for name in ("taken", "unjudged"))
    return Outcome(
        events=events,
        set_aside=screened.source[(fates == SET_ASIDE) | known_fast],
        late=int((fates >= REPEATED).sum()),
        unknown=len(readings) - len(screened.rows),
        judged_share=(taken - unjudged, taken),
        shares=_shares(state, fleet, settings),
    )


def silence_due(state: State, fleet: Fleet, settings: Settings) -> int:
    """The tick of the outside clock by which some plant that is still reporting must have sent more, or NEVER."""
    rules, soonest = _rules(settings, state), NEVER
    live = np.flatnonzero(_live(state, settings))
    for plant in live[:: max(1, len(live) // _SAMPLED_PLANTS)]:
        clock = state.plants[plant : plant + 1].copy()
        clock["light"] += (clock["light"] == clock["judged"]) * (clock["newest"] - clock["judged"])
        clock["judged"] = clock["newest"]
        tick = silence_ends_at(fleet.plants[plant], clock[0], NEVER, rules)[1]
        if tick != NEVER and (own := tick + int(clock["lag"][0] + _leeway(clock["habit"])[0])) > state.heard:
            soonest = min(soonest, max(own, state.heard + settings.signal.silence_minutes // TICK_MINUTES))
    return soonest
