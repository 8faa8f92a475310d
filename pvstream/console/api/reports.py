"""The owner's page and the seven categories, for any plant and period, as data and as CSV."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from fastapi import APIRouter, Response
from sqlalchemy import select

from pvstream.console.access import Viewer, Visit, not_found
from pvstream.console.api.common import Name, Paging, Slice, View, download
from pvstream.console.api.plant import OfPeriod, Period, Summary, summary
from pvstream.console.api.strings import StringDays, string_days
from pvstream.console.data.faults import Faults
from pvstream.console.data.lake import Lake
from pvstream.console.data.sight import Sight, sight_of
from pvstream.console.report.categories import Categories
from pvstream.console.report.owner import Owner, owner_page
from pvstream.console.report.sheet import Category, Sheet
from pvstream.console.spreadsheet import MEDIA_TYPE, to_csv
from pvstream.quality.findings import ArrayQuality
from pvstream.store.people.schema import Case
from pvstream.store.quality import home_quality

router = APIRouter(tags=["reports"])


class Report(View):
    made: datetime
    owner: Owner
    sight: Sight
    summary: Summary
    categories: list[Category]
    strings: list[StringDays]


def _false(closed: Sequence[Case]) -> list[str]:
    return [case.id for case in closed if case.outcome == "false"]


def build_report(
    lake: Lake,
    faults: Faults,
    period: Period,
    closed: Sequence[Case],
    quality: list[ArrayQuality] | None,
    paging: Slice,
) -> Report:
    """`closed` are the plant's cases that have an outcome."""
    found = Categories(lake, faults, period, _false(closed), quality)
    categories = found.all()
    for sheet in (sheet for category in categories for sheet in category.sheets):
        sheet.rows = sheet.rows[paging.offset : paging.offset + paging.limit]
    return Report(
        made=datetime.now(UTC),
        owner=owner_page(lake, faults, period, found.days, closed),
        sight=sight_of(lake, period.plant, faults.settings),
        summary=summary(period, found.days, paging, []),
        categories=categories,
        strings=string_days(lake, period.plant, period.dates),
    )


def _closed(visit: Visit, period: Period) -> list[Case]:
    own = visit.db.scalars(select(Case).where(Case.plant_id == period.plant.id))
    return [case for case in own if case.outcome and not case.part_of]


def _quality(visit: Visit, period: Period, wanted: bool) -> list[ArrayQuality] | None:
    site, plant = visit.site, period.plant
    if not wanted:
        return None
    start, stop = plant.ticks(period.first, period.last)
    return home_quality(site.tables(), site.settings, plant.id, start, stop)


@router.get("/report")
def report(visit: Viewer, period: OfPeriod, paging: Paging, quality: bool = False) -> Report:
    """The paging applies to each sheet. With `quality`, every reading of the period is checked too, which is slow."""
    return build_report(
        visit.site.lake, visit.faults, period, _closed(visit, period), _quality(visit, period, quality), paging
    )


def _lines(sheet: Sheet) -> list[list[object]]:
    return [[column.name for column in sheet.columns], *sheet.rows]


def _stacked(period: Period, categories: list[Category]) -> Iterator[Sequence[object]]:
    yield from (["plant_id", "first", "last"], [period.plant.id, period.first, period.last])
    for number, category in enumerate(categories, 1):
        for sheet in category.sheets:
            yield from ([], [f"{number}. {category.title}: {sheet.title}"])
            yield from _lines(sheet) if sheet.rows else [[sheet.empty]]


@router.get("/report.csv", response_class=Response)
def report_csv(visit: Viewer, period: OfPeriod, sheet: Name | None = None, quality: bool = False) -> Response:
    """Every row of the sheet of this name, or with none, of all sheets, one below the other. Times are UTC."""
    faults, false = visit.faults, _false(_closed(visit, period))
    categories = Categories(visit.site.lake, faults, period, false, _quality(visit, period, quality)).all()
    sheets = {found.name: found for category in categories for found in category.sheets}
    if sheet and sheet not in sheets:
        raise not_found("sheet")
    rows = _lines(sheets[sheet]) if sheet else _stacked(period, categories)
    return download(to_csv(rows), f"{period.plant.id}-{period.first}-{period.last}-{sheet or 'report'}.csv", MEDIA_TYPE)
