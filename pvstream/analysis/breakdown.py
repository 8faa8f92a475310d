"""Each reading's shortfall, given to its causes in turn, so that no kWh is counted twice."""

from dataclasses import dataclass

import numpy as np

from pvstream.analysis import inverter, tracker
from pvstream.analysis.alarms import PARTIAL
from pvstream.analysis.baseline import Baseline
from pvstream.analysis.blocks import daily
from pvstream.analysis.snow import under_snow
from pvstream.records.faults import CATALOGUE
from pvstream.records.results import FAST

_LEAST_FIELD_LOSS = 0.03  # of a day's expected energy: an alarmed array that loses less shows no loss to name; ours
_OVERSHOOT = 1.02  # times a limit, above which the power shows that the limit does not apply; ours


@dataclass
class Breakdown:
    touched: dict[str, np.ndarray]
    """By cause: the readings to which it gave a loss."""
    watts: dict[str, np.ndarray]
    stops: inverter.Stops
    tracked: np.ndarray
    """Arrays × days, as is the next."""
    under_datasheet: np.ndarray


def _field_faults(baseline: Baseline, alarmed: np.ndarray, watts: np.ndarray) -> dict[str, np.ndarray]:
    """Each day's alarmed loss, by the line of the kind that its alarm gave for most of that day."""
    plant = baseline.plant
    lossy = baseline.kwh(watts, alarmed) > _LEAST_FIELD_LOSS * baseline.kwh(baseline.expected, alarmed)
    told = np.argmax([daily(plant, alarmed & baseline.flagged.under_alarm(kind)) for kind in PARTIAL], axis=0)
    return {CATALOGUE[kind].line: alarmed & (lossy & (told == n))[:, plant.day] for n, kind in enumerate(PARTIAL)}


def break_down(baseline: Baseline) -> Breakdown:
    """A limit takes what lay above it, since mending a fault would not bring that back. A fault takes the rest."""
    flagged, plant, power = baseline.flagged, baseline.plant, baseline.flagged.power
    judged = (baseline.hours > 0) & ~np.isnan(baseline.expected)
    touched, watts = dict[str, np.ndarray](), dict[str, np.ndarray]()

    def book(cause: str, where: np.ndarray, loss: np.ndarray) -> None:
        if where.any():
            touched[cause] = touched.get(cause, False) | where
            watts[cause] = watts.get(cause, 0) + np.where(where, loss, 0)

    snow = judged & under_snow(baseline)
    stops = inverter.stops(baseline, snow | flagged.curtailed)
    hot = stops.overheated | inverter.derated(baseline)
    held = judged & ~snow & ~hot & (flagged.at_rating | flagged.curtailed | (flagged.flat & flagged.producing))
    running = judged & flagged.producing & ~(snow | hot | held)
    low = running & inverter.inefficient(baseline)
    tracked = tracker.tracking(baseline)
    stuck = tracker.stuck(baseline, tracked, running)

    rated = np.where(power > _OVERSHOOT * flagged.pac0, baseline.expected, np.fmin(baseline.expected, flagged.pac0))
    allowed = np.where(power > _OVERSHOOT * plant["p_limit"], rated, np.fmin(rated, plant["p_limit"]))
    shortfall = allowed - power
    in_inverter = np.where(low, np.minimum(power / baseline.efficiency - power, shortfall), 0)
    in_field = shortfall - in_inverter
    alarmed = judged & flagged.under_alarm(*PARTIAL) & ~(snow | hot | held | stuck | stops.down)
    field = _field_faults(baseline, alarmed, in_field)
    faulty = np.logical_or.reduce([stuck, *field.values()])
    shaded = running & flagged.shaded & ~faulty
    limited = (held | stops.down | hot | faulty | low | shaded) & ~snow

    fan = inverter.fan_failed(baseline)[:, plant.day]
    book("snow", snow, baseline.expected - power)
    book("clipping", limited & (rated < baseline.expected), baseline.expected - rated)
    book("clipping", held & ~flagged.curtailed & ~flagged.at_rating, shortfall)
    book("clipping", held & ~flagged.curtailed & flagged.at_rating & (rated < baseline.expected), shortfall)
    book("curtailment", limited & (allowed < rated), rated - allowed)
    book("curtailment", held & flagged.curtailed & (allowed < rated), shortfall)
    book("shutdown", stops.down & ~stops.late & ~hot, shortfall)
    book("late_start", stops.late, shortfall)
    book("overheating", hot & ~fan, shortfall)
    book("fan_failure", fan & (flagged.producing | hot), np.where(hot, shortfall, 0))
    book("low_efficiency", low, in_inverter)
    book("tracker", stuck, in_field)
    for cause, where in field.items():
        book(cause, where, in_field)
    book("shading", shaded, in_field)
    book(
        "below_nameplate",
        judged & (baseline.shortfall > 0)[:, plant.day],
        baseline.expected * baseline.shortfall[:, plant.day],
    )
    under_sheet = inverter.under_datasheet(baseline)
    short = under_sheet[:, plant.day]
    book("below_datasheet", running & (short > baseline.rules.datasheet_drop), power * short / (1 - short))
    return Breakdown({cause: touched[cause] for cause in FAST if cause in touched}, watts, stops, tracked, under_sheet)
