"""The digital twin: a single-diode array and an inverter, calibrated to each array's healthy days.

Datasheets are seldom at hand and arrays age, so the diode's parameters come from the readings. Near its maximum power
point the single-diode equation (De Soto et al., 2006) is linear in them:

    V / V_stc = v0 + beta (T - 25) + a (T / T_stc) ln(G / G_stc) - Rs (G / G_stc)

where `a` is the modified ideality factor and `Rs` the series resistance, both per unit. The inverter loses a constant,
a linear and a square term of its load (Schmidt and Sauer, 1996), and warms with that loss.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from pvstream.physics.power import MILD_AIR, STC_IRRADIANCE, STC_TEMPERATURE, TYPICAL_RATIO, cell_temperature, nameplate
from pvstream.prognosis import robust
from pvstream.prognosis.days import PHASES, Days

_KELVIN = 273.15
_SENSOR_OFF = 1.35  # the sensor is set aside when the siblings' power disagrees with it by this factor
_COOLING = 0.6  # the share of an inverter's heat that is left after a quarter of an hour
_POINTS = 320
"""How many of an array's points calibrate it."""

IDEALITY, RESISTANCE = 0.045, 0.08  # typical of crystalline silicon, per unit


@dataclass(frozen=True)
class Conditions:
    """What the twin is driven by, as arrays × days × slots."""

    days: Days
    pdc0: np.ndarray

    @cached_property
    def load(self) -> np.ndarray:
        return self.days["p_ac"] / self.pdc0

    @cached_property
    def dc_load(self) -> np.ndarray:
        return self.days["v_dc"] * self.days["i_dc"] / self.pdc0

    @cached_property
    def inverter_load(self) -> np.ndarray:
        """The load of the whole inverter, which all its inputs share."""
        load = self.load.copy()
        for arrays in self.days.layout.shared:
            load[arrays] = robust.mean(load[arrays], 0)
        return load

    @cached_property
    def sun(self) -> np.ndarray:
        """Irradiance in kW/m². Where the sensor is missing or plainly wrong, what the siblings' power implies."""
        sensor, layout = self.days["poa_global"] / STC_IRRADIANCE, self.days.layout
        implies = robust.where(self.load > 0.005, self.load / TYPICAL_RATIO)
        by_two, by_three = (robust.where(~layout.alone[:, None, None], layout.consensus(implies, n)) for n in (2, 3))
        sun = np.where(np.isnan(sensor) | (sensor > _SENSOR_OFF * by_three), by_three, sensor)
        return np.where(_SENSOR_OFF * sun < by_two, by_two, sun).clip(min=1e-3)  # no fault makes an array too bright

    @cached_property
    def air(self) -> np.ndarray:
        return np.nan_to_num(self.days["temp_air"], nan=MILD_AIR)

    @cached_property
    def warmth(self) -> np.ndarray:
        """The cells' °C above 25. It is estimated wherever the air is measured, as module sensors come loose."""
        air = self.days["temp_air"]
        module = robust.where(np.isnan(air), self.days["temp_module"])
        return cell_temperature(module, air, STC_IRRADIANCE * self.sun) - STC_TEMPERATURE

    @cached_property
    def terms(self) -> dict[str, list[np.ndarray]]:
        """What each of the twin's equations is linear in, after its constant."""
        log_sun, load = np.log(self.sun), self.inverter_load.clip(0.02, 2)
        stored = lfilter([1 - _COOLING], [1, -_COOLING], np.nan_to_num(load)).astype(np.float32)
        return {
            "power": [self.warmth, log_sun, self.sun],
            "current": [self.warmth, log_sun],
            "voltage": [self.warmth, log_sun * (1 + self.warmth / (STC_TEMPERATURE + _KELVIN)), -self.sun],
            "efficiency": [-1 / load, -load],
            "heat": [self.air, stored, stored**2],
            "grid": [load],
            "balance": [],
        }

    @cached_property
    def measured(self) -> dict[str, np.ndarray]:
        """The left side of each equation that the plant has the signals for."""
        days, sides = self.days, {}
        if "p_ac" in days.values:
            sides["power"] = self.load / self.sun
        if "i_dc" in days.values:
            sides["current"] = days["i_dc"] / self.sun
        if "v_dc" in days.values:
            sides["voltage"] = days["v_dc"]
        if {"p_ac", "i_dc", "v_dc"} <= set(days.values):
            sides["efficiency"] = self.load / robust.where(self.dc_load > 0.01, self.dc_load)
        if "temp_inverter" in days.values:
            sides["heat"] = days["temp_inverter"]
        if "v_ac" in days.values:
            sides["grid"] = days["v_ac"]
        if set(PHASES) <= set(days.values):
            phases = np.stack([days[name] for name in PHASES])
            sides["balance"] = phases.min(0) / robust.where(phases.max(0) > 0, phases.max(0))
        return sides


