"""Strings, day by day: each one's charge beside the others on its inverter, and the lasting faults that this shows.

Energy is booked at the inverter alone. A string's fault takes its part of the inverter's loss into the work list.
"""

from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.analysis.faults import Row, Told
from pvstream.analysis.ledger import Ledger
from pvstream.analysis.plant import zone_of
from pvstream.flags.power import DEAD_SHARE, IN_USE_AMPS
from pvstream.records.alarm import digest
from pvstream.records.faults import BY_LINE, CATALOGUE
from pvstream.records.results import LOSSES
from pvstream.records.time import TICK_MINUTES
from pvstream.settings.analysis import Analysis
from pvstream.stats import quantile, runs

# All ours. A share is of what a string usually carries beside the others.
_LEAST_HOURS = 1.0  # of light in which a string must have reported, for its day to count
_FIRST_DAYS = 21  # from which its usual ratio is first taken
_LEARNING = 0.1  # the weight of each normal day in its usual ratio and scatter
_LOW_LOSS, _LOW_SCATTERS = 0.15, 4.0  # a day is low beyond both
_NORMAL_LOSS = 0.05  # a day within this of usual is learned from
_LEAST_DAYS, _GRAVE_SHARE = 4, 0.4  # a low spell is a fault if it lasts that long, falls below that, or has an alarm
_USUAL_DAYS = 28  # from which an inverter's daily energy is taken
_EXPLAINED = 0.6  # of an inverter's fault, beyond which its strings' faults replace it
_KINDS = ("open_string", "underperformance")
_AMOUNTS = ("_kwh", "_money", "_per_day")


