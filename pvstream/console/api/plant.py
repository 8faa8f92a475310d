"""One plant over a period: where its energy went, and how each array did."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Annotated

import pandas as pd
from fastapi import APIRouter, Depends

from pvstream.console.access import Viewer
from pvstream.console.api.common import Day, Name, Numbers, Page, Paging, Slice, View, numbers
from pvstream.console.api.fault_rows import FaultRow, page_of
from pvstream.console.api.fleet import PlantRow, plant_row
from pvstream.console.data.days import RECENT_DAYS, analyzed, plant_days, pooled, records
from pvstream.console.data.lake import Lake
from pvstream.console.data.plants import Plant
from pvstream.console.data.sight import Sight, sight_of
from pvstream.errors import InputError
from pvstream.records.results import LOSSES

router = APIRouter(tags=["plants"])
_LONGEST_DAYS = 3660
_SHOWN_ALARMS = 5
_RADAR_DAYS, _RADAR_ARRAYS = 14, 24


@dataclass(frozen=True)
class Period:
    plant: Plant
    first: date
    last: date

    @property
    def dates(self) -> list[date]:
        return [self.first + timedelta(n) for n in range((self.last - self.first).days + 1)]


def period_of(visit: Viewer, plant_id: Name, first: Day | None = None, last: Day | None = None) -> Period:
    """The plant's own dates, both included. By default, its last 30 analysed days."""
    plant, done = visit.plant(plant_id), analyzed(visit.site.lake).get(plant_id, {})
    last = last or done.get("last") or plant.date_of(visit.site.data_time())
    first = first or max(last - timedelta(RECENT_DAYS - 1), min(done.get("first") or date.min, last))
    if not 0 <= (last - first).days < _LONGEST_DAYS:
        raise InputError("A period must not end before it starts, and may be ten years long at most.")
    return Period(plant, first, last)


OfPeriod = Annotated[Period, Depends(period_of)]


class Indicators(View):
    """By IEC 61724. Null where the days lack what it takes."""

    energy_kwh: float | None = None
    expected_kwh: float | None = None
    lost_kwh: float | None = None
    """To a named cause."""
    lost_money: float | None = None
    pr: float | None = None
    pr_corrected: float | None = None
    availability_time: float | None = None
    availability_energy: float | None = None
    coverage: float | None = None
    """The share of the daylight with a usable power value."""


class ArrayRow(Indicators):
    id: str
    group: str | None
    kwp: float | None
    estimated: bool
    """Whether the nameplate is an estimate."""
    retired: bool
    alarms: int
    loss_share: Numbers
    """For each date. Null where the day is not assessed."""
    health: list[str | None]


class Summary(View):
    """Each list has a value for each of `dates`."""

    plant_id: str
    zone: str
    first: date
    last: date
    total: Indicators
    losses: dict[str, float]
    """kWh by cause. They add up to expected less measured."""
    dates: list[date]
    energy_kwh: Numbers
    expected_kwh: Numbers
    pr: Numbers
    pr_corrected: Numbers
    availability_time: Numbers
    rain: Numbers
    soiling_ratio: dict[str, Numbers]
    """By group."""
    arrays: Page[ArrayRow]
    """Most energy lost first."""


class Cleaning(View):
    group: str
    soiling_ratio: float | None
    percent_per_day: float | None
    wash_on: date | None
    detail: str | None


class Radar(View):
    """How far each array's behaviour is from its group's centre: 1 less their overlap. Of many, the furthest 24."""

    date: date
    arrays: list[str]
    distance: Numbers
    attention: float
    limit: float
    ranked: bool
    """False while the method is experimental."""


class PlantView(Summary):
    plant: PlantRow
    analyzed_to: date | None
    error: str | None
    """Why the last daily job failed on this plant."""
    needs_a_person: Page[FaultRow]
    faults: Page[FaultRow]
    """The first of `/faults`, which also holds what only the daily job sees."""
    sight: Sight
    cleaning: list[Cleaning]
    radar: Radar | None
    no_radar: str | None
    """Why the method could not judge the plant."""


