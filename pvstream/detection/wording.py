"""A finding in a technician's words, with its evidence."""

import math
from typing import Any

from pvstream.compiled import Record
from pvstream.detection import conditions as c
from pvstream.detection.book import Report
from pvstream.models.model import MODEL_KINDS
from pvstream.records.alarm import KINDS
from pvstream.records.fleet import Fleet

_ENDINGS = {c.RETIRED: "is retired and no longer watched", c.RELEARNED: "is being learned afresh"}

# By kind and cause; a cause that is not listed takes the kind's PLAIN entry.
_TEXTS = {
    (c.NO_SIGNAL, c.PLAIN): (
        "sends no power value in daylight",
        "Check the inverter's link to the logger, and that the inverter is on",
    ),
    (c.NO_SIGNAL, c.WHOLE_PLANT): (
        "sends nothing in daylight",
        "Check the logger, its power supply and its network connection",
    ),
    (c.OUTAGE, c.PLAIN): (
        "makes no power in good sun",
        "Check the inverter's error code, its AC breaker and its DC isolator",
    ),
    (c.OPEN_STRING, c.PLAIN): (
        "makes {loss} too little: its current is low and its voltage normal{beside}{strings}",
        "Check the string fuses and connectors",
    ),
    (c.SHORT_CIRCUIT, c.PLAIN): (
        "makes {loss} too little: its voltage is low and its current normal{beside}{modules}",
        "Look for shorted or bypassed modules with a thermal camera, and test the insulation",
    ),
    (c.SHADING, c.PLAIN): (
        "makes {loss} too little: its current and voltage are both off{beside}",
        "Look for new shade, leaves or dirt on the modules",
    ),
    (c.UNDERPERFORMANCE, c.PLAIN): (
        "makes {loss} too little, and its current and voltage do not show why",
        "Read the inverter's log for derating, then inspect the array",
    ),
    (c.UNDERPERFORMANCE, c.NO_SIBLING): (
        "makes {loss} too little; the cause is unknown, as no healthy sibling can be compared",
        "Check the irradiance sensor, then measure each string's current and voltage",
    ),
    (c.UNDERPERFORMANCE, c.NO_ELECTRICS): (
        "makes {loss} too little; the cause is unknown, as it reports no current and voltage",
        "Measure each string's current and voltage",
    ),
    (c.BAD_SENSOR, c.TOO_MUCH): (
        "makes more than the measured irradiance allows",
        "Clean the irradiance sensor, and check its alignment and cable",
    ),
}


def _number(value: float, digits: int) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _how_many(ratio: float, count: float, things: str) -> str:
    if not math.isfinite(ratio * count) or count < 2 or (lost := round((1 - ratio) * count)) < 1:
        return ""
    return f", as with {lost} of {count:.0f} {things}"


def _evidence(condition: Record, point: Record, reference: list[str]) -> dict[str, Any]:
    numbers = {name: _number(point[name], 3) for name in ("ra", "ra_expected", "ir", "vr")}
    numbers |= {name: _number(point[name], 1) for name in ("p_ac", "expected_w", "poa_global")}
    evidence: dict[str, Any] = {name: value for name, value in numbers.items() if value is not None}
    return {"model": MODEL_KINDS[point["model"]], "points": int(condition["bad"]), **evidence, "reference": reference}


def report(fleet: Fleet, array: int, channel: int, condition: Record, point: Record) -> Report:
    kind, cause, since = int(condition["kind"]), int(condition["cause"]), int(condition["since"])
    loss_kwh = _number(condition["loss_kwh"], 3)
    if kind == c.WELL:
        return Report(None, False, since, _ENDINGS.get(cause, "is back to normal"), "None", {}, 0.0, loss_kwh)

    spec = fleet.specs[array]
    reference = [fleet.table["array_id"][point["reference"]].as_py()] if point["reference"] >= 0 else []
    loss = min(1.0, max(0.0, 1 - float(point["share"]))) if math.isfinite(point["share"]) else 1.0
    summary, action = _TEXTS.get((kind, cause)) or _TEXTS[kind, c.PLAIN]
    summary = summary.format(
        loss=f"{loss:.0%}",
        beside=f" beside {reference[0]}" if reference else "",
        strings=_how_many(point["ir"], spec["strings"], "strings open"),
        modules=_how_many(point["vr"], spec["modules_per_string"], "modules of a string shorted"),
    )
    found = Report(KINDS[kind - 1], bool(condition["call"]), since, summary, action, {})
    found.whole_plant = cause == c.WHOLE_PLANT
    if channel == c.SIGNAL:  # missing data is not lost energy
        return found
    found.evidence = _evidence(condition, point, reference)
    if kind != c.BAD_SENSOR:
        found.loss_w, found.loss_kwh = _number(loss * point["expected_w"], 1), loss_kwh
        found.stake_kw = _number(loss * point["rating"] / 1000, 3) or 0.0
    return found
