"""The quality report of a data folder, or of a home's stored history."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pvstream.errors import InputError
from pvstream.quality.findings import ArrayQuality
from pvstream.quality.report import Assessed, Keep, assess, judge_sensors
from pvstream.records.array import Array
from pvstream.records.fleet import inverters_of, without_strings, zones_of
from pvstream.records.reading import NUMBERS, array_keys, micros
from pvstream.records.time import NEVER, start_of, tick_of_micros
from pvstream.settings import Settings
from pvstream.sheets.problems import Problems
from pvstream.store.files import read_file
from pvstream.store.folder import reading_files
from pvstream.store.registry import read_arrays
from pvstream.store.spool import Spool, by_array
from pvstream.store.tables import Tables

_COLUMNS = ["time", "plant_id", "array_id", *NUMBERS]


@dataclass(frozen=True)
class History:
    """Readings in any order, repeats and all, with their registry."""

    arrays: pa.Table
    readings: Iterable[pa.Table]


def folder_history(path: Path, problems: Problems) -> History:
    files = reading_files(path)
    arrays, bad_rows = read_arrays(path / "arrays.csv")
    for message in bad_rows:
        problems.add(message)

    def readings() -> Iterator[pa.Table]:
        for file in files:
            try:
                yield from read_file(file, zones_of(arrays), problems)
            except InputError as error:
                problems.add(str(error))

    return History(arrays, readings())


def home_history(tables: Tables, plant: str | None = None, start: int = 0, stop: int = NEVER) -> History:
    """The selection only spares reading the rest: give it to `quality_of` too."""
    wanted = pc.field("date") >= start_of(max(start, 1)).date()
    wanted &= pc.field("date") <= start_of(min(stop, 25_000_000)).date()
    wanted &= pc.scalar(True) if plant is None else pc.field("plant_id") == plant
    scan = {"batch_readahead": 1, "fragment_readahead": 1}
    batches = tables.dataset("readings").to_batches(columns=_COLUMNS, filter=wanted, **scan)
    return History(tables.read("arrays"), (pa.table(batch) for batch in batches))


def _entries(arrays: pa.Table, plant: str | None) -> dict[tuple[str, str], Array]:
    """An array takes its plant's position and zone, where only a sibling gives them."""
    entries = [Array(**row) for row in arrays.to_pylist() if plant in (None, row["plant_id"])]
    placed, zones = {e.plant_id: e for e in entries if e.latitude is not None}, zones_of(arrays)
    for entry in entries:
        entry.timezone = zones.get(entry.plant_id)
        if entry.latitude is None and entry.plant_id in placed:
            entry.latitude, entry.longitude = placed[entry.plant_id].latitude, placed[entry.plant_id].longitude
    return {(entry.plant_id, entry.array_id): entry for entry in entries}


def quality_of(
    history: History,
    settings: Settings,
    plant: str | None = None,
    start: int = 0,
    stop: int = NEVER,
    keep: Keep | None = None,
    advance: Callable[[float], None] = lambda arrays: None,
) -> list[ArrayQuality]:
    """A report for each array but strings, over the ticks from `start` to `stop`. Memory holds one array's readings."""
    strings = array_keys(history.arrays).filter(inverters_of(history.arrays) >= 0)
    entries = _entries(without_strings(history.arrays), plant)
    spans: dict[str, tuple[int, int]] = defaultdict(lambda: (NEVER, 0))
    plants: dict[str, list[Assessed]] = defaultdict(list)
    with Spool() as spool:
        for table in history.readings:
            ticks = tick_of_micros(micros(table))
            table = table.select(_COLUMNS).filter((ticks >= start) & (ticks < stop))
            table = table if plant is None else table.filter(pc.field("plant_id") == plant)
            table = table.filter(pc.invert(pc.is_in(array_keys(table), strings))) if len(strings) else table
            bounds = table.group_by("plant_id").aggregate([("time", "min"), ("time", "max")])
            firsts, lasts = (
                tick_of_micros(bounds[name].cast(pa.int64()).to_numpy()) for name in ("time_min", "time_max")
            )
            for name, first, last in zip(bounds["plant_id"].to_pylist(), firsts, lasts, strict=True):
                spans[name] = min(spans[name][0], first), max(spans[name][1], last + 1)
            spool.add(table)
        for number, readings in by_array(spool.chunks()):
            key = spool.names[number]
            entry = entries.pop(key, None) or Array(*key)
            plants[key[0]].append(assess(readings, entry, settings.quality, spans[key[0]], keep))
            advance(1)
    reports = [ArrayQuality(*key, availability=0.0) for key in entries]
    for assessed in plants.values():
        judge_sensors(assessed, settings.quality)
        reports += [each.report for each in assessed]
    if plant is not None and not reports:
        raise InputError(f"There is no plant {plant}")
    return sorted(reports, key=lambda report: (report.plant_id, report.array_id))


def folder_quality(
    path: Path, settings: Settings, plant: str | None = None, start: int = 0, stop: int = NEVER
) -> list[ArrayQuality]:
    return quality_of(folder_history(path, Problems()), settings, plant, start, stop)


def home_quality(
    tables: Tables, settings: Settings, plant: str | None = None, start: int = 0, stop: int = NEVER
) -> list[ArrayQuality]:
    return quality_of(home_history(tables, plant, start, stop), settings, plant, start, stop)
