"""What people read. Results go to standard output; progress and warnings to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress
from rich.text import Text

from pvstream.records.alarm import RESOLVED, Event
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY

_COLOURS = {"critical": "bold red", "warning": "yellow", "info": "dim"}
_CONTROLS = dict.fromkeys([*range(0x20), *range(0x7F, 0xA0)], "?")


def say(text: str = "", style: str = "") -> None:
    """Users' ids stay text: no markup, and no terminal control codes."""
    Console(soft_wrap=True).print(Text(text.translate(_CONTROLS), style))


def note(text: str) -> None:
    print(text.translate(_CONTROLS), file=sys.stderr, flush=True)


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}" + ("" if number == 1 else "es" if thing.endswith("ch") else "s")


def duration(ticks: float) -> str:
    minutes = ticks * TICK_MINUTES
    if minutes < 120:
        return f"{minutes:.0f} min"
    return f"{minutes / 60:.1f} h" if ticks < TICKS_PER_DAY else f"{ticks / TICKS_PER_DAY:.1f} days"


def show_event(event: Event) -> None:
    alarm, resolved = event.data, event.type == RESOLVED
    state = "resolved" if resolved else alarm.severity
    line = f"{event.time:%Y-%m-%d %H:%M}Z  {state:8}  {alarm.kind:16}  {alarm.plant_id or 'fleet'}: {alarm.summary}"
    say(line, "green" if resolved else _COLOURS[alarm.severity])


@contextmanager
def progress(what: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar, where there is a terminal to draw it on. Call what it gives with each amount done."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(what, total=total)
        yield lambda amount: bar.advance(task, amount)
