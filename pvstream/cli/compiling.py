"""The kernel's first compilation, in a process of its own, so that it runs beside the install and Spark's start.

`python -m pvstream.cli.compiling` fills the user's cache. Once that is full, it takes a few seconds.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import platformdirs
from filelock import FileLock

from pvstream.java.runtime import die_with_parent


def _judge_a_small_plant() -> None:
    import pyarrow as pa

    from pvstream.detection.backtest import Backtest
    from pvstream.records.fleet import Fleet
    from pvstream.settings import METHODS, load
    from pvstream.simulation.fleet import Simulation

    plant = Simulation(arrays=2, days=3, seed=0)
    readings = pa.concat_tables(plant.readings()).sort_by("time")
    for method in METHODS:
        list(Backtest(Fleet(plant.arrays), load(method=method)).run([readings], plant.start, plant.stop))


@contextmanager
def compiling() -> Iterator[subprocess.Popen[bytes]]:
    """If the process fails, nothing is lost: whoever first needs the kernel compiles it, and reports the error."""
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, preexec_fn=die_with_parent) as process:
        try:
            yield process
        finally:
            process.kill()


if __name__ == "__main__":
    gc.disable()  # Numba makes millions of objects that stay alive, and this process is short
    with FileLock(platformdirs.user_cache_path("pvstream", ensure_exists=True) / "compiling.lock"):
        _judge_a_small_plant()
