"""A group's cleaning plan, from what its own history shows of dust, rain and earnings."""

from datetime import datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from pvstream.analysis.cleaning import Planner, day_of_year, rain_chance, seasonal
from pvstream.analysis.ledger import Ledger
from pvstream.analysis.plant import zone_of
from pvstream.analysis.soiling import LEAST_DAYS, Soiling
from pvstream.records.alarm import digest
from pvstream.records.results import LOSSES
from pvstream.settings.analysis import Analysis
from pvstream.stats import known_or, quantile

_NOTICE_DAYS = 7  # a wash that is due this soon is a recommendation


def _cleaned(ledger: Ledger, soiling: Soiling, rules: Analysis) -> tuple[np.ndarray, bool]:
    """For each day, whether rain cleaned the modules, and whether a gauge says so; else recoveries stand in."""
    rain = quantile(ledger["rain"])
    if np.isfinite(rain).sum() >= LEAST_DAYS:
        return (rain >= rules.cleaning.cleaning_rain) + 0 * rain, True
    cleaned = 0 * soiling.ratio
    for spell in soiling.spells:
        cleaned[ledger.position(spell["first"])] += spell["began_with"] is not None
    return cleaned, False


def plan_wash(
    ledger: Ledger, group: str, rows: np.ndarray, soiling: Soiling, rules: Analysis
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The group's row of `cleaning`, and its recommendation if a wash is due."""
    as_of, ratio, rate = ledger.dates[-1].item(), soiling.ratio[-1], soiling.rate
    plan = {"plant_id": ledger.plant_id, "group": group, "as_of": as_of, "soiling_ratio": ratio}
    if np.isnan(ratio):
        return plan | {
            "detail": f"Not assessed: it takes {LEAST_DAYS} healthy days with a sound sensor, up to now"
        }, None
    if rate == 0:
        return plan | {"percent_per_day": 0.0, "detail": "No soiling shows, so no wash pays"}, None

    rows = rows[np.isfinite(ledger["coverage"][rows, -1])]  # not the retired
    watts = np.nan_to_num(known_or(ledger.fleet.specs["pdc0"][rows], quantile(ledger["index"][rows].T)))
    whole = ledger["coverage"][rows] > 0.8
    per_watt = quantile(np.where(whole, ledger["expected_kwh"][rows] / watts[:, None], np.nan))
    kwh, price = seasonal(ledger.dates, per_watt) * watts.sum(), (ledger["price"][rows, -1] @ watts) / watts.sum()
    (cleaned, gauged), cost = _cleaned(ledger, soiling, rules), rules.cleaning.wash_cost * float(watts.sum()) / 1000
    planner = Planner(rate, kwh * price, rain_chance(ledger.dates, cleaned), cost)
    tomorrow, policies = int(day_of_year(ledger.dates[-1:] + 1)[0]), planner.policies(rules.cleaning)
    wait, pays = planner.days_to_wash(tomorrow, round((1 - ratio) / rate) + 1), planner.best[tomorrow]
    wash_on = None if wait is None else as_of + timedelta(days=wait + 1)
    state = f"Dirt takes {1 - ratio:.1%} of the output, and {rate:.2%} more each dry day"
    advice = f"A wash pays on {wash_on}, unless it rains first" if wash_on else "No wash pays within a year"
    plan |= dict(
        zip([f"cost_{name}" for name in policies], planner.yearly_costs(np.stack([*policies.values()])), strict=True)
    )
    plan |= {"percent_per_day": -100 * rate, "wash_on": wash_on, "wash_cost": cost}
    plan |= {"wash_below": 1 - planner.loss[pays.argmax()] if pays.any() else None}
    plan["detail"] = f"{state}. {advice}." + (
        "" if gauged else " With no rain gauge, past recoveries stand in for rain."
    )
    if wait is None or wait > _NOTICE_DAYS:
        return plan, None

    began, per_day = soiling.spells[-1]["first"], (1 - ratio) * kwh[tomorrow]
    lost = float(np.nansum(ledger[LOSSES["soiling"]][rows, ledger.position(began) :]))
    gained = per_day * planner.dry_days(tomorrow, rules.horizon_days)
    start, end = (datetime.combine(day, time(12), ZoneInfo(zone_of(ledger.fleet))) for day in (began, as_of))
    return plan, {
        "id": digest(ledger.plant_id, group, "soiling", began),
        "array_ids": [ledger.array_ids[row] for row in rows],
        "cause": "soiling",
        "state": "open",
        "start": start,
        "end": end,
        "days": (as_of - began).days + 1,
        "evidence": f"{plan['detail']} It costs {cost:,.0f} {rules.currency}.",
        "lost_kwh": lost,
        "lost_money": lost * price,
        "kwh_per_day": per_day,
        "recoverable_kwh": gained,
        "recoverable_money": max(0.0, gained * price - cost),
        "repair_cost": cost,
        "net_gain": gained * price - cost,
    }
