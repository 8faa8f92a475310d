"""`backtest --trial`: the history is judged again with known faults in it."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import pyarrow.parquet as pq

from pvstream.cli.terminal import count, duration, say
from pvstream.errors import InputError
from pvstream.records.alarm import Event
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings
from pvstream.simulation.faults import Fault
from pvstream.store.folder import Folder
from pvstream.trial.adding import with_faults
from pvstream.trial.outcome import Dispatches, Found
from pvstream.trial.plan import CASES, FAULT_DAYS, TURN_DAYS, Case, Plan

_ROW = "{:20}{:>7}{:>7}{:>10}{:>7}{:>7}{:>8}{:>10}"


@contextmanager
def _with_faults(folder: Folder, faults: Sequence[Fault], stop: int) -> Iterator[Folder]:
    """A temporary copy, so that the faults are judged by just the same steps as the history."""
    with tempfile.TemporaryDirectory(prefix="pvstream-", dir=folder.scratch) as scratch:
        (readings := Path(scratch, "readings")).mkdir()
        shutil.copyfile(folder.path / "arrays.csv", Path(scratch, "arrays.csv"))
        for n, table in enumerate(folder.readings(stop=stop)):
            pq.write_table(with_faults(table, folder.fleet, faults), readings / f"{n}.parquet")
        with Folder(Path(scratch), scratch=folder.scratch) as copy:
            yield copy


def _row(case: Case, outcomes: list[Found | None]) -> str:
    def typical(delays: list[int]) -> str:
        return duration(median(delays)) if delays else "-"

    found = [outcome for outcome in outcomes if outcome]
    delays, named = [outcome.after for outcome in found], sum(outcome.kind == case.kind for outcome in found)
    visits = [outcome.visit_after for outcome in found if outcome.visit_after is not None]
    alarms = sum(len(outcome.alarm_ids) for outcome in found)
    return _ROW.format(
        case.label, len(outcomes), len(found), typical(delays), named, alarms, len(visits), typical(visits)
    )


def _report(plan: Plan, dispatches: Dispatches) -> Iterator[str]:
    outcomes = [(added.case, dispatches.found(added.fault)) for added in plan.added]
    yield _ROW.format("Fault", "Added", "Found", "after", "Named", "Alarms", "Visits", "after")
    for case in CASES:
        if own := [outcome for of, outcome in outcomes if of == case]:
            yield _row(case, own)
    yield "Times are medians, by the clock. Named counts the faults that got the right kind, which takes DC readings."
    others = dispatches.ids.difference(*(outcome.alarm_ids for _, outcome in outcomes if outcome))
    before = len(Dispatches(plan.raised).ids)
    yield f"Other dispatches: {len(others):,}, against {before:,} with no faults added."
    if plan.left_out:
        yield f"Left out, as the array had a dispatch of its own at the time: {count(plan.left_out, 'fault')}."


def trial(
    folder: Folder,
    first: int,
    stop: int,
    settings: Settings,
    raised: list[Event],
    judge: Callable[[Folder], list[Event]],
) -> None:
    """`raised` is what `judge` gave for the folder as it is."""
    start = max(first, folder.first + round(settings.usual.days * TICKS_PER_DAY))
    plan = Plan(folder.fleet, raised)
    plan.draw(folder.readings(start, stop), start, stop, settings)
    if not plan.added:
        raise InputError(
            f"No fault could be added. A trial needs {settings.usual.days:g} days of history to learn from, and then "
            f"more than {TURN_DAYS} days in which an array works and has no dispatch of its own."
        )
    with _with_faults(folder, plan.changes, stop) as faulty:
        dispatches = Dispatches(judge(faulty))
    say()
    say(
        f"Trial: {count(len(plan.added), 'simulated fault')} of {FAULT_DAYS} days, added to a copy of this history",
        "bold",
    )
    for line in _report(plan, dispatches):
        say(line)
