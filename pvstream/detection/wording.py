"""A finding in a technician's words, with its evidence."""

import math
from typing import Any

from pvstream.compiled import Record
from pvstream.detection import conditions as c
from pvstream.detection.book import Report
from pvstream.models.model import MODEL_KINDS
from pvstream.records.alarm import KINDS
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICK_MINUTES

_ENDINGS = {c.RETIRED: "is retired and no longer watched", c.RELEARNED: "is being learned afresh"}

_SEE_TO_SENSOR = "Clean the irradiance sensor, and check its alignment and cable"

# By kind, channel and cause, or by kind and cause. A cause that is not listed takes the kind's PLAIN entry.
_TEXTS: dict[tuple[int, ...], tuple[str, str]] = {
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
        _SEE_TO_SENSOR,
    ),
    (c.OUTAGE, c.WHOLE_PLANT): (
        "makes no power although the sun is up, and its irradiance reads dark: a blackout",
        "Check the grid connection and the main breaker, or ask the grid operator",
    ),
    (c.OUTAGE, c.UNUSED): (
        "has never shown power or voltage, like an input with nothing connected",
        "If nothing is connected, set `retired` in the registry; otherwise check the DC isolator",
    ),
    (c.LATE_START, c.PLAIN): (
        "has not started today, in good sun",
        "Read the inverter's log; if it waits for morning damp to dry, test the insulation",
    ),
    (c.UNDERPERFORMANCE, c.ALL_SIBLINGS): (
        "makes {loss} too little for the measured irradiance, and so do its siblings",
        "Look for what they share: dirt, a tracker, a grid limit, or an irradiance sensor that reads high",
    ),
    (c.UNDERPERFORMANCE, c.WEAK): (
        "makes {loss} less for its nameplate than its siblings do for theirs",
        "Check pdc0 in the registry and that every string is connected; if all is right, set `relearn_from`",
    ),
    (c.SHADING, c.RECURRING): (
        "loses {loss} to shade at this time on most days",
        "None now; see at the next visit whether the obstacle can be moved or trimmed",
    ),
    (c.SNOW, c.PLAIN): ("makes little or nothing in the cold, as under snow", "None, unless clearing it would pay"),
    (c.CURTAILMENT, c.PLAIN): ("is held at the limit set by the grid or the operator", "None"),
    (c.CLIPPING, c.PLAIN): (
        "is held flat while the light allows more, as at its inverter's limit",
        "None, unless the level is below the inverter's rating: then check its cooling",
    ),
    (c.BAD_SENSOR, c.READS_LOW): ("reads far less light than its arrays turn into power", _SEE_TO_SENSOR),
    (c.BAD_SENSOR, c.READS_HIGH): ("reads more light than its sky can give", "Check its calibration factor and unit"),
    (c.BAD_SENSOR, c.MISSING): ("gives no value in daylight", _SEE_TO_SENSOR),
    (c.BAD_SENSOR, c.IRRADIANCE, c.FROZEN): ("repeats one value", "Restart the logger, and check the sensor's cable"),
    (c.BAD_SENSOR, c.FROZEN): (
        "repeats one power value, which the light does not allow",
        "Restart the logger, and check its link to the inverter",
    ),
    (c.BAD_SENSOR, c.UNIT_HIGH): (
        "reports about 1,000 times its power, probably in mW and not W",
        "Correct the unit or scale factor in the logger",
    ),
    (c.BAD_SENSOR, c.UNIT_LOW): (
        "reports about a thousandth of its DC power, probably in kW and not W",
        "Correct the unit or scale factor in the logger",
    ),
}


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
    kind, cause, since = int(condition["kind"]), int(condition["cause"]), int(condition["since"])
    loss_kwh = _number(condition["loss_kwh"], 3)
    if kind == c.WELL:
        return Report(None, False, since, _ENDINGS.get(cause, "is back to normal"), "None", {}, 0.0, loss_kwh)

    spec = fleet.specs[array]
    siblings = [fleet.table["array_id"][point["reference"]].as_py()] if point["reference"] >= 0 else []
    loss = min(1.0, max(0.0, 1 - float(point["share"]))) if math.isfinite(point["share"]) else 1.0
    summary, action = _TEXTS.get((kind, channel, cause)) or _TEXTS.get((kind, cause)) or _TEXTS[kind, c.PLAIN]
    summary = summary.format(
        loss=f"{loss:.0%}",
        beside=f" beside {siblings[0]}" if siblings else "",
        strings=_how_many(point["ir"], spec["strings"], "strings open"),
        modules=_how_many(point["vr"], spec["modules_per_string"], "modules of a string shorted"),
    )
    found = Report(KINDS[kind - 1], bool(condition["call"]), since, summary, action, {"check": c.CHECKS[channel]})
    if cause != c.PLAIN:
        found.evidence["cause"] = c.CAUSES[cause]
    found.whole_plant = cause == c.WHOLE_PLANT
    if channel == c.SIGNAL:  # missing data is not lost energy
        return found
    found.evidence |= _evidence(condition, point, siblings, tick)
    if channel == c.IRRADIANCE:
        found.scope = fleet.table["group"][array].as_py()
        found.subject = f"The irradiance sensor of group {found.scope}" if found.scope else "The irradiance sensor"
    elif kind != c.BAD_SENSOR:
        found.loss_w, found.loss_kwh = _number(loss * point["expected_w"], 1), loss_kwh
        found.stake_kw = _number(loss * point["rating"] / 1000, 3) or 0.0
    return found
