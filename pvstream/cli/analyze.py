"""The `analyze` command, on a home or on a data folder."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pvstream.cli.data import open_folder, warn
from pvstream.cli.publishing import publish_events
from pvstream.cli.terminal import count, progress, say
from pvstream.daily.agenda import Order, Source
from pvstream.daily.part import analyze_part, parts_of
from pvstream.daily.witnessed import WithNights
from pvstream.errors import InputError, PvstreamError
from pvstream.prognosis.classifier import load_classifier
from pvstream.records.alarm import EVENT_SCHEMA, decode
from pvstream.records.faults import BY_LINE
from pvstream.records.fleet import Fleet
from pvstream.records.results import LOSSES, NOT_ASSESSED
from pvstream.records.time import parse_time, tick_of
from pvstream.settings import Settings
from pvstream.store.alarms import check_writable, store_events
from pvstream.store.folder import Folder
from pvstream.store.models import refits
from pvstream.store.nights import nights
from pvstream.store.results import SCHEMAS, Spool, in_order, store_results, write_csv
from pvstream.store.sources import FolderSource, HomeSource
from pvstream.store.tables import Tables

_SHOWN = 5


def _named(cause: str) -> str:
    """Its label, and the name of its column where that differs."""
    return BY_LINE[cause].label + f" ({cause})" * (BY_LINE[cause].name != cause)


def _unassessed(daily: pa.Table, judged: pa.Table) -> Iterator[str]:
    ids = ["plant_id", "array_id"]
    if len(judged) < len(daily):
        yield f"{len(daily) - len(judged):,} of {count(len(daily), 'array-day')} are {NOT_ASSESSED}."
    never = daily.group_by(ids).aggregate([]).join(judged.select(ids), ids, join_type="left anti")
    if names := sorted(" ".join(row.values()) for row in never.to_pylist()):
        yield f"Not assessed on any day ({count(len(names), 'array')}): {', '.join(names[:_SHOWN])}" + ", …" * (
            len(names) > _SHOWN
        )


@dataclass(frozen=True)
class Summary:
    lines: list[str]
    failures: list[str]

    @classmethod
    def of(cls, spool: Spool, place: str, currency: str) -> "Summary":
        plants, daily = spool.read("analyzed").drop_columns("memory").to_pylist(), spool.read("daily")
        failures = [f"Plant {plant['plant_id']}: {plant['error']}" for plant in plants if plant["error"]]
        empty = [plant["plant_id"] for plant in plants if not (plant["last"] or plant["error"])]
        lines = [f"No readings in that time from {count(len(empty), 'plant')}: {', '.join(empty[:_SHOWN])}"] * bool(
            empty
        )
        if len(daily):
            first, last = pc.min_max(daily["date"]).as_py().values()
            made, expected = (pc.sum(daily[name], min_count=0).as_py() for name in ("energy_kwh", "expected_kwh"))
            done = count(pc.count_distinct(daily["plant_id"]).as_py(), "plant")
            judged = daily.filter(pc.field("health") != NOT_ASSESSED)
            of = f" of {expected:,.0f} expected." if len(judged) else f"; the expected energy is {NOT_ASSESSED}."
            lines.append(f"{done}, {first} to {last}: {made:,.0f} kWh made{of}")
            lost = {cause: pc.sum(daily[name], min_count=0).as_py() for cause, name in LOSSES.items()}
            causes = [cause for cause in sorted(lost, key=lost.__getitem__, reverse=True) if abs(lost[cause]) >= 0.5]
            lines += [f"  {_named(cause):26}{lost[cause]:12,.0f} kWh {lost[cause] / expected:7.1%}" for cause in causes]
            lines += _unassessed(daily, judged)
        due = in_order("recommendations", spool.read("recommendations")).filter(pc.field("state") == "open")
        lines.append(count(len(due), "open recommendation") + (":" if len(due) else "."))
        for row in due.slice(0, _SHOWN).to_pylist():
            who = row["array_id"] or count(len(row["array_ids"]), "array")
            worth = f"{row['recoverable_money']:,.0f} {currency}"
            lines.append(f"  {worth:>12}  {BY_LINE[row['cause']].label:16}  {row['plant_id']} {who}: {row['action']}")
        return cls([*lines, f"The results are in {place}."], failures)

    def tell(self) -> None:
        for line in self.lines:
            say(line)
        if self.failures:
            warn(self.failures)
            raise PvstreamError(f"{count(len(self.failures), 'plant')} could not be analysed in full.")


def _order(settings: Settings, start: str | None, to: str | None) -> Order:
    def day(text: str | None, flag: str) -> date | None:
        return None if text is None else parse_time(text, flag).date()

    first, stop = day(start, "--from"), day(to, "--to")
    if first and stop and first >= stop:
        raise InputError("--from must be a day before --to")
    return Order(settings, load_classifier(settings), tick_of(datetime.now(UTC)), first, stop)


def _check_span(source: Source, order: Order, place: object) -> None:
    first, last = (date.fromordinal(date(1970, 1, 1).toordinal() + pick(source.totals)) for pick in (min, max))
    if (order.start or first) > last or (order.stop or date.max) <= first:
        raise InputError(f"{place} has no readings in that span: it holds about {first} to {last}")


def _here(parts: list[Fleet], source: Source, order: Order) -> Iterator[dict[str, pa.Table]]:
    with progress("Analysing", sum(map(len, parts))) as advance:
        for part in parts:
            yield analyze_part(part, source, order)
            advance(len(part))


def _in_spark(tables: Tables, parts: list[Fleet], source: Source, order: Order) -> Iterator[dict[str, pa.Table]]:
    from pvstream.spark.analyze import analyze  # pyspark is slow to import
    from pvstream.spark.session import spark_session

    with spark_session(tables.home, order.settings, "analyze") as session:
        yield from analyze(session, parts, source, order)


def _raise_warnings(tables: Tables, spool: Spool, settings: Settings, publish: bool) -> None:
    """To the topic, and then to the table."""
    events = [decode(event) for event in spool.read("early_warnings", EVENT_SCHEMA)["event"].to_pylist()]
    if events and publish:
        publish_events(settings, events)
    store_events(tables, events)


def analyze_home(
    settings: Settings, spark: bool = False, to: str | None = None, publish: bool = False, start: str | None = None
) -> Summary:
    """From a home's tables into them. `analyzed` is written last, so a run that is cut short is done again."""
    order, tables = _order(settings, start, to), Tables(settings.home).require()
    with tables.writing("analysis"), Spool() as spool:
        arrays = tables.read("arrays")
        source: Source = HomeSource(tables)
        if len(arrays) == 0 or not source.totals:
            raise InputError(
                f"{tables.root} holds no arrays with readings: run `pvstream load` or `pvstream detect` first"
            )
        _check_span(source, order, tables.root)
        parts = parts_of(fleet := Fleet(arrays))
        if not nights(tables) and not refits(tables):
            source = WithNights(source, fleet, order)
        for found in _in_spark(tables, parts, source, order) if spark else _here(parts, source, order):
            spool.add(found)
        store_results(tables, spool, *(name for name in SCHEMAS if name != "analyzed"))
        _raise_warnings(tables, spool, settings, publish)
        store_results(tables, spool, "analyzed")
        return Summary.of(spool, f"the tables of {tables.root}", settings.analysis.currency)


def _gather(folder: Folder, order: Order, spool: Spool) -> None:
    _check_span(source := FolderSource(folder), order, folder.path)
    for found in _here(parts_of(folder.fleet), WithNights(source, folder.fleet, order), order):
        spool.add(found)


def folder_results(folder: Folder, settings: Settings) -> dict[str, pa.Table]:
    """Every table that a home would get, and `alarms` as the stream would have raised them."""
    with Spool() as spool:
        _gather(folder, _order(settings, None, None), spool)
        alarms = pa.concat_tables(spool.read(name, EVENT_SCHEMA) for name in ("alarms", "early_warnings"))
        return {name: in_order(name, spool.read(name)) for name in SCHEMAS} | {"alarms": alarms.sort_by("time")}


def analyze_folder(
    path: Path, out: Path, settings: Settings, start: str | None = None, to: str | None = None
) -> Summary:
    order = _order(settings, start, to)
    with open_folder(path) as folder, Spool() as spool:
        check_writable(out / "daily.csv")
        _gather(folder, order, spool)
        for name in SCHEMAS:
            write_csv(out / f"{name}.csv", in_order(name, spool.read(name)))
        return Summary.of(spool, str(out), settings.analysis.currency)
