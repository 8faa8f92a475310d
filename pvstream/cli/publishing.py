"""Events that a job raises beside the stream."""

from collections.abc import Sequence
from contextlib import closing

from pvstream.cli.terminal import count, note
from pvstream.errors import PvstreamError
from pvstream.kafka.topics import Publisher
from pvstream.records.alarm import Event
from pvstream.settings import Settings


def publish_events(settings: Settings, events: Sequence[Event]) -> None:
    """The local broker need not be running; a Kafka that was named must be."""
    try:
        with closing(Publisher(settings)) as publisher:
            publisher.send_events(events)
    except PvstreamError:
        if settings.kafka:
            raise
        note(f"No broker is running, so {count(len(events), 'event')} went to the table alone.")
