"""How many messages make a batch. Spark counts only messages, and one may hold a reading or thousands."""

from collections.abc import Iterator, Mapping
from contextlib import closing

from kafka import KafkaConsumer, TopicPartition

from pvstream.kafka.topics import consumer_of, offset_ranges, reaching
from pvstream.settings import Settings

_READING_BYTES = 512  # of JSON that weigh as much as a reading; one with every field is shorter
_PLACES, _MESSAGES = 8, 50  # in each partition's backlog, and at each place, that are sampled
_UNSEEN_WEIGHT = 500  # taken for a message that cannot be read here, until a batch shows better


def weight(readings: int, size: int) -> int:
    """What messages with this many readings, in this many bytes, count for in `stream.batch_readings`."""
    return max(readings, size // _READING_BYTES)


def message_limit(weight_each: float, settings: Settings) -> int:
    return max(1, min(settings.stream.batch_messages, int(settings.stream.batch_readings / max(weight_each, 1))))


def _sample(consumer: KafkaConsumer, partition: TopicPartition, start: int, end: int) -> Iterator[float]:
    consumer.assign([partition])
    for offset in range(start, end, max(_MESSAGES, (end - start) // _PLACES)):
        consumer.seek(partition, offset)
        try:
            values = [record.value or b"" for record in consumer.poll(1000, _MESSAGES).get(partition, [])]
        except Exception:  # such as a codec that only Spark has; a sample must never stop the stream
            yield _UNSEEN_WEIGHT
            return
        if values:
            yield sum(weight(value.count(b"{"), len(value)) for value in values) / len(values)


def first_limit(settings: Settings, offsets: Mapping[int, int]) -> int:
    """The limit that suits the heaviest part of what waits after these offsets."""
    with reaching(settings), closing(consumer_of(settings, check_crcs=False, fetch_max_wait_ms=10)) as consumer:
        weights = [
            found
            for number, (first, end) in offset_ranges(settings, consumer).items()
            for found in _sample(
                consumer, TopicPartition(settings.topics.readings, number), max(first, offsets.get(number, 0)), end
            )
        ]
    return message_limit(max(weights, default=1), settings)


def next_limit(limit: int, messages: int, total_weight: int, was_full: bool, settings: Settings) -> int:
    """The limit after a batch. A change restarts the stream, so it is made only when it matters."""
    suited = message_limit(total_weight / messages, settings)
    too_heavy = suited < limit / 2 and total_weight > settings.stream.batch_readings / 10
    return suited if too_heavy or (was_full and suited > 2 * limit) else limit
