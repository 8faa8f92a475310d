"""Cleaning and detrending: each signal as a ratio to what is usual, with weather, season and daily shade taken out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from pvstream.flags.cover import is_shaded
from pvstream.flags.power import MOST_OUTPUT, is_limited
from pvstream.physics.power import STC_IRRADIANCE
from pvstream.prognosis import robust
from pvstream.prognosis.days import Days
from pvstream.prognosis.twin import Conditions, Twin, nameplates
from pvstream.settings.prognosis import Prognosis
from pvstream.stats import quantile

_RUNNING = 0.05  # of the power that the sun allows
_PLATEAU = 0.06  # the share of sunny points within 1% of the peak from which that peak is the inverter's limit
_BAD_DAY = 0.85  # of the array's better days, below which a day is not learned from
_SHADE_LOSS = 0.1  # at one time of day, on three days in ten
_FLAT_SLOTS = 4
_LEAST_DAYS_IN_SLOT = 4


def _flat(power: np.ndarray) -> np.ndarray:
    """An hour or more of one value that is not zero. Frozen or at a limit, it says nothing of the array."""
    same = np.diff(power, prepend=np.nan) == 0
    return maximum_filter1d(minimum_filter1d(same & (power > 0), _FLAT_SLOTS - 1), _FLAT_SLOTS + 1)


def _ceiling(days: Days, healthy: np.ndarray) -> np.ndarray:
    power = robust.by_array(robust.where(healthy, days["p_ac"]))
    peak = quantile(power, 0.995, -1)
    plateau = (power > 0.99 * peak[:, None]).sum(1) > _PLATEAU * np.isfinite(power).sum(1)
    return np.fmin(days.layout.fleet.specs["pac0"], robust.where(plateau, peak))[:, None, None]


@dataclass(frozen=True)
class Signals:
    """Arrays × days × slots. Ratios are NaN where a point cannot be judged."""

    conditions: Conditions
    ratios: dict[str, np.ndarray]
    lit: np.ndarray
    """In good sun, and neither held at a limit, frozen nor in its daily shade."""
    running: np.ndarray
    """Those of the lit points at which the array made power."""
    compared: np.ndarray
    """Where there were siblings enough to compare it with."""


@dataclass(frozen=True)
class Usual:
    """What a plant's reference days say of each array."""

    pdc0: np.ndarray
    ceiling: np.ndarray
    twin: Twin
    least_sun: float
    profiles: dict[str, np.ndarray]
    """Arrays × 1 × slots: each ratio's median at that time of day."""
    unshaded: np.ndarray

    def signals(self, days: Days) -> Signals:
        conditions = Conditions(days, self.pdc0)
        lit = _lit(conditions, self.ceiling, self.least_sun)
        running = lit & (conditions.load > _RUNNING * conditions.sun)
        ratios, compared = {}, np.zeros(lit.shape, bool)
        for name, ratio in self.twin.ratios(conditions).items():
            siblings = days.layout.consensus(robust.where(running & (ratio > 0), ratio))
            compared |= np.isfinite(siblings)
            ratio = ratio / np.nan_to_num(siblings, nan=1) / self.profiles.get(name, 1)
            ratios[name] = robust.where(lit & self.unshaded, ratio)
        return Signals(conditions, ratios, lit & self.unshaded, running & self.unshaded, compared)


def _lit(conditions: Conditions, ceiling: np.ndarray, least_sun: float) -> np.ndarray:
    power = conditions.days["p_ac"]
    held = is_limited(power, conditions.days["p_limit"], ceiling, conditions.pdc0)
    return (conditions.sun >= least_sun) & (conditions.load < MOST_OUTPUT) & ~held & ~_flat(power)


