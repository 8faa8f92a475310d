"""Prometheus Alertmanager's API, version 2. It groups floods itself, and keeps no alerts across a restart."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from pvstream.dispatch import wording
from pvstream.dispatch.channel import Letter
from pvstream.dispatch.http import HttpChannel
from pvstream.records.alarm import RESOLVED, Event

_PATH = "/api/v2/alerts"
_AT_ONCE = 500
_CLOCK_SKEW = timedelta(seconds=5)  # Alertmanager's clock may be behind ours
_UNREMINDED = timedelta(days=1)
"""How long an alert fires without a reminder. A short time would let a dead notifier pass for a mended fleet."""


def _labels(event: Event) -> dict[str, str]:
    """They are the alert's identity. A group's members change, so those are in the annotations."""
    alarm = event.data
    labels = {name: getattr(alarm, name) for name in ("alarm_id", "plant_id", "array_id", "kind", "severity")}
    labels["visit"] = "true" if alarm.visit else ""
    return {"alertname": "PvstreamAlarm"} | {name: value for name, value in labels.items() if value}


class Alertmanager(HttpChannel):
    forgets = True

    def _alert(self, event: Event, ended: float | None = None) -> dict[str, Any]:
        at = datetime.fromtimestamp(ended or time.time(), UTC) - _CLOCK_SKEW
        annotations = {"summary": wording.headline(event), "description": wording.body(event, self.console)}
        return {
            "labels": _labels(event),
            "annotations": annotations,
            "startsAt": min(event.data.since, at),
            "endsAt": at if ended else at + _UNREMINDED,
            "generatorURL": wording.link(event, self.console),
        }

    def _post(self, alerts: list[dict[str, Any]]) -> None:
        url = self.address._replace(path=self.address.path.rstrip("/").removesuffix(_PATH) + _PATH).geturl()
        self.post(url, msgspec.json.encode(alerts), {"authorization": f"Bearer {self.secret}"} if self.secret else {})

    def send(self, letter: Letter) -> None:
        alerts = [self._alert(letter.event, time.time() if letter.event.type == RESOLVED else None)]
        if letter.told and _labels(letter.told) != _labels(letter.event):
            alerts.append(self._alert(letter.told, time.time()))
        self._post(alerts)

    def remind(self, standing: Sequence[Event], withdrawn: Sequence[tuple[float, Event]]) -> None:
        every = [*(self._alert(event, ended) for ended, event in withdrawn), *map(self._alert, standing)]
        alerts = list({tuple(alert["labels"].items()): alert for alert in every}.values())  # the last word on each
        for start in range(0, len(alerts), _AT_ONCE):
            self._post(alerts[start : start + _AT_ONCE])
