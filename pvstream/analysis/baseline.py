"""Each reading beside what it should have been."""

import numpy as np

from pvstream.analysis.blocks import among_siblings, by_slot, daily, daily_ratio, recent, slot_of
from pvstream.analysis.expected import Expectation, levels
from pvstream.analysis.flagged import Flagged
from pvstream.physics.energy import hours_held
from pvstream.physics.power import TYPICAL_RATIO
from pvstream.records.time import TICK_SECONDS
from pvstream.stats import known_or, latest, quantile

_LEAST_EFFICIENCY, _MOST_EFFICIENCY = 0.3, 1.5  # of the usual, beyond which AC and DC were not read at one time
_STRONG = 0.12  # of the rating: light in which any inverter runs


class Baseline:
    """Flagged days, of which those from position `first` are to be judged; the earlier show what is usual.

    Every attribute is arrays × ticks unless it says otherwise.
    """

    def __init__(self, flagged: Flagged, expectation: Expectation, first: int) -> None:
        self.flagged, self.expectation, self.first = flagged, expectation, first
        self.plant, self.rules = flagged.plant, flagged.settings.analysis
        plant, power, column = flagged.plant, flagged.power, int(flagged.plant.edges[first])

        self.hours = np.zeros(power.shape, np.float32)
        """The time that each usable power value stands for."""
        stamps = plant.ticks * (TICK_SECONDS * 1_000_000)
        for row, known in enumerate(~np.isnan(power)):
            self.hours[row, known] = hours_held(stamps[known])

        gain, weak = self._usual("p_ac"), daily(plant, flagged.under_alarm("weak")) > 0
        sound = np.where(weak, np.nan, gain / flagged.rating)
        fair = known_or(among_siblings(plant, sound), quantile(sound), TYPICAL_RATIO) * flagged.rating
        self.gain = known_or(gain, fair)
        """Arrays × days: W at 1000 W/m² and 25 °C."""
        self.shortfall = np.where(weak, np.maximum(fair / self.gain - 1, 0), 0)
        """Arrays × days: how much more an array that was weak from its first day would make, were it like the rest."""
        self.model = self._each_tick(self.gain) * expectation.shape(flagged, "p_ac", column)
        """W by the sensor. NaN with no sound one."""
        self.sensed = ~np.isnan(self.model) & (self.hours > 0)

        self.witnessed = ~self.sensed & ~np.isnan(plant["p_witnessed"]) & (self.hours > 0)
        """Where the nightly clock's witnesses stand in for a sensor."""

        today = daily_ratio(plant, power, self.model, flagged.bright)
        lately = latest(flagged.index, ~np.isnan(flagged.index)) / self.gain
        self.level = known_or(among_siblings(plant, today), lately, 1.0)
        """Arrays × days: the output of its healthy siblings, over what their models expect."""
        level = self._each_tick(self.level)
        self.expected = self.model * level
        """W but for a fault: at the level of its healthy siblings that day, so that their dirt is not put on it."""
        if (~self.sensed & (self.hours > 0)).any():
            self.expected = known_or(self.expected, self._by_siblings())
        self.strong = (self.expected > _STRONG * flagged.rating) & (self.hours > 0)

        self.amps = self._each_tick(self._usual("i_dc")) * expectation.shape(flagged, "i_dc", column)
        self.volts = self._each_tick(self._usual("v_dc")) * expectation.shape(flagged, "v_dc", column)
        self.ir, self.vr = plant["i_dc"] / self.amps / level, plant["v_dc"] / self.volts
        share = expectation.direct(flagged) / (plant["v_dc"] * plant["i_dc"])
        self.efficiency = np.where(
            flagged.producing & (share > _LEAST_EFFICIENCY) & (share < _MOST_EFFICIENCY), share, np.nan
        )
        """As a share of the inverter's usual at that load."""

    def _each_tick(self, by_day: np.ndarray) -> np.ndarray:
        return by_day.astype(np.float32)[:, self.plant.day]

    def _usual(self, signal: str) -> np.ndarray:
        """Arrays × days. An array that is too new to have been learned goes by its latest healthy day."""
        usual = self.expectation.usual(self.flagged, signal) + np.zeros(len(self.plant.dates))
        if np.isnan(usual).any():
            own = levels(self.flagged, signal)
            return known_or(usual, latest(own, ~np.isnan(own)))
        return usual

    def _by_siblings(self) -> np.ndarray:
        """W with no sensor: by healthy siblings, the plant's other arrays, the nightly witnesses, or recent days."""
        flagged, plant, gain = self.flagged, self.plant, self._each_tick(self.gain)
        shares = np.where(flagged.unhindered, flagged.power / gain, np.nan)
        guess = gain * known_or(among_siblings(plant, shares), quantile(shares).astype(np.float32))
        both = flagged.unhindered & ~np.isnan(guess)
        habit = recent(daily(plant, flagged.power, both)) / recent(daily(plant, guess, both))
        guess = guess * self._each_tick(known_or(habit, 1.0))
        guess = np.where(
            flagged.alarmed & self.witnessed & np.isnan(guess + self._each_tick(habit)), plant["p_witnessed"], guess
        )
        if (blind := np.isnan(guess) & flagged.alarmed).any():
            seen = ~flagged.alarmed & ~np.isnan(flagged.power)
            usual = recent(by_slot(plant, flagged.power, seen)) / recent(by_slot(plant, seen))
            nobody = blind & ~(seen.any(axis=0))  # healthy arrays at zero show that it is dark
            guess = np.where(nobody, usual[:, plant.day, slot_of(plant)], guess)
        return guess

    def kwh(self, watts: np.ndarray, where: np.ndarray | bool = True) -> np.ndarray:
        """Arrays × days."""
        return daily(self.plant, watts * self.hours, where) / 1000

    def duration(self, where: np.ndarray) -> np.ndarray:
        """Arrays × days: hours."""
        return daily(self.plant, self.hours, where)
