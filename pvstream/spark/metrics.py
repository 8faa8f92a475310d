"""The detector's health as Prometheus metrics."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from copy import copy
from itertools import islice
from threading import Lock

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pvstream.metrics import serving
from pvstream.settings import Settings
from pvstream.store.status import Monitor
from pvstream.store.tables import Tables

_MOST_PLANTS = 100  # with a series of their own, the lowest first; each costs Prometheus memory


class _Health(Collector):
    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._lock = monitor, Lock()

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            health = self._monitor.health()
        status = health.status
        for name, meaning, value in (
            ("healthy", "1 if `pvstream status` would find no problem with the detector", not health.problems),
            ("lag_messages", "Messages on the readings topic that are not yet stored", status.lag),
            ("tick_seconds", "From the last batch reaching Kafka to all of it being stored", status.tick_seconds),
            ("batch_seconds", "Time that the last batch took", status.batch_seconds),
            ("last_message_timestamp_seconds", "When the last message reached Kafka", status.heard),
            ("open_alarms", "Alarms that stand, of any severity", status.open_alarms + status.topic_silent),
            (
                "model_age_seconds",
                "Since the last refit's as-of time",
                float("inf") if health.model_age is None else health.model_age,
            ),
            ("arrays", "Arrays that are registered and not retired", health.arrays),
            ("arrays_not_judged", "Those with neither a model nor siblings", health.not_judged),
            (
                "judged_ratio",
                "Share of the readings of about the last day that were judged",
                float("nan") if status.judged_share is None else status.judged_share,
            ),
            ("plants_low_judged", "Plants where that share is under health.least_judged", len(status.low_shares)),
        ):
            yield GaugeMetricFamily(f"pvstream_{name}", meaning, value)
        by_plant = GaugeMetricFamily("pvstream_plant_judged_ratio", "That share at those plants", labels=["plant_id"])
        for plant_id, share in islice(status.low_shares.items(), _MOST_PLANTS):
            by_plant.add_metric([plant_id], share)
        yield by_plant
        for name, meaning, count in (
            ("batches", "Batches done", status.batches),
            ("readings", "Readings taken", status.readings),
            ("rejects", "Messages or readings rejected", status.rejects),
            ("late_readings", "Readings stored but not judged, as late or repeated", status.late),
            ("unknown_readings", "Readings stored but not judged, as their array is not registered", status.unknown),
            ("lost_messages", "Messages that Kafka dropped before they were read", status.lost),
        ):
            yield CounterMetricFamily(f"pvstream_{name}", meaning, count)


def serving_metrics(tables: Tables, settings: Settings) -> AbstractContextManager[None]:
    limits = settings.health
    return serving(_Health(Monitor(copy(tables), settings)), limits.metrics_host, limits.metrics_port)
