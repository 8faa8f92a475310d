"""What pvstream keeps beside Spark's own checkpoint: the stream's identity, and what the last batch saw."""

import logging
import os
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import msgspec

from pvstream.errors import InputError, PvstreamError
from pvstream.kafka.topics import offset_ranges, topic_id
from pvstream.settings import Settings
from pvstream.store.atomic import DamagedFile, load_json, save_json, sync
from pvstream.store.damage import is_whole
from pvstream.store.readings import commit
from pvstream.store.status import Status
from pvstream.store.tables import Tables

log = logging.getLogger(__name__)
FORMAT = 1
_PLACE = "checkpoints/detect"
_REBUILD = "run `pvstream detect --rebuild` once, which keeps the open alarms"


class TopicRemade(PvstreamError):
    """The offsets of a running stream no longer mean anything. A new start reads the new topic from its beginning."""

    def __init__(self, topic: str) -> None:
        super().__init__(f"{topic} was deleted and made again: start again, and it is read from its beginning.")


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
    limit: int = 0
    """The most messages that the batch could have been given."""


def offset_key(topic: str, partition: int | str) -> str:
    """The readings table notes under this name how far a partition is stored, in the commit that stores it.

    Under the partition "id" it notes which topic of that name the offsets are of.
    """
    return f"pvstream/{topic}/{partition}"


def stored_offsets(tables: Tables, topic: str, partitions: list[int]) -> dict[int, int]:
    table = tables.open("readings")
    found = {partition: table.transaction_version(offset_key(topic, partition)) for partition in partitions}
    return {partition: offset for partition, offset in found.items() if offset is not None}


def _refuse(tables: Tables, reason: str) -> NoReturn:
    raise InputError(f"The checkpoint {tables.home / _PLACE} {reason} {_REBUILD}.")


def _identity(tables: Tables, settings: Settings) -> Identity:
    path = tables.home / _PLACE / "identity.json"
    if not is_whole(path):
        _refuse(tables, "has a damaged identity.json:")
    header = load_json(path, _Header)
    if header is not None and header.format > FORMAT:
        _refuse(tables, f"has format {header.format}, newer than {FORMAT}: upgrade pvstream, or")
    identity = load_json(path, Identity)
    if identity is None:
        _refuse(tables, "has lost its identity.json:")
    if identity.shards != settings.stream.shards:
        _refuse(tables, f"has {identity.shards} shards, not {settings.stream.shards}: set stream.shards back, or")
    if identity.topic != settings.topics.readings:
        _refuse(tables, f"reads {identity.topic}, not {settings.topics.readings}: set topics.readings back, or")
    return identity


def _has_begun(tables: Tables) -> bool:
    if not tables.bucket:
        return (tables.home / _PLACE / "spark").exists()
    if not is_whole(path := tables.home / _PLACE / "identity.json"):
        return True
    identity = load_json(path, Identity)
    return identity is not None and tables.root_files.get_file_info(f"{_PLACE}/{identity.app_id}/metadata").is_file


def _spark_files(tables: Tables) -> list[Path]:
    """Those on this machine. A name that begins with a dot is a draft."""
    walk = os.walk(tables.home / _PLACE / "spark")
    return [Path(folder, name) for folder, _, names in walk for name in names if not name.startswith(".")]


def _cut_short(tables: Tables) -> list[Path]:
    """The damaged files of the last batch, which can simply be done again. Any other damage is refused."""
    files = _spark_files(tables)
    logs = [path for path in files if path.parent.name in ("offsets", "commits") and path.name.isdecimal()]
    last = max((int(path.name) for path in logs), default=0)
    damaged, spark = [path for path in files if not is_whole(path)], tables.home / _PLACE / "spark"
    commit_entry = spark / "commits" / str(last)
    spare = {commit_entry} if commit_entry.exists() else {spark / "offsets" / str(last)}
    if logs and (commit_entry in damaged or not commit_entry.exists()):
        spare |= {path for path in damaged if path.name == f"{last + 1}.delta"}
        if not is_whole(pin := spark.parent / "pin.json"):  # without it the batch would not repeat itself
            damaged.append(pin)
    for path in damaged:
        if path not in spare:
            _refuse(tables, f"has a damaged file, {path.relative_to(spark.parent)}:")
    return damaged


