"""A run of days as rows: each array's day, before the slow losses are known."""

import numpy as np
import pyarrow as pa

from pvstream.analysis.baseline import Baseline
from pvstream.analysis.blocks import daily, daily_ratio
from pvstream.analysis.breakdown import Breakdown, break_down
from pvstream.analysis.expected import measured
from pvstream.analysis.flagged import GOOD_LIGHT
from pvstream.analysis.incidents import incident_rows, status_rows
from pvstream.analysis.peers import outliers
from pvstream.physics.energy import counter_steps
from pvstream.records.faults import CATALOGUE
from pvstream.records.results import DAILY, FAST, LOSSES, table_of
from pvstream.records.time import TICK_MINUTES, TICK_SECONDS
from pvstream.stats import known_or

NEEDS = {fault.line: fault.needs for fault in CATALOGUE.values() if fault.needs}
"""Each daily check, and its inputs."""

_AWAKE = 0.04  # of the rating: about 50 W/m², from which an inverter counts towards availability
_DAYLIGHT = 10  # degrees
_LIT, _DARK = 0.1, 0.05  # suns, or shares of the rating, that show daylight, and too little of it to miss a reading
_WHOLE_DAY = 0.95  # coverage below which the counter is asked too
_CHECK_HOURS, _PEER_HOURS = 1, 2  # of strong light that a check needs, and a comparison with peers
_FROM_THE_START = ("below_nameplate", "below_datasheet")  # losses that the model has learned as normal
_NO_FAULT = ("clipping", "curtailment", "shading", "snow")


def _counted(baseline: Baseline) -> np.ndarray:
    """Arrays × days: kWh by the counter. A gain that spans midnight belongs to no known day."""
    plant, gained = baseline.plant, np.full(baseline.hours.shape, np.nan)
    for row in np.flatnonzero(~np.isnan(plant["energy_total"]).all(axis=1)):
        columns = np.flatnonzero(~np.isnan(plant["energy_total"][row]) & baseline.flagged.watched[row])
        stamps = (plant.first + columns) * (TICK_SECONDS * 1_000_000)
        steps = counter_steps(stamps, plant["energy_total"][row, columns], baseline.flagged.rating[row, 0] / 1000)[0]
        gained[row, columns] = np.where(np.diff(plant.day[columns], prepend=-1) == 0, steps, np.nan)
    return np.where(daily(plant, ~np.isnan(gained)) > 0, daily(plant, gained), np.nan)


def _coverage(baseline: Baseline) -> np.ndarray:
    plant, flagged = baseline.plant, baseline.flagged
    lit = ((flagged.suns > _LIT) | (flagged.power > _LIT * flagged.rating)).any(axis=0)
    daylight = np.where(np.isnan(plant.sun), lit, plant.sun > _DAYLIGHT) & ~(flagged.suns < _DARK)
    hours = daily(plant, daylight) * TICK_MINUTES / 60
    return np.minimum(known_or(baseline.duration(daylight) / hours, baseline.duration(flagged.watched) > 0), 1)


def _errors(baseline: Baseline) -> dict[str, np.ndarray]:
    """On healthy readings that the models have not seen. Those of power are all taken on the same readings."""
    flagged, plant, by_ra = baseline.flagged, baseline.plant, baseline.expectation.by_ra(baseline.flagged)
    usable, one = flagged.bright & ~np.isnan(by_ra), np.ones_like(by_ra)
    guesses = {
        "power_error": ("p_ac", baseline.model),
        "current_error": ("i_dc", baseline.amps),
        "voltage_error": ("v_dc", baseline.volts),
        "physical_error": ("p_ac", baseline.gain[:, plant.day] * flagged.physical),
        "ra_error": ("p_ac", by_ra),
    }
    return {
        name: np.sqrt(daily_ratio(plant, (measured(flagged, signal) - guess) ** 2, one, usable))
        / daily_ratio(plant, measured(flagged, signal), one, usable)
        for name, (signal, guess) in guesses.items()
    }


