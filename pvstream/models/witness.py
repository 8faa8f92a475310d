"""The default method's fit: the RA model at 25 °C and the profiles by time of day, from healthy readings only."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvstream.compiled import Record, as_record, compiled, where
from pvstream.flags.power import BATTERY_MINUTES, MOST_OUTPUT, exceeds_light, is_from_battery, is_limited
from pvstream.models import model as m
from pvstream.models.arrays import first_columns, fit_array, model_power, shared_voltage, usual_electrics
from pvstream.models.health import Span, leave_out_bad_days
from pvstream.models.history import History, Series
from pvstream.models.model import Models
from pvstream.models.profile import allow_for_sky, learn_centre, learn_shares, learn_spread, peers_medians
from pvstream.models.ra import steady_points
from pvstream.models.robust import quantile
from pvstream.models.strings import fit_strings
from pvstream.physics.power import STC_IRRADIANCE, TYPICAL_EFFICIENCY, heat_factor, implied_irradiance, nameplate
from pvstream.physics.sun import sun_height
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY
from pvstream.settings import Settings
from pvstream.stats import known_or

_BLANK = np.float32("nan")
_BATTERY_MINUTES = 3 * BATTERY_MINUTES  # in the whole window
_GOOD_LIGHT = 400  # W/m² in which the array ratio shows whether a day was bad; tuned
_STRETCH = 32  # ticks that are passed over together where none has both power and light, as at night
_SAME_NAMEPLATE = 0.01  # share by which a nameplate may change before the profiles are learned afresh; ours
_BRIGHT_DAY = 0.9  # the quantile of the irradiance at each time of day that stands for a clear sky; ours


@compiled
def _leave_out_battery(series: Series, first: int, plant: Record, rating: float) -> None:
    """An array with a battery behind its inverter is learned by its DC power, as it is judged."""
    power, volts, amps, suspects, minutes = series.p_ac, series.v_dc, series.i_dc, 0, 0
    for column in range(len(power)):  # a quick count, as most arrays have none
        suspects += is_from_battery(power[column], volts[column] * amps[column], -90.0, rating)
    for column in range(1, len(power) if suspects * TICK_MINUTES >= _BATTERY_MINUTES else 0):
        p_dc = volts[column] * amps[column]
        if is_from_battery(power[column], p_dc, -90.0, rating) and power[column] != power[column - 1]:
            elevation = sun_height(first + column, plant.latitude, plant.longitude)[0]
            minutes += TICK_MINUTES * is_from_battery(power[column], p_dc, elevation, rating)
    for column in range(len(power) if minutes >= _BATTERY_MINUTES else 0):
        power[column] = TYPICAL_EFFICIENCY * volts[column] * amps[column]


@compiled
def _clean(series: Series, spec: Record, pdc0: float, rules: Record) -> np.ndarray:
    """Blank what the readings themselves show to be no guide. Returns power at 25 °C, for the ticks with irradiance.

    The inner loops choose between values and do not branch, so the processor takes several ticks at once.
    """
    power, light, pac0, gamma, zero = series.p_ac, series.poa_global, spec.pac0, spec.gamma_pdc, rules.zero_output
    limit, temp_module, temp_air = series.p_limit, series.temp_module, series.temp_air
    for column in range(len(power)):
        output = power[column] / pdc0
        usable = (zero < output) & (output < MOST_OUTPUT) & ~is_limited(power[column], limit[column], pac0, pdc0)
        power[column] = where(usable, power[column], _BLANK)
    corrected, ratio = np.full(len(power), _BLANK), np.full(len(power), _BLANK)
    for start in range(0, len(power), _STRETCH):
        stretch, lit = range(np.uintp(start), np.uintp(min(start + _STRETCH, len(power)))), False
        for at in stretch:
            lit |= not math.isnan(power[at] + light[at])
        if not lit:
            continue
        for at in stretch:
            light[at] = where(exceeds_light(power[at], light[at], pdc0), _BLANK, light[at])
        for at in stretch:
            heat = heat_factor(temp_module[at], temp_air[at], light[at], gamma)
            share = power[at] / pdc0 / heat / light[at] * STC_IRRADIANCE
            corrected[at], ratio[at] = power[at] / heat, where(light[at] > _GOOD_LIGHT, share, np.nan)
    leave_out_bad_days(ratio, 2 * rules.bad_day, 1.0, (corrected, power))  # RA moves with the season
    return corrected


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
def _voltages(series: Series, siblings: np.ndarray, spec: Record, model: Record, rules: Record) -> np.ndarray:
    """Voltage at 25 °C over `v_usual`. Sets that and the efficiency."""
    volts, values, ratios = np.full(len(siblings), _BLANK), np.empty(len(siblings)), np.empty(len(siblings))
    power, v_dc, i_dc, least = series.p_ac, series.v_dc, series.i_dc, rules.min_output / 2 * model.pdc0
    count = paired = 0
    for column in range(len(siblings)):
        if v_dc[column] > 0 and power[column] > least:
            light = series.poa_global[column]
            light = implied_irradiance(siblings[column]) if math.isnan(light) else light
            heat = heat_factor(series.temp_module[column], series.temp_air[column], light, spec.gamma_pdc)
            volts[column] = values[count] = v_dc[column] / heat
            count += not math.isnan(heat)
            if i_dc[column] > 0:
                ratios[paired] = power[column] / v_dc[column] / i_dc[column]
                paired += 1
    if count > 0:
        model.v_usual, model.efficiency = quantile(values, count, 0.5), quantile(ratios, paired, 0.5)
    volts /= model.v_usual
    return volts


@compiled
def _less_weather(shares: np.ndarray, siblings: np.ndarray, series: Series) -> None:
    for column in range(len(shares)):
        shares[column] /= shared_voltage(siblings[column], series.temp_module[column], series.temp_air[column])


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

    def _series(self, array: int) -> Series:
        """The array's window, less what came before its `relearn_from` and what alarms covered."""
        first, spec = self.as_of - self.window, self.fleet.specs[array]
        series, start = self.history.series(array, first, self.as_of), self.starts[array] + self.history.first - first
        series.p_ac[:start] = np.nan
        rating = np.fmax(spec["pdc0"], self.previous.fits["pdc0"][array])
        _leave_out_battery(series, first, self.fleet.plants[spec["plant"]], rating)
        series.p_ac[:start] = series.poa_global[:start] = np.nan
        plant_id, array_id = self.names[array]
        for span in self.spans.get((plant_id, array_id), []) + self.spans.get((plant_id, None), []):
            spoilt = series.poa_global if span.irradiance else series.p_ac
            spoilt[max(0, span.start - first) : max(0, span.stop - first)] = np.nan
        return series

    def _remembered(self, array: int) -> bool:
        """Whether last night's model still stands for this array."""
        last, relearn = self.previous.fits[array], self.fleet.specs["relearn_from"][array]
        return len(self.previous.profiles) > 0 and last["pdc0"] > 0 and not last["window_start"] < relearn <= self.as_of

    def _own(self, array: int) -> Series:
        """Fit the array's own model and its profile. Returns its healthy recent readings."""
        model, spec, series = self.models.fits[array], self.fleet.specs[array], self._series(array)
        last, remembered = self.previous.fits[array], self._remembered(array)
        pdc0 = last["pdc0"] if remembered and last["kind"] == m.RA and np.isnan(spec["pdc0"]) else spec["pdc0"]
        model["pdc0"] = nameplate(pdc0, series.p_ac, series.poa_global)
        model["window_start"], model["window_end"] = self.history.first + self.starts[array], self.as_of
        corrected, light = _clean(series, spec, model["pdc0"], self.rules), series.poa_global
        columns = steady_points(corrected, light, 0, len(light), self.ra_rules)
        knn_from = (columns[-1] if len(columns) else 0) - round(self.settings.knn.days * TICKS_PER_DAY)
        if (samples := fit_array(corrected, light, columns, model, self.ra_rules, knn_from)) is not None:
            self.samples[array] = samples
        if len(columns) == 0 and (series.p_ac > 0).any():
            model["status"] = m.NO_IRRADIANCE
        usual_electrics(series.i_dc, series.v_dc, light, columns, model)
        if remembered and abs(model["pdc0"] / last["pdc0"] - 1) < _SAME_NAMEPLATE:
            self.models.profiles[array] = self.previous.profiles[array]
            model["level"], model["efficiency"], model["v_usual"] = last["level"], last["efficiency"], last["v_usual"]
        if remembered and (
            model["kind"] < last["kind"] or np.isnan(model["pdc0"])
        ):  # a long fault leaves nothing newer
            self.models.fits[array], self.models.profiles[array] = last, self.previous.profiles[array]
            self.samples[array] = self.previous.own_samples(array)

        series, profile, usual = series.last(self.recent), self.models.profiles[array], self.settings.usual
        samples = self.samples.get(array, self.models.samples)
        shares = _own_shares(corrected[-self.recent :], series.poa_global, model, samples, self.rules)
        leave_out_bad_days(shares, usual.bad_day, usual.doubtful_day, ())
        learn_shares(shares, self.first, profile, m.OWN)
        learn_spread(shares, self.first, profile, m.OWN_SPREAD, self.rules)
        light = np.maximum(series.poa_global, 1) / np.float32(STC_IRRADIANCE)
        learn_centre(light, self.first, _BRIGHT_DAY, profile, m.CLEAR)
        return series

    def _medians(self, block: np.ndarray, start: int, leave_out: bool) -> np.ndarray:
        if len(block) == 1:
            return np.full_like(block, np.nan) if leave_out else block.copy()
        return peers_medians(block, self.fleet.specs[start : start + len(block)], start, leave_out)

    def block(self, start: int, stop: int) -> None:
        arrays, usual, profiles = range(start, stop), self.settings.usual, self.models.profiles
        series, fits = [self._own(array) for array in arrays], self.models.fits
        output = np.stack([own.p_ac for own in series]) / self.models.fits["pdc0"][start:stop, None]

        # Last night's levels keep the reference steady when an array drops out of it.
        levels = known_or(fits["level"][start:stop, None], 1.0)
        levels /= self._medians(levels, start, leave_out=False)
        reference = self._medians(output / levels, start, leave_out=False)
        ratios = np.where(reference >= usual.min_output, output / reference, _BLANK)
        for row, array in enumerate(arrays):
            leave_out_bad_days(ratios[row], usual.bad_day, usual.doubtful_day, (series[row].p_ac,))
            level = learn_shares(ratios[row], self.first, profiles[array], m.PEER)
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
            if np.isnan(series[row].poa_global).all():
                light = implied_irradiance(reference[row]) / STC_IRRADIANCE
                learn_centre(light, self.first, _BRIGHT_DAY, profiles[array], m.CLEAR)
            volts[row] = _voltages(series[row], reference[row], spec, fits[array], self.rules)
            learn_shares(volts[row], self.first, profiles[array], m.VOLT)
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
