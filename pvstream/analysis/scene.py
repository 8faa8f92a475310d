"""Each reading beside what it should have been."""

import numpy as np

from pvstream.analysis.blocks import (
    among_siblings,
    by_slot,
    daily,
    daily_ratio,
    known_or,
    latest,
    quantile,
    recent,
    slot_of,
)
from pvstream.analysis.expected import Expectation, levels
from pvstream.analysis.survey import Survey
from pvstream.physics.energy import hours_held
from pvstream.records.time import TICK_SECONDS

_TYPICAL_RATIO = 0.85  # of the nameplate, for an array that neither has a healthy day nor a sibling with one
_STRONG = 0.12  # of the rating: light in which any inverter runs


class Scene:
    """Surveyed days, of which those from position `first` are to be judged; the earlier show what is usual.

    Every attribute is arrays × ticks unless it says otherwise.
    """

    def __init__(self, survey: Survey, expectation: Expectation, first: int) -> None:
        self.survey, self.expectation, self.first = survey, expectation, first
        self.plant, self.rules = survey.plant, survey.settings.analysis
        plant, power, column = survey.plant, survey.power, int(survey.plant.edges[first])

        self.hours = np.zeros(power.shape, np.float32)
        """The time that each usable power value stands for."""
        stamps = plant.ticks * (TICK_SECONDS * 1_000_000)
        for row, known in enumerate(~np.isnan(power)):
            self.hours[row, known] = hours_held(stamps[known])

        gain, weak = self._usual("p_ac"), daily(plant, survey.cover("weak")) > 0
        sound = np.where(weak, np.nan, gain / survey.rating)
        fair = known_or(among_siblings(plant, sound), quantile(sound), _TYPICAL_RATIO) * survey.rating
        self.gain = known_or(gain, fair)
        """Arrays × days: W at 1000 W/m² and 25 °C."""
        self.lack = np.where(weak, np.maximum(fair / self.gain - 1, 0), 0)
        """Arrays × days: how much more an array that was weak from its first day would make, were it like the rest."""
        self.model = self._each_tick(self.gain) * expectation.shape(survey, "p_ac", column)
        """W by the sensor. NaN with no sound one."""
        self.sensed = ~np.isnan(self.model) & (self.hours > 0)

        today = daily_ratio(plant, power, self.model, survey.bright)
        lately = latest(survey.index, ~np.isnan(survey.index)) / self.gain
        level = self._each_tick(known_or(among_siblings(plant, today), lately, 1.0))
        self.due = self.model * level
        """W but for a fault: at the level of its healthy siblings that day, so that their dirt is not put on it."""
        if (~self.sensed & (self.hours > 0)).any():
            self.due = known_or(self.due, self._by_siblings())
        self.strong = (self.due > _STRONG * survey.rating) & (self.hours > 0)

        self.amps = self._each_tick(self._usual("i_dc")) * expectation.shape(survey, "i_dc", column)
        self.volts = self._each_tick(self._usual("v_dc")) * expectation.shape(survey, "v_dc", column)
        self.ir, self.vr = plant["i_dc"] / self.amps / level, plant["v_dc"] / self.volts
        share = expectation.direct(survey) / (plant["v_dc"] * plant["i_dc"])
        self.efficiency = np.where(survey.producing & (share > 0.3) & (share < 1.5), share, np.nan)
        """As a share of the inverter's usual at that load."""

    def _each_tick(self, by_day: np.ndarray) -> np.ndarray:
        return by_day.astype(np.float32)[:, self.plant.day]

    def _usual(self, signal: str) -> np.ndarray:
        """Arrays × days. An array that is too new to have been learned goes by its latest healthy day."""
        usual = self.expectation.usual(self.survey, signal) + np.zeros(len(self.plant.dates))
        if np.isnan(usual).any():
            own = levels(self.survey, signal)
            return known_or(usual, latest(own, ~np.isnan(own)))
        return usual

    def _by_siblings(self) -> np.ndarray:
        """W with no sensor: by healthy siblings, else by the plant's other arrays, else as on recent days."""
        survey, plant, gain = self.survey, self.plant, self._each_tick(self.gain)
        shares = np.where(survey.unhindered, survey.power / gain, np.nan)
        guess = gain * known_or(among_siblings(plant, shares), quantile(shares).astype(np.float32))
        both = survey.unhindered & ~np.isnan(guess)
        habit = recent(daily(plant, survey.power, both)) / recent(daily(plant, guess, both))
        guess = guess * self._each_tick(known_or(habit, 1.0))
        if (blind := np.isnan(guess) & survey.alarmed).any():
            seen = ~survey.alarmed & ~np.isnan(survey.power)
            usual = recent(by_slot(plant, survey.power, seen)) / recent(by_slot(plant, seen))
            nobody = blind & ~(seen.any(axis=0))  # healthy arrays at zero show that it is dark
            guess = np.where(nobody, usual[:, plant.day, slot_of(plant)], guess)
        return guess

    def kwh(self, watts: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        """Arrays × days."""
        return daily(self.plant, watts * self.hours, where) / 1000

    def duration(self, where: np.ndarray) -> np.ndarray:
        """Arrays × days: hours."""
        return daily(self.plant, self.hours, where)
