"""The driver's watch over the stream: a heartbeat, the lag, and the alarm for a silent topic."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import pyarrow.compute as pc
from kafka import KafkaAdminClient

from pvstream.detection.fleet import topic_back, topic_silent
from pvstream.errors import PvstreamError
from pvstream.kafka.topics import Publisher, admin_of, consumer_of, offset_ranges, topic_id
from pvstream.records.alarm import RESOLVED, Event, latest
from pvstream.records.time import NEVER, TICK_SECONDS, time_of
from pvstream.settings import Settings
from pvstream.spark.stages import Summary
from pvstream.store.alarms import store_events, stored_events
from pvstream.store.status import Status
from pvstream.store.tables import Tables

log = logging.getLogger(__name__)
_BEAT_SECONDS = 5


class Watch:
    """The stream's thread reports each batch. A thread of its own does the rest, so that it goes on when they stop."""

    def __init__(self, tables: Tables, settings: Settings, publisher: Publisher, topic: int | None = None) -> None:
        self._tables, self._settings, self._publisher = tables, settings, publisher
        self._lock, self._topic_id, self._trouble = threading.Lock(), topic, ""
        self.topic_remade = False
        self._ranges: dict[int, tuple[int, int]] = {}
        self.status = Status.load(tables.home)
        self.status.batch_began = 0.0
        self.offsets: dict[int, int] = {}
        """How far each partition is stored."""
        fleet_wide = latest(stored_events(tables, pc.field("plant_id").is_null()))
        self._silence = next((event for event in fleet_wide if event.type != RESOLVED), None)

    def _save(self) -> None:
        self.status.beat, self.status.topic_silent = time.time(), self._silence is not None
        try:
            self.status.save(self._tables.home)
        except OSError as error:
            self._complain(f"The status cannot be written, and will be tried again: {error}")

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("%s", trouble)
        self._trouble = trouble

    def _announce(self, event: Event) -> None:
        self._publisher.send_events([event])
        store_events(self._tables, [event])
        self._silence = None if event.type == RESOLVED else event

    def finds_topic_remade(self, admin: KafkaAdminClient) -> bool:
        if self._topic_id and topic_id(self._settings, admin) not in (None, self._topic_id):
            self.topic_remade = True
        return self.topic_remade

    def batch_begins(self) -> None:
        self.status.batch_began = time.time()

    def passed(self, offsets: dict[int, int]) -> None:
        """Spark is done with all before these. That may be past the last stored message, if more were aborted."""
        with self._lock:
            self.offsets = self.offsets | {p: end for p, end in offsets.items() if end > self.offsets.get(p, 0)}

    def _take_stock(self, summaries: list[Summary], now: float) -> None:
        """Arrival is taken to be simulated if producers set it, and too long ago for the readings to be live."""
        status, whole = self.status, summaries[0]
        simulated = whole.own_time and now - whole.now > self._settings.signal.live_hours * 3600
        status.heard, status.behind = whole.now, now - whole.now if simulated else 0.0
        status.tick_seconds = status.batch_seconds if simulated else now - whole.first
        status.silence_due = min(summary.silence_due for summary in summaries)
        status.corrupt_models = sum(summary.corrupt_models for summary in summaries)
        status.open_alarms = sum(summary.open_alarms for summary in summaries)
        judged, taken = map(sum, zip(*(summary.judged_share for summary in summaries), strict=True))
        status.judged_share = judged / taken if taken else None
        low = [pair for summary in summaries for pair in summary.shares.items()]
        status.low_shares = dict(sorted(low, key=lambda pair: pair[::-1]))

    def _count(self, summaries: list[Summary], lost: int | None, now: float) -> None:
        status = self.status
        status.batches += 1
        for name in ("readings", "rejects", "late", "unknown"):
            setattr(status, name, getattr(status, name) + sum(getattr(summary, name) for summary in summaries))
        if lost is not None:
            status.lost, status.lost_at = status.lost + lost, now

    def batch_ends(self, name: str, summaries: list[Summary], reached: dict[int, int], lost: int | None) -> None:
        with self._lock:
            status, now = self.status, time.time()
            self.offsets = self.offsets | reached
            status.lag = self._lag(self._ranges)
            status.batch_seconds, status.batch_began = now - status.batch_began, 0.0
            if summaries:
                self._take_stock(summaries, now)
            if status.counted != name:
                status.counted = name
                self._count(summaries, lost, now)
            if self._silence is not None and any(summary.readings for summary in summaries):
                self._announce(topic_back(self._silence, time_of(int(status.heard // TICK_SECONDS))))
            self._save()

    def _lag(self, ranges: dict[int, tuple[int, int]]) -> int:
        return sum(max(0, end - max(first, self.offsets.get(p, 0))) for p, (first, end) in ranges.items())

    def _look(self, ranges: dict[int, tuple[int, int]]) -> None:
        status = self.status
        with self._lock:
            status.lag = self._lag(ranges)
            overdue = status.silence_due != NEVER and time.time() - status.behind >= status.silence_due * TICK_SECONDS
            # While there is work in hand the silence is ours. A transaction's marker leaves one offset that is no work.
            idle = ranges == self._ranges and not status.batch_began and status.lag <= len(ranges)
            self._ranges = ranges
            if overdue and idle and self._silence is None:
                self._announce(topic_silent(int(status.heard // TICK_SECONDS), status.silence_due))

    def _beat(self, stop: threading.Event) -> bool:
        with self._lock:
            self._save()
        return not stop.wait(_BEAT_SECONDS)

    def _follow(self, stop: threading.Event) -> None:
        with closing(admin_of(self._settings)) as admin, closing(consumer_of(self._settings)) as consumer:
            while not stop.is_set():
                if not self.finds_topic_remade(admin):
                    self._look(offset_ranges(self._settings, consumer))
                self.status.kafka_error = ""
                self._beat(stop)

    def _keep(self, stop: threading.Event) -> None:
        while self._beat(stop):
            try:
                self._follow(stop)
            except PvstreamError as error:
                if not self.status.kafka_error:
                    log.warning("%s", error)
                self.status.kafka_error = str(error)
            except Exception as error:  # nothing else would notice a silent topic, so this thread never ends
                self._complain(f"The watch over the topic failed, and will be tried again: {error!r}")

    @contextmanager
    def keeping(self) -> Iterator[None]:
        stop = threading.Event()
        (thread := threading.Thread(target=self._keep, args=[stop], daemon=True)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join(_BEAT_SECONDS)
