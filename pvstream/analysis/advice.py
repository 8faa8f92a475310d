"""Recommendations: each fault with its FMECA criticality, and what mending it would gain."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta

import pyarrow as pa

from pvstream.analysis.faults import Row, Told
from pvstream.records.faults import BY_LINE
from pvstream.records.fleet import Fleet
from pvstream.records.results import RECOMMENDATIONS, table_of
from pvstream.settings.analysis import Analysis

_SHARED = ("shutdown", "sensor", "no_signal")  # causes that one fault gives to many arrays
_TOGETHER = timedelta(minutes=30)


def _merged(faults: Sequence[Row]) -> Row:
    """One fault of several arrays. While it is open on some, it is about those, and has cost what all have lost."""
    standing = [fault for fault in faults if fault["state"] == "open"] or faults
    merged = dict(min(standing, key=lambda fault: fault["array_ids"]))
    for name, value in merged.items():
        if name.endswith(("_kwh", "_money", "_per_day")) and value is not None:
            merged[name] = sum(fault[name] for fault in (faults if name.startswith(("lost", "saved")) else standing))
    names = sorted(name for fault in standing for name in fault["array_ids"])
    return merged | {"array_ids": names, "end": max(fault["end"] for fault in faults)}


def _one_for_each(faults: Iterable[Row]) -> Iterator[Row]:
    """Arrays had one fault if they share an alarm, or if they stopped and came back together."""
    by_id, runs = defaultdict[str, list[Row]](list), defaultdict[object, list[list[Row]]](list)
    for fault in faults:
        by_id[fault["id"]].append(fault)
    for fault in sorted(map(_merged, by_id.values()), key=lambda fault: fault["start"]):
        alarmed = bool(fault.get("alarm_id"))
        if fault["cause"] not in _SHARED or (alarmed and fault["cause"] == "sensor"):
            yield fault
            continue
        began = fault["start"] if alarmed else None  # a large plant's replay raises one alarm for each block
        alike = runs[fault["cause"], fault["state"], began, None if fault["state"] == "open" else fault["end"].date()]
        if not alike or fault["start"] - alike[-1][0]["start"] > _TOGETHER:
            alike.append([])
        alike[-1].append(fault)
    yield from (_merged(run) for alike in runs.values() for run in alike)


def forewarned(alarms: Mapping[str, Told]) -> Iterator[Row]:
    """The early warnings that stand. Nothing is lost yet, so they have no gain."""
    for told in alarms.values():
        if (alarm := told.alarm).kind == "early_warning" and told.is_open:
            said = {"id": alarm.alarm_id, "alarm_id": alarm.alarm_id, "evidence": alarm.summary, "action": alarm.action}
            span = {"start": alarm.since, "end": told.time, "state": "open", "array_ids": alarm.named}
            yield said | span | {"cause": alarm.kind, "recoverable_kwh": 0.0, "recoverable_money": 0.0}


def recommendations(
    fleet: Fleet, faults: Iterable[Row], stored: Sequence[Row], rules: Analysis, visit_cost: float
) -> pa.Table:
    """One plant's, not yet ranked. `stored` are those of the run before. `visit_cost` is where the registry has none.

    A fault that was stored under another id than its alarm's keeps that id, and so what people have done about it.
    """
    kept = {row["id"] for row in stored if row["kind"] is None or row["alarm_id"] not in (None, row["id"])}
    rows, weights = [], rules.weights.model_dump()
    visits = dict(
        zip(
            fleet.table["array_id"].to_pylist(),
            fleet.table["visit_cost"].fill_null(visit_cost).to_pylist(),
            strict=True,
        )
    )
    for fault in _one_for_each(faults):
        mode = getattr(rules.criticality, fault["cause"])
        criticality = sum(getattr(mode, name) * weight for name, weight in weights.items()) / sum(weights.values())
        who = {
            "plant_id": fleet.plant_ids[0].as_py(),
            "array_id": fault["array_ids"][0] if len(fault["array_ids"]) == 1 else None,
        }
        scores = {"criticality": criticality, "priority": criticality * fault["recoverable_money"]}
        cost = mode.repair_cost + max((visits.get(name, visit_cost) for name in fault["array_ids"]), default=visit_cost)
        if "net_gain" not in fault:  # a wash has its own cost
            scores |= {"repair_cost": cost, "net_gain": fault["recoverable_money"] - cost}
        entry = BY_LINE[fault["cause"]]
        action = fault.get("action") if mode.action == entry.advice else None  # the user's own words come first
        said = {"kind": entry.name, "action": action or mode.action, "subsystem": mode.subsystem}
        if fault.get("own_id") in kept:
            said["id"] = fault["own_id"]
        rows.append(who | fault | said | scores)
    return table_of(rows, RECOMMENDATIONS)
