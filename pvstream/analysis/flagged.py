"""Which readings can be believed, and which show an array in health. It takes no model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pvstream.analysis.alarms import PARTIAL, STOPPED, AlarmMasks
from pvstream.analysis.blocks import among_siblings, by_slot, daily_ratio, recent, slot_of
from pvstream.analysis.plant import Plant
from pvstream.flags.cover import is_shaded
from pvstream.flags.power import is_clipped, is_curtailed, is_too_high, is_zero
from pvstream.physics.power import STC_IRRADIANCE, cell_temperature, heat_factor, nameplate
from pvstream.settings import Settings
from pvstream.stats import known_or, quantile

GOOD_LIGHT = 0.3  # suns, of 1000 W/m², in which an array's level is measured; ours
_SHADE_LIGHT = 0.15  # and in which shade can be seen; ours
_RUNNING_LOAD, GOOD_LOAD = 0.1, 0.2  # shares of the rating at which to judge a sensor, and an inverter; ours
_LOAD_SPREAD, _LEAST_FIT = 0.1, 0.6  # the load's deviation and the R² that a day needs to show the warming; ours


class Warming(NamedTuple):
    """Arrays × days: the inverter stands `idle + slope × load` °C over the air. A load of 1 is the array's rating."""

    slope: np.ndarray
    idle: np.ndarray
    load: np.ndarray
    """The day's mean."""


class Flagged:
    """Every attribute is arrays × ticks unless it says otherwise."""

    def __init__(self, plant: Plant, under_alarm: AlarmMasks, settings: Settings) -> None:
        self.plant, self.under_alarm, self.settings = plant, under_alarm, settings
        self.pdc0, self.pac0, gamma = (plant.fleet.specs[name][:, None] for name in ("pdc0", "pac0", "gamma_pdc"))
        self.watched = plant.ticks < plant.fleet.specs["retired"][:, None]
        unsound = under_alarm("meter", "unused") | ~self.watched | is_too_high(plant["p_ac"], np.nan, np.nan, self.pdc0)
        self.power = np.where(unsound, np.nan, np.maximum(plant["p_ac"], 0))
        ratings = np.array(list(map(nameplate, self.pdc0[:, 0], self.power, plant["poa_global"])), np.float32)
        self.rating = known_or(ratings, quantile(ratings))[:, None]
        """Arrays × 1: the nameplate, its estimate, or for an array that has made nothing, its siblings'."""
        self.producing = (self.power > 0) & ~is_zero(self.power, self.rating, settings.witness.zero_output)
        self.curtailed = is_curtailed(self.power, plant["p_limit"], self.pac0, self.rating)
        self.at_rating = is_clipped(self.power, self.pac0)
        self.flat = under_alarm("clipping")
        self.hot = plant["temp_inverter"] >= settings.analysis.hot_inverter
        self.alarmed = under_alarm(*PARTIAL, *STOPPED, "snow")
        self.unhindered = self.producing & ~(self.alarmed | self.curtailed | self.at_rating | self.flat)

        light = plant["poa_global"]
        if (np.isnan(light) & plant.sent).any():
            light = known_or(light, among_siblings(plant, light))
        light = np.maximum(light, 0) / np.float32(STC_IRRADIANCE)
        self.bad_sensor = under_alarm("irradiance") | self._reads_low(light)
        self.suns = np.where(self.bad_sensor | under_alarm("blackout"), np.nan, light)

        module, air = plant["temp_module"], plant["temp_air"]
        self.has_temperature = ~np.isnan(module) | ~np.isnan(air)
        self.temperature = cell_temperature(module, air, self.suns * STC_IRRADIANCE)
        self.heat = heat_factor(module, air, self.suns * STC_IRRADIANCE, gamma)
        self.physical = self.suns * self.heat
        """The physical model's output, as a share of that at 1000 W/m² and 25 °C."""

    def _reads_low(self, light: np.ndarray) -> np.ndarray:
        """Days on which a group makes far more than its sensor allows. An alarm may begin or end hours off."""
        excess = daily_ratio(self.plant, self.power / self.rating, light, self.power > _RUNNING_LOAD * self.rating)
        return (among_siblings(self.plant, excess) > self.settings.witness.sensor_ratio)[:, self.plant.day]

    @cached_property
    def shaded(self) -> np.ndarray:
        """Times of day at which the array has lately made clearly less than at its best, and than its siblings."""
        plant, usable = self.plant, self.unhindered & (self.suns > _SHADE_LIGHT)
        made, allowed = (recent(by_slot(plant, values, usable)) for values in (self.power, self.physical))
        ratio = np.where(allowed > 1, made / allowed, np.nan)
        ratio /= quantile(ratio, 0.7, axis=2)[..., None]
        best = np.minimum(among_siblings(plant, ratio, 0.9), 1)
        specs = plant.fleet.specs
        alone = np.bincount(specs["group_stop"])[specs["group_stop"]] == 1
        best[alone] = 1 - self.settings.analysis.shade_loss  # nothing shows what the low sun does to any array
        return is_shaded(ratio, best, self.settings.analysis.shade_loss)[:, plant.day, slot_of(plant)]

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
        return daily_ratio(self.plant, self.power, self.physical, self.bright)

    @cached_property
    def efficiency(self) -> np.ndarray:
        """Arrays × days: AC over DC."""
        direct = self.plant["v_dc"] * self.plant["i_dc"]
        return daily_ratio(self.plant, self.power, direct, (self.power > GOOD_LOAD * self.rating) & (direct > 0))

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
        clear = (spread > _LOAD_SPREAD**2) & (together**2 > _LEAST_FIT * spread * (yy - y * y))
        slope = np.where(clear, together / spread, np.nan)
        return Warming(slope, y - slope * x, x)
