"""Commands that need Kafka but not Spark."""

from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from pvstream.cli.data import days_as_sent, delivery_of, open_folder, span
from pvstream.cli.terminal import count, progress, say
from pvstream.errors import PvstreamError
from pvstream.kafka.broker import Broker
from pvstream.kafka.replay import Replay
from pvstream.kafka.topics import Publisher, create_topics
from pvstream.settings import Settings
from pvstream.store.tables import Tables


def broker(settings: Settings) -> None:
    with suppress(KeyboardInterrupt), Broker(Tables(settings.home).home, settings) as running:
        say(f"Kafka is listening on {running.settings.servers}. Ctrl-C stops it.")
        assert running.process is not None
        running.process.wait()
        raise PvstreamError(f"Kafka stopped: see {running.log}")


def replay(
    path: Path, start: str | None, to: str | None, speed: float | None, deliver: Sequence[str], settings: Settings
) -> None:
    sent = 0
    with open_folder(path) as folder:
        first, stop = span(folder, start, to)
        delivery = delivery_of(folder, deliver)
        create_topics(settings, simulated_arrival=bool(delivery))
        with closing(Publisher(settings)) as publisher, progress("Publishing", folder.rows) as advance:
            replaying = Replay(publisher, speed)
            for _, _, readings in days_as_sent(folder, first, stop, delivery, settings):
                replaying.publish(readings)
                sent += len(readings)
                advance(len(readings))
    say(f"Published {count(sent, 'reading')} to {settings.topics.readings}.")
