"""The nightly fit, which the Spark job and the backtest share."""

import numpy as np

from pvstream.compiled import Record, as_record, compiled
from pvstream.models.history import History
from pvstream.models.knn import samples_of
from pvstream.models.model import FITTED, KNN, NO_IRRADIANCE, NO_POWER, RA, Models
from pvstream.models.ra import STC_IRRADIANCE, fit_ratio, steady_points
from pvstream.models.robust import quantile
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings

_TYPICAL_RATIO = 0.85  # AC power over nameplate at 1000 W/m², of an ordinary warm array
_USUAL_POINTS = 1000  # enough for a median, and it follows the season


def first_columns(fleet: Fleet, history: History, as_of: int, days: float) -> np.ndarray:
    """Where each array's window starts: `days` back, or at its `relearn_from` if that is later."""
    start = max(history.first, as_of - round(days * TICKS_PER_DAY))
    relearn = fleet.specs["relearn_from"].astype(np.int64)
    return np.where(relearn <= as_of, np.maximum(start, relearn), start) - history.first


def nameplate(pdc0: float, power: np.ndarray, light: np.ndarray) -> float:
    """The registered nameplate, or an estimate from the array's better hours."""
    if not np.isnan(pdc0):
        return pdc0
    bright = (light > 400) & (power > 0)
    if bright.sum() >= 6:
        return float(np.quantile(power[bright] / light[bright], 0.75)) * STC_IRRADIANCE / _TYPICAL_RATIO
    return float(np.quantile(power[power > 0], 0.98)) / _TYPICAL_RATIO if (power > 0).sum() >= 24 else np.nan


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


def fit_paper(fleet: Fleet, history: History, as_of: int, settings: Settings) -> Models:
    """Algorithm 1 for every array, on all of its history: as in the paper, past faults are not taken out."""
    models, samples = Models.empty(len(fleet), as_of), {}
    rules = as_record(settings.ra.model_dump())
    stop = as_of - history.first
    knn_from = stop - round(settings.knn.days * TICKS_PER_DAY)
    for array, start in enumerate(first_columns(fleet, history, as_of, settings.ra.days)):
        model, power, light = models.fits[array], history["p_ac"][array], history["poa_global"][array]
        model["pdc0"] = nameplate(fleet.specs["pdc0"][array], power[start:stop], light[start:stop])
        model["window_start"], model["window_end"] = history.first + start, as_of
        power, light = power[start:stop], light[start:stop]
        columns = steady_points(power, light, 0, stop - start, rules)
        usual_electrics(history["i_dc"][array, start:stop], history["v_dc"][array, start:stop], light, columns, model)
        if (own := fit_array(power, light, columns, model, rules, knn_from - start)) is not None:
            samples[array] = own
    return models.with_samples(samples)
