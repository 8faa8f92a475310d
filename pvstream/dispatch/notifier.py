"""Each destination has a thread, a Kafka group and an outbox of its own, so a dead one holds up no other."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import closing
from copy import copy
from datetime import UTC, datetime, timedelta

from filelock import Timeout

from pvstream.dispatch.alertmanager import Alertmanager
from pvstream.dispatch.channel import Channel
from pvstream.dispatch.courier import Courier
from pvstream.dispatch.health import Metrics, notifier_lock
from pvstream.dispatch.mail import Mail
from pvstream.dispatch.outbox import Outbox, outbox_path
from pvstream.dispatch.pagerduty import PagerDuty
from pvstream.dispatch.routes import is_hushed, is_routed, is_silenced
from pvstream.dispatch.webhook import Webhook
from pvstream.errors import PvstreamError
from pvstream.kafka.subscription import Subscription
from pvstream.metrics import serving
from pvstream.records.silence import Silence
from pvstream.settings import Settings
from pvstream.settings.notify import Destination
from pvstream.store.silences import silences
from pvstream.store.tables import Tables

log = logging.getLogger(__name__)
_CHANNELS: dict[str, type[Channel]] = {
    "webhook": Webhook,
    "alertmanager": Alertmanager,
    "pagerduty": PagerDuty,
    "email": Mail,
}
_PAUSE_SECONDS = 5
_BEAT_SECONDS = 10


def channel_of(destination: Destination, settings: Settings) -> Channel:
    return _CHANNELS[destination.type](destination, settings)


class Line:
    """From the topic to one destination."""

    def __init__(self, channel: Channel, tables: Tables, settings: Settings, once: bool) -> None:
        self._channel, self._tables, self._settings, self._once = channel, tables, settings, once
        self._name, self._settle = channel.destination.name, timedelta(minutes=settings.notify.settle_minutes)
        self._silences: tuple[int, list[Silence]] = (-1, [])
        self._last_beat = (0.0, "")

    def _beat(self, outbox: Outbox, kafka_error: str = "") -> None:
        if time.time() > self._last_beat[0] + _BEAT_SECONDS or kafka_error != self._last_beat[1]:
            self._last_beat = time.time(), kafka_error
            with outbox.db:
                outbox.beat(not self._once, kafka_error)

    def _maintenance(self) -> list[Silence]:
        try:
            if (version := self._tables.open("silences").version()) != self._silences[0]:
                self._silences = version, silences(self._tables)
        except Exception as error:  # a home that is away must not keep alarms from people
            log.warning("Planned maintenance cannot be read, so the last known stands: %s", error)
        return self._silences[1]

    def _read(self, topic: Subscription, outbox: Outbox) -> None:
        """All that the topic holds, so that a burst is seen whole, and an alarm's end with its opening."""
        for events in topic.to_the_end():
            planned, now = self._maintenance(), datetime.now(UTC)
            with outbox.db:
                for event, delivered in events:
                    hushed = is_hushed(event, now, planned, self._settle)
                    outbox.take(event, is_routed(event.data, self._channel), hushed, delivered)
        with outbox.db:
            if not outbox.primed:
                outbox.prime(self._channel.takes_history or topic.known)
            if not topic.known:
                outbox.drop_forgotten()
            planned = self._maintenance() if (hushed_events := outbox.hushed()) else []
            for event in hushed_events:
                if not is_silenced(event.data, datetime.now(UTC), planned, self._settle):
                    outbox.release(event)

    def _carry(self, outbox: Outbox, courier: Courier, stop: threading.Event) -> None:
        group, patience = f"{self._settings.notify.group}.{self._name}", self._settings.notify.once_seconds
        with closing(Subscription(self._settings, group, from_the_start=not outbox.primed)) as topic:
            progress = math.inf
            while not stop.is_set():
                self._read(topic, outbox)
                self._beat(outbox)
                sent = courier.sent
                courier.deliver()
                if not (pending := outbox.pending()) and topic.commit():
                    with outbox.db:
                        outbox.forget_old()
                progress = time.time() if courier.sent > sent else min(progress, time.time())
                if self._once and (not (pending or courier.failures) or time.time() > progress + patience):
                    return
                if courier.sent == sent:
                    stop.wait(0.5)

    def run(self, stop: threading.Event) -> int:
        """Returns how many events were delivered."""
        with closing(Outbox(outbox_path(self._tables.home, self._name))) as outbox:
            courier = Courier(self._channel, outbox, patient=not self._once)
            self._beat(outbox)
            while not stop.is_set():
                try:
                    self._carry(outbox, courier, stop)
                    break
                except PvstreamError as error:
                    if self._once:
                        raise
                    log.warning("%s", error)
                    self._beat(outbox, str(error))
                    courier.deliver()
                    stop.wait(_PAUSE_SECONDS)
            return courier.sent


def notify(channels: Sequence[Channel], tables: Tables, settings: Settings, once: bool) -> list[int]:
    """Until interrupted; or with `once`, until the topic is carried. Returns how many events each destination took."""
    names, stop = [channel.destination.name for channel in channels], threading.Event()
    locks = [notifier_lock(tables.home, name, timeout=0.5) for name in names]  # `status` holds one for a moment
    metrics = Metrics(names, tables.home, settings)
    try:
        for lock, channel in zip(locks, channels, strict=True):
            try:
                lock.acquire()
            except Timeout:
                raise PvstreamError(f"A notifier is already running for {channel.destination.name}.") from None
        port = 0 if once else settings.notify.metrics_port
        with serving(metrics, settings.health.metrics_host, port), ThreadPoolExecutor(len(channels)) as pool:
            lines = [pool.submit(Line(channel, copy(tables), settings, once).run, stop) for channel in channels]
            try:
                wait(lines, return_when=FIRST_EXCEPTION)
            finally:
                stop.set()
        return [line.result() for line in lines]
    finally:
        for lock in locks:
            lock.release()
