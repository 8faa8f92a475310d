"""What pvstream keeps beside Spark's own checkpoint: the stream's identity, and what the last batch saw."""

import logging
import time
import uuid
from pathlib import Path
from typing import NoReturn

import msgspec

from pvstream.errors import InputError
from pvstream.kafka.topics import offset_ranges
from pvstream.settings import Settings
from pvstream.store.atomic import load_json, save_json
from pvstream.store.tables import Tables

log = logging.getLogger(__name__)
FORMAT = 1
_REBUILD = "run `pvstream detect --rebuild` once, which keeps the open alarms"


class _Header(msgspec.Struct):
    format: int


class Identity(_Header):
    app_id: str
    """Names this checkpoint's Delta transactions. A new checkpoint counts batches from 0, so it needs its own."""
    shards: int
    topic: str
    offsets: dict[int, int]
    """Where it began in each partition, if it took over from a checkpoint that was lost."""


class Pin(msgspec.Struct):
    """All that a batch takes from outside its readings. A retry is given the same, so it repeats itself."""

    batch: int
    now: float
    """Seconds since 1970."""
    arrays: int
    """A Delta version of that table."""
    models: int
    alarms: int
    replayed_to: int
    offsets: dict[int, int]
    """The offset that should come next in each partition."""


def offset_key(topic: str, partition: int) -> str:
    """The readings table notes under this name how far a partition is stored, in the commit that stores it."""
    return f"pvstream/{topic}/{partition}"


def stored_offsets(tables: Tables, topic: str, partitions: list[int]) -> dict[int, int]:
    table = tables.open("readings")
    found = {partition: table.transaction_version(offset_key(topic, partition)) for partition in partitions}
    return {partition: offset for partition, offset in found.items() if offset is not None}


class Checkpoint:
    def __init__(self, tables: Tables, settings: Settings, rebuild: bool = False) -> None:
        self.folder: Path = tables.home / "checkpoints" / "detect"
        self.spark, self._settings = self.folder / "spark", settings
        if rebuild and self.folder.exists():
            aside = self.folder.rename(self.folder.with_name(f"detect-{time.time_ns()}"))
            log.info("The old checkpoint is now %s, and can be deleted.", aside)
        path = self.folder / "identity.json"
        if not self.spark.exists():
            (self.folder / "pin.json").unlink(missing_ok=True)
            save_json(path, self._new_identity(tables))
        header = load_json(path, _Header)
        if header is not None and header.format > FORMAT:
            self._refuse(f"has format {header.format}, newer than {FORMAT}: upgrade pvstream, or")
        identity = load_json(path, Identity)
        if identity is None:
            self._refuse("has lost its identity.json:")
        if identity.shards != settings.stream.shards:
            self._refuse(f"has {identity.shards} shards, not {settings.stream.shards}: set stream.shards back, or")
        if identity.topic != settings.topics.readings:
            self._refuse(f"reads {identity.topic}, not {settings.topics.readings}: set topics.readings back, or")
        self.identity = identity

    def _refuse(self, reason: str) -> NoReturn:
        raise InputError(f"The checkpoint {self.folder} {reason} {_REBUILD}.")

    def _new_identity(self, tables: Tables) -> Identity:
        topic, ranges = self._settings.topics.readings, offset_ranges(self._settings)
        stored = stored_offsets(tables, topic, list(ranges))
        if stored:
            log.info("There is no checkpoint, so the stream is rebuilt from the tables, with their open alarms.")
        earliest = -2  # Spark's word for it
        offsets = {
            p: stored[p] if p in stored and stored[p] in range(first, end + 1) else earliest
            for p, (first, end) in ranges.items()
        }
        return Identity(FORMAT, uuid.uuid4().hex, self._settings.stream.shards, topic, offsets)

    def pin(self, fresh: Pin) -> Pin:
        """The pin that this batch had before a crash, or else this one, which is now kept."""
        kept = load_json(self.folder / "pin.json", Pin)
        if kept is not None and kept.batch == fresh.batch:
            if fresh.now - kept.now < self._settings.retention.history_hours * 3600:
                return kept
            # Its versions may have been vacuumed by now.
            fresh = msgspec.structs.replace(kept, arrays=fresh.arrays, models=fresh.models, alarms=fresh.alarms)
        save_json(self.folder / "pin.json", fresh)
        return fresh
