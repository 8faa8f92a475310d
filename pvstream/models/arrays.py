"""One array's own model, as both methods fit and use it."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.models.history import History
from pvstream.models.knn import nearest_power, samples_of
from pvstream.models.model import FITTED, KNN, NO_IRRADIANCE, NO_POWER, RA
from pvstream.models.ra import expected_ratio, fit_ratio
from pvstream.models.robust import quantile
from pvstream.physics.power import STC_IRRADIANCE
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY

_MEASURED_WEATHER, _UNMEASURED_WEATHER = 0.02, 0.08  # share of the voltage, with and without a temperature; tuned
_USUAL_POINTS = 1000  # enough for a median, and it follows the season


def first_columns(fleet: Fleet, history: History, as_of: int, days: float) -> np.ndarray:
    """Where each array's window starts: `days` back, or at its `relearn_from` if that is later."""
    start = max(history.first, as_of - round(days * TICKS_PER_DAY))
    relearn = fleet.specs["relearn_from"].astype(np.int64)
    return np.where(relearn <= as_of, np.maximum(start, relearn), start) - history.first


@compiled
def shared_voltage(siblings: float, temp_module: float, temp_air: float) -> float:
    """The part of the siblings' voltage shift that is put down to weather. Beyond it, they are shaded or faulty."""
    limit = _UNMEASURED_WEATHER if math.isnan(temp_module) and math.isnan(temp_air) else _MEASURED_WEATHER
    return 1.0 if math.isnan(siblings) else min(max(siblings, 1 - limit), 1 + limit)


@compiled
def usual_electrics(amps: np.ndarray, volts: np.ndarray, light: np.ndarray, columns: np.ndarray, model: Record) -> None:
    """Siblings differ in modules and strings, so IR and VR compare each array's share of its own usual values."""
    currents, voltages = np.empty(_USUAL_POINTS), np.empty(_USUAL_POINTS)
    count = 0
    for column in columns[-_USUAL_POINTS:]:
        if amps[column] > 0 and volts[column] > 0:
            currents[count], voltages[count] = amps[column] / light[column] * STC_IRRADIANCE, volts[column]
            count += 1
    model.i_usual, model.v_usual = quantile(currents, count, 0.5), quantile(voltages, count, 0.5)


@compiled
def model_power(kind: int, model: Record, samples: np.ndarray, light: float, rules: Record) -> float:
    """W at this irradiance, by the RA model or by the array's k-NN samples. NaN where neither reaches."""
    if kind == RA:
        return expected_ratio(model, light, rules.ra_reach) * model.pdc0 * light / STC_IRRADIANCE
    if kind == KNN:
        return nearest_power(samples, light, int(rules.knn_neighbours), rules.knn_reach, not rules.paper)
    return np.nan


def fit_array(
    power: np.ndarray, light: np.ndarray, columns: np.ndarray, model: Record, rules: Record, knn_from: int
) -> np.ndarray | None:
    """Fit the RA model on these columns. If they cannot carry it, return the k-NN samples to use in its place."""
    if len(columns) == 0 or np.isnan(model["pdc0"]):
        model["status"] = NO_IRRADIANCE if (power > 0).any() else NO_POWER
        return None
    model["status"] = fit_ratio(power, light, columns, model, rules)
    if model["status"] == FITTED:
        model["kind"] = RA
        return None
    for name in ("w0", "w1", "w2", "error", "irradiance_min", "irradiance_max"):
        model[name] = np.nan
    recent = columns[columns >= knn_from]
    model["samples"] = len(recent)
    if len(recent) == 0:
        return None
    model["kind"] = KNN
    return samples_of(power, light, recent)
