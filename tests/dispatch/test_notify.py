"""`notify`, from a real topic to local servers."""

import base64
import shutil
import ssl
import subprocess
import sys
import threading
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import trustme
from aiosmtpd.smtp import AuthResult
from cloudevents.core.bindings.http import HTTPMessage, from_http_event
from standardwebhooks import Webhook, WebhookVerificationError

from pvstream.kafka.broker import free_port
from pvstream.kafka.subscription import Subscription
from pvstream.kafka.topics import Publisher
from pvstream.store.registry import register
from pvstream.store.tables import Tables
from tests.chaos.rig import until
from tests.dispatch.desk import hook, ids, life, publish
from tests.plants import Plant

pytestmark = pytest.mark.stack


def uncommitted(settings, name):
    with closing(Subscription(settings, f"{settings.topics.alarms}.{name}", from_the_start=False)) as topic:
        return [event for batch in topic.to_the_end() for event, _ in batch]


def test_a_webhook_gets_each_event_once_as_a_signed_cloudevent(stack, routes, receiver, cli, monkeypatch):
    secret = "whsec_" + base64.b64encode(b"twenty-four secret bytes").decode()
    monkeypatch.setenv("WEBHOOK_SECRET", secret)
    events = life("é/1", "north", "info", "critical")
    publish(stack, [*events, events[0]])
    with closing(Publisher(stack)) as publisher:
        publisher.send(stack.topics.alarms, [("junk", b"\xff not an alarm")])
    printed = cli("notify", "--webhook", receiver.url, "--once")
    assert "3 events delivered" in printed
    assert "is no alarm, and is passed over" in printed
    assert "0 events delivered" in cli("notify", "--webhook", receiver.url, "--once")

    assert receiver.ids == ids(events)
    _, headers, raw = receiver.requests[0]
    assert Webhook(secret).verify(raw, headers)["subject"] == "é/1"
    with pytest.raises(WebhookVerificationError):
        Webhook(secret).verify(raw.replace(b"north", b"south"), headers)
    assert from_http_event(HTTPMessage(headers, raw)).get_type() == "pvstream.alarm.opened"


def test_routes_choose_by_plant_kind_and_severity_and_an_end_follows_its_opening(stack, routes, receivers, cli):
    calms, grows, snow = (
        life("a1", "north", "critical", "info"),
        life("a2", "north", "info", "warning"),
        life(kind="snow"),
    )
    south, fleet = life("a1", "south", "info"), life(None, None, kind="no_signal")
    publish(stack, [*calms, *grows, *snow, *south, *fleet])
    by_plant, by_kind, by_severity = receivers(), receivers(), receivers()
    routes(
        hook(by_plant, "plant", plants=["s*"]),
        hook(by_kind, "kind", kinds=["snow"]),
        hook(by_severity, "severity", kinds=["outage"], severities=["critical", "warning"]),
    )
    cli("notify", "--once")
    assert sorted(by_plant.ids) == sorted(ids(south + fleet))
    assert by_kind.ids == ids(snow)
    assert [id_ for id_ in by_severity.ids if id_ in ids(calms)] == ids(calms)
    assert [id_ for id_ in by_severity.ids if id_ not in ids(calms)] == ids(grows[1:])


def test_a_dead_destination_holds_up_no_other_and_loses_nothing(stack, routes, receivers, cli, monkeypatch):
    events, alive, dead = life("a1") + life("a2"), receivers(), receivers()
    publish(stack, events)
    dead.answer = lambda body: 503
    monkeypatch.setenv("DEAD_URL", f"{dead.url}/hooks/t0ps3cret")
    nowhere = {"name": "nowhere", "type": "webhook", "url": f"http://127.0.0.1:{free_port()}"}
    routes({"name": "dead", "type": "webhook", "url_env": "DEAD_URL"}, nowhere, hook(alive))
    printed = cli("notify", "--once", code=1) + cli("notify", "--kept", code=1)
    assert "dead: 0 events delivered, 4 kept" in printed
    assert "HTTP 503" in printed
    assert "ConnectError" in printed
    assert "t0ps3cret" not in printed
    assert sorted(alive.ids) == sorted(ids(events))
    assert alive.requests[-1][0] < dead.requests[-1][0]
    assert (len(uncommitted(stack, "dead")), uncommitted(stack, "hook")) == (4, [])

    dead.answer = lambda body: 200
    routes({"name": "dead", "type": "webhook", "url_env": "DEAD_URL"})
    cli("notify", "--once")
    assert sorted(dead.ids) == sorted(ids(events))
    assert uncommitted(stack, "dead") == []


