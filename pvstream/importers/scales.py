"""The unit of each column: as the file states it, checked against the values, or told from them."""

from collections import Counter, defaultdict

import numpy as np

from pvstream.importers.advice import Doubt, Flag
from pvstream.importers.devices import Candidate, by_device
from pvstream.importers.sample import STEADY_SCATTER, Sample, peak, ratio, thousands
from pvstream.sheets.units import Unit, kind_of, units_of

_LEAST_WATTS, _MOST_WATTS = 2, 50e6  # what one array can peak at, unless a nameplate says otherwise
FAINT_WATTS = 50
"""Less than one small module makes."""
_LARGEST_USUAL_KW = 2000
_MOST_PLAIN_AMPS = 1000
_USUAL_OF_NAMEPLATE = 0.3  # midway, by factors, between a dull day's peak and a bright one's
_AC_CURRENTS = ("i_ac", "i_ac_1", "i_ac_2", "i_ac_3")

# The weight of each witness to a power's unit. Voltage × current overrules a label, as do a counter and a nameplate.
_BY_LABEL, _BY_VOLT_AMPS, _BY_COUNTER, _BY_NAMEPLATE, _BY_BARE_COUNTER = 1.0, 1.4, 0.6, 0.6, 0.1
# A witness counts if what it leaves unexplained, beside a power of 1000, is within these.
_VOLT_AMPS_REST, _COUNTER_REST, _NAMEPLATE_REST, _ENERGY_REST = (0.3, 1.5), (0.7, 1.4), (0.1, 15), (0.5, 2)
_WATTS_PER_VOLT_MILLIAMP = (3e-4, 4e-3)

_SUN_IN_KW, _LEAST_SUN_IN_W = (0.15, 1.7), 5  # the peak of an irradiance, per m²
_NOISE_SCATTER = 0.6  # of a dead sensor against the power
_KELVINS = (230, 350)
_MOST_AIR_CELSIUS, _MOST_MODULE_CELSIUS = 45, (65, 90)  # the air's median; a module's median and its top tenth
_FREEZING_FAHRENHEIT = 32
_AC_OF_VOLT_AMPS, _DC_OF_AC, _TENFOLD = (0.7, 1.15), (0.95, 1.3), (9.5, 12)
_LEAST_REVERSED = {"v_dc": 50, "i_dc": 1}  # V and A: more than an idle input's offset
_LEAST_REVERSED_WATTS, _LEAST_REVERSED_OF_NAMEPLATE = 100, 0.05  # more than an inverter draws at night


def _within(value: float, bounds: tuple[float, float]) -> bool:
    return bool(bounds[0] < value < bounds[1])


def _reverse(each: Candidate, least: float) -> bool:
    """Turn the sign of a column that is negative by day, by over `least`. Returns whether it did."""
    unit, low = each.unit or units_of(kind_of(str(each.field)))[0], peak(-each.values)
    if low <= max(10 * peak(each.values), least / unit.factor) or low <= 3 * np.nanmin(abs(each.values)):
        return False
    each.unit = unit._replace(name=f"-1 {unit.name}", factor=-unit.factor)
    return True


def _unit(kind: str, factor: float) -> Unit | None:
    return next((unit for unit in units_of(kind) if np.isclose(unit.factor, factor)), None)


def _of(group: list[Candidate], *fields: str) -> list[Candidate]:
    return [each for each in group if each.field in fields]


def _total(columns: list[Candidate], scaled: bool = True) -> np.ndarray:
    return np.nansum([each.scaled if scaled else each.values for each in columns], axis=0)


def _volt_amps(group: list[Candidate]) -> tuple[np.ndarray, str] | None:
    for volts, amps in (_of(group, "v_dc"), _of(group, "i_dc")), (_of(group, "v_ac"), _of(group, "i_ac", "i_ac_1")):
        if volts and amps:
            if not amps[0].unit and peak(amps[0].values) > _MOST_PLAIN_AMPS:
                continue  # kW with A, or W with mA
            product = np.fmax.reduce([each.scaled for each in volts]) * _total(amps)
            if peak(product):
                return product, f"{volts[0].key} × {amps[0].key}"
    return None


