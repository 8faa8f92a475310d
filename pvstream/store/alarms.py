"""The alarms table, and files of alarms."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from pvstream.errors import InputError
from pvstream.records.alarm import Event, decode, encode, event_table, in_order
from pvstream.store.tables import Tables


def store_events(tables: Tables, events: Sequence[Event]) -> None:
    """Append the events whose ids the table lacks, so that a retried batch adds nothing."""
    if not events:
        return
    with tables.writing("alarms"):
        since = pc.field("time") >= min(event.time for event in events)
        stored = set(tables.read("alarms", columns=["id"], filter=since)["id"].to_pylist())
        if new := [event for event in events if event.id not in stored]:
            tables.write("alarms", event_table(new))
            tables.compact("alarms")


def stored_events(tables: Tables, where: pc.Expression | None = None, version: int | None = None) -> list[Event]:
    """`where` may name `id` and `plant_id`.

    It is applied after the scan: merged files mark their text as string views, whose statistics Arrow cannot compare.
    """
    batches = tables.dataset("alarms", version).to_batches(columns=["id", "plant_id", "event"])
    wanted = (batch if where is None else pa.Table.from_batches([batch]).filter(where) for batch in batches)
    return in_order(decode(event) for batch in wanted for event in batch["event"].to_pylist())


def check_writable(path: Path) -> None:
    """Fail before long work, not after it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("ab").close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}") from None


def save_events(path: Path, events: Iterable[Event]) -> None:
    path.write_bytes(b"".join(encode(event) + b"\n" for event in in_order(events)))
