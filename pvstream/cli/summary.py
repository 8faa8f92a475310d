"""What a backtest says about the settings, for a user who has no labels."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from pvstream.cli.terminal import count
from pvstream.detection.backtest import Backtest
from pvstream.models.model import FEW_DAYS, NO_POWER, STATUSES
from pvstream.nightly.backtest import Nights
from pvstream.records.alarm import RESOLVED, Alarm, Event, in_order
from pvstream.settings import Settings

_NOISIEST = 5
_FIRST_DAYS = 2  # in which the last fit may have seen only a night
_MOST_LISTED = 15


def _dispatches(events: Iterable[Event]) -> list[Alarm]:
    """Each alarm that ever asked for a person, as it last stood while it did."""
    calls = (event.data for event in in_order(events) if event.type != RESOLVED and event.data.severity != "info")
    return list({alarm.alarm_id: alarm for alarm in calls}.values())


def _unjudged(part: Backtest, nights: Nights) -> Iterator[str]:
    table = part.fleet.table
    rows = nights.fleet.locate(table)
    blind = part.days_blind - nights.days_witnessed[rows]
    for array in np.flatnonzero(2 * blind >= part.days_heard).tolist():
        name, heard = f"{table['plant_id'][array]} {table['array_id'][array]}", part.days_heard[array]
        if heard == 0:
            yield f"  {name}: no {'current' if part.fleet.is_string[array] else 'power'} values"
        else:
            code = part.models.fits["status"][array]
            code = FEW_DAYS if code == NO_POWER and heard <= _FIRST_DAYS else code
            status = "still new" if part.models.can_judge()[array] else STATUSES[code]
            status += f"; {note}" if (note := nights.notes.get(rows[array])) else ""
            yield f"  {name}: not assessed on {blind[array]} of {count(heard, 'day')} ({status})"


def _without_neighbours(nights: Nights) -> Iterator[str]:
    """Of the arrays that the nightly clock has judged."""
    for row, note in sorted(nights.notes.items()):
        if note and nights.days_witnessed[row]:
            yield f"  {nights.fleet.table['plant_id'][row]} {nights.fleet.table['array_id'][row]}: {note}"


def _listed(title: str, lines: list[str]) -> Iterator[str]:
    if lines:
        yield f"{title} ({count(len(lines), 'array')}):"
        yield from lines[:_MOST_LISTED]
    if len(lines) > _MOST_LISTED:
        yield f"  … and {len(lines) - _MOST_LISTED:,} more"


def summary(parts: list[Backtest], nights: Nights, settings: Settings) -> Iterator[str]:
    events = [event for part in parts for event in part.events] + nights.events
    dispatches, years = _dispatches(events), sum(int(part.days_heard.sum()) for part in parts) / 365
    method = "the paper's method" if settings.method == "paper" else f"sensitivity {settings.sensitivity:g}"
    visits = Counter(alarm.kind for alarm in dispatches if alarm.visit)
    yield f"{count(len(dispatches), 'dispatch')} in {years:,.2f} array-years, at {method}."
    yield f"{count(visits.total(), 'visit')}: the alarms that were worth the drive."
    if dispatches and years:
        yield f"{'Per array-year':17}{'dispatches':>18}{'visits':>18}"
        for kind, number in Counter(alarm.kind for alarm in dispatches).most_common():
            yield f"  {kind:17}" + "  ".join(f"{f'{n / years:.2f} ({n:,})':>16}" for n in (number, visits[kind]))
        yield "Noisiest:"
        named = Counter((alarm.plant_id, array) for alarm in dispatches for array in alarm.named or ["(whole plant)"])
        for (plant_id, array), number in named.most_common(_NOISIEST):
            own = [a.kind for a in dispatches if a.plant_id == plant_id and array in (a.named or ["(whole plant)"])]
            yield f"  {plant_id} {array}: {count(number, 'dispatch')}, mostly {Counter(own).most_common(1)[0][0]}"
    unjudged = [line for part in parts for line in _unjudged(part, nights)]
    yield from _listed("Could not be judged for losses on most days", unjudged)
    yield from _listed("Judged with no sensor and no other plant", list(_without_neighbours(nights)))
    if estimated := sum(int(np.isnan(part.fleet.specs["pdc0"][~part.fleet.is_string]).sum()) for part in parts):
        yield f"For {count(estimated, 'array')} the nameplate is an estimate, from the readings."