def _not_assessed(
    baseline: Baseline, parts: Breakdown, figures: dict[str, np.ndarray], compared: np.ndarray
) -> np.ndarray:
    flagged, plant = baseline.flagged, baseline.plant

    def seen(where: np.ndarray) -> np.ndarray:
        return baseline.duration(where & baseline.strong) >= _CHECK_HOURS

    able = dict.fromkeys(("shutdown", "late_start", "clipping"), seen(baseline.strong))
    able |= dict.fromkeys(("string_drop", "short_circuit"), seen(np.isfinite(baseline.ir * baseline.vr)))
    able |= {
        "low_efficiency": seen(~np.isnan(baseline.efficiency)),
        "below_datasheet": ~np.isnan(parts.under_datasheet),
        "curtailment": seen(~np.isnan(plant["p_limit"])),
        "overheating": seen(~np.isnan(plant["temp_inverter"])),
        "fan_failure": ~np.isnan(flagged.warming.slope * baseline.expectation.usual(flagged, "warming")),
        "tracker": parts.tracked & seen(baseline.sensed),
        "shading": seen(baseline.sensed),
        "snow": seen(flagged.has_temperature),
        "peer_outlier": compared,
    }
    lacking = sum(
        (~able.get(check, able["shutdown"]) & ~(figures.get(check, 0) > 0)) << bit for bit, check in enumerate(NEEDS)
    )
    codes, which = np.unique(lacking, return_inverse=True)
    texts = [" ".join(check for bit, check in enumerate(NEEDS) if code >> bit & 1) for code in codes.tolist()]
    return np.array(texts, object)[which].reshape(compared.shape)


def _indicators(baseline: Baseline, parts: Breakdown, energy: np.ndarray) -> dict[str, np.ndarray]:
    """By IEC 61724-1. Ratios take energy and light over the same readings, so a gap moves neither."""
    flagged, plant, down = baseline.flagged, baseline.plant, parts.stops.down
    kw, sensed = flagged.pdc0 / 1000, baseline.sensed
    insolation, made = baseline.kwh(flagged.suns * 1000, sensed), baseline.kwh(flagged.power, sensed)
    insolation[insolation == 0] = np.nan
    awake = baseline.expected > _AWAKE * flagged.rating
    sun_hours, down_hours = baseline.duration(awake), baseline.duration(awake & down)
    stopped = baseline.kwh(np.fmin(baseline.expected, flagged.pac0), down)
    warm = sensed & flagged.has_temperature
    good = sensed & (flagged.suns > GOOD_LIGHT)
    return {
        "insolation": insolation,
        "yield": energy / kw,
        "pr": made / kw / insolation,
        "pr_corrected": baseline.kwh(flagged.power, warm) / kw / baseline.kwh(flagged.physical * 1000, warm),
        "availability_time": 1 - down_hours / sun_hours,
        "availability_energy": np.where(sun_hours > 0, energy / (energy + stopped), np.nan),
        "sun_hours": sun_hours,
        "down_hours": down_hours,
        "failures": daily(plant, parts.stops.began).astype(int),
        "efficiency": flagged.efficiency,
        "ir": daily_ratio(plant, baseline.ir * baseline.amps, baseline.amps, good),
        "vr": daily_ratio(plant, plant["v_dc"], baseline.volts, good),
        "temp_inverter": np.fmax.reduceat(plant["temp_inverter"], plant.edges[:-1], axis=1),
        "rain": np.where(daily(plant, ~np.isnan(plant["rain"])) > 0, daily(plant, plant["rain"]), np.nan),
    }


