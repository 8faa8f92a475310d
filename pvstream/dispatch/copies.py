"""Messages that went to some of a destination's recipients, and are still owed to others."""

import math
import sqlite3
import time
from collections.abc import Sequence
from dataclasses import dataclass

from pvstream.records.alarm import Event, encode


@dataclass(frozen=True)
class Copy:
    number: int
    recipient: str
    message: bytes
    queued: float
    tries: int = 0


class Copies:
    """Each recipient has a queue of its own. A copy that was refused for good holds up no later one."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def add(self, recipient: str, message: bytes, event: Event) -> Copy:
        row = [recipient, message, encode(event), now := time.time()]
        added = self._db.execute("insert into copies (recipient, message, event, queued) values (?, ?, ?, ?)", row)
        return Copy(added.lastrowid or 0, recipient, message, now)

    def behind(self) -> frozenset[str]:
        """The recipients who must get an earlier message before any new one."""
        return frozenset(name for (name,) in self._db.execute("select recipient from copies where due < ?", [math.inf]))

    def due(self, now: float) -> list[Copy]:
        rows = self._db.execute(
            "select number, recipient, message, queued, tries from copies "
            "where due <= ? and number in (select min(number) from copies where due < ? group by recipient)",
            [now, math.inf],
        )
        return [Copy(*row) for row in rows]

    def delivered(self, copy: Copy) -> None:
        self._db.execute("delete from copies where number = ?", [copy.number])

    def failed(self, copy: Copy, error: str, due: float) -> None:
        """A `due` of infinity keeps it until it is sent again on request."""
        row = [error, due, copy.number]
        self._db.execute("update copies set tries = tries + 1, error = ?, due = ? where number = ?", row)

    def keep_only(self, recipients: Sequence[str]) -> None:
        """Nothing is owed to someone who was taken out of the settings."""
        marks = ", ".join("?" * len(recipients))
        self._db.execute(f"delete from copies where recipient not in ({marks})", recipients)
