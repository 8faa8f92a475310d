"""One array: its readings against its model, its early warnings, and how far its data can be trusted."""

from datetime import date, timedelta
from typing import Annotated, Any

import msgspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from fastapi import APIRouter, Query

from pvstream.console.access import Viewer
from pvstream.console.api.common import Day, Name, Numbers, Page, Slice, View, numbers
from pvstream.console.api.fault_rows import FaultRow, page_by_id
from pvstream.console.api.neighbours import Neighbour, neighbours_beside
from pvstream.console.api.plant import Indicators, Period
from pvstream.console.api.series import Ratio, Series, between, ratio_of, series_of
from pvstream.console.api.strings import StringHours, string_hours
from pvstream.console.data.alarms import naming
from pvstream.console.data.days import RECENT_DAYS, analyzed, plant_days, pooled, records
from pvstream.console.data.expected import trace
from pvstream.console.data.lake import Lake
from pvstream.console.data.readings import last_heard, readings_of
from pvstream.console.data.sight import neighbours_of
from pvstream.physics.power import STC_IRRADIANCE
from pvstream.quality.report import assess
from pvstream.records.prognosis import METHODS, TOP_LEVEL, Method
from pvstream.records.time import TICK_SECONDS, tick_of, time_of

router = APIRouter(tags=["plants"])
_SHOWN_ALARMS = 6
_WARNING_DAYS = 14
_NIGHT = timedelta(hours=7)  # a day that has only just begun has nothing to show
_DIM = 100  # W/m² below which an hour's ratio is mostly noise


class Hours(View):
    """A value for each of the plant's `hours` on each of `dates`."""

    dates: list[date]
    hours: list[int]
    values: list[Numbers]
    by_irradiance: bool
    """Whether a value is the array ratio. With no irradiance it is power over the nameplate."""


class EarlyWarning(View):
    """One method's last word within two weeks. With no `level`, `summary` says why it could not judge."""

    method: Method
    day: date | None
    level: int | None = None
    top_level: int
    summary: str | None
    action: str | None = None
    signals: str | None = None
    ranked: bool | None = None
    raised_days: int
    """Of those two weeks."""


class Check(View):
    check: str
    state: str
    detail: str | None


class ArrayView(View):
    entry: dict[str, Any]
    """Its row of the registry."""
    zone: str
    kwp: float | None
    first: date
    last: date
    series: Series
    """From `first` to `last`. The rest is of the 30 days to `last`."""
    neighbours: list[Neighbour]
    """Beside `series`: those that the last night compared it with, of the user's plants."""
    ratio: Ratio
    hours: Hours
    strings: StringHours | None
    """Those of this inverter, or of this string's, from `first` to `last`."""
    total: Indicators
    alarms: Page[FaultRow]
    warnings: list[EarlyWarning]
    checks: list[Check]
    """The daily job's, over its last seven days."""
    degradation: dict[str, Any] | None
    quality: dict[str, Any] | None


def _own(lake: Lake, table: str, period: Period, array_id: str, dated: bool = True) -> list[dict[str, Any]]:
    rows: pa.Table = lake.rows(table, period.plant.id, *((period.first, period.last) if dated else (None, None)))
    return rows.filter(pc.equal(rows["array_id"], array_id)).to_pylist()


def _hours(frame: pd.DataFrame, period: Period, watts: float | None) -> Hours:
    local = pd.to_datetime(frame.index.to_numpy(np.int64) * TICK_SECONDS, unit="s", utc=True).tz_convert(
        period.plant.zone
    )
    lit = frame.p_ac.notna() & (frame.poa_global >= _DIM)
    by_irradiance = 2 * lit.sum() > (frame.p_ac > (watts or np.nan) * _DIM / STC_IRRADIANCE).sum()
    light = frame.poa_global.where(lit) / STC_IRRADIANCE if by_irradiance else frame.p_ac.notna().astype(float)
    both = pd.DataFrame({"made": frame.p_ac.where(light > 0), "due": light * (watts or np.nan)})
    sums = both.groupby([local.hour, local.date]).sum(min_count=1)
    grid = (sums.made / sums.due).unstack().reindex(columns=period.dates)
    busy = grid.index[(grid.notna() if by_irradiance else grid > 0).any(axis=1)]
    hours = list(range(busy.min(), busy.max() + 1)) if len(busy) else []
    values = [numbers(row, 3) for row in grid.reindex(hours).to_numpy()]
    return Hours(dates=period.dates, hours=hours, values=values, by_irradiance=by_irradiance)


