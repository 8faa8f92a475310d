"""The `backtest` command."""

from pathlib import Path

from pvstream.cli.data import open_folder, span
from pvstream.cli.summary import summary
from pvstream.cli.terminal import count, progress, say
from pvstream.detection.backtest import Backtest
from pvstream.nightly.backtest import Nights, nights_of
from pvstream.records.alarm import latest
from pvstream.settings import Settings
from pvstream.store.alarms import check_writable, save_events

_NIGHT_TICKS = 60  # a night of the nightly clock takes about as long as the stream does for this many


def backtest(path: Path, out: Path, start: str | None, to: str | None, settings: Settings) -> None:
    with open_folder(path) as folder:
        first, stop = span(folder, start, to)
        check_writable(out)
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
    events += nightly.events
    save_events(out, events)
    for line in summary(parts, nightly, settings):
        say(line)
    say(f"Wrote {count(len(events), 'event')} of {count(len(latest(events)), 'alarm')} to {out}.")
