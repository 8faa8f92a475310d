"""The `backtest` command."""

from collections.abc import Iterator
from pathlib import Path

from pvstream.cli.data import open_folder, span
from pvstream.cli.summary import summary
from pvstream.cli.terminal import count, progress, say
from pvstream.cli.trial import trial
from pvstream.detection.backtest import Backtest
from pvstream.nightly.backtest import Nights, nights_of
from pvstream.records.alarm import Event, latest
from pvstream.settings import Settings
from pvstream.store.alarms import check_writable, save_events
from pvstream.store.folder import Folder

_NIGHT_TICKS = 60  # a night of the nightly clock takes about as long as the stream does for this many


def _judged(folder: Folder, first: int, stop: int, settings: Settings) -> tuple[list[Event], Iterator[str]]:
    """The events, and their summary."""
    parts = [Backtest(fleet, settings) for fleet in folder.fleet.parts(settings.refit.arrays_per_task)]
    nights, nightly = nights_of(first, stop, settings), Nights(folder.fleet, settings)
    with progress("Judging", len(parts) * (stop - first) + len(nights) * _NIGHT_TICKS) as advance:
        for part in parts:
            plants, done = part.fleet.plant_ids if len(parts) > 1 else None, first
            for tick in part.run(folder.readings(part.history_from(first), stop, plants), first, stop):
                advance(tick - done)
                done = tick
        events = [event for part in parts for event in part.events]
        for _ in nightly.run(folder.readings, nights, events):
            advance(_NIGHT_TICKS)
    return events + nightly.events, summary(parts, nightly, settings)


def backtest(
    path: Path, out: Path | None, start: str | None, to: str | None, settings: Settings, with_trial: bool = False
) -> None:
    with open_folder(path) as folder:
        first, stop = span(folder, start, to)
        if out:
            check_writable(out)
        events, lines = _judged(folder, first, stop, settings)
        if out:
            save_events(out, events)
        for line in lines:
            say(line)
        if out:
            say(f"Wrote {count(len(events), 'event')} of {count(len(latest(events)), 'alarm')} to {out}.")
        if with_trial:
            trial(folder, first, stop, settings, events, lambda faulty: _judged(faulty, first, stop, settings)[0])
