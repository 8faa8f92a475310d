"""Making, writing and reading the topics."""

import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import KafkaError, TopicAlreadyExistsError

from pvstream.errors import InputError, PvstreamError
from pvstream.kafka.security import client_options
from pvstream.records.alarm import Event, decode, encode
from pvstream.settings import Settings

_CLOUDEVENT = [("content-type", b"application/cloudevents+json; charset=UTF-8")]
_SIMULATED_ARRIVAL = {"message.timestamp.type": "CreateTime", "retention.ms": "-1"}
"""Kafka counts retention from a record's timestamp, so it would drop a replay of last year within minutes."""


class Message(NamedTuple):
    key: str
    value: bytes
    timestamp_ms: int | None = None


@contextmanager
def reaching(settings: Settings) -> Iterator[None]:
    """Turn the client's failures into one plain message."""
    try:
        yield
    except KafkaError as error:
        secured = settings.kafka and settings.security.protocol != "PLAINTEXT"
        advice = "check --kafka and [security]" if secured else "check --kafka, or start one with `pvstream broker`"
        raise PvstreamError(f"Kafka at {settings.servers} cannot be used ({error}): {advice}.") from None


def admin_of(settings: Settings) -> KafkaAdminClient:
    with reaching(settings):
        return KafkaAdminClient(**client_options(settings))


def create_topics(settings: Settings, simulated_arrival: bool = False) -> None:
    """Make those that are missing. Readings are stamped by the broker, whose clock a logger cannot bend.

    With `simulated_arrival` the readings topic must keep the timestamps that it is given.
    """
    topics = settings.topics
    configs = {
        topics.readings: _SIMULATED_ARRIVAL if simulated_arrival else {"message.timestamp.type": "LogAppendTime"},
        topics.alarms: {"retention.ms": "-1", "max.message.bytes": str(16 << 20)},
        topics.rejects: {},
    }
    with reaching(settings), closing(admin_of(settings)) as admin:
        for name in configs.keys() - set(admin.list_topics()):
            try:
                options = {"num_partitions": topics.partitions, "configs": configs[name]}
                admin.create_topics({name: options}, wait_for_metadata=True)
            except TopicAlreadyExistsError:
                continue
        if simulated_arrival:
            _keep_given_timestamps(admin, settings)


def _keep_given_timestamps(admin: KafkaAdminClient, settings: Settings) -> None:
    """Only an unused topic of the local broker is changed. Any other may carry live readings."""
    name, deadline = settings.topics.readings, time.monotonic() + 30
    while not _SIMULATED_ARRIVAL.items() <= topic_configs(settings).get(name, {}).items():
        if settings.kafka or any(end for _, end in offset_ranges(settings).values()) or time.monotonic() > deadline:
            wanted = " and ".join(map("=".join, _SIMULATED_ARRIVAL.items()))
            raise InputError(
                f"A simulated delivery needs a topic with {wanted}, and {name} is not one. "
                "Set topics.readings to a new name, and let this command make the topic."
            )
        admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, name, _SIMULATED_ARRIVAL)])
        time.sleep(0.2)


def topic_id(settings: Settings, admin: KafkaAdminClient | None = None) -> int | None:
    """63 bits of the readings topic's id, which is new each time that the topic is made. Kafka has it since 2.8."""
    with reaching(settings), nullcontext(admin) if admin else closing(admin_of(settings)) as asking:
        found = asking.describe_topics([settings.topics.readings])[0].get("topic_id")
    return uuid.UUID(str(found)).int >> 65 or None if found else None


def topic_configs(settings: Settings) -> dict[str, dict[str, str]]:
    """Of those of our topics that exist."""
    topics = settings.topics
    with reaching(settings), closing(admin_of(settings)) as admin:
        names = {topics.readings, topics.alarms, topics.rejects} & set(admin.list_topics())
        resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
        found = admin.describe_configs(resources, config_filter="all")["topic"] if names else {}
    return {name: {key: entry["value"] for key, entry in config.items()} for name, config in found.items()}


def consumer_of(settings: Settings, **options: Any) -> KafkaConsumer:
    with reaching(settings):
        return KafkaConsumer(
            **client_options(settings),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            **options,
        )


def partitions_of(consumer: KafkaConsumer, settings: Settings, topic: str) -> list[TopicPartition]:
    if not (numbers := consumer.partitions_for_topic(topic)):
        raise PvstreamError(f"Kafka at {settings.servers} has no topic {topic}: start `pvstream detect` first.")
    return [TopicPartition(topic, number) for number in numbers]


def offset_ranges(settings: Settings, consumer: KafkaConsumer | None = None) -> dict[int, tuple[int, int]]:
    """For each partition of the readings topic, the first offset that it still holds and the next to be written."""
    with reaching(settings), nullcontext(consumer) if consumer else closing(consumer_of(settings)) as asking:
        partitions = partitions_of(asking, settings, settings.topics.readings)
        firsts, ends = asking.beginning_offsets(partitions, 10_000), asking.end_offsets(partitions, 10_000)
        return {partition.partition: (firsts[partition], ends[partition]) for partition in partitions}


class Publisher:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        with reaching(settings):
            self._producer = KafkaProducer(
                **client_options(settings),
                linger_ms=2,
                batch_size=512 << 10,
                max_request_size=16 << 20,
                metrics_enabled=False,
            )

    def send(
        self, topic: str, messages: Iterable[Message | tuple[str, bytes]], headers: list[Any] | None = None
    ) -> None:
        """Publish pairs of key and value, and return once the broker has them all."""
        with reaching(self.settings):
            sent = [
                self._producer.send(topic, value, key.encode(), headers, timestamp_ms=stamp)
                for key, value, stamp in (Message(*message) for message in messages)
            ]
            self._producer.flush()
            for future in sent:
                future.get()

    def send_events(self, events: Iterable[Event]) -> None:
        self.send(self.settings.topics.alarms, ((e.data.alarm_id, encode(e)) for e in events), _CLOUDEVENT)

    def close(self) -> None:
        self._producer.close(timeout=5)


def read_topic(settings: Settings, topic: str, stop: threading.Event | None = None) -> Iterator[list[bytes]]:
    """Batches of the values that a topic holds. Given `stop`, it follows until that is set, then drains."""
    with reaching(settings), closing(consumer_of(settings, max_poll_records=10_000)) as consumer:
        partitions = partitions_of(consumer, settings, topic)
        consumer.assign(partitions)
        ends, deadline = None, 0.0
        while True:
            if ends is None and (stop is None or stop.is_set()):
                ends, deadline = consumer.end_offsets(partitions), time.monotonic() + 60
            if ends is not None and all(consumer.position(partition) >= ends[partition] for partition in partitions):
                return
            if values := [record.value for records in consumer.poll(200).values() for record in records]:
                deadline = time.monotonic() + 60
                yield values
            elif ends is not None and time.monotonic() > deadline:
                raise PvstreamError(f"Kafka at {settings.servers} stopped answering while {topic} was being read.")


def read_events(settings: Settings, stop: threading.Event | None = None) -> Iterator[list[Event]]:
    for values in read_topic(settings, settings.topics.alarms, stop):
        yield [decode(value) for value in values]
