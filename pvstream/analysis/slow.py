"""The losses that take weeks or years to show, and with them each day's final account and health."""

from datetime import date
from typing import Any

import numpy as np

from pvstream.analysis.degradation import fit_degradation
from pvstream.analysis.expected import LEVEL_DAYS
from pvstream.analysis.ledger import Ledger
from pvstream.analysis.soiling import Soiling, fit_soiling, group_index
from pvstream.records.results import CAUSES, FAST, LOSSES, NOT_ASSESSED
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings.analysis import Analysis
from pvstream.stats import known_or, quantile

_BY_DESIGN = ("clipping", "curtailment", "degradation")  # which no visit mends, so health leaves them out


def _since_relearning(ledger: Ledger) -> np.ndarray:
    """The performance index, each array's since its latest new normal."""
    relearn, days = ledger.fleet.specs["relearn_from"][:, None] // TICKS_PER_DAY, ledger.dates.astype(int)
    return np.where((days <= relearn) & (relearn <= days[-1]), np.nan, ledger["index"])


def soiling_by_group(ledger: Ledger, first: date, rules: Analysis) -> dict[str, Soiling]:
    """Over the days under review, and those from `first` on. Earlier days are NaN. A plant has one rain."""
    start = max(0, min(len(ledger.dates) - rules.review_days, ledger.position(first) - rules.training_days))
    index, rain, found = _since_relearning(ledger)[:, start:], quantile(ledger["rain"][:, start:]), {}
    for name, rows in ledger.groups():
        found[name] = fit_soiling(ledger.dates[start:], group_index(index[rows]), rain, rules.cleaning.cleaning_rain)
        found[name].ratio = np.append(np.full(start, np.nan), found[name].ratio)
    return found


def soiling_ratios(ledger: Ledger, soiling: dict[str, Soiling]) -> np.ndarray:
    ratios = np.empty_like(ledger["index"])
    for name, rows in ledger.groups():
        ratios[rows] = soiling[name].ratio
    return ratios


def degradation_rows(ledger: Ledger) -> list[dict[str, Any]]:
    """Dirt is not taken out first: on real readings, the soiling fit's own error moved the rate more than dirt did."""
    named = ({"plant_id": ledger.plant_id, "array_id": name} for name in ledger.array_ids)
    indices = _since_relearning(ledger)
    return [row | fit_degradation(ledger.dates, index) for row, index in zip(named, indices, strict=True)]


def _remaining(ledger: Ledger, degradation: list[dict[str, Any]]) -> np.ndarray:
    """Arrays × days: output as a share of that on the first day seen. A decline counts if its interval excludes 0."""
    shares, fits = np.ones_like(ledger["index"]), {row["array_id"]: row for row in degradation}
    for row, name in enumerate(ledger.array_ids):
        if ((fit := fits.get(name, {})).get("high") or 0) < 0:
            years = np.maximum(np.arange(len(ledger.dates)) - ledger.position(fit["first"]), 0) / 365
            shares[row] = np.maximum(1 + fit["percent_per_year"] / 100 * years, 0.1)
    return shares


def _as_learned(ledger: Ledger, shares: np.ndarray) -> np.ndarray:
    """For each array and day, the median of `shares` on the days that set its model's level."""
    result, healthy = np.ones_like(shares), np.isfinite(ledger["index"])
    for row, ends in enumerate(ledger["learned_to"] - ledger.dates[0].astype(int)):
        days = np.flatnonzero(healthy[row])
        if len(days):
            seen = np.append(np.full(LEVEL_DAYS, np.nan), shares[row, days])
            counts, which = np.unique(np.searchsorted(days, np.nan_to_num(ends)), return_inverse=True)
            result[row] = quantile(seen[counts + np.arange(LEVEL_DAYS)[:, None]])[which]
    return known_or(result, shares)


def _health(
    ledger: Ledger, expected: np.ndarray, losses: dict[str, np.ndarray], rules: Analysis
) -> dict[str, np.ndarray]:
    counted = [cause for cause in CAUSES if cause not in _BY_DESIGN]
    amounts = np.nan_to_num([losses[cause] for cause in counted])
    share = np.where(expected > 0, np.clip(amounts.sum(axis=0) / expected, 0, 1), np.nan)
    grade = np.select([share >= rules.alarm_loss, share >= rules.warning_loss], ["alarm", "warning"], "ok")
    sensed = ledger["sensed_kwh"] > 0.5 * ledger["model_kwh"]
    witnessed = ledger["sensed_kwh"] + np.nan_to_num(ledger["witnessed_kwh"]) > 0.5 * ledger["model_kwh"]
    reasons = {
        "too little data": ~(ledger["coverage"] >= 0.5),
        "no sound irradiance": ~witnessed & (grade == "ok"),
        "a dull day": sensed
        & ~(1000 * ledger["insolation"] >= rules.dull_irradiance * np.maximum(ledger["sun_hours"], 1)),
    }
    unjudged = np.logical_or.reduce(list(reasons.values()))
    largest = np.where(grade == "ok", np.array(None), np.array(counted, object)[amounts.argmax(axis=0)])
    return {
        "loss_share": share,
        "health": np.where(unjudged, NOT_ASSESSED, grade).astype(object),
        "health_reason": np.where(unjudged, np.select(list(reasons.values()), list(reasons), ""), largest),
    }


def settle(ledger: Ledger, ratios: np.ndarray, degradation: list[dict[str, Any]], first: date, rules: Analysis) -> None:
    """Complete the rows from `first` on.

    A model knows an array with the dirt and age of the days that it learned from. Taking those out gives the expected
    energy, that of a clean array on its first day. Age takes its share, then dirt, then the faults of the day.
    """
    clean, young = known_or(ratios, 1.0), _remaining(ledger, degradation)
    ideal = ledger["sensed_kwh"] / _as_learned(ledger, clean * young) + 0 * ledger["model_kwh"]
    expected = ledger["model_kwh"] + (ideal - ledger["sensed_kwh"])
    nothing = 0 * ledger["energy_kwh"]  # for a line that did not exist when the day was booked
    losses: dict[str, np.ndarray] = {cause: known_or(ledger[LOSSES[cause]], nothing) for cause in FAST}
    slow = {"degradation": ideal * (1 - young), "soiling": ideal * young * (1 - clean)}
    slow["unexplained"] = expected - ledger["energy_kwh"] - sum((losses | slow).values())
    price = ledger.fleet.table["price"].fill_null(rules.price).to_numpy()[:, None]
    columns = {"expected_kwh": expected, "soiling_ratio": ratios, "price": price}
    columns |= {f"loss_{cause}_kwh": kwh for cause, kwh in (losses | slow).items()}
    ledger.revise(columns | _health(ledger, expected, losses | slow, rules), first)
