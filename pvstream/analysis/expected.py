"""What an array should make: a physical model scaled to its healthy days, which boosted trees then correct."""

from functools import lru_cache

import lightgbm
import numpy as np
from msgspec import Struct
from numpy.polynomial import polynomial

from pvstream.analysis.blocks import daily_ratio
from pvstream.analysis.flagged import Flagged
from pvstream.compiled import as_record
from pvstream.models.model import FITTED, Models
from pvstream.models.ra import fit_ratio, steady_points
from pvstream.physics.power import STC_IRRADIANCE
from pvstream.stats import known_or, quantile

SIGNALS = ("p_ac", "i_dc", "v_dc")
LEVEL_DAYS = 14
"""The healthy days, counting back, that set an array's level."""

LEAST_LIGHT = 0.02  # suns
_LEAST_RATIO, _MOST_RATIO = 0.3, 1.5  # of the physical model's value, beyond which a reading teaches nothing
_LEAST_ROWS = 200  # readings that a fit needs
_BAD_DAY = 0.9  # of the array's better days
_ROWS_PER_ARRAY, _MOST_ROWS, _ROUNDS = 1000, 30_000, 50
_TREES = {
    "objective": "l2",
    "learning_rate": 0.15,
    "num_leaves": 16,
    "min_data_in_leaf": 30,
    "max_bin": 63,
    "min_data_per_group": 30,
    "deterministic": True,
    "force_col_wise": True,
    "num_threads": 1,
    "verbosity": -1,
}
_RA_FIELDS = ("w0", "w1", "w2", "irradiance_min", "irradiance_max", "pdc0")


class Usual(Struct):
    """One array in health. NaN is not known."""

    p_ac: float
    """W at 1000 W/m² and 25 °C, and likewise A and V."""
    i_dc: float
    v_dc: float
    efficiency: float
    warming: float
    idle: float
    learned_to: float
    """The day after the last that set its level, counted from 1970."""
    intake: list[float]
    """The inverter's DC power as a quadratic in its AC power, both in W, from the constant up."""
    ra: list[float]
    """The RA model of the same readings, to compare with."""


class Expectation(Struct):
    """A block's models, learned from the days before `day`, which counts from 1970."""

    day: int
    arrays: dict[str, Usual]
    trees: dict[str, str]
    """LightGBM's text, by signal. They know an array by its position in `taught`."""
    taught: list[str]

    def usual(self, flagged: Flagged, name: str) -> np.ndarray:
        """Arrays × 1."""
        arrays = (self.arrays.get(array_id) for array_id in flagged.plant.array_ids)
        return np.array([[getattr(usual, name) if usual else np.nan] for usual in arrays])

    def shape(self, flagged: Flagged, signal: str, first: int) -> np.ndarray:
        """The signal as a share of its usual value. The trees correct it from column `first` on."""
        result = physical(flagged, signal).copy()
        if signal in self.trees:
            rows, columns = np.nonzero(flagged.suns[:, first:] > LEAST_LIGHT)
            if len(rows):
                features = _features(flagged, self.taught, rows, columns + first)
                result[rows, columns + first] *= _booster(self.trees[signal]).predict(features, num_threads=1)
        return result

    def direct(self, flagged: Flagged) -> np.ndarray:
        """The DC power that the inverter usually takes for the AC power that it gives."""
        fits = [self.arrays[name].intake if name in self.arrays else [np.nan] * 3 for name in flagged.plant.array_ids]
        idle, linear, square = np.array(fits, np.float32).T[..., None]
        return idle + flagged.power * (linear + square * flagged.power)

    def by_ra(self, flagged: Flagged) -> np.ndarray:
        """The power that the RA model expects."""
        unknown = [np.nan] * len(_RA_FIELDS)
        fits = [self.arrays[name].ra if name in self.arrays else unknown for name in flagged.plant.array_ids]
        w0, w1, w2, low, high, pdc0 = np.array(fits).T[..., None]
        light = np.clip(flagged.suns * STC_IRRADIANCE, low, high)
        return (w0 + w1 * light + w2 * light**2) * pdc0 * flagged.physical


@lru_cache(maxsize=len(SIGNALS))
def _booster(text: str) -> lightgbm.Booster:
    return lightgbm.Booster(model_str=text)


def measured(flagged: Flagged, signal: str) -> np.ndarray:
    return flagged.power if signal == "p_ac" else flagged.plant[signal]


def physical(flagged: Flagged, signal: str) -> np.ndarray:
    """Current follows the light, voltage the heat, and power both."""
    return {"p_ac": flagged.physical, "i_dc": flagged.suns, "v_dc": flagged.heat}[signal]


def levels(flagged: Flagged, signal: str) -> np.ndarray:
    """Arrays × days: the signal at 1000 W/m² and 25 °C."""
    found = daily_ratio(flagged.plant, measured(flagged, signal), physical(flagged, signal), flagged.bright)
    return np.where(found > 0, found, np.nan)


