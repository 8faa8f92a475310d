"""Commands that read or write data folders."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from pvstream.cli.terminal import count, note, progress, say
from pvstream.errors import InputError
from pvstream.records.time import NEVER, iso, parse_time, tick_of, time_of
from pvstream.settings import Settings
from pvstream.simulation.delivery import Day, Delivery, delivered_days
from pvstream.store.folder import Folder
from pvstream.store.readings import store_history
from pvstream.store.registry import read_arrays, register
from pvstream.store.tables import Tables
from pvstream.workers import ALONE, Workers

_MOST_WARNINGS = 20
_DELIVERY = "delivery.txt"


def warn(problems: list[str]) -> None:
    for line in problems[:_MOST_WARNINGS]:
        note(line)
    if len(problems) > _MOST_WARNINGS:
        note(f"… and {len(problems) - _MOST_WARNINGS:,} more")


def open_folder(path: Path, workers: Workers = ALONE, scratch: Path | None = None) -> Folder:
    folder = Folder(path, workers, scratch)
    warn(folder.problems.lines())
    return folder


def tick_flag(text: str | None, flag: str, otherwise: int) -> int:
    return otherwise if text is None else tick_of(parse_time(text, flag))


def span(folder: Folder, start: str | None, to: str | None) -> tuple[int, int]:
    """The ticks that --from and --to select, within what the folder holds."""
    first, stop = tick_flag(start, "--from", 0), tick_flag(to, "--to", NEVER)
    if first >= stop:
        raise InputError("--from must be before --to")
    if first >= folder.stop or stop <= folder.first:
        held = f"{iso(time_of(folder.first))} to {iso(time_of(folder.stop - 1))}"
        raise InputError(f"{folder.path} has no readings in that span: it holds {held}")
    return max(first, folder.first), min(stop, folder.stop)


def _check_delivery(rules: Sequence[str], arrays: pa.Table) -> None:
    for rule in rules:
        if not Delivery.parse(rule).covers(arrays).any():
            raise InputError(f"The delivery {rule!r} names no array of the fleet")


def delivery_of(folder: Folder, flags: Sequence[str]) -> list[str]:
    """The rules of --deliver, or else those of the folder's delivery.txt, one a line."""
    rules, path = list(flags), folder.path / _DELIVERY
    if not rules and path.is_file():
        content = path.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
        rules = [line.strip() for line in text.splitlines() if line.strip()]
    _check_delivery(rules, folder.arrays)
    return rules


def days_as_sent(folder: Folder, first: int, stop: int, delivery: Sequence[str], settings: Settings) -> Iterator[Day]:
    from pvstream.detection.backtest import days  # the kernel is slow to import

    whole = days(folder.readings(first, stop), first, stop, settings)
    return delivered_days(whole, list(map(Delivery.parse, delivery)), folder.arrays, stop) if delivery else whole


def store_folder(tables: Tables, folder: Folder, stop: int) -> int:
    """Register its arrays and store its readings before `stop`. Returns how many were new."""
    register(tables, folder.arrays)
    stored = 0
    with progress("Storing history", folder.rows) as advance:
        for readings in folder.readings(stop=stop):
            stored += store_history(tables, readings)
            advance(len(readings))
    return stored


def load(path: Path, to: str | None, settings: Settings) -> None:
    stop = tick_flag(to, "--to", NEVER)
    with open_folder(path) as folder:
        stored = store_folder(Tables(settings.home).create(), folder, stop)
    say(f"Registered {count(len(folder.arrays), 'array')} and stored {count(stored, 'new reading')}.")


def register_file(path: Path, settings: Settings) -> None:
    arrays, problems = read_arrays(path)
    changed = register(Tables(settings.home).create(), arrays)
    say(f"Registered {count(len(arrays), 'array')}" + ("." if changed else "; nothing changed."))
    if problems:
        warn(problems)
        raise InputError(f"{count(len(problems), 'row')} could not be registered.")


def simulate(path: Path, arrays: int, days: int, seed: int, delivery: Sequence[str] = ()) -> None:
    from pvstream.simulation.fleet import Simulation  # pvlib is slow to import
    from pvstream.store.simulated import write_simulation

    simulation = Simulation(arrays, days, seed)
    _check_delivery(delivery, simulation.arrays)
    with progress("Simulating", arrays) as advance:
        for done in write_simulation(simulation, path):
            advance(done)
    if delivery:
        (path / _DELIVERY).write_text("".join(f"{rule}\n" for rule in delivery), "utf-8")
    made = f"{count(arrays, 'array')} in {count(len(simulation.plants), 'plant')}"
    say(f"Wrote {count(days, 'day')} of {made}, with {count(len(simulation.faults), 'fault')}, to {path}.")