def summary(period: Period, days: pd.DataFrame, paging: Slice, alarmed: list[str]) -> Summary:
    plant, dates = period.plant, period.dates
    by_date, by_array = (
        pooled(days, "date").reindex(dates),
        pooled(days, "array_id").reindex([name for name in plant.arrays if name not in plant.inverters]),
    )
    by_array = by_array.sort_values("lost_kwh", ascending=False, kind="stable")
    rows = days.groupby("array_id").indices

    def array_row(name: str) -> ArrayRow:
        array, watts = plant.arrays[name], plant.watts(name)
        own = days[["date", "loss_share", "health"]].iloc[rows.get(name, [])].set_index("date").reindex(dates)
        judged = own.health.isin(["ok", "warning", "alarm"])
        return ArrayRow(
            **next(records(by_array.loc[[name]])),
            id=name,
            group=array.group,
            kwp=watts and watts / 1000,
            estimated=array.pdc0 is None,
            retired=name not in plant.watched,
            alarms=alarmed.count(name),
            loss_share=numbers(own.loss_share.where(judged), 3),
            health=[health if isinstance(health, str) else None for health in own.health],
        )

    groups = days.array_id.map({name: array.group or "" for name, array in plant.arrays.items()})
    soiling = days.soiling_ratio.groupby([groups, days.date]).mean().dropna()
    series = ("energy_kwh", "expected_kwh", "pr", "pr_corrected", "availability_time")
    return Summary(
        plant_id=plant.id,
        zone=plant.zone,
        first=period.first,
        last=period.last,
        total=Indicators.model_validate(next(records(pooled(days, "plant_id")), {})),
        losses={cause: kwh for cause, column in LOSSES.items() if abs(kwh := float(days[column].sum())) > 0},
        dates=dates,
        **{name: numbers(by_date[name], 4) for name in series},
        rain=numbers(days.rain.groupby(days.date).max().reindex(dates), 1),
        soiling_ratio={group: numbers(soiling[group].reindex(dates), 4) for group in soiling.index.unique(0)},
        arrays=paging.of(by_array.index, array_row),
    )


def _last_group_day(lake: Lake, table: str, period: Period) -> pd.DataFrame:
    rows = lake.rows(table, period.plant.id, period.last - timedelta(_RADAR_DAYS), period.last).to_pandas()
    rows = rows[rows.method == "group"]
    return rows[rows.date == rows.date.max()]


def _radar(rows: pd.DataFrame) -> Radar | None:
    if (rows := rows.dropna(subset="value").nsmallest(_RADAR_ARRAYS, "value").sort_values("array_id")).empty:
        return None
    one = rows.iloc[0]
    lines = {"attention": 1 - one.attention, "limit": 1 - one.limit}
    return Radar(
        date=one.date, arrays=list(rows.array_id), distance=numbers(1 - rows.value, 4), ranked=one.ranked, **lines
    )


@router.get("/plant")
def plant(visit: Viewer, period: OfPeriod, paging: Paging) -> PlantView:
    """The paging is of `arrays`."""
    lake, name, shown = visit.site.lake, period.plant.id, Slice(0, _SHOWN_ALARMS)
    pressing = sorted(visit.plan.alarmed(name), key=lambda fault: -(fault.cost.lost_money or 0))
    alarmed = [array for fault in pressing for array in period.plant.booked(fault.array_ids) or period.plant.watched]
    done = analyzed(lake).get(name, {})
    radar = _radar(_last_group_day(lake, "warnings", period))
    return PlantView(
        **dict(summary(period, plant_days(lake, period.plant, period.first, period.last), paging, alarmed)),
        plant=plant_row(visit, name),
        analyzed_to=done.get("last"),
        error=done.get("error"),
        needs_a_person=page_of(visit, pressing, shown),
        faults=page_of(visit, visit.plan.of_plant.get(name, []), shown),
        sight=sight_of(lake, period.plant, visit.site.settings),
        cleaning=[Cleaning.model_validate(row) for row in lake.rows("cleaning", name).sort_by("group").to_pylist()],
        radar=radar,
        no_radar=None if radar else next(iter(_last_group_day(lake, "unassessed", period).reason), None),
    )
