"""One consumer group's way through the alarm topic."""

import logging
import time
from collections.abc import Iterator

import msgspec
from kafka.structs import OffsetAndMetadata

from pvstream.errors import PvstreamError
from pvstream.kafka.topics import consumer_of, partitions_of, reaching
from pvstream.records.alarm import Event, decode
from pvstream.settings import Settings

log = logging.getLogger(__name__)
_PATIENCE_SECONDS = 60
_RENEW_SECONDS = 3600  # Kafka forgets a place that has not been committed for a week


class Subscription:
    """It takes all partitions itself, so a slow reader is never put out of its group. Only `commit` moves its place."""

    def __init__(self, settings: Settings, group: str, from_the_start: bool) -> None:
        self._settings, self._renew_at = settings, 0.0
        self._consumer = consumer_of(settings, group_id=group, max_poll_records=10_000, fetch_max_wait_ms=100)
        try:
            with reaching(settings):
                self._assign()
                self._committed = {p: self._consumer.committed(p, timeout_ms=30_000) or 0 for p in self._partitions}
                if from_the_start:
                    self._consumer.seek_to_beginning()
        except BaseException:
            self.close()
            raise
        self.known = any(self._committed.values())
        """Whether the group had a place already."""

    def _assign(self) -> None:
        self._partitions = partitions_of(self._consumer, self._settings, self._settings.topics.alarms)
        if set(self._partitions) != self._consumer.assignment():
            self._consumer.assign(self._partitions)

    def to_the_end(self) -> Iterator[list[tuple[Event, bool]]]:
        """Batches of what the topic now holds. With each event, whether it lies before the group's committed place."""
        with reaching(self._settings):
            self._assign()  # the topic may have gained partitions
            ends, deadline = self._consumer.end_offsets(self._partitions, 10_000), time.monotonic() + _PATIENCE_SECONDS
            for partition, end in ends.items():
                if self._consumer.position(partition) > end:
                    log.warning("Partition %d of %s was reset, and is read anew.", partition.partition, partition.topic)
                    self._consumer.seek_to_beginning(partition)
                    self._committed[partition] = 0
            while any(self._consumer.position(partition) < end for partition, end in ends.items()):
                events = []
                for partition, records in self._consumer.poll(200).items():
                    deadline = time.monotonic() + _PATIENCE_SECONDS
                    for record in records:
                        try:
                            events.append(
                                (decode(record.value or b""), record.offset < self._committed.get(partition, 0))
                            )
                        except (msgspec.MsgspecError, UnicodeError) as error:
                            where = f"{partition.topic}, partition {partition.partition}, offset {record.offset}"
                            log.warning("The message at %s is no alarm, and is passed over: %s", where, error)
                if time.monotonic() > deadline:
                    raise PvstreamError(f"Kafka at {self._settings.servers} stopped answering.")
                yield sorted(events, key=lambda pair: (pair[0].time, pair[0].data.sequence))

    def commit(self) -> bool:
        """All that has been read is done with. Returns whether the group's place was written."""
        with reaching(self._settings):
            places = {partition: self._consumer.position(partition) for partition in self._partitions}
            if places == self._committed and time.monotonic() < self._renew_at:
                return False
            self._consumer.commit({p: OffsetAndMetadata(place, "", -1) for p, place in places.items()}, 10_000)
        self._committed, self._renew_at = places, time.monotonic() + _RENEW_SECONDS
        return True

    def close(self) -> None:
        self._consumer.close(autocommit=False)
