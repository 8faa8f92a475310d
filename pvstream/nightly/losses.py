"""One array's loss, from the night that it is found to the night that it is mended."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from msgspec import Struct

from pvstream.nightly.days import SLOTS
from pvstream.nightly.evidence import MAD_TO_SIGMA, Testimony, best_run
from pvstream.records.time import TICKS_PER_DAY

Witness = Literal["neighbours", "satellite", "clear_days"]
KWH = 24 / SLOTS / 1000  # for each W of a half-hour
LATE_DAYS = 3
"""Readings may still come for this many of the latest days."""
YOUNG_DAYS = 21
"""For this long a loss's depth is measured. After that, the season may be part of what is seen."""

_PROVED_POINTS = 8.0  # so three days at the least; tuned
_DEEP, _DEEP_POINTS = np.log(0.72), 5.5  # a loss so deep is proved in two; tuned
_LASTING_DAYS, _LASTING_POINTS = 10, 12.0  # a small loss is proved by lasting; tuned
_MENDED_POINTS, _MOST_POINTS = 3.5, 3.0  # so two days at the least; tuned
_MENDED_LEVELS = np.log([0.82, 0.94])  # what counts as back, after the deepest loss and after the least; ours
_COVERED = np.log(0.25)  # below this an array is as good as stopped, and its level says little
_LEVEL_DAYS = 7  # the latest days that say how deep it is now
_TELLING = 0.3  # the weight of a day that is counted among them
_SNOWFALL_DAYS = 3  # before a loss's first day, in which snow may have fallen
_SNOW_DAYS, _STEADY_DAYS, _STEADY = 21, 5, 0.05  # snow lies so long at most, and is never so steady so long; ours


class Loss(Struct):
    witness: Witness
    since: int
    depth: float = 0.0
    """The logarithm of the array's output over its normal, at its worst. `level` is the same, lately."""
    level: float = 0.0
    days: int = 0
    """Those that `level` comes from."""
    proved: bool = False
    snow: bool = False
    kwh: float = 0.0
    settled_kwh: float = 0.0
    """The part of `kwh` that was lost before the tick `settled`, and that late readings no longer change."""
    settled: int = 0


@dataclass(frozen=True)
class Case:
    """One array's days, as one witness sees them."""

    said: Testimony
    starts: np.ndarray
    """The tick at which each day begins."""
    made: np.ndarray
    """Each day's sum of half-hours' powers, in W."""
    free: np.ndarray
    """The days that are the nightly clock's to judge: no alarm of the stream covers them."""
    snowfall: np.ndarray
    """The days that were dark, and may have been freezing."""

    def days_of(self, loss: Loss) -> np.ndarray:
        return self.free & (self.starts >= loss.since)


def found(case: Case, witness: Witness, onset: int) -> Loss:
    """A new loss, whose first day is at this position."""
    snow = bool(case.snowfall[max(0, onset - _SNOWFALL_DAYS) :].any())
    level = float(np.median(case.said.level[onset:][(case.said.doubt * case.free)[onset:] > 0]))
    return Loss(witness, int(case.starts[onset]), level, level, snow=snow)


def _mended_on(loss: Loss, case: Case, levels: np.ndarray) -> int | None:
    """The first day of a run that is nearer to normal than to the loss, or that has stepped up by as much.

    A loss that changes from day to day, as with trips, must stay away for longer.
    """
    said, usual = case.said, np.median(levels)
    stepped_up = usual - loss.depth / 2 if loss.depth > _COVERED else 0.0
    bar = min(float(np.clip(loss.depth / 2, *_MENDED_LEVELS)), stepped_up)
    error = np.hypot(said.error, MAD_TO_SIGMA * np.median(np.abs(levels - usual)) / 2)
    points = np.nan_to_num(np.clip((said.level - bar) / error, -_MOST_POINTS, _MOST_POINTS))
    total, first = best_run(points * said.weight * case.days_of(loss))
    return int(first) if total >= _MENDED_POINTS else None


def _add_up(loss: Loss, case: Case, stop: int) -> None:
    """The energy lost on the days before this position."""
    due = np.where(np.isnan(case.said.due), case.made / np.exp(loss.level), case.said.due)
    lost = ((due - case.made) * KWH * (case.days_of(loss) & (case.starts >= loss.settled)))[:stop]
    loss.kwh = max(0.0, loss.settled_kwh + float(lost.sum()))
    loss.settled_kwh += float(lost[: len(due) - LATE_DAYS].sum())
    loss.settled = int(case.starts[-LATE_DAYS])


def _is_proved(loss: Loss, case: Case, age: float) -> bool:
    said, days = case.said, case.days_of(loss)
    proof, doubt = (best_run(points * days)[0] for points in (said.proof, said.doubt))
    lasting = age >= _LASTING_DAYS and doubt >= _LASTING_POINTS and (proof > 0 or loss.witness != "clear_days")
    sure = proof >= (_DEEP_POINTS if loss.level < _DEEP else _PROVED_POINTS)
    latest = said.doubt[days & (said.weight > 0)][-1]
    return bool(latest > 0 and (sure or lasting or (age > YOUNG_DAYS and doubt >= _LASTING_POINTS)))


def follow(loss: Loss, case: Case) -> bool:
    """Bring the loss up to tonight. Returns whether it still stands."""
    age, telling = (
        (case.starts[-1] - loss.since) / TICKS_PER_DAY + 1,
        case.days_of(loss) & (case.said.weight >= _TELLING),
    )
    levels = case.said.level[telling]
    if len(levels) and (mended := _mended_on(loss, case, levels)) is not None:
        _add_up(loss, case, mended)
        return False
    if len(levels):
        lately = levels[-_LEVEL_DAYS:]
        loss.level, loss.days = min(float(np.median(lately)), 0.0), len(lately)
        if age <= YOUNG_DAYS:
            loss.depth = min(float(np.median(levels)), loss.depth)
        steady = len(lately) >= _STEADY_DAYS and np.ptp(lately[-_STEADY_DAYS:]) < 2 * _STEADY
        snowed_lately = case.snowfall[-_SNOW_DAYS:].any() and age <= 3 * _SNOW_DAYS
        no_snow = not snowed_lately or (steady and loss.level > _COVERED)
        loss.snow = bool(loss.snow and not (no_snow and lately[-1] < _MENDED_LEVELS[1]))
        loss.proved = loss.proved or (not loss.snow and _is_proved(loss, case, age))
    _add_up(loss, case, len(telling))
    return True
