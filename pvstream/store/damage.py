"""Finding the files of a home that are cut short, as by a power cut, and going on without them."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from pvstream.store.tables import LAYOUTS, Tables

_LZ4 = b"LZ4Block"
_LZ4_END = 21  # bytes of the empty block that ends each of Spark's state files: the mark, a token and twelve zeros


@dataclass(frozen=True)
class Damage:
    path: Path
    cost: str | None
    """What going on without the file costs. None if that cannot be done."""
    table: str | None = None


def _is_json_lines(content: bytes) -> bool:
    try:
        return bool([json.loads(line) for line in content.splitlines()])
    except ValueError:
        return False


def is_whole(path: Path) -> bool:
    """Whether a file ends as its format says that it must. One that is gone meanwhile was tidied away."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return True
    if path.suffix == ".parquet":
        return len(content) > len(b"PAR1") and content.endswith(b"PAR1")
    if path.suffix in (".delta", ".snapshot") and _LZ4.startswith(content[: len(_LZ4)]):
        return content[-_LZ4_END:].startswith(_LZ4) and content.endswith(bytes(12))
    if path.name.isdecimal():  # an entry in one of Spark's logs: a version, then JSON
        return _is_json_lines(content.partition(b"\n")[2])
    if path.suffix in (".json", ".crc") or path.name in ("_last_checkpoint", "metadata"):
        return _is_json_lines(content.removeprefix(b"v1\n").removeprefix(b"v2\n"))
    return bool(content)


def _in_log(name: str, log: Path) -> Iterator[Damage]:
    """Of a table's log, only the entries after its last whole checkpoint are ever read."""
    start = ""
    for path in sorted(log.glob("*.checkpoint.parquet"), reverse=True):
        if is_whole(path):
            start = path.name.partition(".")[0]
            break
        yield Damage(path, "nothing", name)
    if start and not is_whole(log / "_last_checkpoint"):
        yield Damage(log / "_last_checkpoint", "nothing", name)
    entries = [path for path in sorted(log.glob("[0-9]*.json")) if path.stem > start]
    for path in entries:
        if not is_whole(path):
            yield Damage(path, f"the last write to the {name} table" if path == entries[-1] else None, name)
    for path in log.glob("[0-9]*.crc"):
        if path.stem >= start and not is_whole(path):
            yield Damage(path, "nothing", name)


def _in_data(tables: Tables, name: str) -> Iterator[Damage]:
    listed = pa.table(tables.open(name).get_add_actions(flatten=True))
    if len(listed) == 0:
        return
    paths = [unquote(path) for path in listed["path"].to_pylist()]
    sizes, counts = listed["size_bytes"].to_pylist(), listed["num_records"].to_pylist()
    for found, size, rows in zip(tables.files(name).get_file_info(paths), sizes, counts, strict=True):
        if found.size != size:
            yield Damage(Path(tables.path(name), found.path), f"{rows or 'some'} rows of the {name} table", name)


def _is_sound_database(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
            return database.execute("PRAGMA quick_check").fetchone() == ("ok",)
    except sqlite3.OperationalError:  # busy, or not ours to read
        return True
    except sqlite3.DatabaseError:
        return False


def find_damage(tables: Tables) -> Iterator[Damage]:
    """In a home on disk. S3 keeps an object whole or not at all. A table's data is looked at once its log is whole."""
    for path in sorted(tables.home.glob("*.json")):
        if not is_whole(path):
            yield Damage(path, None if path.name == "run.json" else "its counts")
    for path in sorted([*tables.home.glob("*.db"), *tables.home.glob("*/*.db")]):
        if not _is_sound_database(path):
            yield Damage(path, None)
    for name in () if tables.bucket else LAYOUTS:
        if in_log := list(_in_log(name, Path(tables.path(name), "_delta_log"))):
            yield from in_log
        elif tables.exists(name):
            yield from _in_data(tables, name)


def set_aside(tables: Tables, damage: Damage) -> None:
    """Move the file to HOME/damaged, and take it out of its table."""
    (folder := tables.home / "damaged").mkdir(exist_ok=True)
    with tables.lock(damage.table or "damaged"):
        if damage.path.exists():
            damage.path.rename(folder / f"{time.time_ns()}-{damage.path.name}")
        if damage.path.name.endswith(".checkpoint.parquet"):
            damage.path.with_name("_last_checkpoint").unlink(missing_ok=True)
    if damage.table and damage.path.parent.name != "_delta_log":
        with tables.writing(damage.table):
            tables.open(damage.table).repair()
