"""The loop over closed ticks. It reports each change of an array's condition as a finding."""

import math
from typing import NamedTuple

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.detection.conditions import CHANNELS, CONDITION, RELEARNED, RETIRED, clear, standing
from pvstream.detection.paper import judge_by_paper
from pvstream.detection.signal import check_signal, declare_silent, silence_ends_at
from pvstream.detection.state import POINT, Scene, forget
from pvstream.detection.witness.plant import judge_by_witnesses
from pvstream.models.model import NONE
from pvstream.records.time import NEVER, TICK_MINUTES

_LONGEST_INTERVAL = 60  # minutes that one reading may stand for
_PLACE = np.dtype([("array", "i4"), ("tick", "i4"), ("channel", "i4")])


class Findings(NamedTuple):
    """Where and when a condition changed, what it became, and what was seen at that tick."""

    places: np.ndarray
    conditions: np.ndarray
    points: np.ndarray

    @classmethod
    def room_for(cls, count: int) -> "Findings":
        return cls(np.empty(count, _PLACE), np.empty(count, CONDITION), np.empty(count, POINT))


@compiled
def _report(scene: Scene, plant: Record, tick: int, findings: Findings, found: int) -> int:
    for array in range(plant.start, plant.stop):
        for channel in range(CHANNELS):
            condition = scene.conditions[array, channel]
            if condition.told != standing(condition):
                condition.told = standing(condition)
                place = findings.places[found]
                place.array, place.tick, place.channel = array, tick, channel
                findings.conditions[found], findings.points[found] = condition, scene.now[array]
                found += 1
    return found


@compiled
def _begin_tick(scene: Scene, plant: Record, tick: int, blank: np.ndarray) -> None:
    """Forget the last tick's points, and act on the registry's `retired` and `relearn_from`."""
    for array in range(plant.start, plant.stop):
        spec, model, state = scene.specs[array], scene.models[array], scene.states[array]
        scene.now[array] = blank[0]
        point = scene.now[array]
        point.watched = tick < spec.retired
        point.rating = model.pdc0 if math.isnan(spec.pdc0) else spec.pdc0
        relearning = spec.relearn_from <= tick
        point.learned = model.pdc0 > 0 and not (relearning and model.window_start < spec.relearn_from)
        point.model = model.kind if point.learned else NONE
        if not point.watched or (relearning and state.relearned != spec.relearn_from):
            state.relearned = spec.relearn_from if relearning else state.relearned
            forget(state)
            for channel in range(CHANNELS):
                clear(scene.conditions[array, channel], RELEARNED if point.watched else RETIRED)


@compiled
def _interval(last: int, tick: int) -> int:
    return min((tick - last) * TICK_MINUTES, _LONGEST_INTERVAL)


@compiled
def _take(row: Record, point: Record, state: Record) -> None:
    point.p_ac, point.p_limit, point.poa_global = row.p_ac, row.p_limit, row.poa_global
    point.v_dc, point.i_dc, point.temp_module, point.temp_air = row.v_dc, row.i_dc, row.temp_module, row.temp_air
    interval = _interval(state.last, row.tick)
    point.minutes = max(TICK_MINUTES, min(interval, state.interval))  # so the row after a gap does not fill it
    state.interval, state.last = interval if state.last > 0 else 0, row.tick


@compiled
def _reveal_silence(
    scene: Scene,
    plant: Record,
    clock: Record,
    until: int,
    blank: np.ndarray,
    findings: Findings,
    found: int,
    rules: Record,
) -> int:
    since, tick = silence_ends_at(plant, clock, until, rules)
    if tick == NEVER:
        return found
    _begin_tick(scene, plant, tick, blank)
    declare_silent(scene, plant, since, tick)
    return _report(scene, plant, tick, findings, found)


@compiled
def _has_room(plant: Record, findings: Findings, found: int) -> bool:
    return found + 2 * CHANNELS * (plant.stop - plant.start) <= len(findings.places)


@compiled
def _judge_rows(
    scene: Scene,
    plants: np.ndarray,
    clocks: np.ndarray,
    rows: np.ndarray,
    blank: np.ndarray,
    findings: Findings,
    rules: Record,
) -> tuple[int, int]:
    done = found = 0
    while done < len(rows):
        p, tick = scene.specs[rows[done].array].plant, rows[done].tick
        plant, clock = plants[p], clocks[p]
        if not _has_room(plant, findings, found):
            break
        found = _reveal_silence(scene, plant, clock, tick, blank, findings, found, rules)
        _begin_tick(scene, plant, tick, blank)
        while done < len(rows) and rows[done].tick == tick and plant.start <= rows[done].array < plant.stop:
            row = rows[done]
            if scene.now[row.array].watched:
                _take(row, scene.now[row.array], scene.states[row.array])
            done += 1
        interval = _interval(clock.judged, tick)
        clock.cadence, clock.interval = max(TICK_MINUTES, min(interval, clock.interval)), interval
        if rules.paper:
            judge_by_paper(scene, plant, tick, rules)
        else:
            judge_by_witnesses(scene, plant, clock, tick, rules)
        check_signal(scene, plant, clock, tick, rules)
        clock.judged = tick
        found = _report(scene, plant, tick, findings, found)
    return done, found


@compiled
def _judge_waits(
    scene: Scene,
    plants: np.ndarray,
    clocks: np.ndarray,
    waits: np.ndarray,
    blank: np.ndarray,
    findings: Findings,
    rules: Record,
) -> tuple[int, int]:
    done = found = 0
    while done < len(waits) and _has_room(plants[waits[done, 0]], findings, found):
        plant, clock, until = plants[waits[done, 0]], clocks[waits[done, 0]], waits[done, 1]
        found = _reveal_silence(scene, plant, clock, until, blank, findings, found, rules)
        retired = 0
        for array in range(plant.start, plant.stop):
            retired = max(retired, scene.specs[array].retired)
        if retired < until:  # a retired plant may never send the tick that would resolve its alarms
            _begin_tick(scene, plant, retired, blank)
            found = _report(scene, plant, retired, findings, found)
        done += 1
    return done, found


def _blank() -> np.ndarray:
    blank = np.zeros(1, POINT)
    for name in POINT.names or ():
        blank[name] = np.nan if POINT[name].kind == "f" else 0
    blank["reference"] = -1
    return blank


_BLANK = _blank()


def judge(scene: Scene, plants: np.ndarray, clocks: np.ndarray, work: np.ndarray, rules: Record) -> list[Findings]:
    """Judge ROW records in order of plant and tick, or pairs of a plant and the tick up to which it sent nothing."""
    loop = _judge_rows if work.dtype.names else _judge_waits
    largest = int((plants["stop"] - plants["start"]).max(initial=0))
    results = []
    while len(work):
        findings = Findings.room_for(2 * CHANNELS * largest + 4096)
        done, found = loop(scene, plants, clocks, work, _BLANK, findings, rules)
        results.append(Findings(*(column[:found].copy() for column in findings)))
        work = work[done:]
    return results
