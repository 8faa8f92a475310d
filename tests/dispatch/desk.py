"""Made-up alarms, and local servers that stand where a dispatcher's systems would."""

import json
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pvstream.kafka.topics import Publisher, create_topics
from pvstream.records.alarm import OPENED, RESOLVED, UPDATED, Alarm, digest, event_of

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)


def life(array="a1", plant="north", *severities, kind="outage", ends=True, since=NOON, summary=None, visit=None):
    """An alarm's events: it opens at the first severity and is updated to each later one.

    `visit` is the number of the event from which that is true.
    """
    severities = severities or ("critical",)
    steps = [(OPENED, severities[0]), *((UPDATED, severity) for severity in severities[1:])]
    steps += [(RESOLVED, severities[-1])] * ends
    who = {"array_id": None, "array_ids": array} if isinstance(array, list) else {"array_id": array}
    facts = {"alarm_id": digest(plant, array, kind), "plant_id": plant, "kind": kind, "since": since, **who}
    facts |= {"summary": summary or f"{array} makes no power", "action": "Check the inverter", "evidence": {}}
    return [
        event_of(
            Alarm(
                sequence=n,
                severity=severity,
                loss_w=4000.0,
                loss_kwh=1.5,
                visit=visit is not None and n >= visit,
                **facts,
            ),
            type_,
            since + timedelta(minutes=5 * n),
        )
        for n, (type_, severity) in enumerate(steps)
    ]


def hook(server, name="hook", **more):
    return {"name": name, "type": "webhook", "url": server.url, **more}


def ids(events):
    return [event.id for event in events]


def publish(settings, events):
    create_topics(settings)
    with closing(Publisher(settings)) as publisher:
        publisher.send_events(events)


class Receiver(ThreadingHTTPServer):
    """`answer(body)` gives the status, and perhaps headers. Only what it answers with 2xx is `taken`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.answer = f"http://127.0.0.1:{self.server_port}", lambda body: 200
        self.requests, self.taken = [], []
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    @property
    def ids(self):
        return [body["id"] for body in self.taken]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        raw = self.rfile.read(int(self.headers["content-length"]))
        self.server.requests.append((datetime.now(UTC), {k.lower(): v for k, v in self.headers.items()}, raw))
        answer = self.server.answer(body := json.loads(raw))
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        if status < 300:
            self.server.taken.append(body)
        echo = b"" if status < 300 else self.path.encode() + b" " + raw[:200]
        self.send_response(status)
        for name, value in {"content-length": len(echo), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(echo)

    def log_message(self, *_):
        pass
