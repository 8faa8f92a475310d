"""Some arrays before their witnesses on one night."""

from dataclasses import dataclass, replace

import numpy as np

from pvstream.nightly import clear_days, neighbours
from pvstream.nightly.areas import CANDIDATES, NEAREST
from pvstream.nightly.days import PLANES, SLOTS
from pvstream.nightly.evidence import Testimony, best_run
from pvstream.nightly.losses import Case, Witness
from pvstream.physics.sun import sun_height
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings
from pvstream.stats import quantile

NORMAL = np.dtype(
    [
        ("codes", "<u8", CANDIDATES),  # whom each of `pairs` is about
        ("pairs", neighbours.PAIR, CANDIDATES),
        ("pairs_learned", "i4"),  # the tick of the night, or 0
        ("planes", neighbours.PAIR, PLANES),
        ("planes_learned", "i4"),
        ("curve", "f4", SLOTS),
        ("curve_light", "f4"),  # W/m² of clear sky at noon, on the days that the curve was learned from
        ("curve_learned", "i4"),
        ("relearn_from", "i4"),  # the registry's, when it was last obeyed
    ]
)
"""An array in health. While it has an alarm, or nothing healthy is left to learn from, this stays as it was."""
LEARNED = ["pairs_learned", "planes_learned", "curve_learned"]

_ALARM_POINTS = 5.5  # so two days at the least; tuned
_AS_USUAL = np.log(0.97)
_SNOW_SUN, _SEASON_LAG = 36.0, 25  # with no thermometer, it may snow if noon was below so many degrees so many days ago
_SNOWFALL_LIGHT = 0.3  # share of its bright days' energy below which an array is on a day of snowfall; ours


def unlearned(arrays: int) -> np.ndarray:
    normals = np.zeros(arrays, NORMAL)
    normals["pairs"] = normals["planes"] = normals["curve"] = normals["curve_light"] = np.nan
    return normals


@dataclass(frozen=True)
class Window:
    """The latest days of an area's arrays. The first axis is arrays, and the second days."""

    starts: np.ndarray
    """The tick at which each day begins."""
    days: np.ndarray
    sky: np.ndarray
    placed: np.ndarray
    """Whether the array has a position, and its output fits it."""
    wintry: np.ndarray
    """Whether the season allows snow at the array's position."""
    free: np.ndarray
    """The days that no alarm of the stream covers, and that `relearn_from` does not set aside."""
    healthy: np.ndarray
    """Those of them that no nightly alarm covers either."""
    codes: np.ndarray

    @property
    def as_of(self) -> int:
        return int(self.starts[-1]) + TICKS_PER_DAY


def is_wintry(latitude: np.ndarray, tick: int) -> np.ndarray:
    """True also where the latitude is not known."""
    declination = sun_height(tick - _SEASON_LAG * TICKS_PER_DAY, 90.0, 0.0)[0]  # the sun's height at the North Pole
    return ~(90 - np.abs(latitude - declination) > _SNOW_SUN)


