"""A run of days as rows: each array's day, before the slow losses are known."""

import numpy as np
import pyarrow as pa

from pvstream.analysis.blocks import daily, daily_ratio, known_or
from pvstream.analysis.breakdown import Breakdown, break_down
from pvstream.analysis.expected import measured
from pvstream.analysis.incidents import incident_rows, status_rows
from pvstream.analysis.peers import outliers
from pvstream.analysis.scene import Scene
from pvstream.analysis.survey import GOOD_LIGHT
from pvstream.physics.energy import counter_steps
from pvstream.records.results import DAILY, FAST, LOSSES, table_of
from pvstream.records.time import TICK_MINUTES, TICK_SECONDS

NEEDS = {
    "shutdown": "power, with irradiance or a sibling",
    "late_start": "power, with irradiance or a sibling",
    "clipping": "power, with irradiance or a sibling",
    "curtailment": "p_limit",
    "overheating": "temp_inverter",
    "fan_failure": "temp_inverter and temp_air under a changing load, and some days of them before",
    "low_efficiency": "v_dc and i_dc, and some days of them before",
    "string_drop": "v_dc, i_dc and irradiance",
    "short_circuit": "v_dc, i_dc and irradiance",
    "tracker": "the plant's position, and irradiance from a sensor on a tracker",
    "shading": "power and irradiance",
    "snow": "temp_module or temp_air",
    "peer_outlier": "four arrays that report",
}
"""Each daily check, and its inputs."""

_AWAKE = 0.04  # of the rating: about 50 W/m², from which an inverter counts towards availability
_DAYLIGHT = 10  # degrees
_NO_FAULT = ("clipping", "curtailment", "shading", "snow")


def _counted(scene: Scene) -> np.ndarray:
    """Arrays × days: kWh by the counter. A gain that spans midnight belongs to no known day."""
    plant, gained = scene.plant, np.full(scene.hours.shape, np.nan)
    for row in np.flatnonzero(~np.isnan(plant["energy_total"]).all(axis=1)):
        columns = np.flatnonzero(~np.isnan(plant["energy_total"][row]) & scene.survey.watched[row])
        stamps = (plant.first + columns) * (TICK_SECONDS * 1_000_000)
        steps = counter_steps(stamps, plant["energy_total"][row, columns], scene.survey.rating[row, 0] / 1000)[0]
        gained[row, columns] = np.where(np.diff(plant.day[columns], prepend=-1) == 0, steps, np.nan)
    return np.where(daily(plant, ~np.isnan(gained)) > 0, daily(plant, gained), np.nan)


def _coverage(scene: Scene) -> np.ndarray:
    plant, survey = scene.plant, scene.survey
    lit = ((survey.suns > 0.1) | (survey.power > 0.1 * survey.rating)).any(axis=0)
    daylight = np.where(np.isnan(plant.sun), lit, plant.sun > _DAYLIGHT) & ~(survey.suns < 0.05)
    hours = daily(plant, daylight) * TICK_MINUTES / 60
    return np.minimum(known_or(scene.duration(daylight) / hours, scene.duration(survey.watched) > 0), 1)


def _errors(scene: Scene) -> dict[str, np.ndarray]:
    """On healthy readings that the models have not seen. Those of power are all taken on the same readings."""
    survey, plant, by_ra = scene.survey, scene.plant, scene.expectation.by_ra(scene.survey)
    usable, one = survey.bright & ~np.isnan(by_ra), np.ones_like(by_ra)
    guesses = {
        "power_error": ("p_ac", scene.model),
        "current_error": ("i_dc", scene.amps),
        "voltage_error": ("v_dc", scene.volts),
        "physical_error": ("p_ac", scene.gain[:, plant.day] * survey.worth),
        "ra_error": ("p_ac", by_ra),
    }
    return {
        name: np.sqrt(daily_ratio(plant, (measured(survey, signal) - guess) ** 2, one, usable))
        / daily_ratio(plant, measured(survey, signal), one, usable)
        for name, (signal, guess) in guesses.items()
    }


def _not_assessed(scene: Scene, parts: Breakdown, figures: dict[str, np.ndarray], compared: np.ndarray) -> np.ndarray:
    survey, plant = scene.survey, scene.plant

    def seen(where: np.ndarray) -> np.ndarray:
        return scene.duration(where & scene.strong) >= 1

    able = dict.fromkeys(("shutdown", "late_start", "clipping"), seen(scene.strong))
    able |= dict.fromkeys(("string_drop", "short_circuit"), seen(np.isfinite(scene.ir * scene.vr)))
    able |= {
        "low_efficiency": seen(~np.isnan(scene.efficiency)),
        "curtailment": seen(~np.isnan(plant["p_limit"])),
        "overheating": seen(~np.isnan(plant["temp_inverter"])),
        "fan_failure": ~np.isnan(survey.warming.slope * scene.expectation.usual(survey, "warming")),
        "tracker": parts.tracked & seen(scene.sensed),
        "shading": seen(scene.sensed),
        "snow": seen(survey.has_temperature),
        "peer_outlier": compared,
    }
    lacking = sum((~able[check] & ~(figures.get(check, 0) > 0)) << bit for bit, check in enumerate(NEEDS))
    codes, which = np.unique(lacking, return_inverse=True)
    texts = [" ".join(check for bit, check in enumerate(NEEDS) if code >> bit & 1) for code in codes.tolist()]
    return np.array(texts, object)[which].reshape(compared.shape)


