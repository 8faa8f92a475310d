"""The `collect` command."""

import io
import threading
from contextlib import suppress
from pathlib import Path
from shlex import quote
from tempfile import TemporaryDirectory

import msgspec
import pyarrow as pa

from pvstream.cli.terminal import count, note, say
from pvstream.collect.collector import Collector, collector
from pvstream.collect.registry import Entries, entries_of, write_entries
from pvstream.errors import InputError, PvstreamError
from pvstream.records.messages import as_objects
from pvstream.records.reading import Reading
from pvstream.settings import Settings
from pvstream.store.tables import Tables


def _sources(settings: Settings) -> str:
    own = settings.collect
    kinds = {"SunSpec device": own.sunspec, "MQTT broker": own.mqtt, "folder": own.folders}
    if not any(kinds.values()):
        raise InputError(
            "There is nothing to collect: give --watch DIR, or [[collect.sunspec]] or [[collect.mqtt]] in --config"
        )
    return ", ".join(count(len(sources), kind) for kind, sources in kinds.items() if sources)


def _check_failures(running: Collector) -> None:
    if failures := running.failures:
        raise PvstreamError(f"{count(len(failures), 'source')} could not be read, as said above.")


def collect(once: bool, settings: Settings) -> None:
    sources, topic = _sources(settings), settings.topics.readings
    with collector(settings, Tables(settings.home).home / "collect") as running:
        note(f"Collecting from {sources} for {topic} at {settings.servers}." + ("" if once else " Ctrl-C stops."))
        if not once:
            with suppress(KeyboardInterrupt):
                running.run(threading.Event())
            return
        running.take_once()
        try:
            running.send_once()
        except PvstreamError as error:
            raise type(error)(f"{error} Kept for the next run: {count(running.buffer.waiting(), 'reading')}.") from None
        say(f"Published {count(running.sent, 'reading')} to {topic}.")
        _check_failures(running)


def _offer(entries: Entries, out: Path | None) -> None:
    write_entries(entries, rows := io.StringIO())
    if out is None:
        for line in ("", "Rows for arrays.csv, which --out FILE saves:", *rows.getvalue().splitlines()):
            say(line)
        return
    try:
        out.write_text(rows.getvalue(), "utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {out}: {error.strerror}") from None
    say(f"Wrote {count(len(entries), 'array')} to {out}. Add each pdc0 (W), latitude and longitude that you know.")
    say(f"Next: pvstream register {quote(str(out))}")


def check(out: Path | None, settings: Settings) -> None:
    """With a memory of its own, so it neither disturbs a running collector nor takes anything from the next."""
    if out and out.exists():
        raise InputError(f"{out} exists, and may hold your own entries: choose another --out")
    note(f"Asking {_sources(settings)}. Nothing is sent.")
    newest: dict[tuple[str, str], Reading] = {}

    def see(readings: pa.Table) -> None:
        newest.update({(one.plant_id, one.array_id): one for one in as_objects(readings)})

    with TemporaryDirectory(prefix="pvstream-") as folder, collector(settings, Path(folder)) as running:
        running.take_once()
        total = running.buffer.waiting()
        running.buffer.drain(see)
    say(
        f"It would send {count(total, 'reading')} of {count(len(newest), 'array')}."
        + " The last of each:" * bool(total)
    )
    for _, reading in sorted(newest.items()):
        say(msgspec.json.encode(reading).decode())
    if newest:
        _offer(entries_of(running.sources, running.buffer.origins, newest), out)
    _check_failures(running)
