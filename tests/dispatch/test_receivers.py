"""What each kind of receiver asks of its senders, and what the notifier must remember for it."""

import base64
import hmac
import json
import sqlite3
import ssl
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import httpx
import pytest
import trustme
from kafka import KafkaAdminClient
from standardwebhooks import Webhook

from pvstream.kafka.broker import free_port
from pvstream.kafka.topics import Publisher
from pvstream.records.alarm import encode
from pvstream.settings import load
from tests.chaos.rig import until
from tests.dispatch.desk import hook, ids, life, publish

pytestmark = pytest.mark.stack
DAY = 86_400


def sql(settings, name, script):
    (folder := Path(settings.home) / "notify").mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(folder / f"{name}.db")) as db:
        db.executescript(script)


def forget_offsets(settings, name):
    """As Kafka does after seven days without a commit."""
    with closing(KafkaAdminClient(bootstrap_servers=settings.servers)) as admin:
        admin.delete_groups([f"{settings.topics.alarms}.{name}"])


def pager(server, monkeypatch, **more):
    monkeypatch.setenv("PAGER_KEY", "key")
    return {"name": "pager", "type": "pagerduty", "url": server.url, "secret_env": "PAGER_KEY", **more}


def pages(server):
    return [(body["event_action"], body["dedup_key"]) for body in server.taken]


@pytest.mark.parametrize("code", [550, 451])
def test_a_refused_recipient_holds_up_no_other_and_gets_its_mail_later(stack, routes, mailboxes, cli, code):
    inbox, events = mailboxes(), life("a1", "north", "warning", "critical")
    inbox.refusals["away@example.org"] = f"{code} Not now"
    routes(inbox.route | {"to": ["Desk <desk@example.org>", "away@example.org"]}, once_seconds=0.2)
    for some in (events[:2], events[2:]):
        publish(stack, some)
        cli("notify", "--once", code=1)
    assert inbox.states("desk@example.org") == ["[warning]", "[critical]", "[resolved]"]
    assert f"away@example.org: SMTP {code}" in cli("notify", "--kept", code=1)

    inbox.refusals.clear()
    cli("notify", "--resend", "--once")
    assert inbox.states("away@example.org") == inbox.states("desk@example.org")
    assert len(inbox) == 6


def test_nothing_is_owed_to_a_recipient_who_was_taken_out(stack, routes, mailboxes, cli):
    inbox = mailboxes()
    inbox.refusals["left@example.org"] = "550 No such user"
    routes(inbox.route | {"to": ["desk@example.org", "left@example.org"]})
    publish(stack, life(ends=False))
    cli("notify", "--once", code=1)
    routes(inbox.route)
    cli("notify", "--once")
    assert len(inbox) == 1


@pytest.mark.parametrize(("code", "days"), [(550, 0), (451, 6)])
def test_mail_that_all_refuse_is_given_up(stack, routes, mailboxes, cli, code, days):
    inbox = mailboxes()
    inbox.refusals["desk@example.org"] = f"{code} Go away"
    routes(inbox.route, once_seconds=0.2)
    publish(stack, life(ends=False))
    cli("notify", "--once", code=1)
    assert ("(failed: " if days else "(refused: ") in cli("notify", "--kept", code=1)
    sql(stack, "mail", f"update letters set queued = queued - {days * DAY}")
    cli("notify", "--once", code=1)
    assert f"(refused: desk@example.org: SMTP {code} Go away" in cli("notify", "--kept", code=1)


def test_mail_with_no_password_uses_the_tls_that_a_relay_offers(stack, routes, mailboxes, cli):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    trustme.CA().issue_cert("relay.example").configure_cert(context)
    inbox = mailboxes(tls_context=context, require_starttls=True)
    routes(inbox.route)
    publish(stack, life(ends=False))
    cli("notify", "--once")
    assert len(inbox) == 1


def test_old_alarms_do_not_go_again_when_kafka_forgets_the_offsets(stack, routes, receiver, cli):
    old, newer, missed = life("a1"), life("a2"), life("a3")
    routes(hook(receiver))
    for events in (old, newer):
        publish(stack, events)
        cli("notify", "--once")
        sql(stack, "hook", f"update alarms set ended = ended - {40 * DAY}")
    forget_offsets(stack, "hook")
    publish(stack, missed)
    cli("notify", "--once")
    assert receiver.ids == ids(old + newer + missed)


def test_a_first_format_outbox_opens_whole_and_repeats_nothing(stack, routes, receiver, cli, monkeypatch):
    sql(stack, "pager", (Path(__file__).parent / "outbox-1.sql").read_text())
    waiting = life("a2")
    publish(stack, [*life("old"), *life("a1", "north", "warning"), waiting[0]])
    routes(pager(receiver, monkeypatch))
    cli("notify", "--once")
    assert pages(receiver) == [("trigger", waiting[0].data.alarm_id), ("resolve", "flood")]


def test_visits_only_pages_when_a_visit_is_asked_for_and_then_its_end(stack, routes, receiver, cli, monkeypatch):
    lasts, mends = life("a0", "north", "critical", "critical", visit=1), life("a1")
    older = json.loads(encode(life("a2")[0]))
    del older["data"]["visit"]
    routes(pager(receiver, monkeypatch, visits_only=True))
    publish(stack, [lasts[0], *mends])
    with closing(Publisher(stack)) as publisher:
        publisher.send(stack.topics.alarms, [("older", json.dumps(older).encode())])
    assert "passed over" not in cli("notify", "--once")
    assert pages(receiver) == []
    publish(stack, lasts[1:])
    cli("notify", "--once")
    assert pages(receiver) == [("trigger", lasts[0].data.alarm_id), ("resolve", lasts[0].data.alarm_id)]


