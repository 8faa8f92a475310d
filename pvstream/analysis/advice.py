"""Recommendations: faults ranked by FMECA criticality and by money."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

import pyarrow as pa

from pvstream.analysis.faults import Row
from pvstream.records.alarm import RESOLVED, Event, latest
from pvstream.records.results import RECOMMENDATIONS, table_of
from pvstream.settings.analysis import Analysis

_SHARED = ("shutdown", "sensor", "no_signal")  # causes that one fault gives to many arrays
_TOGETHER = timedelta(minutes=30)


def _merged(faults: Sequence[Row]) -> Row:
    lead = min(faults, key=lambda fault: fault["array_ids"])
    amounts = [
        name for name, value in lead.items() if name.endswith(("_kwh", "_money", "_per_day")) and value is not None
    ]
    merged = lead | {name: sum(fault[name] for fault in faults) for name in amounts}
    return merged | {"array_ids": sorted(name for fault in faults for name in fault["array_ids"])}


def _one_for_each(faults: Iterable[Row]) -> Iterator[Row]:
    """Arrays that stopped or fell silent together, and came back together, had one fault."""
    runs: dict[object, list[list[Row]]] = defaultdict(list)
    for fault in sorted(faults, key=lambda fault: fault["start"]):
        if fault["cause"] not in _SHARED:
            yield fault
            continue
        alike = runs[fault["cause"], fault["state"], None if fault["state"] == "open" else fault["end"].date()]
        if not alike or fault["start"] - alike[-1][0]["start"] > _TOGETHER:
            alike.append([])
        alike[-1].append(fault)
    yield from (_merged(run) for alike in runs.values() for run in alike)


def forewarned(events: Iterable[Event]) -> Iterator[Row]:
    """The early warnings that stand. Nothing is lost yet, so they rank by criticality alone."""
    for event in latest(event for event in events if event.data.kind == "early_warning"):
        if event.type != RESOLVED:
            alarm = event.data
            said = {"id": alarm.alarm_id, "alarm_id": alarm.alarm_id, "evidence": alarm.summary, "action": alarm.action}
            span = {"start": alarm.since, "end": event.time, "state": "open", "array_ids": alarm.named}
            yield said | span | {"cause": alarm.kind, "recoverable_kwh": 0.0, "recoverable_money": 0.0}


def recommendations(plant_id: str, faults: Iterable[Row], rules: Analysis) -> pa.Table:
    """One plant's, not yet ranked."""
    rows, weights = [], rules.weights.model_dump()
    for fault in _one_for_each(faults):
        mode = getattr(rules.criticality, fault["cause"])
        criticality = sum(getattr(mode, name) * weight for name, weight in weights.items()) / sum(weights.values())
        who = {"plant_id": plant_id, "array_id": fault["array_ids"][0] if len(fault["array_ids"]) == 1 else None}
        scores = {"criticality": criticality, "priority": criticality * fault["recoverable_money"]}
        rows.append(who | {"action": mode.action, "subsystem": mode.subsystem} | fault | scores)
    return table_of(rows, RECOMMENDATIONS)
