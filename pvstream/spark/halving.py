"""One bad plant must cost only itself."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from pvstream.errors import PvstreamError

T = TypeVar("T")


def by_halves(edges: Sequence[int], work: Callable[[slice], T], give_up: Callable[[slice, str], T]) -> Iterator[T]:
    """Work on a run of plants, whose rows lie between these `edges`.

    A run that fails is halved until the plant at fault is alone. That one is given up, with the cause.
    """
    rows = slice(edges[0], edges[-1])
    try:
        result = work(rows)
    except (OSError, MemoryError, PvstreamError):  # the machine's or the home's fault, and no plant's
        raise
    except Exception as error:
        failure = f"{type(error).__name__}: {error}"[:300]
    else:
        yield result
        return
    if len(edges) == 2:
        yield give_up(rows, failure)
    else:
        yield from by_halves(edges[: len(edges) // 2 + 1], work, give_up)
        yield from by_halves(edges[len(edges) // 2 :], work, give_up)
