"""The `import` and `quality` commands."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from shlex import quote

import msgspec
import pyarrow.parquet as pq

from pvstream.cli.data import tick_flag, warn
from pvstream.cli.terminal import count, progress, say
from pvstream.errors import InputError
from pvstream.importers.options import Options
from pvstream.importers.run import MAPPING, import_files
from pvstream.quality.findings import ArrayQuality, describe
from pvstream.quality.report import CLEANSED_SCHEMA, Keep
from pvstream.records.time import NEVER
from pvstream.settings import Settings
from pvstream.sheets.problems import Problems
from pvstream.store.quality import folder_history, home_history, quality_of
from pvstream.store.tables import Tables

REPORT = "quality.txt"
_MOST_SHOWN = 3


def _summary(reports: Sequence[ArrayQuality]) -> Iterator[str]:
    shares = [report.availability or 0 for report in reports]
    yield f"{count(len(reports), 'array')}, with a valid power for {sum(shares) / len(shares):.1%} of daylight."
    if counted := [report for report in reports if report.counter_kwh and report.energy_kwh is not None]:
        energy, counter = sum(r.energy_kwh or 0 for r in counted), sum(r.counter_kwh or 0 for r in counted)
        yield f"{energy:,.1f} kWh from power, {counter:,.1f} by the counters ({energy / counter - 1:+.1%})."
    arrays = Counter(check for report in reports for check in dict.fromkeys(each.check for each in report.findings))
    if arrays:
        yield (
            "Arrays with findings: " + ", ".join(f"{check} {number:,}" for check, number in arrays.most_common()) + "."
        )


def _full(reports: Sequence[ArrayQuality]) -> Iterator[str]:
    for report in reports:
        yield from (*describe(report), "")
    yield from _summary(reports)


def _grave(reports: Sequence[ArrayQuality]) -> Iterator[str]:
    """The first finding of each kind that may mean that the files were misread."""
    grave = {"clock", "unit", "nameplate", "energy", "night"}
    first = {f.check: (report, f) for report in reversed(reports) for f in report.findings if f.check in grave}
    return (f"{report.plant_id} {report.array_id}: {finding.text}" for report, finding in first.values())


def import_(paths: Sequence[Path], out: Path, options: Options, settings: Settings) -> None:
    imported = import_files(paths, out, options, progress)
    for line in imported.lines:
        say(line)
    warn(imported.warnings)
    history = folder_history(out, Problems())
    with progress("Checking quality", len(history.arrays)) as advance:
        reports = quality_of(history, settings, advance=advance)
    (out / REPORT).write_text("\n".join(_full(reports)) + "\n", "utf-8")
    say()
    for line in _full(reports) if len(reports) <= _MOST_SHOWN else (*_summary(reports), *_grave(reports)):
        say(line)
    say(f"Wrote {count(imported.rows, 'new reading')} of {count(imported.arrays, 'array')} to {out}.")
    say(f"What was understood is in {out / MAPPING}, and each array's quality in {out / REPORT}.")
    say(f"Next: pvstream backtest {quote(str(out))} --out alarms.jsonl")


@contextmanager
def _cleansed_file(path: Path | None, data: Path | None) -> Iterator[Keep | None]:
    if path is None:
        yield None
        return
    if data and (data / "readings").resolve() in path.resolve().parents:
        raise InputError(f"--cleansed must lie outside {data / 'readings'}, whose files are the readings themselves")
    try:
        writer = pq.ParquetWriter(path, CLEANSED_SCHEMA)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error}") from None
    with writer:
        yield writer.write_table


def quality(
    data: Path | None,
    plant: str | None,
    start: str | None,
    to: str | None,
    as_json: bool,
    cleansed: Path | None,
    settings: Settings,
) -> None:
    first, stop, problems = tick_flag(start, "--from", 0), tick_flag(to, "--to", NEVER), Problems()
    if first >= stop:
        raise InputError("--from must be before --to")
    history = (
        folder_history(data, problems) if data else home_history(Tables(settings.home).require(), plant, first, stop)
    )
    with _cleansed_file(cleansed, data) as keep, progress("Checking quality", len(history.arrays)) as advance:
        reports = quality_of(history, settings, plant, first, stop, keep, advance)
    warn(problems.lines())
    if not reports:
        raise InputError(f"{settings.home} has no arrays: start with `pvstream load`")
    if as_json:
        print(b"\n".join(map(msgspec.json.encode, reports)).decode())
    else:
        for line in _full(reports):
            say(line)