class Hearing:
    """`normals` are brought up to date in place, but for the arrays that are `held` by an alarm."""

    def __init__(
        self,
        window: Window,
        rows: np.ndarray,
        candidates: np.ndarray,
        normals: np.ndarray,
        held: np.ndarray,
        settings: Settings,
    ) -> None:
        self.window, self.rows, self.normals, self.settings = window, rows, normals, settings
        self.power = window.days["power"][rows]
        self.made = np.nansum(self.power, axis=-1)
        apart = ~(window.placed[rows, None] & window.placed[candidates]) & (np.arange(CANDIDATES) < NEAREST)
        self.candidates = np.where(apart, -1, candidates)
        self.said: dict[Witness, Testimony] = {"clear_days": self._clear_days(held)}
        self.compared: dict[Witness, neighbours.Comparison] = {"neighbours": self._neighbours(held)}
        if (window.days["gains"][rows] > 0).any() or normals["planes_learned"].any():
            self.compared["satellite"] = self._satellite(held)
        self.said |= {witness: self._testimony(comparison) for witness, comparison in self.compared.items()}

    def _clear_days(self, held: np.ndarray) -> Testimony:
        window, normals, settings = self.window, self.normals, self.settings
        peak, sky = window.days["peak"][self.rows], window.sky[self.rows]
        curve, light = clear_days.learn(peak, sky, window.healthy[self.rows])
        new = ~held & ~np.isnan(light)
        normals["curve"][new], normals["curve_light"][new] = curve[new], light[new]
        normals["curve_learned"][new] = window.as_of
        growth = sky.max(axis=-1) / normals["curve_light"][:, None]
        least_loss = settings.nightly.clear_day_loss / settings.sensitivity**0.5
        shapes = clear_days.Shapes.of(peak, sky, normals["curve"])
        return clear_days.testify(shapes, growth, window.placed[self.rows], least_loss)

    def _remember(self, pairs: np.ndarray, held: np.ndarray) -> None:
        """The remembered pairs are put in the order of tonight's candidates, as the registry may have changed."""
        normals, codes = self.normals, np.where(self.candidates < 0, 0, self.window.codes[self.candidates])
        same = codes[:, :, None] == normals["codes"][:, None]
        kept = np.take_along_axis(normals["pairs"], same.argmax(axis=-1), axis=1)
        kept[~same.any(axis=-1)] = np.nan
        new = ~held & ~np.isnan(pairs["spread"]).all(axis=1)
        normals["codes"], normals["pairs"] = codes, np.where(new[:, None], pairs, kept)
        normals["pairs_learned"][new] = self.window.as_of

    def _neighbours(self, held: np.ndarray) -> neighbours.Comparison:
        window, rules, candidates = self.window, self.settings.nightly, self.candidates
        sound = window.healthy[candidates] & (candidates >= 0)[..., None]
        pairs = neighbours.Pairs.of(self.power, window.sky[self.rows], window.days["power"][candidates], sound)
        self._remember(neighbours.learn(pairs, window.healthy[self.rows]), held)
        return neighbours.Comparison(pairs, self.normals["pairs"], rules.neighbours, rules.max_spread)

    def _satellite(self, held: np.ndarray) -> neighbours.Comparison:
        """Of the planes that the array may lie in, the one that has tracked it best is heard."""
        window, normals = self.window, self.normals
        light, gains = (window.days[name][self.rows] for name in ("light", "gains"))
        light = light[:, None] * gains.swapaxes(1, 2)[..., None]
        pairs = neighbours.Pairs.of(self.power, window.sky[self.rows], light, window.placed[self.rows, None, None])
        planes = neighbours.learn(pairs, window.healthy[self.rows])
        new = ~held & ~np.isnan(planes["spread"]).all(axis=1)
        normals["planes"][new], normals["planes_learned"][new] = planes[new], window.as_of
        return neighbours.Comparison(pairs, normals["planes"], 1, self.settings.nightly.max_spread)

    def _testimony(self, comparison: neighbours.Comparison) -> Testimony:
        """One or two others may have been washed or mended, so the array's own clear day can overrule them."""
        said = comparison.testify(self.settings.nightly.neighbour_loss / self.settings.sensitivity**0.5)
        cleared = (comparison.chosen.sum(axis=1) <= 2) & (self.said["clear_days"].level > _AS_USUAL)
        return replace(said, doubt=np.where(cleared, np.minimum(said.doubt, 0), said.doubt))

    def able(self) -> dict[Witness, np.ndarray]:
        """For each witness, best first, the arrays of which it knows enough to raise an alarm.

        Siblings cannot show a loss that they share, so clear days are heard too unless something outside speaks.
        """
        pairs, planes, curve = (self.normals[name] > self.window.starts[0] for name in LEARNED)
        spread = np.where(pairs[:, None], self.compared["neighbours"].spread, np.inf)
        outside, able = spread[:, :NEAREST].min(axis=1), dict[Witness, np.ndarray]()
        if "satellite" in self.compared:
            able["satellite"] = planes & (self.compared["satellite"].spread.min(axis=1) < outside)
        alone = np.isinf(outside) & ~able.get("satellite", np.False_)
        able["neighbours"], able["clear_days"] = np.isfinite(spread.min(axis=1)), curve & alone
        return able

    def accused(self) -> dict[int, tuple[Witness, int]]:
        """The arrays that a witness finds short, each with that witness and the position of the loss's first day."""
        healthy, found = self.window.healthy[self.rows], dict[int, tuple[Witness, int]]()
        for witness, able in self.able().items():
            if witness == "neighbours":  # siblings alone are the stream's witnesses, and snow leaves them in turn
                outside = np.isfinite(self.compared[witness].spread[:, :NEAREST]).any(axis=1)
                able = able & (outside | ~self.window.wintry[self.rows])
            doubt = self.said[witness].doubt * healthy
            total, onset = best_run(doubt)
            for array in np.flatnonzero(able & healthy[:, -1] & (total >= _ALARM_POINTS)).tolist():
                if doubt[array][doubt[array] != 0][-1] > 0:
                    found.setdefault(array, (witness, int(onset[array])))
        return found

    def speaker(self, array: int, witness: Witness) -> Witness:
        """Who speaks of a standing loss: the witness that found it, or if that has gone, the array's clear days."""
        gone = np.isnan(self.said[witness].level[array]).all()
        return "clear_days" if gone and (self.said["clear_days"].weight[array] > 0).any() else witness

    def case(self, array: int, witness: Witness) -> Case:
        window, row, made = self.window, self.rows[array], self.made[array]
        air = window.days["temp_air"][row]
        cold = np.where(np.isnan(air), window.wintry[row], air <= self.settings.witness.snow_temperature)
        # A dead array is dark too, so the day must be dark for its neighbours, where it has any.
        compared = self.compared["neighbours"]
        around = quantile(np.where(compared.trusted[array, :, None], compared.pairs.clearness[array], np.nan))
        light = np.where(np.isnan(around), made / made.max(), around)
        return Case(
            self.said[witness].of(array), window.starts, made, window.free[row], cold & (light < _SNOWFALL_LIGHT)
        )

    def reference(self, array: int) -> list[int]:
        """The neighbours that last spoke of the array, best first, as rows of the window."""
        return self.candidates[array, self.compared["neighbours"].latest(array)].tolist()
