"""One night of the daily job, against a Spark scan of the readings that it looks back on.

python -m benchmarks.daily [ARRAYS...]

The fleet is copies of eight worn plants. They are analysed once, and what that stored is copied with their readings,
so that each copy stands as after a year of nights, and its turn to refit comes on a night of its own.

python -m benchmarks.daily --growth [ARRAYS...]

How time and memory grow with the fleet. So that 70,000 arrays fit a small machine, the plants are four days old and
the job looks back as little as its settings allow. The tasks run one after another in one process, without Spark.
"""

import argparse
import cProfile
import pstats
import tempfile
import time
import zlib
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import SparkSession
from pyspark.sql import functions as sf

from benchmarks.harness import cpu_seconds
from benchmarks.tiled import replaced
from pvstream.analysis.days import last_turn
from pvstream.cli.analyze import analyze_home
from pvstream.daily.agenda import Order
from pvstream.daily.memory import Memory
from pvstream.daily.part import analyze_part, parts_of
from pvstream.flags.screen import MEASURED
from pvstream.models.model import Models
from pvstream.prognosis.classifier import load_classifier
from pvstream.records import results
from pvstream.records.fleet import Fleet
from pvstream.records.time import NEVER, time_of
from pvstream.settings import Settings, load
from pvstream.simulation.wear import WornSimulation
from pvstream.spark.session import spark_session
from pvstream.store.readings import KEY, SORTED, commit, listing, row_groups, store_history, write_file
from pvstream.store.registry import register
from pvstream.store.results import Spool, store_results
from pvstream.store.sources import HomeSource
from pvstream.store.tables import Tables

_TEMPLATE_ARRAYS, _DAYS, _KEPT_DAYS, _REPEATS = 133, 122, 95, 3
_COPIES_PER_FILE = 78  # three million rows, as the nightly upkeep leaves them
_YOUNG_DAYS = 4
_SHORT_MEMORY = {"ra": {"days": 7}, "analysis": {"training_days": 7}, "prognosis": {"history_days": 21}}
_MARK = "@@@@"  # begins each plant's id in the template. A copy's number takes its place.
_STAGES = {
    "reading": ("count_readings", "row_groups", "_add", "stored"),
    "detector": ("advance of replay",),
    "trees": ("learn of expected",),
    "losses": ("__init__ of scene", "book_days"),
    "review": ("review",),
    "prognosis": ("foresee",),
}


def _named(rows: pa.Table, mark: str) -> pa.Table:
    return replaced(rows, plant_id=pc.binary_join_element_wise(mark, pc.utf8_ltrim(rows["plant_id"], "@"), ""))


def _template(home: Path, days: int) -> tuple[Tables, date]:
    """A home that is analysed up to its last day but one, and that last day."""
    simulation, tables = WornSimulation(_TEMPLATE_ARRAYS, days, seed=0, faulty_days=2), Tables(home).create()
    register(tables, _named(simulation.arrays, _MARK))
    store_history(tables, _named(pa.concat_tables(simulation.readings()), _MARK))
    last = time_of(simulation.stop - 1).date()
    assert not analyze_home(load(home=str(home), prognosis={"methods": [], "ranked": []}), to=str(last)).failures
    return tables, last


def _year(rows: pa.Table) -> pa.Table:
    """The template's days, repeated back in time."""
    earlier = []
    for back in np.arange(_REPEATS) * np.timedelta64(_DAYS - 1, "D"):
        frame = {name: rows[name].to_numpy() for name in rows.column_names}
        frame |= {name: frame[name] - back for name in ("date", "learned_to", "start", "end") if name in frame}
        earlier.append(results.table_of(frame, rows.schema))
    return pa.concat_tables(earlier)


def _memory(row: dict, mark: str, totals: dict[int, int], every: int) -> bytes:
    memory = Memory.from_bytes(zlib.compress(zlib.decompress(row["memory"]).replace(_MARK.encode(), mark.encode()), 1))
    turn = last_turn(row["plant_id"], (row["last"] - date(1970, 1, 1)).days, every)
    memory.totals = totals
    if row["last"] - row["first"] > timedelta(days=2 * every):
        for block in memory.blocks:
            block.learned[0].day, block.learned[1].day = turn - every, turn
    return memory.to_bytes()


def _copy(template: Tables, last: date, tables: Tables, copies: int, settings: Settings) -> None:
    marks, files = [f"{n:03}-" for n in range(copies)], []
    register(tables, pa.concat_tables(_named(template.read("arrays"), mark) for mark in marks))
    fleet = Fleet(template.read("arrays"))
    with tables.writing("models"):  # in a home that no nightly job has seen, the daily job does that one's work too
        tables.write("models", Models.empty(len(fleet)).to_table(fleet, settings.method))
    for file in listing(template, last - timedelta(days=_KEPT_DAYS)):
        schema = template.dataset("readings").schema.remove(template.dataset("readings").schema.get_field_index("date"))
        day = pa.concat_tables(row_groups(template, [file], ("", "~"), None, schema.names)).cast(schema)
        for start in range(0, copies, _COPIES_PER_FILE):
            rows = pa.concat_tables(_named(day, mark) for mark in marks[start : start + _COPIES_PER_FILE])
            files.append(write_file(tables, rows, SORTED))
    commit(tables, files)
    totals = dict(HomeSource(tables).totals)
    stored = {name: template.read(name).cast(schema) for name, schema in results.SCHEMAS.items()}
    if len(totals) > _KEPT_DAYS:
        stored |= {name: _year(stored[name]) for name in results.PARTITIONS}
    with Spool() as spool:
        for mark in marks:
            own = {name: _named(rows, mark) for name, rows in stored.items()}
            plants = own["analyzed"].to_pylist()
            memories = [_memory(row, mark, totals, settings.analysis.refit_days) for row in plants]
            spool.add(own | {"analyzed": replaced(own["analyzed"], memory=memories)})
        first = pc.min(stored["daily"]["date"]).as_py()
        spool.add(
            {
                "replaced": pa.table(
                    {"table": list(stored), "plant_id": [""] * len(stored), "since": [first] * len(stored)}
                )
            }
        )
        store_results(tables, spool, *stored)


