"""The `alarms` command."""

import time
from contextlib import suppress

import pyarrow.compute as pc

from pvstream.cli.terminal import count, say, show_event
from pvstream.records.alarm import RESOLVED, Event, encode, latest
from pvstream.settings import Settings
from pvstream.store.alarms import stored_events
from pvstream.store.tables import Tables


def _print_json(event: Event) -> None:
    print(encode(event).decode(), flush=True)


def _follow(tables: Tables, as_json: bool) -> None:
    seen: list[str] = []
    version = -1
    while True:
        if version != (version := tables.open("alarms").version()):
            for event in stored_events(tables, ~pc.field("id").isin(seen) if seen else None, version):
                (_print_json if as_json else show_event)(event)
                seen.append(event.id)
        time.sleep(1)


def list_alarms(follow: bool, as_json: bool, settings: Settings) -> None:
    tables = Tables(settings.home).require()
    if follow:
        with suppress(KeyboardInterrupt):
            _follow(tables, as_json)
    elif as_json:
        for event in stored_events(tables):
            _print_json(event)
    else:
        alarms = latest(stored_events(tables))
        standing = [event for event in alarms if event.type != RESOLVED]
        for event in [*(event for event in alarms if event.type == RESOLVED), *standing]:
            show_event(event)
        say(f"{count(len(alarms), 'alarm')}, {len(standing):,} still open.")
