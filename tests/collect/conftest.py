import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest

from pvstream.collect.collector import collector
from pvstream.settings import load
from tests.collect.field import Clock, Modbus, Mosquitto, drained


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def modbus():
    with ExitStack() as stack:
        yield lambda *units, **options: _stopped(stack, Modbus(dict(enumerate(units, 1)), **options))


@pytest.fixture
def mosquitto(tmp_path):
    with ExitStack() as stack:
        yield lambda *lines: _stopped(stack, Mosquitto(tmp_path, *lines))


def _stopped(stack, server):
    stack.callback(server.stop)
    return server


@pytest.fixture
def sources(monkeypatch):
    """Set the sources, and any other settings of the collector."""
    return lambda **values: monkeypatch.setenv("PVSTREAM_COLLECT", json.dumps({"retry_seconds": 0.1} | values))


@pytest.fixture
def opened(tmp_path, clock):
    """A collector on this test's clock and memory."""
    return lambda: collector(load(home=None if load().kafka else str(tmp_path / "home")), tmp_path / "memory", clock)


@pytest.fixture
def taken(opened):
    """What one start of the collector finds."""

    def take():
        with opened() as running:
            running.take_once()
            return drained(running.buffer)

    return take


@pytest.fixture
def following(opened):
    """A collector whose sources run, and which sends nothing."""

    @contextmanager
    def follow():
        stop = threading.Event()
        with opened() as running, ThreadPoolExecutor(len(running.sources)) as pool:
            tasks = [pool.submit(source.follow, stop) for source in running.sources]
            try:
                yield running
            finally:
                stop.set()
            for task in tasks:
                task.result()

    return follow
