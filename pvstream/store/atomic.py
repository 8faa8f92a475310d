"""Small JSON files that a crash leaves whole."""

import os
from pathlib import Path
from typing import TypeVar

import msgspec

from pvstream.errors import PvstreamError

T = TypeVar("T")


def save_json(path: Path, value: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with (draft := path.with_suffix(".tmp")).open("wb") as file:
        file.write(msgspec.json.encode(value))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def load_json(path: Path, kind: type[T]) -> T | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except FileNotFoundError:
        return None
    except msgspec.MsgspecError as error:
        raise PvstreamError(f"{path} is damaged, or from a later release: {error}") from None