def _features(flagged: Flagged, taught: list[str], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    places = {name: place for place, name in enumerate(taught)}
    codes = np.array([places.get(name, np.nan) for name in flagged.plant.array_ids])
    weather = (flagged.suns[rows, columns], flagged.temperature[rows, columns], flagged.plant.sun[columns])
    return np.column_stack([codes[rows], *weather])


def _grow(flagged: Flagged, signal: str, level: np.ndarray, taught: list[str]) -> str | None:
    """Each day is taken over its own level, so that the trees learn the response to weather, and not the dirt."""
    ratio = measured(flagged, signal) / physical(flagged, signal) / level[:, flagged.plant.day].astype(np.float32)
    rows, columns = np.nonzero(
        flagged.healthy & (flagged.suns > LEAST_LIGHT) & (ratio > _LEAST_RATIO) & (ratio < _MOST_RATIO)
    )
    if len(rows) < _LEAST_ROWS:
        return None
    some = np.random.default_rng(0).permutation(len(rows))[: min(_MOST_ROWS, _ROWS_PER_ARRAY * len(taught))]
    rows, columns = rows[some], columns[some]
    features, weights = _features(flagged, taught, rows, columns), flagged.suns[rows, columns]
    data = lightgbm.Dataset(features, ratio[rows, columns], weight=weights, categorical_feature=[0], params=_TREES)
    return lightgbm.train(_TREES, data, _ROUNDS).model_to_string()


def _intake(flagged: Flagged, row: int, days: np.ndarray, before: Usual | None) -> list[float]:
    """The loss model of Schmidt and Sauer, fitted again without its worst tenth."""
    power, direct = flagged.power[row], flagged.plant["v_dc"][row] * flagged.plant["i_dc"][row]
    usable = days[flagged.plant.day] & flagged.producing[row] & ~flagged.alarmed[row] & (direct > 0.5 * power)
    power, direct = power[usable].astype(float), direct[usable]
    if len(power) < _LEAST_ROWS or power.std() < 0.1 * flagged.rating[row, 0]:
        return before.intake if before else [np.nan] * 3
    errors = np.abs(polynomial.polyval(power, polynomial.polyfit(power, direct, 2)) - direct)
    near = errors <= np.quantile(errors, 0.9)
    return polynomial.polyfit(power[near], direct[near], 2).tolist()


def _ra(flagged: Flagged, row: int, days: np.ndarray) -> list[float]:
    """Fitted at 25 °C, as the detector's default method does."""
    usable, rules = flagged.healthy[row] & days[flagged.plant.day], as_record(flagged.settings.ra.model_dump())
    power = np.where(usable, flagged.power[row] / flagged.heat[row], np.nan).astype(np.float32)
    light, model = (flagged.suns[row] * STC_IRRADIANCE).astype(np.float32), Models.empty(1).fits[0]
    model["pdc0"] = flagged.rating[row, 0]
    fitted = fit_ratio(power, light, steady_points(power, light, 0, len(power), rules), model, rules) == FITTED
    return [float(model[name]) if fitted else np.nan for name in _RA_FIELDS]


def learn(flagged: Flagged, day: int, previous: Expectation) -> Expectation:
    """From the flagged days, which end before `day`. Where nothing healthy is left, `previous` stands."""
    plant, rules = flagged.plant, flagged.settings.analysis
    relearn, starts = plant.fleet.specs["relearn_from"][:, None], plant.first + plant.edges
    accepted = (relearn <= starts[-1]) & (starts[:-1] < relearn)  # days before a new normal
    numbers = plant.dates.astype(int)
    afresh = np.where(accepted, numbers + 1, -np.inf).max(axis=1, keepdims=True)

    def before(name: str) -> np.ndarray:
        return np.where(previous.usual(flagged, "learned_to") <= afresh, np.nan, previous.usual(flagged, name))

    def typical(values: np.ndarray, share: float = 0.5) -> np.ndarray:
        return quantile(values.T, share)[:, None]

    index, efficiency, warming = (
        np.where(accepted, np.nan, v) for v in (flagged.index, flagged.efficiency, flagged.warming.slope)
    )
    inefficient = efficiency < (1 - rules.efficiency_drop) * np.fmax(before("efficiency"), typical(efficiency, 0.75))
    good = (index >= _BAD_DAY * typical(index, 0.75)) & ~inefficient
    newest = good & (np.cumsum(good[:, ::-1], axis=1)[:, ::-1] <= LEVEL_DAYS)
    daily = {signal: np.where(good, levels(flagged, signal), np.nan) for signal in SIGNALS}
    found = {signal: typical(np.where(newest, daily[signal], np.nan)) for signal in SIGNALS}
    found["efficiency"] = typical(np.where(inefficient, np.nan, efficiency))
    cooled = ~np.isnan(warming) & ~(warming > rules.fan_ratio * before("warming"))
    found["warming"], found["idle"] = (typical(np.where(cooled, values, np.nan)) for values in flagged.warming[:2])
    found["learned_to"] = typical(np.where(good, numbers + 1, np.nan), 1.0)
    usual = {name: known_or(values, before(name))[:, 0].tolist() for name, values in found.items()}

    enough = good.sum(axis=1) >= rules.min_days
    taught = [name for name, known in zip(plant.array_ids, enough, strict=True) if known]
    grown = {
        signal: _grow(flagged, signal, np.where(enough[:, None], daily[signal], np.nan), taught) for signal in SIGNALS
    }
    arrays, efficient = {}, ~np.isnan(efficiency) & ~inefficient
    for row, name in enumerate(plant.array_ids):
        intake = _intake(flagged, row, efficient[row], previous.arrays.get(name))
        own = {field: values[row] for field, values in usual.items()}
        arrays[name] = Usual(**own, intake=intake, ra=_ra(flagged, row, good[row]))
    return Expectation(day, arrays, {signal: text for signal, text in grown.items() if text}, taught)
