"""The import, from files to a data folder. Nothing in the folder changes until all of it has worked."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from pvstream.errors import InputError
from pvstream.importers.account import doubts, outvoted, some, understood
from pvstream.importers.advice import Doubt, Impossible
from pvstream.importers.clocks import survey
from pvstream.importers.extract import Extractor
from pvstream.importers.mapping import FORMAT, Mapping, Table, column_flag, mapping_lines, read_mapping
from pvstream.importers.merge import STORED, Merger
from pvstream.importers.options import Options
from pvstream.importers.plan import Plan, complete, prepare
from pvstream.importers.regular import Tally, averaged
from pvstream.importers.scales import FAINT_WATTS
from pvstream.importers.sources import Source, open_sources
from pvstream.importers.strings import unnested
from pvstream.importers.target import Target
from pvstream.importers.uses import named
from pvstream.importers.weather import Roles, Weather
from pvstream.records.reading import READING_SCHEMA
from pvstream.sheets.dates import possible
from pvstream.sheets.problems import Problems
from pvstream.store.atomic import put_in_place
from pvstream.store.files import read_file
from pvstream.store.folder import IMPORTED
from pvstream.store.spool import Spool, by_array

MAPPING = "mapping.toml"
_ROW_GROUP = 250_000
_TRIAL_FILES, _TRIAL_BATCHES = 30, 2  # of each kind of table, and of each file
_TRIAL_DEPTH = 1  # further questions that a trial follows
_CONFLICTING_SHARE = 0.2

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


def _plans(sources: list[list[Source]], target: Target, tables: list[Table], progress: Progress) -> list[Plan]:
    options = target.options
    plans = [prepare(alike, tables, options) for alike in sources]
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
        if (conflicts := tally.conflicts[rank]) > max(2, _CONFLICTING_SHARE * tally.making[rank]):
            raise Impossible(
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


def _string_notes(readers: Sequence[Extractor], options: Options) -> Iterator[str]:
    seen = any(reader.plan.strings for reader in readers)
    if seen and not options.strings:
        yield "Single strings or inputs were seen, and only their sum is kept. To judge each, import with --strings."
    if options.strings and not seen:
        yield "No single strings or inputs were found. Name their currents with --column 'NAME=i_dc', one for each."


def _commit(scratch: Path, target: Target, mapping: Mapping) -> None:
    """The registry goes first, so that a crash between leaves no reading without its array."""
    (scratch / MAPPING).write_text("\n".join(mapping_lines(mapping)) + "\n", "utf-8")
    if target.write_registry(scratch / "arrays.csv"):
        put_in_place(scratch / "arrays.csv", target.path / "arrays.csv")
    (target.path / "readings").mkdir(exist_ok=True)
    put_in_place(scratch / IMPORTED, target.path / "readings" / IMPORTED)
    put_in_place(scratch / MAPPING, target.path / MAPPING)


class _Import:
    """One reading of the files, as far as the scratch folder. A `trial` reads only their beginnings."""

    def __init__(self, out: Path, options: Options, scratch: Path, progress: Progress, trial: bool = False) -> None:
        self._scratch, self._progress, self._trial = scratch, progress, trial
        self._saved = read_mapping(out / MAPPING) if (out / MAPPING).is_file() else Mapping()
        self._mapping = read_mapping(options.mapping) if options.mapping else Mapping(table=self._saved.table)
        any_zone = trial and not options.position and not options.arrays  # physics needs none without a position
        self._target = Target(out, options, self._mapping.timezone or ("UTC" if any_zone else None))
        self._problems, self._tally, self._roles, self._weather = Problems(), Tally(), Roles(), Weather(scratch)
        self._readers: list[Extractor] = []
        self.merger = Merger(self._target, self._weather)

    def _open(self, paths: Sequence[Path]) -> None:
        sources = open_sources(paths, self._target.path, self._target.options.encoding, self._problems)
        if self._trial:
            sources = [[replace(each, most_batches=_TRIAL_BATCHES) for each in own[:_TRIAL_FILES]] for own in sources]
        plans = _plans(sources, self._target, self._mapping.table, self._progress)
        self._readers = [Extractor(plan, self._target, self._problems) for plan in plans]

    def _keep(self, table: pa.Table, plan: Plan, rank: int, spool: Spool) -> None:
        nested = "strings" in table.column_names
        spool.add(_ranked(table.drop_columns(["strings"] * nested), rank))
        if plan.columns("array_id") and not plan.is_weather:
            self._roles.see(table)
        if nested:
            strings = unnested(table)
            for row in strings.group_by(["plant_id", "array_id", "inverter_id"]).aggregate([]).to_pylist():
                self._target.strings[row["plant_id"], row["array_id"]] = row["inverter_id"]
            spool.add(_ranked(strings.drop_columns("inverter_id"), rank + len(self._readers)))  # tallied apart

    def _read(self, arrays: Spool, stations: Spool) -> None:
        with self._progress("Reading", sum(len(reader.plan.sources) for reader in self._readers)) as advance:
            for rank, reader in enumerate(self._readers, STORED + 1):
                for table in (table for source in reader.plan.sources for table in reader.read(source, advance)):
                    self._keep(table, reader.plan, rank, stations if reader.plan.is_weather else arrays)
        if not arrays.rows and not stations.rows:
            raise InputError(next(iter(self._problems.lines()), "The files hold no readings"))
        if not self._trial and (stored := self._target.path / "readings" / IMPORTED).is_file():
            for table in read_file(stored, {}, self._problems):
                arrays.add(_ranked(table, STORED))
        if not arrays.rows:
            idle = [key for reader in self._readers for key, use in reader.plan.table.columns.items() if not use.field]
            advice = f". If one of {some(idle, 12)} is a power, name it with --column 'NAME=p_ac:UNIT'" if idle else ""
            raise InputError(f"The files hold only weather: import them with the arrays' power, or after it{advice}")

    def _gather_weather(self, arrays: Spool, stations: Spool) -> None:
        for number, rows in by_array(averaged(chunk, self._tally) for chunk in stations.chunks()):
            self._weather.add(*stations.names[number], rows)
        if among_arrays := self._roles.stations:
            for number, rows in by_array(averaged(chunk, Tally()) for chunk in arrays.chunks()):
                if arrays.names[number] in among_arrays:
                    self._weather.add(*arrays.names[number], rows)

    def run(self, paths: Sequence[Path]) -> None:
        self._open(paths)
        with Spool(self._scratch) as arrays, Spool(self._scratch) as stations:
            self._read(arrays, stations)
            self._gather_weather(arrays, stations)
            with self._progress("Writing", len(arrays.names)) as advance:
                series = by_array(averaged(chunk, self._tally) for chunk in arrays.chunks())
                readings = self.merger.readings(((arrays.names[n], rows) for n, rows in series), advance)
                _write(readings, self._scratch / IMPORTED)
        _check_conflicts(self._readers, self._tally, self._problems)
        for refusal in self.merger.refusals():
            self._problems.add(refusal)

    def _account(self) -> Imported:
        result, tally = Imported(rows=self.merger.added, arrays=len(self.merger.keys)), self._tally
        for rank, reader in enumerate(self._readers, STORED + 1):
            misshapen = sum(self._problems.count((source.grid.name, "cells")) for source in reader.plan.sources)
            result.lines += understood(reader, tally.spans.get(rank, Counter()), tally.repeats[rank], misshapen)
            result.warnings += doubts(reader)
        result.lines += [
            *self.merger.notes(),
            *_string_notes(self._readers, self._target.options),
            *self._target.notes(),
        ]
        result.warnings += [*_weather_doubts(self._weather, self._target), *self._problems.lines()]
        return result

    def commit(self) -> Imported:
        options, plans = self._target.options, [reader.plan for reader in self._readers]
        zones = {plan.zone for plan in plans if plan.zone and plan.zone != "UTC"}
        if unlisted := self._target.enter(self.merger.keys, zones.pop() if len(zones) == 1 else None):
            names = some([" ".join(key) for key in unlisted])
            self._problems.add(f"{options.arrays} does not list {names}: they are added")
        result, fresh = self._account(), [plan.table for plan in plans]
        kept = [table for table in self._saved.table if not any(table.fits(list(own.columns)) for own in fresh)]
        zone = options.zone or self._mapping.timezone or self._saved.timezone
        _commit(self._scratch, self._target, Mapping(FORMAT, zone, fresh + kept))
        return result


def _passes(paths: Sequence[Path], out: Path, options: Options, scratch: Path, depth: int = _TRIAL_DEPTH) -> bool:
    """Whether these options lead to readings that can be. If they lead to another question, physics has no say yet."""
    try:
        (trial := _Import(out, options, scratch, _no_progress, trial=True)).run(paths)
    except Doubt as doubt:
        return depth == 0 or any(
            _passes(paths, out, flag.added_to(options), scratch, depth - 1) for flag in doubt.flags
        )
    except InputError as error:
        return not isinstance(error, Impossible)
    return not 0 < trial.merger.peak_watts < FAINT_WATTS


def import_files(paths: Sequence[Path], out: Path, options: Options, progress: Progress = _no_progress) -> Imported:
    """Make a data folder from these files and folders, or add them to one."""
    options.check()
    with _scratch(out) as scratch:
        try:
            (work := _Import(out, options, scratch, progress)).run(paths)
        except Doubt as doubt:
            raise doubt.advised(lambda flag: _passes(paths, out, flag.added_to(options), scratch)) from None
        return work.commit()
