"""Inverter incidents. Each function marks the readings that one of them touched."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from pvstream.analysis.alarms import PARTIAL, STOPPED
from pvstream.analysis.baseline import Baseline
from pvstream.analysis.blocks import daily_ratio, first_and_last
from pvstream.analysis.flagged import GOOD_LOAD
from pvstream.physics.inverter import LOADS, efficiency_curve
from pvstream.stats import known_or, latest

_LEAST_HOURS = 0.24  # in strong light, for a stop or a derating: three readings
_RESTART_HOURS = 1.0  # the same on a faulty field, where an inverter restarts often
_ALL_DAY = 0.8  # share of a day's hours from which a low efficiency is taken to hold for all of them
_LEAST_SHORTFALL = 0.03  # of the expected power, for a derating
_RAISED_VOLTAGE = 1.01  # VR of an array from which the inverter takes less than it could
_LOW_EFFICIENCY_HOURS = 2.0
_FAN_DEGREES = 7.0  # warmer than usual, over the day
_OTHER_CIRCUIT = 0.25  # share below the data sheet from which the DC readings must be of more than this inverter
_HOUR = 13  # ticks, centred


@dataclass(frozen=True)
class Stops:
    down: np.ndarray
    """At zero while it should have run. The next two are parts of it."""
    late: np.ndarray
    overheated: np.ndarray
    began: np.ndarray
    """The first reading of each stop. A night or a gap in the data does not end one."""


def _before(values: np.ndarray) -> np.ndarray:
    return np.pad(values[:, :-1], ((0, 0), (1, 0)))


def stops(baseline: Baseline, excused: np.ndarray) -> Stops:
    """A run of zeros within a day is a stop if it lasts into strong light, or an alarm says so."""
    flagged, plant = baseline.flagged, baseline.plant
    zero = (baseline.hours > 0) & ~flagged.producing & ~excused
    breaks = flagged.producing.copy()
    breaks[:, plant.edges[:-1]] = True
    run = np.cumsum(breaks).reshape(breaks.shape)
    strong_hours = np.bincount(run.ravel(), (baseline.hours * (zero & baseline.strong)).ravel())[run]
    least = np.where(flagged.under_alarm(*PARTIAL), _RESTART_HOURS, _LEAST_HOURS)
    down = zero & (baseline.expected > 0) & ((strong_hours >= least) | flagged.under_alarm(*STOPPED))
    shown = down & baseline.strong
    was_down = _before(latest(shown, shown | flagged.producing))
    began = shown & ~was_down

    woke, slept = (column[:, plant.day] for column in first_and_last(plant, flagged.producing))
    fresh = np.bincount(run.ravel(), began.ravel())[run] > 0
    brief = strong_hours < baseline.duration(baseline.strong)[:, plant.day] / 2
    late = down & fresh & brief & (np.arange(down.shape[1]) < woke) & (slept >= 0)
    return Stops(
        down, late, down & ~late & latest(flagged.hot, flagged.producing) & (np.arange(down.shape[1]) > woke), began
    )


def derated(baseline: Baseline) -> np.ndarray:
    """Hot, and short of power. Shedding power lets the voltage rise, which a fault in the field does not."""
    flagged = baseline.flagged
    short = flagged.power < (1 - _LEAST_SHORTFALL) * np.fmin(baseline.expected, flagged.pac0)
    found = (
        flagged.hot
        & flagged.producing
        & baseline.strong
        & short
        & ~(baseline.vr < _RAISED_VOLTAGE)
        & ~flagged.curtailed
    )
    return found & (baseline.duration(found) >= _LEAST_HOURS)[:, baseline.plant.day]


def fan_failed(baseline: Baseline) -> np.ndarray:
    """Arrays × days. Without its fan an inverter warms more with load; a hot room warms it whatever the load."""
    today, (slope, idle) = (
        baseline.flagged.warming,
        (baseline.expectation.usual(baseline.flagged, n) for n in ("warming", "idle")),
    )
    warmer = today.idle - idle + (today.slope - slope) * today.load
    return (today.slope > baseline.rules.fan_ratio * slope) & (warmer > _FAN_DEGREES)


def inefficient(baseline: Baseline) -> np.ndarray:
    """Below the efficiency that it usually has at that load, over an hour, for two hours of a day."""
    flagged, plant = baseline.flagged, baseline.plant
    usable = (flagged.power > GOOD_LOAD * flagged.rating) & ~np.isnan(baseline.efficiency)
    total, count = (uniform_filter1d(np.where(usable, v, 0.0), _HOUR, axis=1) for v in (baseline.efficiency, 1.0))
    low = usable & (total < (1 - baseline.rules.efficiency_drop) * count)
    hours = baseline.duration(low)
    all_day = (hours > _ALL_DAY * baseline.duration(usable))[:, plant.day] & ~np.isnan(baseline.efficiency)
    return (low | all_day) & (hours >= _LOW_EFFICIENCY_HOURS)[:, plant.day]


def under_datasheet(baseline: Baseline) -> np.ndarray:
    """Arrays × days: the share by which the inverter's usual efficiency lies below its data sheet, under good load.

    It goes by the learned efficiency, so a fall from that is not counted twice. NaN where it cannot be told.
    """
    flagged, table = baseline.flagged, baseline.plant.fleet.table
    curves = np.array(
        list(map(efficiency_curve, table["inverter_model"].to_pylist(), table["eta_inv_nom"].to_pylist()))
    )
    if np.isnan(curves).all():
        return np.full(baseline.gain.shape, np.nan)
    loads = flagged.power / known_or(flagged.pac0, flagged.rating)
    promised = baseline.expectation.direct(flagged) * [
        np.interp(load, LOADS, curve) for load, curve in zip(loads, curves, strict=True)
    ]
    short = 1 - daily_ratio(baseline.plant, flagged.power, promised, flagged.power > GOOD_LOAD * flagged.rating)
    return np.where(np.abs(short) < _OTHER_CIRCUIT, short, np.nan)
