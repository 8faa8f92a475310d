"""The import, from files to a data folder. Nothing in the folder changes until all of it has worked."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from pvstream.errors import InputError
from pvstream.importers.account import doubts, outvoted, some, understood
from pvstream.importers.clocks import survey
from pvstream.importers.extract import Extractor
from pvstream.importers.mapping import FORMAT, Mapping, Table, column_flag, mapping_lines, read_mapping
from pvstream.importers.merge import STORED, Merger
from pvstream.importers.options import Options
from pvstream.importers.plan import Plan, complete, prepare
from pvstream.importers.regular import Tally, averaged
from pvstream.importers.sources import open_sources
from pvstream.importers.target import Target
from pvstream.importers.uses import named
from pvstream.importers.weather import Roles, Weather
from pvstream.records.reading import READING_SCHEMA
from pvstream.sheets.dates import possible
from pvstream.sheets.problems import Problems
from pvstream.store.files import read_file
from pvstream.store.folder import IMPORTED
from pvstream.store.spool import Spool, by_array

MAPPING = "mapping.toml"
_ROW_GROUP = 250_000

Advance = Callable[[float], None]
Progress = Callable[[str, float], AbstractContextManager[Advance]]


@dataclass
class Imported:
    lines: list[str] = field(default_factory=list)
    """What was understood."""
    warnings: list[str] = field(default_factory=list)
    rows: int = 0
    """Readings that the folder did not have."""
    arrays: int = 0


@contextmanager
def _no_progress(what: str, total: float) -> Iterator[Advance]:
    yield lambda amount: None


@contextmanager
def _scratch(out: Path) -> Iterator[Path]:
    """Beside the result, on the disk that must hold it anyway. A folder made for a failed import goes again."""
    existed = out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
        with FileLock(out / ".import.lock", timeout=0):
            shutil.rmtree(folder := out / ".import", ignore_errors=True)  # of an import that was killed
            folder.mkdir()
            try:
                yield folder
            finally:
                shutil.rmtree(folder)
                (out / ".import.lock").unlink(missing_ok=True)
    except TimeoutError:
        raise InputError(f"Another import is writing to {out}: wait for it to end") from None
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            if not existed:
                out.rmdir()


def _plans(
    paths: Sequence[Path], target: Target, tables: list[Table], problems: Problems, progress: Progress
) -> list[Plan]:
    options = target.options
    plans = [prepare(alike, tables, options) for alike in open_sources(paths, target.path, options.encoding, problems)]
    for key, _ in map(column_flag, options.columns):
        if not any(named(plan.sources[0].header.columns, key) for plan in plans):
            known = [column.key for plan in plans for column in plan.sources[0].header.columns]
            raise InputError(f"--column names {key!r}, but the columns are {some(known, 30)}")
    if options.mapping and not any(plan.mapped for plan in plans):
        raise InputError(f"{options.mapping} fits none of these files: each table in it uses a column that they lack")
    with progress("Looking at dates", sum(len(plan.sources) for plan in plans)) as advance:
        dates = [[survey(source, advance) for source in plan.sources] for plan in plans]
    certain = [(own.days, orders[0]) for alike in dates for own in alike if len(orders := possible(own.days)) == 1]
    for plan, own in zip(plans, dates, strict=True):
        complete(plan, own, {day[order] for days, order in certain for day in days}, target.nameplate, options)
        plan.notes += [f"It follows {options.mapping or target.path / MAPPING}."] * plan.mapped
    return sorted(plans, key=lambda plan: not plan.columns("p_ac"))


def _ranked(table: pa.Table, rank: int) -> pa.Table:
    return table.append_column("rank", [np.full(len(table), rank, np.int16)])


def _write(tables: Iterator[pa.Table], path: Path) -> None:
    with pq.ParquetWriter(
        path, READING_SCHEMA, compression="zstd", use_dictionary=["plant_id", "array_id", "status"]
    ) as file:
        waiting, rows = list[pa.Table](), 0
        for table in tables:
            waiting, rows = [*waiting, table], rows + len(table)
            if rows >= _ROW_GROUP:
                file.write_table(pa.concat_tables(waiting), 2 * _ROW_GROUP)
                waiting, rows = [], 0
        if waiting:
            file.write_table(pa.concat_tables(waiting))


def _check_conflicts(readers: Sequence[Extractor], tally: Tally, problems: Problems) -> None:
    for rank, reader in enumerate(readers, STORED + 1):
        names = some([source.grid.name for source in reader.plan.sources])
        if (conflicts := tally.conflicts[rank]) > max(2, 0.2 * tally.making[rank]):
            raise InputError(
                f"{names}: {conflicts:,} rows give other values for an array and time that an earlier row has. If they "
                "are of other arrays, name the column that tells them apart with --column 'NAME=array_id', or import "
                "each file with its own --array. If the times lack AM and PM or their seconds, export them anew."
            )
        if conflicts:
            problems.add(f"{names}: {conflicts:,} repeated rows have other values. The first of each is kept.")


def _weather_doubts(weather: Weather, target: Target) -> Iterator[str]:
    for plant in weather.stations:
        if not weather.joined[plant]:
            of = f" of plant {plant}" if plant else ""
            yield f"The weather{of} meets no reading of an array, so it is left out: check its plant, dates and zone."
    if "" in weather.stations and len({plant for plant, _ in target.entries}) > 1:
        yield "The weather names no plant, so all plants were given it. To keep it to one, import with --plant."
    for (station, name), share in weather.outvoted.items():
        yield from outvoted(f"{name} of {station}", share)


def _commit(scratch: Path, target: Target, mapping: Mapping) -> None:
    """The registry goes first, so that a crash between leaves no reading without its array."""
    (scratch / MAPPING).write_text("\n".join(mapping_lines(mapping)) + "\n", "utf-8")
    if target.write_registry(scratch / "arrays.csv"):
        (scratch / "arrays.csv").replace(target.path / "arrays.csv")
    (target.path / "readings").mkdir(exist_ok=True)
    (scratch / IMPORTED).replace(target.path / "readings" / IMPORTED)
    (scratch / MAPPING).replace(target.path / MAPPING)


def import_files(paths: Sequence[Path], out: Path, options: Options, progress: Progress = _no_progress) -> Imported:
    """Make a data folder from these files and folders, or add them to one."""
    options.check()
    with _scratch(out) as scratch, Spool(scratch) as arrays, Spool(scratch) as stations:
        saved = read_mapping(out / MAPPING) if (out / MAPPING).is_file() else Mapping()
        mapping = read_mapping(options.mapping) if options.mapping else Mapping(table=saved.table)
        target, problems, tally = Target(out, options, mapping.timezone or None), Problems(), Tally()
        plans, roles = _plans(paths, target, mapping.table, problems, progress), Roles()
        readers = [Extractor(plan, target, problems) for plan in plans]
        with progress("Reading", sum(len(plan.sources) for plan in plans)) as advance:
            for rank, reader in enumerate(readers, STORED + 1):
                for table in (table for source in reader.plan.sources for table in reader.read(source, advance)):
                    (stations if reader.plan.is_weather else arrays).add(_ranked(table, rank))
                    if reader.plan.columns("array_id") and not reader.plan.is_weather:
                        roles.see(table)
        if not arrays.rows and not stations.rows:
            raise InputError(next(iter(problems.lines()), "The files hold no readings"))
        if (stored := out / "readings" / IMPORTED).is_file():
            for table in read_file(stored, {}, problems):
                arrays.add(_ranked(table, STORED))
        if not arrays.rows:
            raise InputError("The files hold only weather: import them together with the arrays' power, or after it")
        weather = Weather(scratch)
        for number, rows in by_array(averaged(chunk, tally) for chunk in stations.chunks()):
            weather.add(*stations.names[number], rows)
        for number, rows in by_array(averaged(chunk, Tally()) for chunk in arrays.chunks()) if roles.stations else ():
            if arrays.names[number] in roles.stations:
                weather.add(*arrays.names[number], rows)
        merger = Merger(target, weather)
        with progress("Writing", len(arrays.names)) as advance:
            series = by_array(averaged(chunk, tally) for chunk in arrays.chunks())
            _write(merger.readings(((arrays.names[n], rows) for n, rows in series), advance), scratch / IMPORTED)
        _check_conflicts(readers, tally, problems)
        result = Imported(rows=merger.added, arrays=len(merger.keys))
        zones = {plan.zone for plan in plans if plan.zone and plan.zone != "UTC"}
        if unlisted := target.enter(merger.keys, zones.pop() if len(zones) == 1 else None):
            problems.add(f"{options.arrays} does not list {some([' '.join(key) for key in unlisted])}: they are added")
        for rank, reader in enumerate(readers, STORED + 1):
            misshapen = sum(problems.count((source.grid.name, "cells")) for source in reader.plan.sources)
            result.lines += understood(reader, tally.spans.get(rank, Counter()), tally.repeats[rank], misshapen)
            result.warnings += doubts(reader)
        result.lines += [*merger.notes(), *target.notes()]
        result.warnings += [*_weather_doubts(weather, target), *problems.lines()]
        fresh = [plan.table for plan in plans]
        kept = [table for table in saved.table if not any(table.fits(list(own.columns)) for own in fresh)]
        _commit(scratch, target, Mapping(FORMAT, options.zone or mapping.timezone or saved.timezone, fresh + kept))
    return result