def check_fit(tables: Tables, settings: Settings) -> bool:
    """Whether there is a checkpoint. One that is damaged, or that these settings cannot go on from, is refused."""
    if begun := _has_begun(tables):
        _identity(tables, settings)
        _cut_short(tables)
    return begun


def _is_remade(tables: Tables, settings: Settings, current: int | None) -> bool:
    """With no id to go by, a topic is known to be new only while it is shorter than what was read of it."""
    topic = settings.topics.readings
    if current and (known := tables.open("readings").transaction_version(offset_key(topic, "id"))):
        return known != current
    stored = stored_offsets(tables, topic, list(ranges := offset_ranges(settings)))
    return any(offset > ranges[partition][1] for partition, offset in stored.items())


def _note_topic(tables: Tables, settings: Settings, current: int | None, remade: bool) -> None:
    topic, progress = settings.topics.readings, {}
    if remade:
        log.warning("%s was deleted and made again, and is read from its beginning. What was unread is lost.", topic)
        progress = {offset_key(topic, partition): 0 for partition in offset_ranges(settings)}
        status = Status.load(tables.home)
        status.remade_at, status.lost, status.lag = time.time(), status.lost + status.lag, 0
        status.save(tables.home)
    with tables.writing("readings"):
        if current and current != tables.open("readings").transaction_version(offset_key(topic, "id")):
            progress[offset_key(topic, "id")] = current
        commit(tables, [], progress=progress)


class Checkpoint:
    """The folder is always local. With a home on S3, Spark's own part is there, under the identity's `app_id`."""

    def __init__(self, tables: Tables, settings: Settings, rebuild: bool = False) -> None:
        self.folder: Path = tables.home / _PLACE
        self._tables, self._settings, self._synced = tables, settings, set[tuple[Path, int]]()
        self.topic_id = topic_id(settings)
        remade = _is_remade(tables, settings, self.topic_id)
        if (rebuild or remade) and self.folder.exists():
            aside = self.folder.rename(self.folder.with_name(f"detect-{time.time_ns()}"))
            log.info("The old checkpoint is now %s, and can be deleted.", aside)
            sync(aside)
        _note_topic(tables, settings, self.topic_id, remade)
        if not _has_begun(tables):
            (self.folder / "pin.json").unlink(missing_ok=True)
            if tables.bucket:
                tables.root_files.delete_dir_contents(_PLACE, missing_dir_ok=True)
            save_json(self.folder / "identity.json", self._new_identity(tables))
        self.identity, self.spark = _identity(tables, settings), str(self.folder / "spark")
        if tables.bucket:
            self.spark = f"s3a://{tables.bucket.prefix}/{_PLACE}/{self.identity.app_id}"
        for path in _cut_short(tables):
            log.warning("%s was cut short, so its batch is done again.", path)
            path.unlink()

    def sync(self) -> None:
        """Wait until what Spark has written so far is on the disk, which Spark does not."""
        files = set()
        for path in _spark_files(self._tables):
            with suppress(FileNotFoundError):  # Spark tidies meanwhile
                files.add((path, path.stat().st_mtime_ns))
        sync(*(path for path, _ in files - self._synced))
        self._synced = files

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
        kept = None
        with suppress(DamagedFile):
            kept = load_json(self.folder / "pin.json", Pin)
        if kept is not None and kept.batch == fresh.batch:
            if fresh.now - kept.now < self._settings.retention.history_hours * 3600:
                return kept
            # Its versions may have been vacuumed by now.
            fresh = msgspec.structs.replace(kept, arrays=fresh.arrays, models=fresh.models, alarms=fresh.alarms)
        save_json(self.folder / "pin.json", fresh)
        return fresh
