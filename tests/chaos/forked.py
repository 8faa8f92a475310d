"""Real processes that start at once, as they are forked from one that has done the imports. Kills need hundreds."""

import multiprocessing
import os
import threading
import time

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "pytest",  # each child runs the main module's imports
        "tests.chaos.collector",
        "pvstream.collect.folder",
        *(f"pvstream.cli.{name}" for name in ("commands", "alarms", "analyze", "jobs", "notify")),
    ]
)
_LOCK = threading.Lock()  # an exit code can be read only once, and each start reads them all


def _run(function, argument, log, environment):
    os.environ.clear()
    os.environ.update(environment)
    with open(log, "ab") as output:
        for descriptor in (1, 2):
            os.dup2(output.fileno(), descriptor)
    function(argument)


class Forked:
    """As much of `Popen` as the tests use."""

    def __init__(self, function, argument, log, environment):
        self._process, self.returncode = (
            _CONTEXT.Process(target=_run, args=[function, argument, log, environment]),
            None,
        )
        with _LOCK:
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _LOCK:
            self.returncode = self._process.exitcode
        return self.returncode

    def wait(self):
        while self.poll() is None:
            time.sleep(0.02)
        return self.returncode
