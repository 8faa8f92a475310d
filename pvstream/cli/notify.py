"""The `notify` and `silence` commands."""

import hashlib
import os
from contextlib import closing, suppress
from datetime import UTC, datetime
from getpass import getuser

from pvstream.cli.terminal import count, note, say
from pvstream.dispatch import notifier, wording
from pvstream.dispatch.health import BY_FLAG
from pvstream.dispatch.outbox import Kept, Outbox, outbox_names, outbox_path
from pvstream.errors import InputError, PvstreamError
from pvstream.kafka.topics import create_topics
from pvstream.records.time import iso, parse_time
from pvstream.settings import Settings
from pvstream.settings.notify import Destination
from pvstream.store.silences import add_silence, end_silence, silences
from pvstream.store.tables import Tables

_SECRET = "WEBHOOK_SECRET"


def _webhook(url: str) -> Destination:
    """Named for its URL, so that each URL has its own place in the topic."""
    if not url:
        raise InputError("--webhook is empty")
    name, signed = f"{BY_FLAG}{hashlib.sha256(url.encode()).hexdigest()[:8]}", bool(os.environ.get(_SECRET))
    if not signed:
        note(f"{_SECRET} is not set, so the webhook's messages are not signed.")
    return Destination(name=name, type="webhook", url=url, secret_env=_SECRET if signed else "")


def _kept(tables: Tables, name: str) -> list[Kept]:
    with closing(Outbox(outbox_path(tables.home, name))) as outbox:
        return outbox.kept()


def notify(webhook: str | None, once: bool, settings: Settings) -> None:
    destinations = settings.notify.destinations if webhook is None else (_webhook(webhook),)
    if not destinations:
        raise InputError("There is nowhere to send alarms: give --webhook URL, or [[notify.destinations]] in --config")
    channels = [notifier.channel_of(destination, settings) for destination in destinations]
    tables, names = Tables(settings.home).create(), [destination.name for destination in destinations]
    create_topics(settings)
    note(f"Carrying {settings.topics.alarms} at {settings.servers} to {', '.join(names)}.")
    with suppress(*[] if once else [KeyboardInterrupt]):
        left = 0
        for name, sent in zip(names, notifier.notify(channels, tables, settings, once), strict=True):
            left += (kept := len(_kept(tables, name)))
            say(f"{name}: {count(sent, 'event')} delivered" + (f", {kept:,} kept." if kept else "."))
        if left:
            raise PvstreamError(f"{count(left, 'event')} could not be delivered: see `pvstream notify --kept`.")


def show_kept(settings: Settings) -> None:
    tables, failed = Tables(settings.home).require(), 0
    for name in outbox_names(tables.home):
        for kept in _kept(tables, name):
            tried = f"{'refused' if kept.refused else 'failed'}: {kept.error}" if kept.tries else "waiting"
            what = f"[{wording.state(kept.event)}] {wording.headline(kept.event)}"
            say(f"{name}  {iso(kept.event.time)}  {what} ({tried})")
            failed += kept.tries > 0
    if failed:
        raise PvstreamError(f"{count(failed, 'event')} could not be delivered. `pvstream notify --resend` tries again.")
    say("No delivery has failed.")


def resend(settings: Settings) -> None:
    tables, again = Tables(settings.home).require(), 0
    for name in outbox_names(tables.home):
        with closing(Outbox(outbox_path(tables.home, name))) as outbox, outbox.db:
            again += outbox.resend()
    say(f"{count(again, 'event')} will be sent again by the running notifier, or the next.")


def silence(plant: str, array: str | None, start: str | None, to: str | None, reason: str, settings: Settings) -> None:
    if to is None:
        raise InputError("A silence needs --to, so that it cannot be forgotten")
    first, end = datetime.now(UTC) if start is None else parse_time(start, "--from"), parse_time(to, "--to")
    author = "command line"
    with suppress(KeyError, OSError):  # a container's user may have no name
        author = getuser()
    made = add_silence(Tables(settings.home).require(), plant, array, first, end, reason, author)
    say(f"Silence {made.id} lasts from {iso(made.start)} to {iso(made.end)}.")


def list_silences(end: str | None, settings: Settings) -> None:
    tables = Tables(settings.home).require()
    if end is not None:
        end_silence(tables, end, datetime.now(UTC))
    current = [one for one in silences(tables) if one.end > datetime.now(UTC)]
    for one in current:
        say(f"{one.id}  {iso(one.start)} to {iso(one.end)}  {one.plant_id} {one.array_id or '(all)'}  {one.reason}")
    say(f"{count(len(current), 'silence')} in force or to come.")
