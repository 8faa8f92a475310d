"""Arrays of other plants, set beside one that has no sensor."""

from collections.abc import Iterable, Iterator

import pandas as pd

from pvstream.console.access import Visit
from pvstream.console.api.common import Numbers, View, numbers
from pvstream.console.data.expected import screened
from pvstream.console.data.readings import readings_of
from pvstream.nightly.days import SLOT_TICKS
from pvstream.records.array import Array
from pvstream.records.time import TICKS_PER_DAY

_SCALED_OVER = 7 * TICKS_PER_DAY


class Neighbour(View):
    plant_id: str
    array_id: str
    p_ac: Numbers
    """W, scaled so that it made as much as the array in the week before the fault, or before the days shown."""


def _near(theirs: pd.Series, wanted: pd.Index) -> pd.Series:
    """Loggers differ in their intervals."""
    return theirs.reindex(wanted, method="nearest", tolerance=SLOT_TICKS)


def neighbours_beside(
    visit: Visit, own: Array, named: Iterable[tuple[str, str]], since: int, ticks: pd.Index
) -> Iterator[Neighbour]:
    """Those of these plants' arrays that the user may see, at these ticks. Each is scaled by the week to `since`."""

    def power(array: Array, start: int, stop: int) -> pd.Series:
        rows = screened(array, readings_of(visit.site.lake, array.plant_id, [array.array_id], start, stop))[1]
        return pd.Series(rows["p_ac"].astype(float), rows["tick"])

    arrays = [visit.plants[plant].arrays.get(name) for plant, name in named if plant in visit.plants]
    if not arrays or len(ticks) == 0:
        return
    before = power(own, since - _SCALED_OVER, since).dropna()
    for array in filter(None, arrays):
        theirs = _near(power(array, since - _SCALED_OVER, since).dropna(), before.index).dropna()
        if theirs.sum() > 0:
            shown = _near(power(array, ticks[0], ticks[-1] + 1), ticks) * before[theirs.index].sum() / theirs.sum()
            yield Neighbour(plant_id=array.plant_id, array_id=array.array_id, p_ac=numbers(shown, 1))
