"""Who does jobs that need nothing of each other: this process, or one for each core. Spark is a third way."""

import multiprocessing
import os
import signal
import sys
import traceback
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from pvstream.errors import PvstreamError

T = TypeVar("T")
Job = Callable[[], Iterable[T]]


class Workers:
    """This process alone."""

    size = 1
    """How many jobs can run at once."""

    def run(self, jobs: Sequence[Job[T]]) -> Generator[T, None, None]:
        """All that the jobs yield. Each job's comes in its own order, but may be mixed with another's."""
        for job in jobs:
            yield from job()


def _work(jobs: Sequence[Job[Any]], pipe: Connection, other_end: Connection) -> None:
    """Sends each result in a list of one, and last either an empty list or the error."""
    other_end.close()  # so that sending fails once the parent has gone
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with suppress(ConnectionError):
        try:
            for result in Workers().run(jobs):
                pipe.send([result])
            pipe.send([])
        except Exception as error:
            error.add_note(traceback.format_exc())
            pipe.send(error)


def _received(pipe: Any) -> list[Any]:
    try:
        message: list[Any] | Exception = pipe.recv()
    except (EOFError, OSError):
        raise PvstreamError("A worker process was killed. If memory ran out, lower refit.arrays_per_task.") from None
    if isinstance(message, Exception):
        raise message
    return message


class Cores(Workers):
    """Forked processes, which need not import anything again. They run while the caller does other work."""

    def __init__(self, size: int) -> None:
        self.size = size

    def run(self, jobs: Sequence[Job[T]]) -> Generator[T, None, None]:
        context, pipes, processes = multiprocessing.get_context("fork"), list[Any](), []
        try:
            for n in range(min(self.size, len(jobs))):
                ours, theirs = context.Pipe()
                process = context.Process(target=_work, args=(jobs[n :: self.size], theirs, ours))
                process.start()
                theirs.close()
                pipes.append(ours)
                processes.append(process)
            while pipes:
                for pipe in wait(pipes):
                    if not (results := _received(pipe)):
                        pipes.remove(pipe)
                    yield from results
        finally:
            for process in processes:
                process.kill()
                process.join()


def this_machine(most: int) -> Workers:
    """Up to this many of the cores that this process may use. Only on Linux is it safe to fork."""
    cores = min(most, len(os.sched_getaffinity(0))) if sys.platform == "linux" else 1
    return Cores(cores) if cores > 1 else Workers()


ALONE = Workers()
