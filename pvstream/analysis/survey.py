"""Which readings can be believed, and which show an array in health. It takes no model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pvstream.analysis.blocks import (
    among_siblings,
    by_slot,
    daily_ratio,
    known_or,
    quantile,
    recent,
    slot_of,
)
from pvstream.analysis.cover import PARTIAL, STOPPED, Cover
from pvstream.analysis.plant import Plant
from pvstream.physics.power import STC_IRRADIANCE
from pvstream.settings import Settings

GOOD_LIGHT = 0.3  # suns, of 1000 W/m²
_SHADE_LIGHT = 0.15
_AT_LIMIT = 0.985
_MOST_POWER = 2.0  # times the nameplate
_HEATING, _MILD_AIR, _TYPICAL_GAMMA = 30.0, 20.0, -0.004  # as the detector's, with the heating for each sun


class Warming(NamedTuple):
    """Arrays × days: the inverter stands `idle + slope × load` °C over the air. A load of 1 is the array's rating."""

    slope: np.ndarray
    idle: np.ndarray
    load: np.ndarray
    """The day's mean."""


class Survey:
    """Every attribute is arrays × ticks unless it says otherwise."""

    def __init__(self, plant: Plant, cover: Cover, settings: Settings) -> None:
        self.plant, self.cover, self.settings = plant, cover, settings
        self.pdc0, self.pac0, gamma = (plant.fleet.specs[name][:, None] for name in ("pdc0", "pac0", "gamma_pdc"))
        self.watched = plant.ticks < plant.fleet.specs["retired"][:, None]
        unsound = cover("meter", "unused") | ~self.watched | (plant["p_ac"] > _MOST_POWER * self.pdc0)
        self.power = np.where(unsound, np.nan, np.maximum(plant["p_ac"], 0))
        self.rating = self.pdc0 if np.isfinite(self.pdc0).all() else known_or(self.pdc0, self._peak())
        """Arrays × 1: the nameplate, or else what stands in for it."""
        self.producing = self.power > settings.witness.zero_output * self.rating
        self.curtailed = (self.power >= _AT_LIMIT * plant["p_limit"]) & (plant["p_limit"] < known_or(self.pac0, np.inf))
        self.at_rating = np.abs(self.power / self.pac0 - 1) <= 1 - _AT_LIMIT
        self.flat = cover("clipping")
        self.hot = plant["temp_inverter"] >= settings.analysis.hot_inverter
        self.alarmed = cover(*PARTIAL, *STOPPED, "snow")
        self.unhindered = self.producing & ~(self.alarmed | self.curtailed | self.at_rating | self.flat)

        light = plant["poa_global"]
        if (np.isnan(light) & plant.sent).any():
            light = known_or(light, among_siblings(plant, light))
        light = np.maximum(light, 0) / np.float32(STC_IRRADIANCE)
        self.bad_sensor = cover("irradiance") | self._reads_low(light)
        self.suns = np.where(self.bad_sensor | cover("blackout"), np.nan, light)

        module, air = plant["temp_module"], plant["temp_air"]
        self.has_temperature = ~np.isnan(module) | ~np.isnan(air)
        guess = known_or(air, _MILD_AIR) + _HEATING * self.suns
        self.temperature = np.where(np.isnan(module) | (module < air - 10) | (module > air + 65), guess, module)
        self.heat = 1 + known_or(gamma, _TYPICAL_GAMMA) * (self.temperature - 25)
        self.worth = self.suns * self.heat
        """The physical model's output, as a share of that at 1000 W/m² and 25 °C."""

    def _peak(self) -> np.ndarray:
        """Without a nameplate: the higher of an array's peaks, or if it made nothing, its siblings'."""
        peaks = quantile(np.fmax.reduceat(self.power, self.plant.edges[:-1], axis=1).T, 0.9)
        peaks = np.where(peaks > 0, peaks, np.nan)
        return known_or(peaks, quantile(peaks))[:, None].astype(np.float32)

    def _reads_low(self, light: np.ndarray) -> np.ndarray:
        """Days on which a group makes far more than its sensor allows. An alarm may begin or end hours off."""
        excess = daily_ratio(self.plant, self.power / self.rating, light, self.power > 0.1 * self.rating)
        return (among_siblings(self.plant, excess) > self.settings.witness.sensor_ratio)[:, self.plant.day]

    @cached_property
    def shaded(self) -> np.ndarray:
        """Times of day at which the array has lately made clearly less than at its best, and than its siblings."""
        plant, usable = self.plant, self.unhindered & (self.suns > _SHADE_LIGHT)
        made, allowed = (recent(by_slot(plant, values, usable)) for values in (self.power, self.worth))
        ratio = np.where(allowed > 1, made / allowed, np.nan)
        ratio /= quantile(ratio.transpose(2, 0, 1), 0.7)[..., None]
        best = np.minimum(among_siblings(plant, ratio, 0.9), 1)
        specs = plant.fleet.specs
        alone = np.bincount(specs["group_stop"])[specs["group_stop"]] == 1
        best[alone] = 1 - self.settings.analysis.shade_loss  # nothing shows what the low sun does to any array
        return (ratio < (1 - self.settings.analysis.shade_loss) * best)[:, plant.day, slot_of(plant)]

    @cached_property
    def healthy(self) -> np.ndarray:
        return self.unhindered & ~self.shaded & (self.suns > 0)

    @cached_property
    def bright(self) -> np.ndarray:
        """Healthy, and in good light."""
        return self.healthy & (self.suns > GOOD_LIGHT)

    @cached_property
    def index(self) -> np.ndarray:
        """Arrays × days: W at 1000 W/m² and 25 °C."""
        return daily_ratio(self.plant, self.power, self.worth, self.bright)

    @cached_property
    def efficiency(self) -> np.ndarray:
        """Arrays × days: AC over DC."""
        direct = self.plant["v_dc"] * self.plant["i_dc"]
        return daily_ratio(self.plant, self.power, direct, (self.power > 0.2 * self.rating) & (direct > 0))

    @cached_property
    def warming(self) -> Warming:
        """By least squares, on the days whose load varied enough to show it."""
        plant, load = self.plant, self.power / self.rating
        rise = np.where(self.producing, plant["temp_inverter"] - plant["temp_air"], np.nan)
        if np.isnan(rise).all():
            return Warming(*np.full((3, len(plant), len(plant.dates)), np.nan))
        one, known = np.ones_like(load), ~np.isnan(rise)
        x, y, xx, xy, yy = (
            daily_ratio(plant, v, one, known, 12) for v in (load, rise, load * load, load * rise, rise * rise)
        )
        spread, together = xx - x * x, xy - x * y
        clear = (spread > 0.1**2) & (together**2 > 0.6 * spread * (yy - y * y))
        slope = np.where(clear, together / spread, np.nan)
        return Warming(slope, y - slope * x, x)
