"""The `backtest` command."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pvstream.cli.data import open_folder, span
from pvstream.cli.summary import summary
from pvstream.cli.terminal import count, progress, say
from pvstream.cli.trial import trial
from pvstream.nightly.both_clocks import FleetBacktest, backtest_fleet
from pvstream.records.alarm import latest
from pvstream.settings import Settings
from pvstream.store.alarms import check_writable, save_events
from pvstream.store.folder import Folder, reading_files
from pvstream.store.tables import Tables
from pvstream.workers import ALONE, Workers, this_machine

_SMALL_BYTES = 2_000_000  # of readings, which one process judges before several have loaded the kernel
_MOST_CORES = 8  # each may hold the history of `refit.arrays_per_task` arrays


@contextmanager
def _opened(path: Path, settings: Settings, spark: bool) -> Iterator[tuple[Folder, Workers]]:
    small = sum(file.stat().st_size for file in reading_files(path)) < _SMALL_BYTES
    if not spark:
        with open_folder(path, workers := ALONE if small else this_machine(_MOST_CORES)) as folder:
            yield folder, workers
        return
    from pvstream.spark.session import spark_session  # pyspark is slow to import
    from pvstream.spark.workers import Executors

    (scratch := (home := Tables(settings.home).home) / "scratch").mkdir(parents=True, exist_ok=True)
    with (
        spark_session(home, settings, "backtest") as session,
        open_folder(path.absolute(), workers := Executors(session), scratch) as folder,
    ):
        yield folder, workers


def _judged(folder: Folder, first: int, stop: int, settings: Settings, workers: Workers) -> FleetBacktest:
    with progress("Judging", 1) as advance:
        return backtest_fleet(folder.fleet, folder.readings, first, stop, settings, workers, advance)


def backtest(
    path: Path,
    out: Path | None,
    start: str | None,
    to: str | None,
    settings: Settings,
    with_trial: bool = False,
    spark: bool = False,
) -> None:
    with _opened(path, settings, spark) as (folder, workers):
        first, stop = span(folder, start, to)
        if out:
            check_writable(out)
        judged = _judged(folder, first, stop, settings, workers)
        events = judged.events
        if out:
            save_events(out, events)
        for line in summary(judged.parts, judged.nights, settings):
            say(line)
        if out:
            say(f"Wrote {count(len(events), 'event')} of {count(len(latest(events)), 'alarm')} to {out}.")
        if with_trial:
            trial(
                folder, first, stop, settings, events, lambda copy: _judged(copy, first, stop, settings, workers).events
            )