def _shares(tables: Tables, settings: Settings) -> str:
    """Where one task's time goes. It writes nothing."""
    part, source = parts_of(Fleet(tables.read("arrays")))[0], HomeSource(tables)
    order = Order(settings, load_classifier(settings), NEVER // 100)
    analyze_part(part.parts(1)[0], source, order)  # which imports and compiles
    with cProfile.Profile(time.process_time) as profile:
        analyze_part(part, source, order)
    spent: dict[str, float] = {}
    for (path, _, name), (*_, total, _) in pstats.Stats(profile).stats.items():  # type: ignore[attr-defined]
        if "pvstream" in path:
            spent[name] = spent[f"{name} of {Path(path).stem}"] = total
    shares = {
        stage: sum(spent.get(name, 0) for name in names) / spent["analyze_part"] for stage, names in _STAGES.items()
    }
    return ", ".join(f"{stage} {share:.0%}" for stage, share in shares.items())


def night(spark: SparkSession, tables: Tables, settings: Settings) -> None:
    began, used = time.monotonic(), cpu_seconds()
    readings = spark.read.format("delta").load(tables.for_spark("readings")).groupBy(*KEY[:2])
    readings.agg(sf.max("time"), *map(sf.avg, MEASURED)).write.format("noop").mode("overwrite").save()
    scan, scan_cpu = time.monotonic() - began, cpu_seconds() - used
    assert not analyze_home(settings, spark=True).failures
    wall, cpu = time.monotonic() - began - scan, cpu_seconds() - used - scan_cpu
    arrays, plants = (tables.dataset(name).count_rows() for name in ("arrays", "analyzed"))
    print(
        f"{arrays:,} arrays in {plants} plants: {wall:.0f} s and {cpu:.0f} CPU s, {1000 * cpu / arrays:.0f} ms an array"
    )
    print(
        f"  the scan: {scan:.0f} s and {scan_cpu:.0f} CPU s. Night over scan, by CPU: {cpu / scan_cpu:.1f}", flush=True
    )


def _peak_megabytes() -> float:
    """Of this process, since it was last asked."""
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    Path("/proc/self/clear_refs").write_text("5")
    return int(peak.split()[1]) * 1024 / 1e6


def _tasks_in_turn(settings: Settings) -> float:
    """Returns the CPU seconds of the night. A first task is done beforehand, to import and load the compiled code."""
    tables, seconds, peaks = Tables(settings.home), [], []
    fleet, order = Fleet(tables.read("arrays")), Order(settings, load_classifier(settings), NEVER // 100)
    analyze_part(parts_of(fleet)[0], HomeSource(tables), order)

    def measured(*task: Any) -> dict[str, pa.Table]:
        began, _ = time.process_time(), _peak_megabytes()
        found = analyze_part(*task)
        seconds.append(time.process_time() - began)
        peaks.append(_peak_megabytes())
        return found

    began = time.process_time()
    with patch("pvstream.cli.analyze.analyze_part", measured):
        assert not analyze_home(settings).failures
    cpu = time.process_time() - began
    print(
        f"{len(fleet):,} arrays: {cpu:.0f} CPU s, of which {cpu - sum(seconds):.1f} outside the {len(seconds)} tasks. "
        f"A task takes {median(seconds):.2f} s, and peaks at {median(peaks):.0f} MB (at most {max(peaks):.0f}). "
        f"Storing the results peaks at {_peak_megabytes():.0f} MB.",
        flush=True,
    )
    return cpu


def _growth(homes: list[Settings]) -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        seconds = list(pool.map(_tasks_in_turn, homes))
    print(f"The largest fleet takes {seconds[-1] / seconds[0]:.1f} times the CPU of the smallest")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("arrays", nargs="*", type=int)
    parser.add_argument("--growth", action="store_true")
    growth, sizes = (given := parser.parse_args()).growth, given.arrays
    sizes = sizes or ([7000, 70_000] if growth else [700, 7000])
    with tempfile.TemporaryDirectory(prefix="pvstream-bench-") as folder:
        template, last = _template(Path(folder, "template"), _YOUNG_DAYS if growth else _DAYS)
        homes = [load(None, home=f"{folder}/{arrays}", **_SHORT_MEMORY if growth else {}) for arrays in sizes]
        for arrays, settings in zip(sizes, homes, strict=True):
            _copy(template, last, Tables(settings.home).create(), round(arrays / _TEMPLATE_ARRAYS), settings)
        if growth:
            _growth(homes)
            return
        print("One task's time:", _shares(Tables(homes[0].home), homes[0]), flush=True)
        for settings in homes:
            with spark_session(Path(settings.home), settings, "bench") as spark:
                night(spark, Tables(settings.home), settings)


if __name__ == "__main__":
    main()