# Each equation's prior and its leeway, for the constant and then each term; and the error of one point.
_PRIORS: dict[str, tuple[list[float], list[float], float]] = {
    "power": ([1, -0.004, 0.03, 0], [1, 0.001, 0.03, 0.03], 0.05),
    "current": ([1, 0.0005, 0], [1, 0.0005, 0.03], 0.05),
    "voltage": ([1.1, -0.004, IDEALITY, RESISTANCE], [1, 0.001, 0.015, 0.04], 0.03),
    "efficiency": ([1, 0.005, 0.02], [1, 0.02, 0.1], 0.01),
    "heat": ([5, 1, 15, 10], [50, 0.3, 50, 20], 5),
    "grid": ([1, 0], [1, 0.03], 0.02),
    "balance": ([1], [1], 0.01),
}


def nameplates(days: Days, reference: np.ndarray) -> np.ndarray:
    """The registry's, or else what the power on the reference days implies."""
    power, light = (robust.by_array(robust.where(reference, days[name])) for name in ("p_ac", "poa_global"))
    found = np.array(list(map(nameplate, days.layout.fleet.specs["pdc0"], power, light)), np.float32)
    return found[:, None, None]


@dataclass(frozen=True)
class Twin:
    units: dict[str, np.ndarray]
    """For each equation, each array's usual value, by which the equation is made per unit."""
    coefficients: dict[str, np.ndarray]

    @classmethod
    def calibrated(cls, conditions: Conditions, healthy: np.ndarray) -> "Twin":
        units, coefficients = {}, {}
        places = robust.evenly(robust.by_array(healthy), _POINTS)
        rows = (np.arange(len(healthy))[:, None], *np.unravel_index(places, healthy.shape[1:]))
        for name, side in conditions.measured.items():
            target = robust.where(healthy[rows], side[rows])
            usual = np.ones(len(target), np.float32) if name == "heat" else robust.median(target)
            units[name] = robust.where(usual > 0, usual)
            terms = np.stack([np.ones_like(target), *(term[rows] for term in conditions.terms[name])], -1)
            coefficients[name] = robust.regress(terms, target / units[name][:, None], *_PRIORS[name])
        return cls(units, coefficients)

    def expected(self, name: str, conditions: Conditions) -> np.ndarray:
        constant, *slopes = self.coefficients[name].T[..., None, None]
        terms = (slope * term for slope, term in zip(slopes, conditions.terms[name], strict=True))
        return self.units[name][:, None, None] * sum(terms, constant)

    def ratios(self, conditions: Conditions) -> dict[str, np.ndarray]:
        """Measured over expected. For the inverter's heat, 1% stands for 1 °C."""
        ratios = {}
        for name, side in conditions.measured.items():
            expected = self.expected(name, conditions)
            ratios[name] = (
                1 + (side - expected) / 100 if name == "heat" else side / robust.where(expected > 0, expected)
            )
        return ratios

    @property
    def diode(self) -> tuple[np.ndarray, np.ndarray]:
        """Each array's ideality factor and series resistance, per unit, within what physics allows."""
        ideality, resistance = self.coefficients["voltage"][:, 2:].T
        return np.nan_to_num(ideality, nan=IDEALITY).clip(0.03, 0.09), np.nan_to_num(resistance).clip(0.02, 0.2)
