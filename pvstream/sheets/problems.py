"""What was wrong with the input."""

from collections.abc import Hashable, Iterable


class Problems:
    """The first case of each kind, and how many there were."""

    def __init__(self, messages: Iterable[str] = ()) -> None:
        self._cases: dict[Hashable, tuple[str, int]] = {message: (message, 1) for message in messages}

    def add(self, message: str, kind: Hashable = None, count: int = 1) -> None:
        first, before = self._cases.get(kind or message, (message, 0))
        self._cases[kind or message] = first, before + count

    def extend(self, other: "Problems") -> None:
        for kind, (message, count) in other._cases.items():
            self.add(message, kind, count)

    def count(self, kind: Hashable) -> int:
        return self._cases.get(kind, ("", 0))[1]

    def lines(self) -> list[str]:
        return [text + (f" ({count:,} rows like it)" if count > 1 else "") for text, count in self._cases.values()]
