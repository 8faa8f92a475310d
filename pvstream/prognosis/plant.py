"""The three methods on one plant's history.

A day's results follow from the readings and alarms up to its end, and from nothing that is stored. A plant learns
afresh once a week, on a weekday of its own, and a run of many days shares each such turn's fits among its days.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from pvstream.analysis.plant import Plant
from pvstream.prognosis import rows
from pvstream.prognosis.classifier import unpacked
from pvstream.prognosis.days import Days
from pvstream.prognosis.events import WarningLog
from pvstream.prognosis.findings import Finding, Turn
from pvstream.prognosis.signals import learn
from pvstream.records.alarm import Event
from pvstream.records.prognosis import SCHEMAS, Method
from pvstream.settings import Settings
from pvstream.settings.prognosis import TURN_DAYS, Prognosis


@dataclass(frozen=True)
class Outlook:
    tables: dict[str, pa.Table]
    events: list[Event]
    """The `early_warning` events that are new."""


def turn_start(plant: Plant, day: int) -> int:
    """The position of the day on which the plant last learned afresh. It may lie before the first."""
    return day - (int(plant.dates[0].astype(int)) + day + zlib.crc32(plant.plant_id.encode())) % TURN_DAYS


def _unalarmed(past: Plant, days: Days, log: WarningLog) -> np.ndarray:
    """The slots that may be learned from, by what was known at the end of the `past`."""
    end, ticks = past.first + int(past.edges[-1]), days.ticks[: len(past.dates)]
    covered = past.covered(log.faults(end)).take(ticks - past.first, 1, mode="clip")
    relearn = days.layout.spec("relearn_from")
    return ~covered & ((relearn >= end) | (ticks >= relearn))


def _obstacles(days: Days, known: np.ndarray, rules: Prognosis) -> list[tuple[np.ndarray, str]]:
    """Why no method can judge an array."""
    power, light = (np.isfinite(days[name]).any(-1) for name in ("p_ac", "poa_global"))
    blind = ~light & (power.sum(0) < 3) & ~known[:, None]
    return [
        (~power, "it sent no power value"),
        (blind, "too few signals: it needs poa_global, or two siblings"),
        (~known, f"it has fewer than {rules.least_days} healthy days to learn from"),
    ]


def turn_of(plant: Plant, start: int, first: int, stop: int, log: WarningLog, classifier: bytes) -> Turn | None:
    """What the plant learned on the day `start`, to judge the days from `first` to `stop` by. None if it is too new."""
    rules = log.rules
    oldest = max(0, start - (rules.history_days - TURN_DAYS))
    if start - oldest < rules.least_days or "p_ac" not in (span := Days.of(plant.days(oldest, stop))).values:
        return None
    reference = learn(span, _unalarmed(plant.days(oldest, start), span, log), rules)
    return (
        Turn(reference, start - oldest, first - oldest, unpacked(classifier), rules) if reference.known.any() else None
    )


def _judge(
    plant: Plant,
    start: int,
    first: int,
    stop: int,
    log: WarningLog,
    classifier: bytes,
    found: dict[str, list[rows.Row]],
) -> None:
    """Add the rows and events of the days from `first` to `stop`, which belong to the turn that began at `start`."""
    rules = log.rules
    shown = max(0, first - max(rules.calm_days, rules.twin.lasting_days) + 1)  # levels look back on some days
    turn = turn_of(plant, start, shown, stop, log, classifier) if rules.methods else None
    days = turn.days if turn else Days.of(plant.days(shown, stop))
    edges = plant.first + plant.edges[shown : stop + 1]
    retired, relearn = (plant.fleet.specs[name][:, None] for name in ("retired", "relearn_from"))
    watched, asked = retired >= edges[1:], np.arange(shown, stop) >= first
    afresh = (relearn >= plant.first + plant.edges[max(0, start)]) & (relearn < edges[1:])

    known = turn.reference.known if turn else np.zeros(len(plant), bool)
    obstacles = [(afresh, "it is being learned afresh"), *_obstacles(days, known, rules)]

    findings = dict[Method, Finding]()
    for method in rules.methods:
        judged, lacks = np.zeros(watched.shape, bool), []
        if turn:
            finding = turn.finding(method)
            judged, lacks = finding.judged & watched & ~afresh, finding.lacks
            findings[method] = replace(finding, level=finding.level * judged)
            found["warnings"] += rows.warnings(days, judged & asked, method, finding, method in rules.ranked)
            if method == "twin":
                found["verdicts"] += rows.verdicts(turn.diagnosis, judged & asked)
        found["unassessed"] += rows.unassessed(days, watched & asked & ~judged, method, obstacles + lacks)
    for day in range(first, stop):
        log.follow(findings, day - shown, day)


def foresee(
    history: Plant, first: date, last: date, events: Iterable[Event], classifier: bytes, settings: Settings
) -> Outlook:
    """The days from `first` to `last`. `history` should begin `history_days` before them.

    `events` are the plant's alarms, with its earlier early warnings. `classifier` is the twin's, as it is stored.
    """
    log, found = WarningLog(history, events, settings.prognosis), {name: list[rows.Row]() for name in SCHEMAS}
    day, stop = max(0, history.position(first)), min(len(history.dates), history.position(last) + 1)
    while day < stop:
        start = turn_start(history, day)
        _judge(history, start, day, min(stop, start + TURN_DAYS), log, classifier, found)
        day = start + TURN_DAYS
    return Outlook({name: pa.Table.from_pylist(found[name], schema) for name, schema in SCHEMAS.items()}, log.new)