def _peer_signals(baseline: Baseline, parts: Breakdown, figures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    flagged, plant = baseline.flagged, baseline.plant
    plain = baseline.strong.copy()
    for cause in parts.touched.keys() & _NO_FAULT:
        plain &= ~parts.touched[cause] | flagged.alarmed & (cause == "clipping") & ~flagged.at_rating
    plain &= (baseline.duration(plain) >= _PEER_HOURS)[:, plant.day]
    running = plain & flagged.producing & baseline.sensed
    return {
        "power": daily_ratio(plant, flagged.power, np.fmin(baseline.expected, flagged.pac0), plain),
        "current": daily_ratio(plant, baseline.ir * baseline.amps, baseline.amps, running),
        "voltage": daily_ratio(plant, plant["v_dc"], baseline.volts, running),
        "efficiency": daily_ratio(plant, flagged.power, flagged.power / baseline.efficiency, plain),
        "inverter temperature": figures["temp_inverter"],
    }


def book_days(baseline: Baseline) -> dict[str, pa.Table]:
    """The rows of `daily`, `incidents` and `statuses` for the days that the baseline judges."""
    flagged, plant, parts = baseline.flagged, baseline.plant, break_down(baseline)
    lost = {cause: np.maximum(baseline.kwh(watts), 0) for cause, watts in parts.watts.items()}
    by_power, coverage = baseline.kwh(flagged.power), _coverage(baseline)
    energy = np.where(baseline.duration(flagged.watched) > 0, by_power, np.nan)
    energy = np.where(coverage < _WHOLE_DAY, np.fmax(energy, _counted(baseline)), energy)

    # With no sensor and no witness, an array is expected to make what it made and what a named fault took.
    sensed = baseline.kwh(baseline.model, baseline.sensed)
    witnessed, known = baseline.kwh(plant["p_witnessed"], baseline.witnessed), baseline.sensed | baseline.witnessed
    unsensed = witnessed + energy - baseline.kwh(flagged.power, known)
    for cause, watts in parts.watts.items():
        unsensed += lost[cause] - np.where(lost[cause] > 0, baseline.kwh(watts, known), 0)

    for cause in parts.watts.keys() & _FROM_THE_START:
        sensed += baseline.kwh(parts.watts[cause], baseline.sensed)
        unsensed += baseline.kwh(parts.watts[cause], baseline.witnessed)

    figures = _indicators(baseline, parts, energy)
    odd, compared = outliers(plant, _peer_signals(baseline, parts, figures), baseline.rules.tukey)
    taught = np.isin(plant.array_ids, baseline.expectation.taught) & ("p_ac" in baseline.expectation.trees)
    learned_to = known_or(baseline.expectation.usual(flagged, "learned_to"), plant.dates.astype(int) + 1)
    columns = figures | _errors(baseline) | {LOSSES[cause]: lost.get(cause, 0) + 0 * energy for cause in FAST}
    columns |= {
        "date": plant.dates,
        "array_id": np.array(plant.array_ids, object)[:, None],
        "plant_id": np.array(plant.plant_id, object),
        "energy_kwh": energy,
        "coverage": coverage,
        "model": np.where(taught, "trees", "physical").astype(object)[:, None],
        "not_assessed": _not_assessed(baseline, parts, lost, compared),
        "model_kwh": sensed + unsensed,
        "sensed_kwh": sensed,
        "witnessed_kwh": witnessed,
        "index": flagged.index,
        "learned_to": learned_to.astype(int).astype("datetime64[D]"),
    }
    kept = (daily(plant, flagged.watched) > 0) & (np.arange(len(plant.dates)) >= baseline.first)
    rows = {name: np.broadcast_to(values, kept.shape)[kept] for name, values in columns.items()}
    rows = {
        name: np.where(np.isinf(v), np.nan, v).astype(float) if v.dtype.kind == "f" else v for name, v in rows.items()
    }
    return {
        "daily": table_of(rows, DAILY),
        "incidents": incident_rows(baseline, parts, lost, figures, odd),
        "statuses": status_rows(baseline, parts),
    }
