"""What pvstream keeps beside Spark's own checkpoint: the stream's identity, and what the last batch saw."""

import uuid
from pathlib import Path

import msgspec

from pvstream.errors import InputError, PvstreamError
from pvstream.store.atomic import load_json, save_json

FORMAT = 1


class Identity(msgspec.Struct):
    format: int
    app_id: str
    """Names this checkpoint's Delta transactions. A new checkpoint counts batches from 0, so it needs its own."""
    shards: int


class Pin(msgspec.Struct):
    """All that a batch takes from outside its readings. A retry is given the same, so it repeats itself."""

    batch: int
    now: float
    """Seconds since 1970."""
    arrays: int
    """A Delta version of that table."""
    models: int
    replayed_to: int = 0


class Checkpoint:
    def __init__(self, home: Path, shards: int) -> None:
        self.folder = home / "checkpoints" / "detect"
        self.spark = self.folder / "spark"
        path = self.folder / "identity.json"
        identity = load_json(path, Identity) if self.spark.exists() else None
        if identity is None:
            identity = Identity(FORMAT, uuid.uuid4().hex, shards)
            (self.folder / "pin.json").unlink(missing_ok=True)
            save_json(path, identity)
        if identity.format > FORMAT:
            raise PvstreamError(
                f"The checkpoint {self.folder} has format {identity.format}, newer than {FORMAT}: upgrade pvstream."
            )
        if identity.shards != shards:
            raise InputError(
                f"The checkpoint {self.folder} has {identity.shards} shards, not {shards}: set stream.shards back."
            )
        self.identity = identity

    def pin(self, fresh: Pin) -> Pin:
        """The pin that this batch had before a crash, or else this one, which is now kept."""
        kept = load_json(self.folder / "pin.json", Pin)
        if kept is not None and kept.batch == fresh.batch:
            return kept
        save_json(self.folder / "pin.json", fresh)
        return fresh