class Scales:
    """Gives units to one table's columns. `settled` are those whose unit the user gave."""

    def __init__(self, sample: Sample, source: str, nameplate: float | None, settled: set[Candidate]) -> None:
        self._sample, self._source, self._nameplate, self._settled = sample, source, nameplate, settled
        self._corrected: dict[Unit, Unit] = {}
        self.notes: dict[str, str] = {}
        self.warnings: dict[str, str] = {}

    def _set(self, columns: list[Candidate], unit: Unit, why: str, sure: bool = True) -> None:
        for each in (c for c in columns if c not in self._settled and c.unit != unit):
            if each.unit:
                self._corrected[each.unit] = unit
                said = f"{each.key} is labelled {each.unit.name} but read as {unit.name}: {why}."
                self.warnings.setdefault(f"{each.field} {unit.name}", f"{said} To overrule it, edit the mapping.")
            elif why:
                (self.notes if sure else self.warnings).setdefault(
                    str(each.field), f"{each.key} is in {unit.name}: {why}."
                )
            each.unit = unit

    def _power_votes(self, powers: list[Candidate], group: list[Candidate]) -> list[tuple[float, float, str]]:
        """Each as the W in a unit, its weight and its reason."""
        power, votes = abs(_total(powers, scaled=False)), []
        if powers[0].unit:
            votes.append((powers[0].unit.factor, _BY_LABEL, ""))
        if found := _volt_amps(group):
            factor, rest = thousands(1 / ratio(power, found[0])[0])
            votes += [(factor, _BY_VOLT_AMPS, f"so it follows {found[1]}")] if _within(rest, _VOLT_AMPS_REST) else []
        for counter in _of(group, "energy_total"):
            factor, rest = thousands(self._sample.counted(counter.column, power) * 1000)
            if _within(rest, _COUNTER_REST) and counter.unit:
                votes.append((factor * counter.unit.factor, _BY_COUNTER, f"so it adds up to {counter.key}"))
            elif _within(rest, _COUNTER_REST) and (factor == 1 or peak(power) < _LARGEST_USUAL_KW):
                why = f"so it adds up to {counter.key}, taken to be in kWh. If not, pass --power-unit"
                votes.append((factor, _BY_BARE_COUNTER, why))
        if self._nameplate and peak(power):
            factor, rest = thousands(_USUAL_OF_NAMEPLATE * self._nameplate / peak(power))
            votes += [(factor, _BY_NAMEPLATE, "so it fits the nameplate")] if _within(rest, _NAMEPLATE_REST) else []
        return votes

    def _power(self, powers: list[Candidate], group: list[Candidate]) -> bool:
        top, weights = peak(abs(_total(powers, scaled=False))), defaultdict[float, float](float)
        if powers[0] in self._settled or (not top and powers[0].unit):
            return True
        votes = [vote for vote in self._power_votes(powers, group) if _unit("power", vote[0])]
        most = max(_MOST_WATTS, 2 * (self._nameplate or 0))
        for factor, weight, _ in votes:
            weights[factor] += weight if top * factor <= most or powers[0].has("meter", "total") else 0
        stated = powers[0].unit
        if (
            stated
            and not any(weights.values())
            and _LEAST_WATTS < top * stated.factor / 1000 <= most
            and stated.factor > 1
        ):
            votes.append((stated.factor / 1000, 1, f"no array makes {top:,.0f} {stated.name}"))
            weights[stated.factor / 1000] += 1
        if not any(weights.values()):
            return stated is not None
        factor = max(weights, key=weights.__getitem__)
        _, weight, why = max(vote for vote in votes if vote[0] == factor)
        why = why or next((vote[2] for vote in votes if vote[0] == factor and vote[2]), "")
        self._set(powers, _unit("power", factor) or units_of("power")[0], why, weight > _BY_BARE_COUNTER)
        return True

    def _like_power(self, columns: list[Candidate], power: np.ndarray | None) -> None:
        """DC power, a limit or a total: in the unit that brings it nearest to the AC power."""
        for each in columns:
            top = peak(_total(columns, scaled=False))
            near = _unit("power", thousands(peak(power) / top)[0]) if power is not None and top else None
            if near and (each.unit is None or (each.field != "p_limit" and near != each.unit)):
                self._set([each], near, "" if each.unit is None else "so it is near the AC power")
            each.unit = each.unit or units_of("power")[0]

    def _energy(self, each: Candidate, power: np.ndarray | None) -> None:
        if power is not None and each.field == "energy_total":
            factor, rest = thousands(1 / self._sample.counted(each.column, power / 1000))
            if (unit := _unit("energy", factor)) and _within(rest, _ENERGY_REST):
                self._set([each], unit, "" if each.unit is None else "so it matches the power")
        elif each.unit is None and self._nameplate:
            flow = each.values if each.field == "energy_interval" else self._sample.gains(each.column)
            usual_kwh = _USUAL_OF_NAMEPLATE * self._nameplate / 1000 * self._sample.hours
            factor = thousands(usual_kwh / max(peak(flow), 1e-9))[0]
            if unit := _unit("energy", factor):
                self._set([each], unit, "so it fits the nameplate")
        if each.unit is None and power is None:
            flags = [Flag("column", f"{each.key}={each.field}:{unit.name}") for unit in units_of("energy")]
            raise Doubt(f"{self._source} does not say the unit of {each.key}", flags, "give the nameplate as --pdc0")
        self._set([each] * (each.unit is None), units_of("energy")[0], "by custom, as nothing tells", sure=False)

    def _currents(self, group: list[Candidate], power: np.ndarray) -> None:
        for volts, amps in (_of(group, "v_dc"), _of(group, "i_dc")), (_of(group, "v_ac"), _of(group, *_AC_CURRENTS)):
            if (
                volts
                and amps
                and _within(ratio(power, volts[0].scaled * _total(amps, scaled=False))[0], _WATTS_PER_VOLT_MILLIAMP)
            ):
                self._set(amps, units_of("current")[1], "so it gives the power")

    def _light(self, each: Candidate, brightest: float, power: np.ndarray | None) -> None:
        alive = power is None or not ratio(each.values, power)[1] > _NOISE_SCATTER
        small = peak(each.values) > _SUN_IN_KW[0] and brightest < _SUN_IN_KW[1]
        if small and alive and (each.unit is None or each.unit.factor == 1):
            self._set([each], units_of("irradiance")[1], f"it peaks at {peak(each.values):.2f}")
        elif peak(each.values) > _LEAST_SUN_IN_W or each.unit is None:
            self._set([each], units_of("irradiance")[0], f"it peaks at {peak(each.values):,.0f}" if each.unit else "")

    def _temperature(self, each: Candidate, group: list[Candidate]) -> None:
        celsius, fahrenheit, kelvin = units_of("temperature")
        held = each.values[~np.isnan(each.values)]
        if not held.size:
            each.unit = each.unit or celsius
            return
        air = [np.nanmedian(c.values) for c in _of(group, "temp_air") if peak(c.values)]
        warm = (np.quantile(held, [0.5, 0.9]) > _MOST_MODULE_CELSIUS).any()
        too_warm = min(air) > _MOST_AIR_CELSIUS if air else warm and each.field == "temp_module"
        if _within(np.median(held), _KELVINS):
            self._set([each], kelvin, f"it is about {np.median(held):.0f}")
        elif each.unit is None and too_warm and each.field != "temp_inverter":
            self._set([each], fahrenheit, "it is too warm for °C", sure=False)
        elif each.unit == fahrenheit and self._corrected and air and max(air) < _FREEZING_FAHRENHEIT:
            self._set(
                [each], celsius, "the labels are wrong about other columns too, and in °F the air would stay frozen"
            )
        each.unit = each.unit or celsius

    def _compare(self, group: list[Candidate]) -> None:
        ac, dc = _of(group, "p_ac"), _of(group, "p_dc")
        times, scatter = ratio(_total(dc), _total(ac)) if ac and dc else (np.nan, np.nan)
        share = ratio(_total(ac), found[0])[0] if ac and _of(group, "i_dc") and (found := _volt_amps(group)) else 1
        if share > 0 and not _within(share, _AC_OF_VOLT_AMPS) and _of(group, "v_dc"):
            said = f"{ac[0].key} is {share:.1f} times DC voltage × current, so those are likely of a part of the array"
            self.warnings.setdefault("inputs", f"{said}, or in other units. Check the v_dc and i_dc above.")
        if scatter > STEADY_SCATTER:
            said = f"{ac[0].key} does not keep step with {dc[0].key}, as if a battery or a load lay between"
            self.warnings.setdefault("dc", f"{said}. To judge the array by its own, pass --column '{dc[0].key}=p_ac'.")
        if times > 0 and not _within(times, _DC_OF_AC):
            cause = ", so it is likely logged tenfold" if _within(times, _TENFOLD) else ""
            said = f"{dc[0].key} is {times:.1f} times {ac[0].key}, where an inverter gives about 1.03{cause}"
            self.warnings.setdefault("dc", f"{said}. Only {ac[0].key} is imported: check that it is the whole output.")

    def _outputs(self, outputs: dict[str, list[Candidate]], groups: dict[str, list[Candidate]]) -> None:
        """A power whose unit nothing tells has that of most others."""
        unsure = [name for name, powers in outputs.items() if powers and not self._power(powers, groups[name])]
        known = Counter(powers[0].unit for powers in outputs.values() if powers and powers[0].unit)
        for name in unsure:
            if not known:
                top, key = peak(outputs[name][0].values), outputs[name][0].key
                cause = f"{self._source} does not say whether {key}, which peaks at {top:,.4g}, is in W or kW"
                raise Doubt(cause, [Flag("power-unit", unit) for unit in ("W", "kW")], "give the nameplate as --pdc0")
            self._set(outputs[name], known.most_common(1)[0][0], "")
        found = [c for powers in outputs.values() for c in powers if c not in self._settled]
        least = _LEAST_REVERSED_OF_NAMEPLATE * self._nameplate if self._nameplate else _LEAST_REVERSED_WATTS
        for each in [c for c in found if _reverse(c, least)][:1]:
            self.warnings["sign"] = f"{each.key} counts output as negative, so its sign is turned."
        if 0 < (top := max((peak(c.scaled) for c in found), default=0)) < FAINT_WATTS:
            self.warnings["faint"] = f"{found[0].key} peaks at only {top:.3g} W. If it is in kW, pass --power-unit kW."

    def _beside_output(self, group: list[Candidate], output: list[Candidate]) -> None:
        power = _total(output) if output else None
        for field in ("p_dc", "p_limit"):
            self._like_power([c for c in _of(group, field) if c not in output], power)
        for each in _of(group, "energy_total", "energy_interval"):
            self._energy(each, power)
        if power is not None:
            self._currents(group, power)
        for each in _of(group, "poa_global"):
            self._light(each, max(peak(c.values) for c in _of(group, "poa_global") if c.unit == each.unit), power)
        for each in _of(group, "temp_air", "temp_module", "temp_inverter"):
            self._temperature(each, group)
        for each in group:
            each.unit = each.unit or next(iter(units_of(kind_of(str(each.field)))), None)

    def settle(self, candidates: list[Candidate]) -> None:
        for each in (c for c in _of(candidates, *_LEAST_REVERSED) if c not in self._settled):
            if _reverse(each, _LEAST_REVERSED[str(each.field)]):
                self.notes.setdefault("sign", f"{each.key} is negative by day, so its sign is turned.")
        groups = by_device([each for each in candidates if each.field])
        outputs = {name: _of(group, "p_ac") or _of(group, "p_dc") for name, group in groups.items()}
        self._outputs(outputs, groups)
        whole = [c for powers in outputs.values() for c in powers]
        for total in _of(candidates, "p_total"):
            self._like_power([total], _total(whole) if whole else None)
        for name, group in groups.items():
            self._beside_output(group, outputs[name])
            self._compare(group)
