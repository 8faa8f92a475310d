"""Each source has a thread, and so has Kafka. They meet only in the buffer, so one that is dead holds up no other."""

import logging
import queue
import shutil
import sqlite3
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path

import pyarrow as pa
from filelock import FileLock, Timeout

from pvstream.collect.buffer import Buffer, Clock
from pvstream.collect.mqtt import Listener
from pvstream.collect.registry import write_entries
from pvstream.collect.source import Source
from pvstream.collect.sunspec import Gateway
from pvstream.errors import InputError, PvstreamError
from pvstream.kafka.replay import Replay
from pvstream.kafka.topics import Publisher, create_topics
from pvstream.settings import Settings
from pvstream.store.tables import Tables

log = logging.getLogger(__name__)
_ROUND_SECONDS = 1
_STOP_SECONDS = 2  # for threads to end. One that waits for a dead device or Kafka is left behind, and loses nothing.


def _registered(settings: Settings, path: Path) -> Path | None:
    """The ids in the home's registry, if it has one, so that an export need not name its plant."""
    tables = Tables(settings.home)
    if not tables.exists("arrays"):
        return None
    rows = tables.read("arrays", columns=["plant_id", "array_id", "timezone", "inverter_id"]).to_pylist()
    with path.open("w", encoding="utf-8", newline="") as file:
        write_entries({(row["plant_id"], row["array_id"]): row for row in rows}, file)
    return path if rows else None


def _sources(settings: Settings, buffer: Buffer, scratch: Path) -> Iterator[Source]:
    gateways = defaultdict(list)
    for device in settings.collect.sunspec:
        gateways[device.host, device.port].append(device)
    yield from (Gateway(devices, buffer, settings.collect) for devices in gateways.values())
    yield from (Listener(broker, buffer, settings) for broker in settings.collect.mqtt)
    if settings.collect.folders:
        from pvstream.collect.folder import Watcher  # the importer is large, and devices do not need it

        known = _registered(settings, scratch / "registered.csv")
        yield from (Watcher(folder, buffer, settings, scratch, known) for folder in settings.collect.folders)


class _Threads:
    def __init__(self, tasks: Sequence[Callable[[], None]]) -> None:
        self._errors: queue.SimpleQueue[Exception] = queue.SimpleQueue()
        self._threads = [threading.Thread(target=self._run, args=[task], daemon=True) for task in tasks]
        for thread in self._threads:
            thread.start()

    def _run(self, task: Callable[[], None]) -> None:
        try:
            task()
        except Exception as error:
            self._errors.put(error)

    def check(self, seconds: float) -> None:
        """Wait, and raise what a thread raises meanwhile."""
        with suppress(queue.Empty):
            raise self._errors.get(timeout=seconds)

    def join(self, seconds: float | None = None) -> None:
        end = time.monotonic() + (seconds or 0)
        for thread in self._threads:
            thread.join(seconds and max(0, end - time.monotonic()))


class Collector:
    def __init__(self, settings: Settings, buffer: Buffer, sources: Sequence[Source]) -> None:
        self._settings, self.buffer, self.sources = settings, buffer, sources
        self.sent = 0

    @property
    def failures(self) -> list[str]:
        return [name for source in self.sources for name in source.failures]

    def take_once(self) -> None:
        threads = _Threads([source.once for source in self.sources])
        threads.join()
        threads.check(0)
        self.buffer.close_ticks(all_=True)

    @contextmanager
    def _connected(self) -> Iterator[Callable[[pa.Table], None]]:
        def send(readings: pa.Table) -> None:
            Replay(publisher).publish(readings)
            self.sent += len(readings)

        with closing(Publisher(self._settings)) as publisher:
            with suppress(PvstreamError):  # a plant's login may be allowed only to write readings
                create_topics(self._settings)
            yield send

    def send_once(self) -> None:
        with self._connected() as send:
            self.buffer.drain(send)

    def _keep_sending(self, stop: threading.Event) -> None:
        away = False
        while not stop.is_set():
            try:
                with self._connected() as send:
                    while not stop.wait(_ROUND_SECONDS):
                        self.buffer.drain(send)
                        if away:
                            log.info("Kafka answers again, and has all that was kept.")
                        away = False
            except InputError:
                raise
            except PvstreamError as error:
                if not away:
                    log.warning("%s Readings are kept on disk meanwhile.", error)
                away = True
                stop.wait(self._settings.collect.retry_seconds)

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set, or it is interrupted. The samples of the running tick stay for the next start."""
        threads = _Threads([partial(task, stop) for task in (self._keep_sending, *(s.follow for s in self.sources))])
        try:
            while not stop.is_set():
                threads.check(_ROUND_SECONDS)
                self.buffer.close_ticks()
        finally:
            stop.set()
            threads.join(_STOP_SECONDS)


@contextmanager
def collector(settings: Settings, folder: Path, clock: Clock = time.time) -> Iterator[Collector]:
    """`folder` holds its memory."""
    with closing(Buffer(folder / "buffer.db", settings.collect.inputs, clock)) as buffer:
        try:
            lock = FileLock(folder / "collect.lock", timeout=0).acquire()
        except Timeout:
            raise PvstreamError(
                f"A collector is already running on {folder}: stop it, or use another --home."
            ) from None
        with lock:
            shutil.rmtree(scratch := folder / "scratch", ignore_errors=True)
            scratch.mkdir()
            try:
                yield Collector(settings, buffer, list(_sources(settings, buffer, scratch)))
            except sqlite3.Error as error:
                raise PvstreamError(f"The readings cannot be kept in {folder}: {error}") from None
