"""The default method's fit: the RA model at 25 °C and the profiles by time of day, from healthy readings only."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvstream.compiled import Record, as_record, compiled
from pvstream.flags.power import BATTERY_MINUTES, MOST_OUTPUT, exceeds_light, is_from_battery, is_limited
from pvstream.models import model as m
from pvstream.models.arrays import first_columns, fit_array, model_power, shared_voltage, usual_electrics
from pvstream.models.health import Span, bad_days
from pvstream.models.history import History
from pvstream.models.model import Models
from pvstream.models.profile import allow_for_sky, learn_centre, learn_spread, peers_medians, usual_day
from pvstream.models.ra import steady_points
from pvstream.models.robust import quantile
from pvstream.models.strings import fit_strings
from pvstream.physics.power import STC_IRRADIANCE, TYPICAL_EFFICIENCY, heat_factor, implied_irradiance, nameplate
from pvstream.physics.sun import sun_height
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY
from pvstream.settings import Settings

_POWER, _LIGHT, _TEMP_MODULE, _TEMP_AIR, _VOLTS, _AMPS, _LIMIT = range(7)
_FIELDS = ("p_ac", "poa_global", "temp_module", "temp_air", "v_dc", "i_dc", "p_limit")
_GOOD_LIGHT = 400  # W/m² in which the array ratio shows whether a day was bad; tuned
_SAME_NAMEPLATE = 0.01  # share by which a nameplate may change before the profiles are learned afresh; ours
_BRIGHT_DAY = 0.9  # the quantile of the irradiance at each time of day that stands for a clear sky; ours


@compiled
def _leave_out_battery(series: np.ndarray, first: int, plant: Record, rating: float) -> None:
    """An array with a battery behind its inverter is learned by its DC power, as it is judged."""
    power, minutes = series[_POWER], 0
    for column in range(1, len(power)):
        p_dc = series[_VOLTS, column] * series[_AMPS, column]
        if is_from_battery(power[column], p_dc, -90.0, rating) and power[column] != power[column - 1]:
            elevation = sun_height(first + column, plant.latitude, plant.longitude)[0]
            minutes += TICK_MINUTES * is_from_battery(power[column], p_dc, elevation, rating)
    for column in range(len(power) if minutes >= 3 * BATTERY_MINUTES else 0):
        power[column] = TYPICAL_EFFICIENCY * series[_VOLTS, column] * series[_AMPS, column]


@compiled
def _clean(series: np.ndarray, spec: Record, pdc0: float, rules: Record) -> tuple[np.ndarray, np.ndarray]:
    """Blank what the readings themselves show to be no guide. Returns power at 25 °C, and RA at 25 °C in good light."""
    power, light = series[_POWER], series[_LIGHT]
    corrected, ratio = np.empty(len(power), np.float32), np.empty(len(power), np.float32)
    for column in range(len(power)):
        output = power[column] / pdc0
        limited = is_limited(power[column], series[_LIMIT, column], spec.pac0, pdc0)
        if limited or not rules.zero_output < output < MOST_OUTPUT:
            power[column] = corrected[column] = ratio[column] = np.nan
            continue
        if exceeds_light(power[column], light[column], pdc0):
            light[column] = np.nan
        heat = heat_factor(series[_TEMP_MODULE, column], series[_TEMP_AIR, column], light[column], spec.gamma_pdc)
        corrected[column] = power[column] / heat
        ratio[column] = output / heat / light[column] * STC_IRRADIANCE if light[column] > _GOOD_LIGHT else np.nan
    return corrected, ratio


@compiled
def _own_shares(
    corrected: np.ndarray, light: np.ndarray, model: Record, samples: np.ndarray, rules: Record
) -> np.ndarray:
    shares = np.empty(len(light), np.float32)
    for column in range(len(light)):
        shares[column] = np.nan
        if corrected[column] > 0:
            expected = model_power(model.kind, model, samples, light[column], rules)
            if expected >= rules.min_output * model.pdc0:
                shares[column] = corrected[column] / expected
    return shares


@compiled
def _voltages(series: np.ndarray, siblings: np.ndarray, spec: Record, model: Record, rules: Record) -> np.ndarray:
    """Voltage at 25 °C over `v_usual`. Sets that and the efficiency."""
    volts, values, ratios = np.empty(len(siblings), np.float32), np.empty(len(siblings)), np.empty(len(siblings))
    count = paired = 0
    for column in range(len(siblings)):
        volts[column] = np.nan
        if series[_POWER, column] > rules.min_output / 2 * model.pdc0 and series[_VOLTS, column] > 0:
            light = series[_LIGHT, column]
            light = implied_irradiance(siblings[column]) if math.isnan(light) else light
            heat = heat_factor(series[_TEMP_MODULE, column], series[_TEMP_AIR, column], light, spec.gamma_pdc)
            volts[column] = values[count] = series[_VOLTS, column] / heat
            count += not math.isnan(heat)
            if series[_AMPS, column] > 0:
                ratios[paired] = series[_POWER, column] / series[_VOLTS, column] / series[_AMPS, column]
                paired += 1
    if count > 0:
        model.v_usual, model.efficiency = quantile(values, count, 0.5), quantile(ratios, paired, 0.5)
    for column in range(len(volts)):
        volts[column] /= model.v_usual
    return volts


@compiled
def _less_weather(shares: np.ndarray, siblings: np.ndarray, series: np.ndarray) -> None:
    for column in range(len(shares)):
        shares[column] /= shared_voltage(siblings[column], series[_TEMP_MODULE, column], series[_TEMP_AIR, column])


@dataclass
class _Fit:
    """One night's work. Windows end at `as_of`; the profiles' window is the last `recent` ticks."""

    fleet: Fleet
    history: History
    as_of: int
    spans: dict[tuple[str, str | None], list[Span]]
    previous: Models
    settings: Settings

    def __post_init__(self) -> None:
        settings = self.settings
        self.models, self.samples = Models.empty(len(self.fleet), self.as_of).with_profiles(), dict[int, np.ndarray]()
        self.ra_rules = as_record(settings.ra.model_dump())
        reach = {
            "paper": False,
            "ra_reach": settings.ra.reach,
            "knn_reach": settings.knn.reach,
            "knn_neighbours": settings.knn.neighbours,
        }
        self.rules = as_record(settings.usual.model_dump() | reach | {"zero_output": settings.witness.zero_output})
        self.starts = first_columns(self.fleet, self.history, self.as_of, settings.ra.days)
        self.window = round(settings.ra.days * TICKS_PER_DAY)
        self.recent = min(self.window, round(settings.usual.days * TICKS_PER_DAY))
        self.first = self.as_of - self.recent
        self.names = list(zip(*(self.fleet.table[name].to_pylist() for name in ("plant_id", "array_id")), strict=True))

    def _series(self, array: int) -> np.ndarray:
        """The array's window, less what came before its `relearn_from` and what alarms covered."""
        stop, first = self.as_of - self.history.first, self.as_of - self.window
        series = np.stack([self.history[name][array, stop - self.window : stop] for name in _FIELDS])
        series[:, : self.starts[array] - (stop - self.window)] = np.nan
        plant = self.fleet.plants[self.fleet.specs["plant"][array]]
        _leave_out_battery(
            series, first, plant, np.fmax(self.fleet.specs["pdc0"][array], self.previous.fits["pdc0"][array])
        )
        plant_id, array_id = self.names[array]
        for span in self.spans.get((plant_id, array_id), []) + self.spans.get((plant_id, None), []):
            series[_LIGHT if span.irradiance else _POWER, max(0, span.start - first) : max(0, span.stop - first)] = (
                np.nan
            )
        return series

    def _remembered(self, array: int) -> bool:
        """Whether last night's model still stands for this array."""
        last, relearn = self.previous.fits[array], self.fleet.specs["relearn_from"][array]
        return len(self.previous.profiles) > 0 and last["pdc0"] > 0 and not last["window_start"] < relearn <= self.as_of

    def _learn(self, series: np.ndarray, array: int, which: int) -> tuple[np.ndarray, float]:
        """Learn one centre. Returns the series as a share of it, and its level."""
        profile = self.models.profiles[array]
        level = learn_centre(series, self.first, 0.5, profile, which)
        return series / np.resize(usual_day(profile, which, self.first), len(series)), level

    def _own(self, array: int) -> np.ndarray:
        """Fit the array's own model and its profile. Returns its healthy recent readings."""
        model, spec, series = self.models.fits[array], self.fleet.specs[array], self._series(array)
        last, remembered = self.previous.fits[array], self._remembered(array)
        pdc0 = last["pdc0"] if remembered and last["kind"] == m.RA and np.isnan(spec["pdc0"]) else spec["pdc0"]
        model["pdc0"] = nameplate(pdc0, series[_POWER], series[_LIGHT])
        model["window_start"], model["window_end"] = self.history.first + self.starts[array], self.as_of
        corrected, ratio = _clean(series, spec, model["pdc0"], self.rules)
        bad = bad_days(ratio, 2 * self.settings.usual.bad_day, 1.0)  # RA moves with the season
        corrected[bad] = series[_POWER, bad] = np.nan

        light = series[_LIGHT]
        columns = steady_points(corrected, light, 0, len(light), self.ra_rules)
        knn_from = (columns[-1] if len(columns) else 0) - round(self.settings.knn.days * TICKS_PER_DAY)
        if (samples := fit_array(corrected, light, columns, model, self.ra_rules, knn_from)) is not None:
            self.samples[array] = samples
        if len(columns) == 0 and (series[_POWER] > 0).any():
            model["status"] = m.NO_IRRADIANCE
        usual_electrics(series[_AMPS], series[_VOLTS], light, columns, model)
        if remembered and abs(model["pdc0"] / last["pdc0"] - 1) < _SAME_NAMEPLATE:
            self.models.profiles[array] = self.previous.profiles[array]
            model["level"], model["efficiency"], model["v_usual"] = last["level"], last["efficiency"], last["v_usual"]
        if remembered and (
            model["kind"] < last["kind"] or np.isnan(model["pdc0"])
        ):  # a long fault leaves nothing newer
            self.models.fits[array], self.models.profiles[array] = last, self.previous.profiles[array]
            self.samples[array] = self.previous.own_samples(array)

        series = np.ascontiguousarray(series[:, -self.recent :])
        samples = self.samples.get(array, self.models.samples)
        shares = _own_shares(corrected[-self.recent :], series[_LIGHT], model, samples, self.rules)
        shares[bad_days(shares, self.settings.usual.bad_day, self.settings.usual.doubtful_day)] = np.nan
        profile = self.models.profiles[array]
        learn_spread(self._learn(shares, array, m.OWN)[0], self.first, profile, m.OWN_SPREAD, self.rules)
        learn_centre(
            np.maximum(series[_LIGHT], 1) / np.float32(STC_IRRADIANCE), self.first, _BRIGHT_DAY, profile, m.CLEAR
        )
        return series

    def _medians(self, block: np.ndarray, start: int, leave_out: bool) -> np.ndarray:
        return peers_medians(block, self.fleet.specs[start : start + len(block)], start, leave_out)

    def block(self, start: int, stop: int) -> None:
        arrays, usual, profiles = range(start, stop), self.settings.usual, self.models.profiles
        series, fits = [self._own(array) for array in arrays], self.models.fits
        output = np.stack([own[_POWER] for own in series]) / self.models.fits["pdc0"][start:stop, None]

        # Last night's levels keep the reference steady when an array drops out of it.
        levels = np.nan_to_num(self.models.fits["level"][start:stop, None], nan=1.0)
        levels /= self._medians(levels, start, leave_out=False)
        reference = self._medians(output / levels, start, leave_out=False)
        ratios = np.where(reference >= usual.min_output, output / reference, np.float32("nan"))
        for row, array in enumerate(arrays):
            bad = bad_days(ratios[row], usual.bad_day, usual.doubtful_day)
            ratios[row, bad] = series[row][_POWER, bad] = np.nan
            ratios[row], level = self._learn(ratios[row], array, m.PEER)
            fits["level"][array] = fits["level"][array] if np.isnan(level) else level
        ratios /= self._medians(ratios, start, leave_out=True)
        alone = self.fleet.specs["peers_stop"][start:stop] - self.fleet.specs["peers_start"][start:stop] == 1
        fits["level"][start:stop][alone] = np.nan

        volts = np.empty_like(output)
        for row, array in enumerate(arrays):
            learn_spread(ratios[row], self.first, profiles[array], m.PEER_SPREAD, self.rules)
            spec = self.fleet.specs[array]
            pair = spec["peers_stop"] - spec["peers_start"] == 2
            allow_for_sky(profiles[array], reference[row], pair, self.first, self.rules)
            if np.isnan(series[row][_LIGHT]).all():
                learn_centre(
                    implied_irradiance(reference[row]) / STC_IRRADIANCE, self.first, 0.9, profiles[array], m.CLEAR
                )
            own = _voltages(series[row], reference[row], self.fleet.specs[array], self.models.fits[array], self.rules)
            volts[row] = self._learn(own, array, m.VOLT)[0]
        weather = self._medians(volts, start, leave_out=True)
        for row, array in enumerate(arrays):
            _less_weather(volts[row], weather[row], series[row])
            learn_spread(volts[row], self.first, profiles[array], m.VOLT_SPREAD, self.rules)


def fit_witness(
    fleet: Fleet, history: History, as_of: int, spans: Sequence[Span], previous: Models, settings: Settings
) -> Models:
    by_array = defaultdict(list)
    for span in spans:
        by_array[span.plant_id, span.array_id].append(span)
    fit = _Fit(fleet, history, as_of, by_array, previous, settings)
    with np.errstate(all="ignore"):
        for start, stop in fleet.blocks():
            if fleet.is_string[start]:
                fit_strings(fleet, history, slice(start, stop), by_array, previous, fit.models, settings)
            else:
                fit.block(start, stop)
    return fit.models.with_samples(fit.samples)
