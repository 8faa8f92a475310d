"""From each day's incidents to lasting faults: their span, their cost, and what mending them would gain."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.analysis.ledger import Ledger
from pvstream.records.alarm import RESOLVED, Alarm, Event, digest
from pvstream.records.faults import BY_LINE, CATALOGUE, Fault
from pvstream.records.results import LOSSES, NOT_ASSESSED
from pvstream.settings.analysis import Analysis
from pvstream.stats import quantile

Row = dict[str, Any]
RESPONSE_HOURS = (4, 24, 36)


_SERIES_NAMES = {"outage": "shutdown", "underperformance": "field"}  # ids were made from these
_WHOLE_DAY, _TYPICAL_DAY = 0.9, 0.8  # coverage from which a day can show a fault mended, and can stand for others
_OUTLIER_DAYS = 5  # for which an array must be a peer outlier to be worth a look; ours
_RECENT_DAYS = 14  # from which a fault's daily cost is taken; ours
_UNSEEN_DAYS, _USUAL_DAYS = 3, 28
_DUSK = 0.02
"""A stop that has cost less than this share of a day is a weak array going to sleep early, unless it lasts."""


class Told(NamedTuple):
    """What an alarm last said while it stood."""

    alarm: Alarm
    time: datetime
    is_open: bool


def last_told(events: Sequence[Event]) -> dict[str, Told]:
    """By alarm id. `events` are in order."""
    ended = {event.data.alarm_id for event in events if event.type == RESOLVED}
    return {e.data.alarm_id: Told(e.data, e.time, e.data.alarm_id not in ended) for e in events if e.type != RESOLVED}


def _series(fault: Fault) -> str:
    """The kinds whose days are joined into one fault. What comes and goes is kept apart from the rest of its family."""
    if fault.recurs != CATALOGUE[fault.family].recurs:
        return fault.line
    return _SERIES_NAMES.get(fault.family, fault.family)


def _clear_days(ledger: Ledger) -> dict[str, np.ndarray]:
    """For each series, arrays × days: the days on which it would have shown, had it been there."""
    hidden = ledger[LOSSES["shutdown"]] + ledger[LOSSES["snow"]] > 0.5 * ledger["expected_kwh"]
    plain = (ledger.block(pc.not_equal(ledger.rows["health"], NOT_ASSESSED)) == 1) & ~hidden
    running = ledger["sun_hours"] - ledger["down_hours"] >= 1
    running |= (ledger["sun_hours"] == 0) & (ledger["energy_kwh"] > 0)
    whole = ledger["coverage"] > _WHOLE_DAY
    return dict.fromkeys(map(_series, CATALOGUE.values()), plain) | {
        "shutdown": running,
        "late_start": running,
        "field": running & whole & ~hidden & (plain | ~(ledger["insolation"] > 0)),
        "low_efficiency": plain & ledger.assessed("low_efficiency"),
        "below_datasheet": plain & ledger.assessed("below_datasheet"),
        "sensor": whole,
        "no_signal": whole,
    }


def _saved(days: Sequence[Row], hours: float) -> float:
    """What was lost later than this after the start. Within a day, a loss is taken as even."""
    mended, tick = days[0]["start"] + timedelta(hours=hours), timedelta(minutes=5)
    shares = ((day["end"] + tick - mended) / (day["end"] + tick - day["start"]) for day in days)
    return sum((day["loss_kwh"] or 0) * min(max(share, 0), 1) for day, share in zip(days, shares, strict=True))


def _kwh_per_day(ledger: Ledger, row: int, recurs: bool, days: Sequence[Row]) -> float:
    """What it would go on losing, in the sun of the last weeks."""
    last = [day for day in days if day["day"] >= days[-1]["day"] - _RECENT_DAYS + 1]
    lost, places = sum(day["loss_kwh"] or 0 for day in last), [day["day"] for day in last]
    if recurs:
        return lost / max(7, len(ledger.dates) - last[0]["day"])
    expected, sun_hours = ledger["expected_kwh"][row], ledger["sun_hours"][row, places]
    during = np.nansum(expected[places] * np.fmin([day["hours"] for day in last] / sun_hours, 1))
    whole = expected[ledger["coverage"][row] > _TYPICAL_DAY][-_USUAL_DAYS:]
    share = 1.0 if days[-1]["kind"] == "shutdown" else min(1.0, lost / during) if during > 0 else 0.0
    return share * float(np.nan_to_num(np.mean(whole) if len(whole) else quantile(expected[places])))


def _state(ledger: Ledger, row: int, days: Sequence[Row], clear_since: int, alarmed: bool) -> str:
    """`clear_since` counts the days after its last that would have shown it. `alarmed` is whether its alarm stands."""
    last, seen = days[-1], ledger["coverage"][row]
    entry = last["entry"]
    mended = clear_since > (entry.pause_days // 2 if entry.recurs else 0)
    if np.isnan(seen[-1]) or (mended and not alarmed):  # the retired have no rows
        return "ended"
    silence = _RECENT_DAYS if alarmed else _UNSEEN_DAYS
    if entry.name != "no_signal" and last["day"] < len(seen) - silence and not (seen[-silence:] > 0).any():
        return "unseen"
    if entry.name == "outage" and len(days) == 1 and last["loss_kwh"] < _DUSK * ledger["expected_kwh"][row, -1]:
        return "ended"
    recurring = entry.recurs and (len(days) > 1 or entry.name == "fan_failure")
    return "open" if alarmed or recurring or (last["standing"] and not clear_since) else "ended"


def _cause(days: Sequence[Row], told: Told | None) -> tuple[str, str]:
    """The fault's name, and the kind that most of its days show.

    The name is its alarm's, unless the days show a kind that only the daily job can see.
    """
    weights = defaultdict[str, float](float)
    for day in days:
        once = 2 if day["kind"] == "fan_failure" else 1  # a failed fan explains the heat
        weights[day["kind"]] += once if days[-1]["entry"].recurs else day["hours"]
    seen = max(weights, key=weights.__getitem__)
    if told and BY_LINE[seen].number and (named := CATALOGUE[told.alarm.kind]).fmeca:
        return named.line, named.line if named.line in weights else seen
    return seen, seen


def _fault(
    ledger: Ledger, row: int, days: Sequence[Row], told: Told | None, passed: np.ndarray, rules: Analysis
) -> Row:
    """`passed` counts, up to each day, the days that would have shown it."""
    (cause, seen), dates = _cause(days, told), len({day["day"] for day in days})
    clear_since = int(passed[-1] - passed[days[-1]["day"]])
    state = _state(ledger, row, days, clear_since, bool(told and told.is_open))
    recurs = days[-1]["entry"].recurs or clear_since > 0 or not days[-1]["standing"]
    share, lost = getattr(rules.criticality, cause).recoverable, sum(day["loss_kwh"] or 0 for day in days)
    saved = {f"saved_{hours}h_kwh": share * _saved(days, hours + rules.repair_hours) for hours in RESPONSE_HOURS}
    per_day = _kwh_per_day(ledger, row, recurs, days) if state == "open" else None
    recoverable = saved["saved_24h_kwh"] if per_day is None else share * per_day * rules.horizon_days
    telling = max(
        [day for day in days if day["kind"] == seen][-7:], key=lambda day: (day["loss_kwh"] or 0, day["hours"])
    )
    price = np.nan_to_num(ledger["price"][row, days[-1]["day"]], nan=rules.price)
    return saved | {
        "id": days[-1]["id"],
        "own_id": days[-1]["own_id"],
        "array_ids": [ledger.array_ids[row]],
        "cause": cause,
        "state": state,
        "start": told.alarm.since if told else days[0]["start"],
        "end": days[-1]["end"],
        "days": dates,
        "evidence": f"{telling['evidence']} ({telling['date']})",
        "alarm_id": next((day["alarm_id"] for day in days if day["alarm_id"]), None),
        "action": told.alarm.action if told and CATALOGUE[told.alarm.kind].line == cause else None,
        "lost_kwh": lost,
        "lost_money": lost * price,
        "kwh_per_day": per_day,
        "recoverable_kwh": recoverable,
        "recoverable_money": recoverable * price,
    }


def _worth_listing(ledger: Ledger, row: int, fault: Row, rules: Analysis) -> bool:
    """Whatever is open; and of the past, what cost something, or hid the array for days."""
    if fault["cause"] == "peer_outlier" and fault["days"] < _OUTLIER_DAYS:
        return False
    if fault["cause"] in ("sensor", "no_signal", "peer_outlier", "fan_failure"):
        return fault["state"] == "open" or fault["days"] >= _UNSEEN_DAYS
    watts = np.fmax(ledger.fleet.specs["pdc0"][row], np.nan_to_num(quantile(ledger["index"][row])))
    return fault["state"] == "open" or fault["lost_kwh"] >= rules.least_loss * watts / 1000


def _days_by_series(
    ledger: Ledger, incidents: pa.Table, alarms: Mapping[str, Told]
) -> dict[tuple[str, str], list[Row]]:
    """The incidents that a visit could mend, by array and series, in order. Each gains its `day` and its `entry`."""
    wanted = pc.field("kind").isin([fault.line for fault in CATALOGUE.values() if fault.fmeca])
    days = incidents.filter(wanted & pc.field("array_id").isin(ledger.array_ids)).sort_by("start").to_pylist()
    explained = {(day["array_id"], day["date"]) for day in days if day["kind"] != "peer_outlier"}
    first, found = ledger.dates[0].item(), defaultdict(list)
    for day in days:
        entry, told = BY_LINE[day["kind"]], alarms.get(day["alarm_id"])
        if told and day["array_id"] not in (told.alarm.named or [day["array_id"]]):
            day["alarm_id"] = None  # it left the alarm, which went on about other arrays
        if entry.name == "shading" and told and told.alarm.evidence.get("check") == "output":
            entry = CATALOGUE[entry.family]  # new shade, which is no daily habit
        if entry.name != "peer_outlier" or (day["array_id"], day["date"]) not in explained:
            found[day["array_id"], _series(entry)].append(day | {"day": (day["date"] - first).days, "entry": entry})
    return found


def _identify(run: Sequence[Row], own_id: str) -> None:
    """Give each day of a run the id of its fault: its alarm's, or that of the alarm that it led up to or outlasted."""
    alarm_ids = [day["alarm_id"] for day in run if day["alarm_id"]]
    fault_id = alarm_ids[-1] if alarm_ids and not run[0]["entry"].recurs else own_id
    for day in reversed(run):
        day["id"] = fault_id = day["alarm_id"] or fault_id
        day["own_id"] = own_id if fault_id == run[-1]["id"] else None


def lasting_faults(ledger: Ledger, incidents: pa.Table, alarms: Mapping[str, Told], rules: Analysis) -> Iterator[Row]:
    """Columns of `recommendations`, for each fault of each array. Days that could not show a fault do not end it."""
    rows, faults = {name: row for row, name in enumerate(ledger.array_ids)}, defaultdict(list)
    clear = {series: np.cumsum(days, axis=1) for series, days in _clear_days(ledger).items()}
    for (name, series), days in _days_by_series(ledger, incidents, alarms).items():
        passed, places = clear[series][rows[name]], np.array([day["day"] for day in days])
        pauses = passed[places[1:] - 1] - passed[places[:-1]]
        for run in np.split(np.array(days), 1 + np.flatnonzero(pauses > days[0]["entry"].pause_days)):
            _identify(run.tolist(), digest(ledger.plant_id, name, series, run[0]["date"]))
        for day in days:
            faults[rows[name], day["id"]].append(day)
    for (row, fault_id), days in faults.items():
        days.sort(key=lambda day: day["end"])
        fault = _fault(ledger, row, days, alarms.get(fault_id), clear[_series(days[-1]["entry"])][row], rules)
        if _worth_listing(ledger, row, fault, rules):
            yield fault