def test_429_is_honoured(stack, routes, receiver, cli):
    publish(stack, events := life())
    receiver.answer = lambda body: (429, {"retry-after": "1"}) if len(receiver.requests) == 1 else 202
    routes(hook(receiver), once_seconds=10)
    cli("notify", "--once")
    assert receiver.ids == ids(events)
    assert receiver.requests[1][0] - receiver.requests[0][0] >= timedelta(seconds=1)


@pytest.mark.parametrize("status", [422, 500])
def test_a_message_that_fails_keeps_only_its_own_alarm_back_and_can_be_sent_again(stack, routes, receiver, cli, status):
    bad, good = life("a1"), life("a2", since=datetime.now(UTC))
    publish(stack, bad + good)
    receiver.answer = lambda body: status if body["id"] == bad[0].id else 200
    routes(hook(receiver))
    assert "2 kept" in cli("notify", "--once", code=1)
    assert receiver.ids == ids(good)
    receiver.answer = lambda body: 200
    assert "1 event will be sent again" in cli("notify", "--resend", "--once")
    assert receiver.ids == ids(good + bad)
    assert "No delivery has failed" in cli("notify", "--kept")


def test_killed_halfway_it_loses_nothing(stack, routes, receiver, cli):
    events, halfway = [event for n in range(30) for event in life(f"a{n}")], threading.Event()
    publish(stack, events)
    routes(hook(receiver))

    def answer(body):
        if len(receiver.requests) == 30:
            halfway.set()
            process.wait()
            return 503
        return 200

    receiver.answer = answer
    process = subprocess.Popen([sys.executable, "-m", "pvstream", "notify"])
    try:
        assert halfway.wait(120)
        assert "already running" in cli("notify", "--once", code=1)
    finally:
        process.kill()
    process.wait()
    cli("notify", "--once")
    assert sorted(receiver.ids) == sorted(ids(events))
    assert all(
        receiver.ids.index(a.id) < receiver.ids.index(b.id) for a, b in zip(events[::2], events[1::2], strict=True)
    )


def test_a_lost_outbox_is_made_again_from_the_topic_without_repeats(stack, routes, receiver, cli):
    old, standing = life("a1"), life("a2")
    publish(stack, [*old, standing[0]])
    routes(hook(receiver))
    cli("notify", "--once")
    shutil.rmtree(Path(stack.home) / "notify")
    publish(stack, standing[1:])
    cli("notify", "--once")
    assert sorted(receiver.ids) == sorted(ids(old + standing))


def test_maintenance_silences_an_alarm_unless_it_outlasts_it(stack, routes, receiver, cli):
    register(Tables(stack.home).create(), Plant(days=1).registry)
    now = datetime.now(UTC)
    span = ["--from", (now - timedelta(hours=1)).isoformat(), "--to", (now + timedelta(hours=1)).isoformat()]
    assert "has no array a9" in cli("silence", "north", "a9", *span, code=2)
    assert "needs --to" in cli("silence", "north", code=2)
    cli("silence", "north", "a1", *span)
    lasting = cli("silence", "north", "a2", *span, "--reason", "New inverter").split()[1]
    assert "New inverter" in cli("silence")

    since = now - timedelta(minutes=30)
    mended, outlasts, wider = life("a1", since=since), life("a2", since=since), life(["a1", "a3"], since=since)
    publish(stack, [*mended, outlasts[0], *wider])
    routes(hook(receiver), settle_minutes=0)
    cli("notify", "--once")
    assert receiver.ids == ids(wider)
    assert "1 silence in force" in cli("silence", "--end", lasting)
    cli("notify", "--once")
    assert receiver.ids == ids([*wider, outlasts[0]])


def test_mail_is_threaded_skips_old_history_and_keeps_text_as_text(stack, routes, mailboxes, cli, monkeypatch):
    inbox, events = mailboxes(), life("a2", summary="Süd\r\nBcc: thief@example.org =?utf-8?q?x?=")
    publish(stack, [*life("a1"), events[0], *life("a3", "north", "info", ends=False)])
    routes(inbox.route)
    monkeypatch.setenv("PVSTREAM_CONSOLE__URL", "https://pv.example.org")
    cli("notify", "--once")
    publish(stack, events[1:])
    cli("notify", "--once")
    opened, resolved = inbox
    assert opened["Subject"] == "[critical] north: Süd Bcc: thief@example.org = ?utf-8?q?x?="
    assert opened["Bcc"] is None
    assert "Check the inverter" in opened.get_content()
    assert f"https://pv.example.org/alarms/{events[0].data.alarm_id}" in opened.get_content()
    assert resolved["Subject"].startswith("[resolved]")
    assert resolved["In-Reply-To"] == opened["Message-ID"]


