"""An inverter's strings side by side: hour by hour from the readings, and day by day from the daily job."""

import re
from collections.abc import Iterable
from datetime import date, datetime

import numpy as np

from pvstream.analysis.strings import span_ratios
from pvstream.console.api.common import Numbers, View, numbers
from pvstream.console.data.lake import Lake
from pvstream.console.data.plants import Plant
from pvstream.console.data.readings import readings_of
from pvstream.flags.screen import screened
from pvstream.records.reading import micros
from pvstream.records.time import TICK_MINUTES, tick_of_micros, time_of

_HOUR = 60 // TICK_MINUTES
_MOST_INVERTERS = 12


class StringHours(View):
    """Each string's current over that of a typical one of its inverter, in each hour. Null in the dark."""

    inverter_id: str
    strings: list[str]
    times: list[datetime]
    values: list[Numbers]


class StringDays(View):
    """The `share` of the strings table, for each of the period's dates."""

    inverter_id: str
    strings: list[str]
    values: list[Numbers]


def _in_order(names: Iterable[str]) -> list[str]:
    """PV2 before PV10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(12), name))


def string_hours(lake: Lake, plant: Plant, array_id: str, start: int, stop: int) -> StringHours | None:
    """For an inverter or one of its strings, over these ticks. None for any other array."""
    inverter = plant.inverters.get(array_id, array_id)
    if not (names := _in_order(plant.strings.get(inverter, []))):
        return None
    readings, amps = readings_of(lake, plant.id, names, start, stop), np.full((len(names), stop - start), np.nan)
    rows = readings["array_id"].to_pandas().map({name: row for row, name in enumerate(names)}).to_numpy(int)
    amps[rows, tick_of_micros(micros(readings)) - start] = screened(
        "i_dc", readings["i_dc"].to_numpy(), np.zeros(len(rows))
    )
    edges = np.append(np.arange(0, stop - start, _HOUR), stop - start)
    times = [time_of(start + edge + _HOUR // 2) for edge in edges[:-1]]
    values = [numbers(row, 3) for row in span_ratios(amps, edges)]
    return StringHours(inverter_id=inverter, strings=names, times=times, values=values)


def string_days(lake: Lake, plant: Plant, dates: list[date]) -> list[StringDays]:
    """For the twelve inverters whose strings were lowest."""
    if not plant.strings:
        return []
    days, found = lake.rows("strings", plant.id, dates[0], dates[-1]).to_pandas(), []
    lowest = days.groupby(["inverter_id", "array_id"]).share.mean().groupby("inverter_id").min().dropna()
    for inverter in _in_order(lowest.nsmallest(_MOST_INVERTERS).index):
        grid = days[days.inverter_id == inverter].pivot(index="array_id", columns="date", values="share")
        grid = grid.reindex(index=_in_order(grid.index), columns=dates)
        values = [numbers(row, 3) for row in grid.to_numpy()]
        found.append(StringDays(inverter_id=inverter, strings=list(grid.index), values=values))
    return found