@pytest.mark.parametrize(("severity", "visit"), [("critical", None), ("warning", 1)])
def test_an_alarm_that_gets_worse_after_a_digest_pages_by_itself(
    stack, routes, receiver, cli, monkeypatch, severity, visit
):
    worse, same = life("a0", "north", "warning", severity, visit=visit), life("a1", "north", "warning", "warning")
    routes(pager(receiver, monkeypatch), flood_count=1)
    for events in ([worse[0], same[0]], [worse[1], *same[1:]], [worse[2]]):
        publish(stack, events)
        cli("notify", "--once")
    flood, alarm = pages(receiver)[0][1], worse[0].data.alarm_id
    assert pages(receiver) == [("trigger", flood), ("trigger", alarm), ("resolve", alarm), ("resolve", flood)]
    assert receiver.taken[1]["payload"]["severity"] == severity


def test_a_flood_that_gets_worse_pages_once_more(stack, routes, receiver, cli, monkeypatch):
    lives = [life(f"a{n}", "north", "warning", "critical") for n in range(12)]
    routes(pager(receiver, monkeypatch))
    for events in zip(*lives, strict=True):
        publish(stack, events)
        cli("notify", "--once")
    assert [body["payload"]["severity"] for body in receiver.taken[:2]] == ["warning", "critical"]
    assert sorted(pages(receiver)[2:]) == sorted({("resolve", key) for _, key in pages(receiver)[:2]})
    assert len(receiver.taken) == 4


def test_alertmanager_is_told_of_an_end_again_for_five_minutes(stack, routes, receiver, cli):
    ends, stands = (
        life("a1", "north", "warning", "critical"),
        life("a2", "north", "warning", "warning", ends=False, visit=0),
    )
    routes({"name": "am", "type": "alertmanager", "url": receiver.url})

    def reminded():
        receiver.taken.clear()
        cli("notify", "--once")
        now = receiver.requests[-1][0].isoformat()
        return sorted((a["labels"]["array_id"], a["labels"]["severity"], a["endsAt"] > now) for a in receiver.taken[-1])

    publish(stack, [ends[0], stands[0]])
    cli("notify", "--once")
    publish(stack, [*ends[1:], stands[1]])
    cli("notify", "--once")
    assert reminded() == [("a1", "critical", False), ("a1", "warning", False), ("a2", "warning", True)]
    sql(stack, "am", "update withdrawn set time = time - 301")
    assert reminded() == [("a2", "warning", True)]
    assert receiver.taken[-1][0]["labels"]["visit"] == "true"


def test_a_plain_secret_verifies_in_the_library_and_as_bytes(stack, routes, receiver, cli, monkeypatch):
    monkeypatch.setenv("WEBHOOK_SECRET", secret := "correct-horse-battery-staples!!x")
    publish(stack, life(ends=False))
    cli("notify", "--webhook", receiver.url, "--once")
    [(_, headers, raw)] = receiver.requests
    assert Webhook(secret).verify(raw, headers) == Webhook(secret.encode()).verify(raw, headers)
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + raw
    first = headers["webhook-signature"].split()[0]
    assert first == f"v1,{base64.b64encode(hmac.digest(secret.encode(), signed, 'sha256')).decode()}"


def test_a_webhook_is_given_the_time_that_its_standard_advises():
    assert 15 <= load().notify.timeout_seconds <= 30


@pytest.mark.parametrize("mended_by", ["resend", "new url"])
def test_a_webhook_that_is_gone_is_left_alone_and_nothing_is_lost(stack, routes, receiver, cli, mended_by):
    publish(stack, events := life("a1") + life("a2"))
    receiver.answer = lambda body: 410
    routes(hook(receiver))
    cli("notify", "--once", code=1)
    assert "4 kept" in cli("notify", "--once", code=1)
    assert len(receiver.requests) == 1
    assert "hook answered 410 Gone" in cli("status", code=1)

    receiver.answer = lambda body: 200
    if mended_by == "resend":
        cli("notify", "--resend")
    else:
        routes(hook(receiver, url=f"{receiver.url}/new"))
    cli("notify", "--once")
    assert sorted(receiver.ids) == sorted(ids(events))


def test_status_and_metrics_show_a_failing_destination_and_a_dead_notifier(stack, routes, receivers, cli):
    good, bad, port = receivers(), receivers(), free_port()
    bad.answer = lambda body: 503
    routes(hook(good, "good"), hook(bad, "bad"), metrics_port=port, late_minutes=0.001)
    publish(stack, life())

    def shown(*lines):
        with suppress(httpx.TransportError):
            page = httpx.get(f"http://127.0.0.1:{port}/metrics", timeout=60).text.splitlines()
            return all(f"pvstream_notify_{line}" in page for line in lines)

    process = subprocess.Popen([sys.executable, "-m", "pvstream", "notify"])
    try:
        until(lambda: shown('delivered_events_total{destination="good"} 2.0', 'healthy{destination="good"} 1.0'))
        until(lambda: shown('waiting_messages{destination="bad"} 2.0', 'healthy{destination="bad"} 0.0'))
        printed = cli("status", code=1)
        assert "good: running, 2 delivered" in printed
        assert "A message to bad has waited" in printed
        assert "notifier is not running" not in printed
    finally:
        process.kill()
        process.wait()
    assert "The notifier is not running, so good hears of no alarm" in cli("status", code=1)
