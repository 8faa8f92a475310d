"""The `report` command: the console's report, from a data folder, by way of a home that lasts only for it."""

import tempfile
from datetime import timedelta
from pathlib import Path

from pvstream.cli.analyze import folder_results
from pvstream.cli.data import open_folder, span
from pvstream.cli.terminal import count, note, say
from pvstream.console.api.common import Slice
from pvstream.console.api.plant import Period
from pvstream.console.api.reports import build_report
from pvstream.console.data.days import analyzed
from pvstream.console.data.faults import faults
from pvstream.console.data.lake import Lake
from pvstream.console.data.plants import plants
from pvstream.console.report.file import report_file
from pvstream.errors import InputError
from pvstream.records.time import time_of
from pvstream.settings import Settings
from pvstream.store.alarms import check_writable
from pvstream.store.quality import folder_quality
from pvstream.store.tables import Tables

_ROWS = Slice(0, 100)


def report(path: Path, out: Path, plant_id: str | None, start: str | None, to: str | None, settings: Settings) -> None:
    with open_folder(path) as folder, tempfile.TemporaryDirectory(prefix="pvstream-") as home:
        first, stop = span(folder, start, to)
        if plant_id is not None and plant_id not in folder.fleet.plant_ids.to_pylist():
            raise InputError(f"{path / 'arrays.csv'} has no plant {plant_id}")
        check_writable(out)
        tables = Tables(home).create()
        for name, rows in {"arrays": folder.arrays, **folder_results(folder, settings)}.items():
            with tables.writing(name):
                tables.write(name, rows)
        note("Checking the readings")
        lake, quality = Lake(tables, settings.console.cache_mb), folder_quality(path, settings, plant_id, first, stop)
        done, reports = analyzed(lake), []
        known = faults(lake, time_of(span(folder, None, None)[1] - 1), settings)
        for plant in (plant for plant in plants(lake).values() if plant_id in (None, plant.id)):
            # A day belongs to the period if its noon does, so that a date given in UTC means the plant's own.
            begins = plant.date_of(time_of(first) + timedelta(hours=12 if start else 0))
            ends = plant.date_of(time_of(stop - 1) - timedelta(hours=12 if to else 0))
            ends = max(begins, min(ends, done.get(plant.id, {}).get("last") or ends))
            own = [found for found in quality if found.plant_id == plant.id]
            reports.append(build_report(lake, known, Period(plant, begins, ends), [], own, _ROWS))
    errors = {name: row["error"] for name, row in done.items() if row["error"]}
    out.write_text(report_file(path.resolve().name, reports, errors, settings), "utf-8", newline="")
    say(f"Wrote the report on {count(len(reports), 'plant')} to {out}.")
