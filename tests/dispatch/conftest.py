import json
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller

from pvstream.kafka.broker import free_port
from tests.dispatch.desk import Receiver


@pytest.fixture
def receivers():
    made = []
    yield lambda: made.append(Receiver()) or made[-1]
    for server in made:
        server.shutdown()
        server.server_close()


@pytest.fixture
def receiver(receivers):
    return receivers()


@pytest.fixture
def mailboxes():
    class Inbox(list):
        def __init__(self):
            self.refusals, self.recipients = {}, []

        def states(self, recipient):
            """The first word of each subject that this recipient got."""
            return [
                mail["Subject"].split()[0] for mail, to in zip(self, self.recipients, strict=True) if recipient in to
            ]

        async def handle_RCPT(self, server, session, envelope, address, options):
            if address not in self.refusals:
                envelope.rcpt_tos.append(address)
            return self.refusals.get(address, "250 OK")

        async def handle_DATA(self, server, session, envelope):
            self.recipients.append(envelope.rcpt_tos)
            self.append(message_from_bytes(envelope.content, policy=policy.default))
            return "250 OK"

    made = []

    def start(**options):
        inbox = Inbox()
        made.append(Controller(inbox, hostname="127.0.0.1", port=free_port(), server_hostname="mail", **options))
        made[-1].start()
        route = {"name": "mail", "type": "email", "url": f"smtp://127.0.0.1:{made[-1].port}"}
        inbox.route = route | {"sender": "pvstream@example.org", "to": ["desk@example.org"]}
        return inbox

    yield start
    for controller in made:
        controller.stop()


@pytest.fixture
def routes(stack, monkeypatch):
    """Set the destinations, and any other notify settings. Retries are quick."""

    def set_(*destinations, **settings):
        values = {
            "destinations": destinations,
            "retry_seconds": 0.05,
            "once_seconds": 1.5,
            "group": stack.topics.alarms,
        }
        monkeypatch.setenv("PVSTREAM_NOTIFY", json.dumps(values | settings))

    set_()
    return set_
