"""How the notifier is doing at each destination, for `pvstream status` and for Prometheus."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pvstream.dispatch.outbox import Outbox, State, outbox_names, outbox_path
from pvstream.settings import Settings

BY_FLAG = "webhook-"
"""How the name of a destination begins that was given by --webhook."""
_STALE_SECONDS = 300  # a round that meets a slow Kafka and a slow destination takes about two minutes


def notifier_lock(home: Path, name: str, timeout: float) -> FileLock:
    return FileLock(home / "locks" / f"notify-{name}.lock", timeout=timeout)


def _is_locked(home: Path, name: str) -> bool:
    try:
        with notifier_lock(home, name, 0):
            return False
    except Timeout:
        return True


@dataclass(frozen=True)
class Health:
    name: str
    running: bool
    state: State
    problems: list[str]

    @property
    def line(self) -> str:
        counts = f"{self.state.sent:,} delivered, {self.state.waiting:,} waiting, {self.state.refused:,} refused"
        return f"{self.name}: {'running' if self.running else 'not running'}, {counts}"


def health_of(name: str, home: Path, settings: Settings) -> Health:
    state, path = State(), outbox_path(home, name)
    if path.exists():
        with closing(Outbox(path)) as outbox:
            state = outbox.state()
    running = _is_locked(home, name) and time.time() - state.beat < _STALE_SECONDS
    unwanted = f" If that webhook is no longer wanted, delete {path}." if name.startswith(BY_FLAG) else ""
    late = state.waited > settings.notify.late_minutes * 60
    checks = {
        f"The notifier is not running, so {name} hears of no alarm: start `pvstream notify`.{unwanted}": not running,
        f"The notifier for {name} cannot read alarms: {state.kafka_error}": running and state.kafka_error,
        f"{name} answered 410 Gone, so it is sent nothing: change its URL, or `pvstream notify --resend`.": state.gone,
        f"A message to {name} has waited {state.waited / 60:,.0f} minutes: see `pvstream notify --kept`.": late,
        f"{name} refused {state.refused:,} of its messages: see `pvstream notify --kept`.": state.refused,
    }
    return Health(name, running, state, [problem for problem, found in checks.items() if found])


def destinations_health(home: Path, settings: Settings) -> list[Health]:
    """Those in the settings, those that are being served, and those that --webhook has served without --once."""
    named = [destination.name for destination in settings.notify.destinations]
    found = [health_of(name, home, settings) for name in dict.fromkeys(named + outbox_names(home))]
    return [
        one for one in found if one.name in named or one.running or (one.state.service and one.name.startswith(BY_FLAG))
    ]


class Metrics(Collector):
    def __init__(self, names: Sequence[str], home: Path, settings: Settings) -> None:
        self._names, self._home, self._settings = names, home, settings

    def collect(self) -> Iterator[Metric]:
        found = [health_of(name, self._home, self._settings) for name in self._names]
        states, gauge, counter = [one.state for one in found], GaugeMetricFamily, CounterMetricFamily
        for kind, name, meaning, values in (
            (gauge, "healthy", "1 if `pvstream status` would find no problem", [not one.problems for one in found]),
            (gauge, "waiting_messages", "Messages that are still being tried", [state.waiting for state in states]),
            (gauge, "waited_seconds", "The age of the oldest of those", [state.waited for state in states]),
            (gauge, "refused_messages", "Messages kept for --resend", [state.refused for state in states]),
            (counter, "delivered_events", "Events that the destination took", [state.sent for state in states]),
        ):
            family = kind(f"pvstream_notify_{name}", meaning, labels=["destination"])
            for destination, value in zip(self._names, values, strict=True):
                family.add_metric([destination], value)
            yield family
