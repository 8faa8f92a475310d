"""A plant's new rows of the `strings` table. Nothing else in the daily job reads the strings."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.analysis.plant import Readings
from pvstream.analysis.strings import day_ratios, usual_shares
from pvstream.daily.agenda import DAY, Agenda
from pvstream.physics.energy import day_starts
from pvstream.records.fleet import Fleet
from pvstream.records.results import STRINGS, table_of

_STRING_DAYS = 50_000  # of readings in memory at once, at about 3 kB each


def _sibling_runs(strings: Fleet) -> Iterator[slice]:
    """A group's, or where an inverter has a string alone in its group, the inverter's."""
    for start, stop in strings.blocks():
        stops = np.unique(strings.specs["group_stop"][start:stop]).tolist()
        edges = [start, *stops] if np.diff([start, *stops]).min() > 1 else [start, stop]
        yield from map(slice, edges[:-1], edges[1:])


def _new_ratios(strings: Fleet, agenda: Agenda, first: date) -> Iterator[np.ndarray]:
    """Strings × days, some days at a time."""
    while first <= agenda.last:
        last = min(agenda.last, first + timedelta(max(1, _STRING_DAYS // len(strings))))
        start, *_, stop = day_starts(first, last, agenda.zone).tolist()
        tables = agenda.source.readings(strings, start, stop, ("plant_id", "array_id", "time", "i_dc"))
        days = Readings(strings, start, stop, tables).plant(strings, first, last, agenda.zone)
        amps = np.where(days.ticks < strings.specs["retired"][:, None], days["i_dc"], np.nan)
        yield np.concatenate([day_ratios(amps[run], days.edges) for run in _sibling_runs(strings)])
        first = last + DAY


def string_days(strings: Fleet, agenda: Agenda, first: date, stored: pa.Table) -> pa.Table:
    """The rows from the day `first` on. `strings` are one plant's, and `stored` its rows from earlier runs."""
    if first > agenda.last:
        return STRINGS.empty_table()
    names, dates = strings.table["array_id"].to_pylist(), pd.date_range(first, agenda.last).date
    earlier = stored.select(["array_id", "date", "ratio"]).to_pandas()
    earlier = earlier[earlier.date < first].pivot(index="array_id", columns="date", values="ratio").reindex(names)
    ratios = np.hstack([earlier.to_numpy(float), *_new_ratios(strings, agenda, first)])
    starts = [day_starts(day, day, agenda.zone)[0] for day in (*earlier.columns, *dates)]
    relearn = np.searchsorted(starts, strings.specs["relearn_from"])
    judged = [usual_shares(ratios[run], relearn[run]) for run in _sibling_runs(strings)]
    ratio, share, low = (block[:, -len(dates) :] for block in (ratios, *map(np.concatenate, zip(*judged, strict=True))))
    row, day = np.nonzero(~np.isnan(ratio))
    ids = {name: strings.table[name].take(row).to_pylist() for name in ("plant_id", "array_id")}
    values = {"ratio": ratio[row, day], "share": share[row, day], "low": low[row, day]}
    return table_of(
        {"date": dates[day], "inverter_id": strings.string_of.take(row).to_pylist(), **ids, **values}, STRINGS
    )
