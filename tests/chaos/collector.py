"""The collector in simulated time, which is when a file was last changed. It needs a process of its own."""

import threading
import time

from pvstream.collect import collector
from pvstream.kafka.topics import Publisher
from pvstream.settings import load


def collect(folder):
    def clock():
        return (folder / "clock").stat().st_mtime

    class SimulatedArrival(Publisher):
        def send(self, topic, messages, headers=None):
            super().send(topic, (message._replace(timestamp_ms=round(clock() * 1000)) for message in messages), headers)
            (folder / "sent").touch()
            time.sleep(0.2)  # so that a kill can fall between Kafka's answer and the buffer's note of it

    collector.Publisher = SimulatedArrival
    with collector.collector(load(), folder, clock) as running:
        running.run(threading.Event())
