"""What is missing from a series, and what that does to its energy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pvstream.physics.energy import HOUR, counter_steps, joined, power_kwh
from pvstream.quality.findings import Finding, counted, finding
from pvstream.quality.series import TICK, Series
from pvstream.records.time import tick_of_micros
from pvstream.stats import runs, within

_LEAST_BEATS, _LONGEST_BEAT = 4, 30  # in a row; and readings from one to the next


def _off_the_grid(excess: np.ndarray) -> np.ndarray:
    """The readings after which a tick is passed over at a steady beat, as by a logger that writes every six minutes.

    `excess` is the ticks to each next reading, beyond the usual. Lost readings keep no such beat.
    """
    rows = np.flatnonzero(excess == 1)
    beats = np.diff(rows)
    steady = (abs(np.diff(beats)) <= 1) & (beats[1:] <= _LONGEST_BEAT)
    starts, stops = runs(steady)
    long = stops - starts >= _LEAST_BEATS
    return rows[within(starts[long], stops[long] + 2, len(rows))]


class Daylight:
    """The ticks of a span, and which of them a series' readings stand for."""

    def __init__(self, series: Series, first: int, stop: int) -> None:
        self._series, self._first, self._stamps = series, first, np.arange(first, stop) * TICK
        self._day = series.is_day(self._stamps)
        self._ticks = tick_of_micros(series.stamps) - first
        steps = pd.Series(np.diff(series.stamps) / TICK).rolling(7, min_periods=1, center=True).median().to_numpy()
        self._lengths = np.clip(np.round(np.append(steps, steps[-1:] if len(steps) else 1)), 1, 12).astype(int)
        self._lengths[_off_the_grid(np.diff(self._ticks) - self._lengths[:-1])] += 1

    def _missing(self, name: str) -> np.ndarray:
        held = ~np.isnan(self._series.values[name])
        return self._day & ~within(self._ticks[held], (self._ticks + self._lengths)[held], len(self._day))

    def availability(self, name: str) -> float | None:
        if np.isnan(self._series.values[name]).all():
            return None
        return float(1 - self._missing(name).sum() / max(1, self._day.sum()))

    def gaps(self, name: str) -> Iterator[Finding]:
        """A gap goes on through the night, if the morning after has no value either."""
        stamps = self._stamps[self._day]
        starts, stops = runs(missing := self._missing(name)[self._day])
        if len(starts) and (name == "p_ac" or not missing.all()):
            longest = int((stops - starts).argmax())
            begins = np.datetime64(int(stamps[starts[longest]]), "us").astype("datetime64[m]")
            said = f"{name} is missing or invalid for {missing.sum() * TICK / HOUR:,.1f} h of daylight"
            most = f"the longest {(stops - starts)[longest] * TICK / HOUR:,.1f} h from {begins}Z"
            yield finding("gap", name, stamps[missing], f"{said}, in {counted(len(starts), 'gap')}, {most}")


def filled_power(series: Series, longest_minutes: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The ticks' stamps within short gaps of the power, the power interpolated there, and the kWh that this adds."""
    power, stamps = series.values["p_ac"], series.stamps
    rows = np.flatnonzero(~np.isnan(power))
    if len(rows) < 2:
        return np.array([], np.int64), np.array([]), 0.0
    whole = (np.diff(rows) == 1) & joined(stamps)[rows[:-1]]
    short = ~whole & (np.diff(stamps[rows]) <= longest_minutes * HOUR / 60)
    before, after = rows[:-1][short], rows[1:][short]
    ticks = tick_of_micros(stamps) - (first := tick_of_micros(stamps[0]))
    inside = (np.flatnonzero(within(ticks[before] + 1, ticks[after], ticks[-1])) + first) * TICK
    ends = np.maximum(power, 0) / 2000 / HOUR
    own_after, own_before = (np.diff(stamps) * joined(stamps))[before], (np.diff(stamps) * joined(stamps))[after - 1]
    spans = stamps[after] - stamps[before]
    added = ends[before] * (spans - own_after) + ends[after] * (spans - own_before)
    return inside, np.interp(inside, stamps[rows], power[rows]), float(added.sum())


def _why(series: Series, gained: np.ndarray, broke: np.ndarray, tolerance: float) -> str:
    """Why the counter and the power add up differently."""
    power, stamps = np.maximum(series.values["p_ac"], 0), series.stamps
    both = ~np.isnan(power + gained)
    sound = both[1:] & both[:-1] & joined(stamps) & ~broke[1:]
    counter = gained[1:][sound].sum()
    summed = ((power[1:] + power[:-1]) * np.diff(stamps))[sound].sum() / 2000 / HOUR
    unseen, uncounted = np.nansum(gained) - counter, np.nansum(power_kwh(stamps, power)) - summed
    total, reasons = max(np.nansum(gained), summed), []
    if unseen - uncounted > tolerance * total / 2:
        reasons.append(f"the counter gained {unseen:,.1f} kWh while there was no valid power")
    elif uncounted - unseen > tolerance * total / 2:
        reasons.append(f"{uncounted:,.1f} kWh were made while the counter was missing or broken")
    if counter and (abs(summed / counter - 1) > tolerance / 2 or not reasons):
        step = np.min(gained[gained > 0])
        cause = "they differ in calibration or in what they measure, or the power is sampled too seldom"
        cause = f"the counter moves in steps of {step:g} kWh" if abs(summed - counter) <= step else cause
        reasons.append(f"where both were logged the power gives {summed / counter - 1:+.1%}, so {cause}")
    return "; ".join(reasons) or "the counter stands still while there is power"


def against_counter(series: Series, energy: float | None, tolerance: float) -> float | None:
    """The counter's gain in kWh. A counter that starts again each night is not taken as broken."""
    counter = series.values["energy_total"]
    if np.isnan(counter).all():
        return None
    gained, broke = counter_steps(series.stamps, counter, series.rating / 1000)
    held = np.flatnonzero(~np.isnan(counter))
    days, hours = series.from_noon(series.stamps[held])
    nightly = np.zeros(len(counter), bool)
    nightly[held[1:]] = (np.diff(counter[held]) < 0) & ((np.diff(days) > 0) | (abs(hours[1:]) > 5))
    nightly &= counter < 2 * series.rating / 1000
    gained[nightly] = counter[nightly]
    said = "energy_total resets, drops out or leaps in {n}; no energy is counted there"
    series.flag("counter", "energy_total", broke & ~nightly, said, invalid=False)
    total = float(np.nansum(gained))
    if energy is not None and abs(energy - total) > max(tolerance * total, 0.005):
        why = _why(series, gained, broke, tolerance)
        series.findings.append(
            finding("energy", "energy_total", series.stamps[held], f"power and counter differ: {why}")
        )
    return total
