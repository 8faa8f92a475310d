"""A finding in a technician's words, with its evidence."""

import math
from typing import Any

from pvstream.compiled import Record
from pvstream.detection import conditions as c
from pvstream.detection.book import Report
from pvstream.models.model import MODEL_KINDS
from pvstream.records.faults import BAD_SENSOR, BY_NUMBER
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICK_MINUTES

_ENDINGS = {c.RETIRED: "is retired and no longer watched", c.RELEARNED: "is being learned afresh"}


def _number(value: float, digits: int) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _how_many(ratio: float, count: float, things: str) -> str:
    if not math.isfinite(ratio * count) or count < 2 or (lost := round((1 - ratio) * count)) < 1:
        return ""
    return f", as with {lost} of {count:.0f} {things}"


def _evidence(condition: Record, point: Record, siblings: list[str], tick: int) -> dict[str, Any]:
    numbers = {
        name: _number(point[name], 3) for name in ("ra", "ra_expected", "share", "ir", "vr", "own", "peer", "spread")
    }
    numbers |= {name: _number(point[name], 1) for name in ("p_ac", "expected_w", "poa_global")}
    evidence: dict[str, Any] = {name: value for name, value in numbers.items() if value is not None}
    points = (tick - int(condition["since"])) * TICK_MINUTES // max(TICK_MINUTES, int(point["minutes"])) + 1
    return {"model": MODEL_KINDS[point["model"]], "points": points, **evidence, "reference": siblings}


def report(fleet: Fleet, array: int, channel: int, tick: int, condition: Record, point: Record) -> Report:
    kind, cause, since = int(condition["held"]), int(condition["held_cause"]), int(condition["began"])
    loss_kwh = _number(condition["earlier_kwh"] + (0 if condition["away"] else condition["loss_kwh"]), 3)
    if kind == c.WELL:
        ending = _ENDINGS.get(condition["cause"], "is back to normal")
        ending = ending if condition["kind"] == c.WELL else "now has another fault, with an alarm of its own"
        return Report(None, False, since, ending, "None", {}, 0.0, loss_kwh, episodes=int(condition["episodes"]))

    spec = fleet.specs[array]
    siblings = [fleet.table["array_id"][point["reference"]].as_py()] if point["reference"] >= 0 else []
    loss = min(1.0, max(0.0, 1 - float(point["share"]))) if math.isfinite(point["share"]) else 1.0
    summary, action = BY_NUMBER[kind].words(c.CHECKS[channel], c.CAUSES[cause])
    summary = summary.format(
        loss=f"{loss:.0%}",
        beside=f" beside {siblings[0]}" if siblings else "",
        inverter=(inverter := fleet.string_of[array].as_py()),
        strings=_how_many(point["ir"], spec["strings"], "strings open"),
        modules=_how_many(point["vr"], spec["modules_per_string"], "modules of a string shorted"),
    )
    found = Report(
        BY_NUMBER[kind].name, bool(condition["held_call"]), since, summary, action, {"check": c.CHECKS[channel]}
    )
    if cause != c.PLAIN:
        found.evidence["cause"] = c.CAUSES[cause]
    found.visit, found.progress = int(condition["visit"]), bool(condition["news"] == c.PROGRESS)
    found.episodes = int(condition["episodes"]) if condition["away"] or condition["episodes"] > 1 else 0
    found.whole_plant = cause == c.WHOLE_PLANT
    if inverter:
        found.scope = found.evidence["inverter_id"] = inverter
    if channel == c.SIGNAL:  # missing data is not lost energy
        return found
    found.evidence |= _evidence(condition, point, siblings, tick)
    if inverter:
        found.evidence["i_dc"] = _number(point["i_dc"], 2)
    if channel == c.IRRADIANCE:
        found.scope = fleet.table["group"][array].as_py()
        found.subject = f"The irradiance sensor of group {found.scope}" if found.scope else "The irradiance sensor"
    elif kind != BAD_SENSOR:
        found.loss_w, found.loss_kwh = _number(loss * point["expected_w"], 1), loss_kwh
        found.loss_w = 0.0 if condition["away"] else found.loss_w
        found.stake_kw = _number(loss * point["rating"] / 1000, 3) or 0.0
    return found
