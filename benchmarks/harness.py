"""One job in a process of its own, with its own broker and home, watched from outside."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import psutil
from confluent_kafka import Consumer, Producer, TopicPartition

from pvstream.kafka.broker import Broker, free_port
from pvstream.settings import load
from pvstream.store.status import Status
from pvstream.store.tables import Tables

JOBS = {
    "pvstream": ["pvstream", "detect"],
    "floor": ["benchmarks.baselines", "floor"],
    "obvious": ["benchmarks.baselines", "obvious"],
}


def cpu_seconds(pid: int | None = None) -> float:
    """Of this process or another, and all under it, those that have ended included."""
    seconds = 0.0
    for process in [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            seconds += sum(process.cpu_times()[:4])
    return seconds


class Rig:
    def __init__(self, code: Path | None = None, /, **variables: str) -> None:
        """`code` is another checkout to run the job from."""
        self._code, self._stack = code, ExitStack()
        self._variables = variables | ({"PYTHONPATH": str(code)} if code else {})
        self.alarms: list[tuple[float, bytes]] = []
        """Each message on the alarm topic, and when it was read there."""
        self.sent, self.memory, self.peak_memory = 0, 0, 0
        self._job: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        home = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="pvstream-bench-")))
        self.broker = self._stack.enter_context(Broker(home, load(broker_port=free_port())))
        self.tables, self.settings = Tables(home).create(), self.broker.settings
        self.environment = os.environ | {"PVSTREAM_HOME": str(home), "PVSTREAM_KAFKA": self.settings.servers}
        self.environment |= self._variables
        client = {"bootstrap.servers": self.settings.servers, "log_level": 0}
        self._producer = Producer(
            client | {"queue.buffering.max.messages": 2_000_000, "linger.ms": 5, "compression.type": "lz4"}
        )
        self._consumer = Consumer(client | {"group.id": "bench", "enable.auto.commit": False, "fetch.wait.max.ms": 100})
        self._consumer.assign(
            [TopicPartition(self.settings.topics.alarms, n, 0) for n in range(self.settings.topics.partitions)]
        )
        self._done = threading.Event()
        self._threads = [threading.Thread(target=work, daemon=True) for work in (self._listen, self._weigh)]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._done.set()
        for thread in self._threads:
            thread.join()
        self._consumer.close()
        self._stack.close()

    def _listen(self) -> None:
        while not self._done.is_set():
            if (message := self._consumer.poll(0.2)) is not None and not message.error():
                self.alarms.append((time.monotonic(), message.value() or b""))

    def _weigh(self) -> None:
        """Resident memory of the broker, the JVM, the driver and the Python workers."""
        while not self._done.wait(0.5):
            with suppress(psutil.Error):
                self.memory = sum(child.memory_info().rss for child in psutil.Process().children(recursive=True))
                self.peak_memory = max(self.peak_memory, self.memory)

    def start(self, job: str = "pvstream") -> None:
        self._job = subprocess.Popen(
            [sys.executable, "-m", *JOBS[job]], cwd=self._code, env=self.environment, stderr=subprocess.PIPE
        )

    def stop(self) -> None:
        if self._job is not None:
            self._job.send_signal(signal.SIGINT)
            self._job.communicate()
            self._job = None

    def publish(self, messages: Iterable[tuple[bytes, bytes]], timestamp_ms: int = 0) -> float:
        """Returns when the broker had the last of them."""
        for key, value in messages:
            self._producer.produce(self.settings.topics.readings, value, key, timestamp=timestamp_ms)
            self.sent += 1
        self._producer.flush()
        return time.monotonic()

    def wait(self) -> float:
        """Returns when the job had finished with all that was published."""
        assert self._job is not None
        while Status.load(self.tables.home).readings < self.sent:
            if self._job.poll() is not None:
                raise RuntimeError(f"The job ended: {self._job.communicate()[1].decode()[-3000:]}")
            time.sleep(0.02)
        return time.monotonic()