def _warnings(lake: Lake, period: Period, array_id: str) -> list[EarlyWarning]:
    judged, unjudged = (_own(lake, table, period, array_id) for table in ("warnings", "unassessed"))
    found = []
    for method in METHODS:
        raised = sum(row["level"] > 0 for row in judged if row["method"] == method)
        rows = [row for row in (*judged, *unjudged) if row["method"] == method]
        last = max(rows, key=lambda row: row["date"], default={"date": None, "reason": "the daily job has not run"})
        own = {"method": method, "day": last["date"], "top_level": TOP_LEVEL[method], "raised_days": raised}
        found.append(EarlyWarning.model_validate({"summary": last.get("reason")} | last | own))
    return found


@router.get("/array")
def array(
    visit: Viewer,
    plant_id: Name,
    array_id: Name,
    last: Day | None = None,
    days: Annotated[int, Query(ge=1, le=RECENT_DAYS)] = 3,
) -> ArrayView:
    """`days` of readings up to `last`, a date of the plant's: by default, that of its newest reading."""
    lake, plant, entry = visit.site.lake, visit.plant(plant_id), visit.array(plant_id, array_id)
    heard = visit.site.data_time()
    last = last or plant.date_of((last_heard(lake).get(plant_id) or heard) - _NIGHT)
    month, first = Period(plant, last - timedelta(RECENT_DAYS - 1), last), last - timedelta(days - 1)
    start, stop = plant.ticks(first, last)
    span, settings = (plant.ticks(month.first, last)[0], min(stop, tick_of(heard) + 1)), visit.site.settings
    readings = readings_of(lake, plant_id, [array_id], span[0], stop)
    began = analyzed(lake).get(plant_id, {}).get("first")
    if len(readings) and not (began and began < month.first):  # it may not yet have been due to send
        span = tick_of(readings["time"][0].as_py()), span[1]
    traced, alarms = trace(lake, entry, readings, stop, settings), visit.faults.index.of_plant(plant_id)
    judged_to = min(last, analyzed(lake).get(plant_id, {}).get("last") or last)
    totals = pooled(plant_days(lake, plant, month.first, last, [array_id]), "array_id")
    alarms = naming(alarms, plant.with_strings(array_id)).sort_values("open", ascending=False, kind="stable")
    shown, others = between(traced.frame, start, stop), neighbours_of(lake, entry, settings)
    faulty = alarms.since[alarms.called & (alarms.open | (alarms.time >= time_of(start)))]
    well_to = min([start, *map(tick_of, faulty)])
    return ArrayView(
        entry=msgspec.to_builtins(entry),
        zone=plant.zone,
        kwp=(watts := plant.watts(array_id)) and watts / 1000,
        first=first,
        last=last,
        series=series_of(shown),
        neighbours=list(neighbours_beside(visit, entry, others, well_to, shown.index)),
        ratio=ratio_of(traced, start, stop),
        hours=_hours(traced.frame, month, watts),
        strings=string_hours(lake, plant, array_id, start, stop),
        total=Indicators.model_validate(next(records(totals), {})),
        alarms=page_by_id(visit, alarms.index, Slice(0, _SHOWN_ALARMS)),
        warnings=_warnings(lake, Period(plant, judged_to - timedelta(_WARNING_DAYS - 1), judged_to), array_id),
        checks=[Check.model_validate(row) for row in _own(lake, "checks", month, array_id, dated=False)],
        degradation=next(iter(_own(lake, "degradation", month, array_id, dated=False)), None),
        quality=msgspec.to_builtins(assess(readings, entry, settings.quality, span).report) if len(readings) else None,
    )