def test_a_mail_password_travels_only_under_tls(stack, routes, mailboxes, cli, monkeypatch, tmp_path):
    authority, context, logins = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), []
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    monkeypatch.setenv("MAIL_PASSWORD", "hunter2")

    def login(server, session, envelope, mechanism, given):
        logins.append((given.login, given.password))
        return AuthResult(success=True)

    safe, bare = (
        mailboxes(tls_context=context, authenticator=login),
        mailboxes(authenticator=login, auth_require_tls=False),
    )
    publish(stack, life(ends=False))
    as_user = [
        inbox.route
        | {"name": name, "url": inbox.route["url"].replace("//", "//me%40x@"), "secret_env": "MAIL_PASSWORD"}
        for name, inbox in (("safe", safe), ("bare", bare))
    ]
    routes(*as_user)
    assert "STARTTLS" in cli("notify", "--once", code=1)
    assert (len(safe), len(bare), logins) == (1, 0, [(b"me@x", b"hunter2")])


def test_a_flood_reaches_people_as_one_digest_and_machines_whole(stack, routes, receivers, mailboxes, cli, monkeypatch):
    inbox, pager, machine, single = mailboxes(), receivers(), receivers(), life("b1", "north", "warning", "critical")
    flood = [life(f"a{n}", "south", "critical" if n == 7 else "warning") for n in range(40)]
    monkeypatch.setenv("PAGER_KEY", "r0utingkey")
    routes(
        inbox.route, hook(machine), {"name": "pager", "type": "pagerduty", "url": pager.url, "secret_env": "PAGER_KEY"}
    )
    for events in (single[:2], [one[0] for one in flood], [single[2], *(one[1] for one in flood[1:])]):
        publish(stack, events)
        cli("notify", "--once")

    assert [mail["Subject"] for mail in inbox[2:]] == [
        "[digest] 40 alarms at south: 1 critical, 39 warning",
        "[digest] 40 alarms at 2 plants: 40 resolved",
    ]
    assert inbox[2].get_content().splitlines()[2].startswith("[critical] south: a7 ")
    assert len(machine.taken) == 82
    alarm, digest = single[0].data.alarm_id, pager.taken[2]["dedup_key"]
    story = [("trigger", alarm), ("trigger", alarm), ("trigger", digest), ("resolve", alarm)]
    assert [(body["event_action"], body["dedup_key"]) for body in pager.taken] == story
    assert [body["payload"]["severity"] for body in pager.taken[:3]] == ["warning", "critical", "critical"]
    assert {body["routing_key"] for body in pager.taken} == {"r0utingkey"}

    publish(stack, flood[0][1:])
    pager.answer = lambda body: 401
    assert "r0utingkey" not in cli("notify", "--once", code=1)
    pager.answer = lambda body: 202
    cli("notify", "--once")
    assert [(body["event_action"], body["dedup_key"]) for body in pager.taken[4:]] == [("resolve", digest)]


def test_a_running_notifier_gathers_a_flood_that_trickles_in(stack, routes, mailboxes):
    inbox = mailboxes()
    routes(inbox.route, flood_count=3, gather_seconds=4)
    publish(stack, [life(f"a{n}")[0] for n in range(3)])
    process = subprocess.Popen([sys.executable, "-m", "pvstream", "notify"])
    try:
        until(lambda: len(inbox) == 3)
        with closing(Publisher(stack)) as publisher:
            for n in range(3, 8):
                publisher.send_events(life(f"a{n}", ends=False))
                time.sleep(0.3)
        until(lambda: len(inbox) == 4)
    finally:
        process.terminate()
    assert process.wait(30) == 0
    assert [mail["Subject"] for mail in inbox[3:]] == ["[digest] 5 alarms at north: 5 critical"]


@pytest.mark.parametrize(
    ("destination", "message"),
    [
        ({"type": "webhook", "url": "ftp://x"}, "must begin http://HOST or https://HOST"),
        ({"type": "webhook", "url": "http://127.0.0.1:port"}, "must begin http"),
        ({"type": "webhook", "url_env": "UNSET_URL"}, "needs the environment variable UNSET_URL"),
        ({"type": "webhook", "url": "http://127.0.0.1:1", "plant": ["a"]}, "Did you mean notify.destinations.0.plants"),
        ({"type": "webhook", "url": "http://127.0.0.1:1", "kinds": ["outtage"]}, "kinds.0 is 'outtage'"),
        ({"type": "email", "url": "smtp://127.0.0.1:1"}, "needs sender and to"),
        ({"type": "email", "url": "smtp://127.0.0.1:1", "sender": "me", "to": ["a@b"]}, "no e-mail address"),
        ({"type": "pagerduty", "url": "http://127.0.0.1:1"}, "needs secret_env"),
    ],
)
def test_a_wrong_destination_is_refused_by_name(routes, cli, destination, message):
    routes({"name": "one", **destination})
    assert message in cli("notify", "--once", code=2)
