"""The `status` command."""

import time
from datetime import UTC, datetime

from pvstream.cli.terminal import count, say
from pvstream.dispatch.health import destinations_health
from pvstream.errors import PvstreamError
from pvstream.settings import Settings
from pvstream.store.nights import night_notes
from pvstream.store.status import Monitor, Status, some_of
from pvstream.store.tables import Tables


def _judged(now: Status) -> str:
    if now.judged_share is None:
        return "no readings yet"
    low = some_of([f"{plant} ({share:.0%})" for plant, share in now.low_shares.items()])
    return f"{now.judged_share:.1%} of the last day's readings" + (f"; low at {low}" if low else "")


def status(settings: Settings) -> None:
    tables = Tables(settings.home).require()
    health, destinations = Monitor(tables, settings).health(), destinations_health(tables.home, settings)
    now = health.status
    heard = f"{time.time() - now.heard:,.0f} s ago" if now.heard else "never"
    if now.behind:
        heard = f"at {datetime.fromtimestamp(now.heard, UTC):%Y-%m-%d %H:%M}Z, by its sender's clock"
    for name, value in {
        "Detector": "running" if health.running else "not running",
        "Last message": f"{heard}; {now.lag:,} waiting",
        "Last tick": f"{now.tick_seconds:,.1f} s from Kafka to stored" if now.batches else "none yet",
        "Last refit": "none" if health.model_age is None else f"as of {health.model_age / 3600:,.1f} hours ago",
        "Arrays": f"{health.arrays:,} watched, {health.not_judged:,} of them for outage and silence only",
        "Open alarms": f"{now.open_alarms + now.topic_silent:,}",
        "Readings": f"{now.readings:,} taken, {now.late:,} late or repeated, {now.unknown:,} from unknown arrays",
        "Judged": _judged(now),
        "Set aside": f"{count(now.rejects, 'reject')}, {count(now.lost, 'message')} lost",
    }.items():
        say(f"{name:14}{value}")
    for note, plants in night_notes(tables).items():
        say(f"{'Lone arrays':14}{some_of(plants)}: {note}")
    for line in [one.line for one in destinations] or ["no destinations, so nobody is told of an alarm"]:
        say(f"{'Notifier':14}{line}")
    if problems := health.problems + [problem for one in destinations for problem in one.problems]:
        raise PvstreamError("\n".join(problems))