@dataclass(frozen=True)
class Reference:
    """The healthy days that the methods learn from, and the signals of a span that begins with them."""

    usual: Usual
    signals: Signals
    healthy: np.ndarray
    """Arrays × days × slots: the points learned from. An array with too few has none."""

    @cached_property
    def scatter(self) -> dict[str, np.ndarray]:
        """Each signal's scatter from point to point. NaN for an array that mostly lacks the signal."""
        found = {}
        for name, ratio in self.signals.ratios.items():
            points = robust.by_array(robust.where(self.healthy, ratio))
            enough = np.isfinite(points).sum(1) > robust.by_array(self.healthy).sum(1) / 2
            found[name] = robust.where(enough, robust.scatter(points))
        return found

    @cached_property
    def habits(self) -> dict[str, np.ndarray]:
        """How far below 1 each ratio falls in the worst of its healthy points."""
        ratios = {name: robust.by_array(robust.where(self.healthy, of)) for name, of in self.signals.ratios.items()}
        return {name: (1 - quantile(ratio, 0.03, -1)).clip(min=0) for name, ratio in ratios.items()}

    @cached_property
    def brightest(self) -> np.ndarray:
        """Arrays × 1 × slots: the sun of the brightest reference days, which stands in for a clear sky."""
        days = self.healthy.sum(-1, keepdims=True) > 0
        return quantile(robust.where(days, self.signals.conditions.sun), 0.9, 1)[:, None]

    @cached_property
    def known(self) -> np.ndarray:
        """The arrays that have healthy days."""
        return self.healthy.sum((1, 2)) > 0


def _earliest(points: np.ndarray, rules: Prognosis) -> np.ndarray:
    """The points of each array's first usable days. A drift must not be learned while it grows, so older is better."""
    usable = points.sum(-1) >= rules.least_points
    chosen = usable & (usable.cumsum(1) <= rules.reference_days)
    return points & (chosen & (chosen.sum(1, keepdims=True) >= rules.least_days))[..., None]


def learn(days: Days, unalarmed: np.ndarray, rules: Prognosis) -> Reference:
    """Learn from the first days, as many as `unalarmed` has and where it is true, and give the signals of them all."""
    past = days.between(0, before := unalarmed.shape[1])
    conditions = Conditions(past, nameplates(past, unalarmed))
    least_sun = rules.least_irradiance / STC_IRRADIANCE
    sunny = unalarmed & (conditions.sun >= least_sun) & (conditions.load > _RUNNING * conditions.sun)
    ceiling = _ceiling(past, sunny)
    sunny &= _lit(conditions, ceiling, least_sun)
    daily = robust.median(robust.where(sunny, conditions.load / conditions.sun))
    healthy = _earliest(sunny & (daily >= _BAD_DAY * quantile(daily, 0.75, -1)[:, None])[..., None], rules)

    twin = Twin.calibrated(conditions, healthy)
    plain = Usual(conditions.pdc0, ceiling, twin, least_sun, {}, np.ones(1, bool)).signals(days)
    healthy = np.pad(healthy, ((0, 0), (0, len(days.dates) - before), (0, 0)))
    profiles = {name: _profile(robust.where(healthy, ratio)) for name, ratio in plain.ratios.items()}
    low = is_shaded(quantile(robust.where(healthy, plain.ratios["power"]), 0.3, 1)[:, None], 1, _SHADE_LOSS)
    unshaded = ~maximum_filter1d(low, 3) & (healthy.sum(1, keepdims=True) >= _LEAST_DAYS_IN_SLOT)
    ratios = {name: robust.where(unshaded, ratio / profiles[name]) for name, ratio in plain.ratios.items()}
    signals = Signals(plain.conditions, ratios, plain.lit & unshaded, plain.running & unshaded, plain.compared)
    usual = Usual(conditions.pdc0, ceiling, twin, least_sun, profiles, unshaded)
    return Reference(usual, signals, healthy & unshaded)


def _profile(ratio: np.ndarray) -> np.ndarray:
    by_slot = robust.median(ratio, 1)[:, None]
    around = np.stack([np.roll(by_slot, shift, -1) for shift in (-1, 0, 1)])
    smooth = robust.mean(around, 0)
    return np.where(smooth > 0, smooth, np.float32(1))
