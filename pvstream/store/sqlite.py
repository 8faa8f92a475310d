"""A service's own memory in SQLite, brought up to date when it is opened."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from pvstream.errors import InputError, PvstreamError


def _migrate(db: sqlite3.Connection, path: Path, steps: Sequence[str]) -> None:
    def version() -> int:
        return db.execute("pragma user_version").fetchone()[0]

    if (found := version()) > len(steps):
        raise PvstreamError(f"{path} has format {found}, newer than {len(steps)}: upgrade pvstream")
    if found < len(steps):
        db.execute("pragma journal_mode = wal")
        with db:
            db.execute("begin immediate")  # another process may be doing the same
            for statement in ";".join(steps[version() :]).split(";"):
                db.execute(statement)
            db.execute(f"pragma user_version = {len(steps)}")


def open_database(path: Path, steps: Sequence[str], shared: bool = False) -> sqlite3.Connection:
    """Each step is the SQL that leads from one format to the next. Threads may take turns with one that is `shared`."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        db = sqlite3.connect(path, timeout=60, check_same_thread=not shared)
        _migrate(db, path, steps)
    except OSError as error:
        raise InputError(f"Cannot use {path.parent}: {error.strerror}") from None
    except sqlite3.DatabaseError as error:
        raise PvstreamError(f"{path} cannot be used ({error}): move it aside, and it is made again") from None
    return db
