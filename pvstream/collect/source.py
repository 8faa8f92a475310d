"""What the collector asks of a source of readings."""

import logging
import threading
from abc import ABC, abstractmethod
from typing import Any

from pvstream.collect.buffer import Buffer

log = logging.getLogger(__name__)
Key = tuple[str, str]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


class Source(ABC):
    def __init__(self, buffer: Buffer) -> None:
        self.buffer = buffer
        self.failures: dict[str, str] = {}
        """For each device, broker or file that now fails, why."""
        self.entries: dict[Key, dict[str, Any]] = {}
        """What it has learned of its arrays, as columns of arrays.csv."""
        self._said: set[str] = set()

    def warn(self, text: str, kind: str = "") -> None:
        """Once for each kind, since the same will happen at the next sample."""
        if (kind or text) not in self._said:
            self._said.add(kind or text)
            log.warning("%s", _printable(text))

    def failed(self, name: str, reason: str) -> None:
        if self.failures.get(name) != reason:
            log.warning("%s", _printable(f"{name}: {reason}"))
        self.failures[name] = reason

    def works(self, name: str) -> None:
        if self.failures.pop(name, None):
            log.info("%s", _printable(f"{name} can be read again."))

    @abstractmethod
    def once(self) -> None:
        """Take what there is now."""

    @abstractmethod
    def follow(self, stop: threading.Event) -> None:
        """Take what comes, until `stop` is set."""
