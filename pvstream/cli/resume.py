"""How far a `run` has come, so that the next one on the same home goes on from there."""

from collections.abc import Sequence
from itertools import count
from pathlib import Path

import msgspec

from pvstream.cli.terminal import note
from pvstream.errors import InputError
from pvstream.records.time import iso, time_of
from pvstream.settings import Settings, defaults
from pvstream.store.atomic import load_json, save_json

FORMAT = 1


class Bookmark(msgspec.Struct):
    format: int
    data: str
    method: str
    kafka: str
    start: int
    replayed_to: int = 0
    """0 until the history before `start` is stored."""
    delivery: list[str] = []
    sent_to: int = 0
    """With a delivery, readings from this tick on may still be on their way at `replayed_to`."""

    @classmethod
    def load(cls, home: Path) -> "Bookmark | None":
        return load_json(home / "run.json", cls)

    def save(self, home: Path) -> None:
        save_json(home / "run.json", self)

    def describe(self) -> str:
        kafka = self.kafka or "its own broker"
        delivery = f", delivered with {' and '.join(self.delivery)}" if self.delivery else ""
        return f"{self.data} from {iso(time_of(self.start))} by the {self.method} method on {kafka}{delivery}"


def bookmark(
    home: Path, data: str, start: int, stop: int, settings: Settings, delivery: Sequence[str] = ()
) -> Bookmark:
    """Where to go on from. Another replay in the default home is moved aside; in a chosen home it is refused."""
    fresh = Bookmark(FORMAT, data, settings.method, settings.kafka, start, delivery=list(delivery))
    kept = Bookmark.load(home)
    if kept is None:
        if (home / "checkpoints").exists():
            raise InputError(f"{home} belongs to a detector that `run` did not start: use another --home.")
        return fresh
    if msgspec.structs.replace(kept, replayed_to=0, sent_to=0) == fresh and kept.replayed_to <= stop:
        return kept
    if settings.home != defaults()["home"]:
        until = f", up to {iso(time_of(kept.replayed_to))}" if kept.replayed_to else ""
        raise InputError(f"{home} holds another replay ({kept.describe()}{until}): use another --home, or delete it.")
    aside = next(path for n in count(1) if not (path := home.with_name(f"{home.name}-{n}")).exists())
    home.rename(aside)
    note(f"{home.name} held another replay, which is now in {aside.name}.")
    return fresh
