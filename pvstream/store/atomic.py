"""Files that a crash or a power cut leaves whole."""

import os
from pathlib import Path
from typing import TypeVar

import msgspec

from pvstream.errors import PvstreamError

T = TypeVar("T")


class DamagedFile(PvstreamError):
    pass


def sync(*paths: Path) -> None:
    """Return once these files, and their names in their folders, are on the disk. One that is gone is passed over."""
    _flush(*paths, *dict.fromkeys(path.parent for path in paths))


def _flush(*paths: Path) -> None:
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except FileNotFoundError:
            continue
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def put_in_place(draft: Path, path: Path) -> None:
    """Whatever happens, `path` is then the old file or all of the draft."""
    _flush(draft)
    draft.replace(path)
    _flush(path.parent)


def save_json(path: Path, value: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    (draft := path.with_suffix(".tmp")).write_bytes(msgspec.json.encode(value))
    put_in_place(draft, path)


def load_json(path: Path, kind: type[T]) -> T | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except FileNotFoundError:
        return None
    except msgspec.ValidationError as error:
        raise PvstreamError(f"{path} is damaged, or from a later release: {error}") from None
    except msgspec.DecodeError as error:
        raise DamagedFile(f"{path} is damaged ({error}): run `pvstream doctor`.") from None
