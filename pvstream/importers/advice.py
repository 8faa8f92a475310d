"""Refusals that advise flags. Each flag is tried before it is advised, and left out if physics refuses its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from pvstream.errors import InputError
from pvstream.importers.options import Options

MOST_TRIED = 8


class Impossible(InputError):
    """The files were read, and the result cannot be a PV array's."""


@dataclass(frozen=True)
class Flag:
    option: str
    value: str = ""

    def __str__(self) -> str:
        value = "'" + self.value.replace("'", "'\\''") + "'" if self.option == "column" else self.value
        return f"--{self.option} {value}".strip()

    def added_to(self, options: Options) -> Options:
        if self.option == "column":
            return replace(options, columns=(*options.columns, self.value))
        changes: dict = {self.option.replace("-", "_"): self.value or True}
        return replace(options, **changes)


class Doubt(InputError):
    """The files can be read in several ways. `otherwise` is what the user can do besides passing one of the flags."""

    def __init__(self, cause: str, flags: Sequence[Flag], otherwise: str) -> None:
        super().__init__(cause)
        self.flags, self.otherwise = flags, otherwise

    def advised(self, passes: Callable[[Flag], bool]) -> InputError:
        flags = " or ".join(str(flag) for flag in self.flags[:MOST_TRIED] if passes(flag))
        advice = ", or ".join(filter(None, [flags and f"pass {flags}", self.otherwise]))
        return InputError(f"{self}: {advice or 'no way to read it gives what an array can make'}")