def beside_siblings(amps: np.ndarray) -> np.ndarray:
    """From strings × ticks of one inverter, the current of a typical one in use. NaN in the dark, or with one alone."""
    live = np.where(amps > IN_USE_AMPS, amps, np.nan)
    count = (live == live).sum(axis=0)
    typical = np.take_along_axis(np.sort(live, axis=0), count[None] // 2 % len(amps), axis=0)[0]  # the upper median
    return np.where((typical > 2 * IN_USE_AMPS) & ((amps == amps).sum(axis=0) > 1), typical, np.nan)


def span_ratios(amps: np.ndarray, edges: np.ndarray, least: int = 1) -> np.ndarray:
    """Each string's charge over a typical one's, from each of the ticks `edges` to the next, given `least` readings."""
    typical = beside_siblings(amps)
    both = ~np.isnan(amps + typical)
    own, theirs, count = (
        np.add.reduceat(np.where(both, values, 0), edges[:-1], axis=1) for values in (amps.clip(0), typical, 1)
    )
    return np.where(count >= least, own / np.where(count > 0, theirs, 1), np.nan)


def day_ratios(amps: np.ndarray, edges: np.ndarray) -> np.ndarray:
    spacing = np.diff(np.flatnonzero((amps == amps).any(axis=0)))
    minutes = TICK_MINUTES * (np.median(spacing) if spacing.size else 1)
    return span_ratios(amps, edges, int(np.ceil(60 * _LEAST_HOURS / minutes)))


def usual_shares(ratios: np.ndarray, relearn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From siblings × days: each ratio as a share of its usual, and whether that is low.

    `relearn` is the day from which each is taken as it is. An input that has never carried current has no share.
    """
    judged = ratios[:, ~np.isnan(ratios).all(axis=0)]
    early = np.where(judged > DEAD_SHARE, judged, np.nan)[:, :_FIRST_DAYS]
    usual = quantile(early, 0.75, axis=1)
    scatter = np.nan_to_num(quantile(abs(early / usual[:, None] - 1), 0.25, axis=1))
    shares, low, afresh = np.full(ratios.shape, np.nan), np.zeros(ratios.shape, bool), relearn.astype(float)
    before = np.ones(len(ratios))
    for day in np.flatnonzero(~np.isnan(ratios).all(axis=0)):
        ratio = ratios[:, day]
        anew = ~np.isnan(ratio) & ((day >= afresh) | np.isnan(usual))
        usual = np.where(anew, np.where(ratio > DEAD_SHARE, ratio, np.nan), usual)
        afresh[anew & (day >= afresh)] = np.inf
        share = ratio / usual
        alive = np.sort(share[share > DEAD_SHARE])
        shares[:, day] = share = share / (alive[len(alive) // 2] if len(alive) else np.nan)
        low[:, day] = 1 - share > np.maximum(_LOW_LOSS, _LOW_SCATTERS * scatter)
        seen = ~np.isnan(share) & ~low[:, day]
        step = np.minimum(abs(share - before), _LOW_LOSS)  # from day to day, so that a slow decline is no scatter
        scatter, before = np.where(seen, scatter + _LEARNING * (step - scatter), scatter), np.where(seen, share, before)
        normal = 1 - share < np.maximum(_NORMAL_LOSS, 2 * scatter)
        usual = np.where(normal & seen, usual * (1 + _LEARNING * (share - 1)), usual)
    return shares, low


def _with_losses(ledger: Ledger, strings: pa.Table, alarms: list[Told]) -> pd.DataFrame:
    """The days that can be judged, with the kWh that each low string would have added to its inverter's."""
    days = strings.to_pandas().dropna(subset="share").sort_values("date")
    days["row"] = days.inverter_id.map({name: row for row, name in enumerate(ledger.array_ids)})
    days["day"] = (pd.to_datetime(days.date) - pd.Timestamp(ledger.dates[0])).dt.days
    days = days[days.row.notna() & days.day.between(0, len(ledger.dates) - 1)].astype({"row": int})
    days = days[~(ledger[LOSSES["snow"]][days.row, days.day] > 0)]
    carried = days.groupby(["row", "day"]).ratio.transform("sum")
    # A dead string's ratio says nothing of its size, so that is taken from its days in health.
    size = (days.ratio / days.share).where(days.share > DEAD_SHARE).groupby(days.array_id).transform("median")
    for alarm in (told.alarm for told in alarms if told.is_open):  # the detector can see a smaller loss, and sooner
        days["low"] |= days.array_id.isin(alarm.named) & (days.date >= alarm.since.date())
    days["lost"] = (size.fillna(1) * (1 - days.share).clip(lower=0) / carried).where(days.low, 0.0)
    days["loss_kwh"] = days.lost * np.nan_to_num(ledger["energy_kwh"][days.row, days.day])
    return days


def _fault(ledger: Ledger, spell: pd.DataFrame, is_last: bool, told: Told | None, rules: Analysis) -> Row:
    """Strings of one inverter that fail on one day get one id, and so are one job."""
    first, last, zone = spell.iloc[0], spell.iloc[-1], ZoneInfo(zone_of(ledger.fleet))
    dead, energy = spell.share.min() < DEAD_SHARE, ledger["energy_kwh"][last.row]
    entry = CATALOGUE[told.alarm.kind if told else "open_string" if dead else "underperformance"]
    seen_lately = last.day >= len(energy) - _LEAST_DAYS
    state = "ended" if not is_last else "open" if seen_lately or (told and told.is_open) else "unseen"
    price = np.nan_to_num(ledger["price"][last.row, last.day], nan=rules.price)
    per_day = float(spell.lost[-2:].max() * np.nan_to_num(quantile(energy[-_USUAL_DAYS:]))) if state == "open" else None
    kwh = spell.loss_kwh[1:].sum() if per_day is None else per_day * rules.horizon_days
    kwh *= getattr(rules.criticality, entry.line).recoverable
    start, end = (
        datetime.combine(day.date, time(hour), zone).astimezone(UTC) for day, hour in ((first, 0), (last, 23))
    )
    return {
        "id": told.alarm.alarm_id if told else digest(ledger.plant_id, last.inverter_id, entry.name, first.date),
        "array_ids": [last.array_id],
        "cause": entry.line,
        "state": state,
        "start": told.alarm.since if told else start,
        "end": end,
        "days": len(spell),
        "evidence": f"{last.share:.0%} of its usual current, beside the rest of {last.inverter_id} ({last.date})",
        "alarm_id": told.alarm.alarm_id if told else None,
        "action": entry.words("output", "dead_string" if dead else "string").action,
        "lost_kwh": spell.loss_kwh.sum(),
        "lost_money": spell.loss_kwh.sum() * price,
        "kwh_per_day": per_day,
        "recoverable_kwh": kwh,
        "recoverable_money": kwh * price,
    }


def _alarm_on(spell: pd.DataFrame, alarms: Iterable[Told]) -> Told | None:
    """The last alarm about this string's output that began by the spell's end, and stood at its start or later."""
    name, (first, last) = spell.array_id.iloc[0], spell.date.iloc[[0, -1]]
    own = [told for told in alarms if name in told.alarm.named]
    own = [told for told in own if told.alarm.since.date() <= last and (told.is_open or told.time.date() >= first)]
    return max(own, key=lambda told: told.alarm.since, default=None)


def _string_faults(ledger: Ledger, days: pd.DataFrame, alarms: Iterable[Told], rules: Analysis) -> Iterator[Row]:
    for _, own in days[days.groupby("array_id").low.transform("any")].groupby("array_id"):
        for start, stop in zip(*runs(own.low.to_numpy(bool)), strict=True):
            told = _alarm_on(spell := own.iloc[start:stop], alarms)
            if told or len(spell) >= _LEAST_DAYS or spell.share.min() < _GRAVE_SHARE:
                fault = _fault(ledger, spell, stop == len(own), told, rules)
                yield fault | {"inverter_id": spell.inverter_id.iloc[0], "spell": spell}


def _less_strings(fault: Row, strings: list[Row], zone: ZoneInfo) -> Row | None:
    """What is left of an inverter's fault once its strings' are taken out. None if they explain it."""
    entry = BY_LINE[fault["cause"]]
    in_field = entry.family == "underperformance" or entry.name in ("below_nameplate", "peer_outlier")
    own = [each["spell"] for each in strings if [each["inverter_id"]] == fault["array_ids"]]
    if not (own and in_field):
        return fault
    days, (first, last) = pd.concat(own), (fault[edge].astimezone(zone).date() for edge in ("start", "end"))
    if not (theirs := days.loss_kwh[days.date.between(first, last)].sum()):
        return fault
    if theirs >= _EXPLAINED * fault["lost_kwh"]:
        return None
    left = 1 - theirs / fault["lost_kwh"]
    return fault | {name: left * value for name, value in fault.items() if name.endswith(_AMOUNTS) and value}


def down_to_strings(
    faults: list[Row], ledger: Ledger, strings: pa.Table, alarms: Mapping[str, Told], rules: Analysis
) -> list[Row]:
    """These faults, with those of strings in the place of their inverters' that they explain."""
    if not len(strings):
        return faults
    own = [told for told in alarms.values() if "inverter_id" in told.alarm.evidence and told.alarm.kind in _KINDS]
    found = list(_string_faults(ledger, _with_losses(ledger, strings, own), own, rules))
    rest = (_less_strings(fault, found, ZoneInfo(zone_of(ledger.fleet))) for fault in faults)
    return [*filter(None, rest), *found]
