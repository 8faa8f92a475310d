"""PagerDuty's Events API, version 2. An alarm is one alert, with its id as the `dedup_key`; so is a flood."""

from collections.abc import Sequence
from typing import Any

import msgspec

from pvstream.dispatch import wording
from pvstream.dispatch.channel import Letter
from pvstream.dispatch.http import HttpChannel
from pvstream.records.alarm import RESOLVED

_SUMMARY = 1024
_LISTED = 200  # an event may be 512 KB


class PagerDuty(HttpChannel):
    default_url = "https://events.pagerduty.com/v2/enqueue"

    def _event(self, action: str, key: str, **more: Any) -> None:
        event = {"routing_key": self.secret, "event_action": action, "dedup_key": key, **more}
        self.post(self.url, msgspec.json.encode(event), {})

    def disturbs(self, letter: Letter) -> bool:
        return letter.told is None and letter.event.type != RESOLVED

    def escalates(self, letter: Letter) -> bool:
        return bool(letter.digest and letter.told and wording.is_worse(letter.event, letter.told))

    def send(self, letter: Letter) -> None:
        event, alarm = letter.event, letter.event.data
        if event.type == RESOLVED:
            for key in letter.last_of if letter.digest else (alarm.alarm_id, *letter.last_of):
                self._event("resolve", key)
        elif not letter.digest or self.escalates(letter):
            payload = {
                "summary": wording.headline(event)[:_SUMMARY],
                "source": alarm.plant_id or "fleet",
                "severity": alarm.severity,
                "timestamp": event.time,
                "class": alarm.kind,
                **({"component": alarm.array_id} if alarm.array_id else {}),
                "custom_details": msgspec.structs.replace(alarm, array_ids=alarm.named[:_LISTED]),
            }
            link = wording.link(event, self.console)
            links = [{"href": link, "text": "Evidence"}] if link else []
            self._event("trigger", alarm.alarm_id, payload=payload, client="pvstream", links=links)

    def send_digest(self, digest_id: str, letters: Sequence[Letter]) -> None:
        events = wording.worst_first(letter.event for letter in letters)
        payload = {
            "summary": wording.digest_headline(events)[:_SUMMARY],
            "source": "fleet",
            "severity": events[0].data.severity,
            "class": "flood",
            "custom_details": {"alarms": [line[:_SUMMARY] for line in wording.digest_lines(events, _LISTED)]},
        }
        self._event("trigger", digest_id, payload=payload, client="pvstream")