def _indicators(scene: Scene, parts: Breakdown, energy: np.ndarray) -> dict[str, np.ndarray]:
    """By IEC 61724-1. Ratios take energy and light over the same readings, so a gap moves neither."""
    survey, plant, down = scene.survey, scene.plant, parts.stops.down
    kw, sensed = survey.pdc0 / 1000, scene.sensed
    insolation, made = scene.kwh(survey.suns * 1000, sensed), scene.kwh(survey.power, sensed)
    insolation[insolation == 0] = np.nan
    awake = scene.due > _AWAKE * survey.rating
    sun_hours, down_hours = scene.duration(awake), scene.duration(awake & down)
    stopped = scene.kwh(np.fmin(scene.due, survey.pac0), down)
    warm = sensed & survey.has_temperature
    good = sensed & (survey.suns > GOOD_LIGHT)
    return {
        "insolation": insolation,
        "yield": energy / kw,
        "pr": made / kw / insolation,
        "pr_corrected": scene.kwh(survey.power, warm) / kw / scene.kwh(survey.worth * 1000, warm),
        "availability_time": 1 - down_hours / sun_hours,
        "availability_energy": np.where(sun_hours > 0, energy / (energy + stopped), np.nan),
        "sun_hours": sun_hours,
        "down_hours": down_hours,
        "failures": daily(plant, parts.stops.began).astype(int),
        "efficiency": survey.efficiency,
        "ir": daily_ratio(plant, scene.ir * scene.amps, scene.amps, good),
        "vr": daily_ratio(plant, plant["v_dc"], scene.volts, good),
        "temp_inverter": np.fmax.reduceat(plant["temp_inverter"], plant.edges[:-1], axis=1),
        "rain": np.where(daily(plant, ~np.isnan(plant["rain"])) > 0, daily(plant, plant["rain"]), np.nan),
    }


def _peer_signals(scene: Scene, parts: Breakdown, figures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    survey, plant = scene.survey, scene.plant
    plain = scene.strong.copy()
    for cause in parts.touched.keys() & _NO_FAULT:
        plain &= ~parts.touched[cause] | survey.alarmed & (cause == "clipping") & ~survey.at_rating
    plain &= (scene.duration(plain) >= 2)[:, plant.day]
    running = plain & survey.producing & scene.sensed
    return {
        "power": daily_ratio(plant, survey.power, np.fmin(scene.due, survey.pac0), plain),
        "current": daily_ratio(plant, scene.ir * scene.amps, scene.amps, running),
        "voltage": daily_ratio(plant, plant["v_dc"], scene.volts, running),
        "efficiency": daily_ratio(plant, survey.power, survey.power / scene.efficiency, plain),
        "inverter temperature": figures["temp_inverter"],
    }


def book_days(scene: Scene) -> dict[str, pa.Table]:
    """The rows of `daily`, `incidents` and `statuses` for the days that the scene judges."""
    survey, plant, parts = scene.survey, scene.plant, break_down(scene)
    lost = {cause: np.maximum(scene.kwh(watts), 0) for cause, watts in parts.watts.items()}
    by_power, coverage = scene.kwh(survey.power), _coverage(scene)
    energy = np.where(scene.duration(survey.watched) > 0, by_power, np.nan)
    energy = np.where(coverage < 0.95, np.fmax(energy, _counted(scene)), energy)

    # With no sensor, an array is expected to make what it made and what a named fault took: no other loss, and no gain.
    sensed = scene.kwh(scene.model, scene.sensed)
    unsensed = energy - scene.kwh(survey.power, scene.sensed)
    for cause, watts in parts.watts.items():
        unsensed += lost[cause] - np.where(lost[cause] > 0, scene.kwh(watts, scene.sensed), 0)

    if "below_nameplate" in parts.watts:  # which the model, having learned the array as it is, leaves out
        sensed += scene.kwh(parts.watts["below_nameplate"], scene.sensed)

    figures = _indicators(scene, parts, energy)
    odd, compared = outliers(plant, _peer_signals(scene, parts, figures), scene.rules.tukey)
    taught = np.isin(plant.array_ids, scene.expectation.taught) & ("p_ac" in scene.expectation.trees)
    learned_to = known_or(scene.expectation.usual(survey, "learned_to"), plant.dates.astype(int) + 1)
    columns = figures | _errors(scene) | {LOSSES[cause]: lost.get(cause, 0) + 0 * energy for cause in FAST}
    columns |= {
        "date": plant.dates,
        "array_id": np.array(plant.array_ids, object)[:, None],
        "plant_id": np.array(plant.plant_id, object),
        "energy_kwh": energy,
        "coverage": coverage,
        "model": np.where(taught, "trees", "physical").astype(object)[:, None],
        "not_assessed": _not_assessed(scene, parts, lost, compared),
        "model_kwh": sensed + unsensed,
        "sensed_kwh": sensed,
        "index": survey.index,
        "learned_to": learned_to.astype(int).astype("datetime64[D]"),
    }
    kept = (daily(plant, survey.watched) > 0) & (np.arange(len(plant.dates)) >= scene.first)
    rows = {name: np.broadcast_to(values, kept.shape)[kept] for name, values in columns.items()}
    rows = {
        name: np.where(np.isinf(v), np.nan, v).astype(float) if v.dtype.kind == "f" else v for name, v in rows.items()
    }
    return {
        "daily": table_of(rows, DAILY),
        "incidents": incident_rows(scene, parts, lost, figures, odd),
        "statuses": status_rows(scene, parts),
    }
