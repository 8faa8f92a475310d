"""What each string usually carries beside the others on its inverter, by time of day. It needs only `i_dc`.

A string's model is `i_usual`, its current on a bright day, which is twice as much where two strings share an input; and
the `peer` profile with its spread, which hold row shade and the way that it faces.
"""

import warnings
from collections.abc import Mapping

import numpy as np

from pvstream.compiled import Record, as_record
from pvstream.flags.power import DEAD_SHARE, IN_USE_AMPS
from pvstream.models import model as m
from pvstream.models.arrays import first_columns
from pvstream.models.health import Span, leave_out_bad_days
from pvstream.models.history import History
from pvstream.models.model import Models
from pvstream.models.profile import learn_shares, learn_spread, peers_medians
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings

_BRIGHT = 0.98  # the quantile of an inverter's currents that stands for a bright day; ours
_LEAST_POINTS = 12
_FADE = 0.99  # a night, of a bright day's current, so that dull weeks do not pass for bright ones; ours

Spans = Mapping[tuple[str, str | None], list[Span]]


def _healthy(fleet: Fleet, history: History, rows: slice, as_of: int, spans: Spans, days: float) -> np.ndarray:
    """The strings' currents over these days, less what came before `relearn_from` and what alarms covered."""
    first = max(history.first, as_of - round(days * TICKS_PER_DAY))
    amps = history["i_dc"][rows, first - history.first : as_of - history.first].copy()
    starts, ids = first_columns(fleet, history, as_of, days)[rows] + history.first - first, fleet.table[rows]
    for own, start, plant_id, array_id in zip(amps, starts, ids["plant_id"], ids["array_id"], strict=True):
        own[:start] = np.nan
        for span in spans.get((plant_id.as_py(), array_id.as_py()), []):
            own[max(0, span.start - first) : max(0, span.stop - first)] = np.nan
    return amps


def _bright_currents(amps: np.ndarray) -> np.ndarray:
    """Each string's, from its usual share of the strongest, so that gaps in its own readings do not bias it."""
    amps = np.where(amps > IN_USE_AMPS, amps, np.nan)
    top = np.fmax.reduce(amps, axis=0)
    if not (top > 0).any():
        return np.full(len(amps), np.nan)
    bright = np.nanquantile(top, _BRIGHT)
    shares = amps[:, top > bright / 3] / top[top > bright / 3]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.where((shares > 0).sum(axis=1) >= _LEAST_POINTS, bright * np.nanmedian(shares, axis=1), np.nan)


def _learn_profiles(
    outputs: np.ndarray, specs: np.ndarray, start: int, first: int, models: Models, rules: Record
) -> None:
    """`outputs` are currents over `i_usual`, from the tick `first` on."""
    reference = peers_medians(outputs, specs, start, leave_out=False)
    ratios = np.where((reference >= rules["min_output"]) & (outputs > 0), outputs / reference, np.float32("nan"))
    for array, own in enumerate(ratios, start):
        leave_out_bad_days(own, rules["bad_day"], rules["doubtful_day"], ())
        own[own < DEAD_SHARE] = np.nan
        if not np.isnan(level := learn_shares(own, first, models.profiles[array], m.PEER)):
            models.fits["level"][array] = level
    ratios /= peers_medians(ratios, specs, start, leave_out=True)
    for array, own in enumerate(ratios, start):
        learn_spread(own, first, models.profiles[array], m.PEER_SPREAD, rules)


def fit_strings(
    fleet: Fleet, history: History, rows: slice, spans: Spans, previous: Models, models: Models, settings: Settings
) -> None:
    """Fill in `models` for the strings of one inverter. What has nothing new to learn from stays as it was."""
    as_of, specs, fits, last = models.valid_from, fleet.specs[rows], models.fits[rows], previous.fits[rows]
    relearning = (last["window_start"] < specs["relearn_from"]) & (specs["relearn_from"] <= as_of)
    kept = (last["i_usual"] > 0) & ~relearning & (len(previous.profiles) > 0)
    if kept.any():
        fits[kept], models.profiles[rows][kept] = last[kept], previous.profiles[rows][kept]

    amps = _healthy(fleet, history, rows, as_of, spans, settings.usual.days)
    fresh = _bright_currents(amps)
    if np.isnan(fresh[~kept]).any():  # it may have died before these days
        fresh = np.fmax(fresh, _bright_currents(_healthy(fleet, history, rows, as_of, spans, settings.ra.days)))
    # Strings that are known keep their proportions, as their profiles hold any change. They only follow the season.
    moves = (fresh / fits["i_usual"])[kept & (fresh > 0)]
    season = max(_FADE, np.median(moves)) if moves.size else 1.0
    fits["i_usual"] = np.where(kept, fits["i_usual"] * season, fresh)
    fits["window_start"] = history.first + first_columns(fleet, history, as_of, settings.usual.days)[rows]
    fits["window_end"] = as_of

    outputs, rules = amps / fits["i_usual"][:, None], as_record(settings.usual.model_dump())
    _learn_profiles(outputs, specs, rows.start, as_of - amps.shape[1], models, rules)
    fits["level"][(fits["i_usual"] > 0).sum() < 2] = np.nan
    unused = np.isnan(fits["i_usual"]) & (fits["i_usual"] > 0).any()
    fits["status"] = np.select([fits["level"] > 0, unused], [m.FITTED, m.NO_POWER], m.FEW_POINTS)
