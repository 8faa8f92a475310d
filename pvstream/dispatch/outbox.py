"""One destination's memory, in SQLite: what it has been told, and what is still to go.

A row of `alarms` is written with each event, so a repeated or re-read event is known by its sequence number.
"""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pvstream.dispatch.channel import Letter
from pvstream.dispatch.copies import Copies
from pvstream.dispatch.layout import STEPS
from pvstream.records.alarm import RESOLVED, Event, decode, encode
from pvstream.store.sqlite import open_database

_REMEMBER_SECONDS = 30 * 86_400
_REPEAT_ENDS_SECONDS = 300  # what Alertmanager's Alerts API asks of its clients
_LETTERS = """
select number, letters.event, told, digest, (
    select group_concat(digest) from digests own where own.alarm_id = alarms.alarm_id
    and not exists (select 1 from digests other where other.digest = own.digest and other.alarm_id != own.alarm_id)
)
from letters join alarms using (alarm_id)
"""


def outbox_path(home: Path, name: str) -> Path:
    return home / "notify" / f"{name}.db"


def outbox_names(home: Path) -> list[str]:
    return sorted(path.stem for path in (home / "notify").glob("*.db"))


@dataclass(frozen=True)
class Kept:
    event: Event
    tries: int
    refused: bool
    error: str


@dataclass(frozen=True)
class State:
    beat: float = 0.0
    """When a notifier last worked on it, in seconds since 1970."""
    service: bool = False
    """Whether that notifier was meant to stay."""
    kafka_error: str = ""
    sent: int = 0
    waiting: int = 0
    waited: float = 0.0
    """The age in seconds of the oldest message that is still being tried."""
    refused: int = 0
    gone: bool = False


class Outbox:
    def __init__(self, path: Path) -> None:
        self.db = open_database(path, STEPS)
        self.copies = Copies(self.db)

    def close(self) -> None:
        self.db.close()

    def _mark(self, name: str) -> tuple | None:
        return self.db.execute("select value from marks where name = ?", [name]).fetchone()

    @property
    def primed(self) -> bool:
        """Whether it has once read the topic to its end."""
        return self._mark("primed") is not None

    @property
    def gone(self) -> bool:
        """Whether the destination has asked to be sent nothing more."""
        return self._mark("gone") is not None

    def stop_sending(self, address: str) -> None:
        self.db.execute("insert or replace into marks values ('gone', ?)", [address])

    def moved_to(self, address: str) -> None:
        self.db.execute("delete from marks where name = 'gone' and value != ?", [address])

    def prime(self, with_history: bool) -> None:
        if not with_history:
            self.db.execute(
                "delete from letters where alarm_id in (select alarm_id from alarms where ended and not told_open)"
            )
        self.db.execute("insert into marks (name) values ('primed')")

    def drop_forgotten(self) -> None:
        """After the topic was read anew. Alarms that format 1 had delivered and then forgotten must not go again."""
        if not (mark := self._mark("forgetful until")):
            return
        unheard = self.db.execute(
            "select alarms.event from alarms join letters using (alarm_id) where ended and told is null "
            "group by alarm_id having min(queued) >= ?",
            mark,
        )
        for end in [decode(event) for (event,) in unheard]:
            if end.time.timestamp() < mark[0] - _REMEMBER_SECONDS:
                self.db.execute("delete from letters where alarm_id = ?", [end.data.alarm_id])
        self.db.execute("delete from marks where name = 'forgetful until'")

    def take(self, event: Event, routed: bool, hushed: bool, delivered: bool = False) -> None:
        """Once one of an alarm's events is to go, so are all that follow, whatever the route or silences then say."""
        alarm, ended = event.data, event.type == RESOLVED
        known = self.db.execute(
            "select sequence, announced from alarms where alarm_id = ?1 "
            "union all select sequence, 0 from ended where alarm_id = ?1",
            [alarm.alarm_id],
        )
        sequence, announced = known.fetchone() or (-1, False)
        if alarm.sequence <= sequence:
            return
        wanted = routed and not announced and not ended
        announced = announced or (wanted and not hushed)
        self.db.execute(
            "insert into alarms (alarm_id, sequence, event, ended, announced, hushed) values (?1, ?2, ?3, ?4, ?5, ?6) "
            "on conflict (alarm_id) do update set sequence = ?2, event = ?3, ended = ?4, announced = ?5, hushed = ?6",
            [
                alarm.alarm_id,
                alarm.sequence,
                encode(event),
                time.time() if ended else None,
                announced,
                wanted and hushed,
            ],
        )
        if announced and delivered:
            self._tell(event)
        elif announced:
            self._queue(event)

    def _queue(self, event: Event) -> None:
        row = [event.data.alarm_id, encode(event), time.time()]
        self.db.execute("insert into letters (alarm_id, event, queued) values (?, ?, ?)", row)

    def _tell(self, event: Event, digest: str | None = None) -> None:
        self.db.execute(
            "update alarms set digest = iif(told is null, ?, digest), told = ?, told_open = ? where alarm_id = ?",
            [digest, encode(event), event.type != RESOLVED, event.data.alarm_id],
        )
        if event.type == RESOLVED:
            self.db.execute("delete from digests where alarm_id = ?", [event.data.alarm_id])
        elif digest:
            self.db.execute("insert or ignore into digests values (?, ?)", [digest, event.data.alarm_id])

    def stands_alone(self, letter: Letter) -> None:
        """The destination now has this alarm under its own id, beside any digest."""
        self.db.execute("update alarms set digest = null where alarm_id = ?", [letter.event.data.alarm_id])

    def hushed(self) -> list[Event]:
        """Open alarms that only a silence has kept back."""
        return [decode(event) for (event,) in self.db.execute("select event from alarms where hushed")]

    def release(self, event: Event) -> None:
        self.db.execute("update alarms set announced = 1, hushed = 0 where alarm_id = ?", [event.data.alarm_id])
        self._queue(event)

    def standing(self) -> list[Event]:
        """What the destination believes to be open."""
        return [decode(told) for (told,) in self.db.execute("select told from alarms where told_open")]

    def withdraw(self, letter: Letter) -> None:
        """Note what this letter has ended or replaced."""
        past = [letter.told, letter.event if letter.event.type == RESOLVED else None]
        self.db.executemany("insert into withdrawn values (?, ?)", [(time.time(), encode(e)) for e in past if e])

    def withdrawn(self) -> list[tuple[float, Event]]:
        """Of the last few minutes, in order."""
        self.db.execute("delete from withdrawn where time < ?", [time.time() - _REPEAT_ENDS_SECONDS])
        return [(at, decode(event)) for at, event in self.db.execute("select * from withdrawn order by rowid")]

    def _letters(self, condition: str, *values: object) -> list[Letter]:
        behind = self.copies.behind()
        return [
            Letter(number, decode(event), told and decode(told), digest, last_of.split(",") if last_of else (), behind)
            for number, event, told, digest, last_of in self.db.execute(f"{_LETTERS} where {condition}", values)
        ]

    def due(self, now: float) -> list[Letter]:
        """Those that can go now, in order: none that waits behind an earlier one of its alarm. The least tried alarms
        come first, so that one message that always fails holds up no other.
        """
        return self._letters(
            "not exists (select 1 from letters first where first.alarm_id = letters.alarm_id "
            "and first.number <= letters.number and first.due > ?) "
            "order by (select max(tries) from letters own where own.alarm_id = letters.alarm_id), number",
            now,
        )

    def next_of(self, letter: Letter) -> Letter | None:
        """The letter as things now stand, unless an earlier one of its alarm has still to go."""
        found = self._letters("alarm_id = ? order by number limit 1", letter.event.data.alarm_id)
        return found[0] if found and found[0].number == letter.number else None

    def newest(self) -> int:
        return self.db.execute("select coalesce(max(number), 0) from letters").fetchone()[0]

    def queued_at(self, letter: Letter) -> float:
        return self.db.execute("select queued from letters where number = ?", [letter.number]).fetchone()[0]

    def batch_of(self, letter: Letter) -> str | None:
        """The digest in which it has been tried."""
        return self.db.execute("select batch from letters where number = ?", [letter.number]).fetchone()[0]

    def batch(self, letters: Sequence[Letter], fresh: str) -> str:
        """The id of these letters' digest. A retry keeps it though more have joined, as a try may have arrived."""
        batch = next(filter(None, map(self.batch_of, letters)), fresh)
        self.db.executemany("update letters set batch = ? where number = ?", [(batch, one.number) for one in letters])
        return batch

    def delivered(self, letters: Sequence[Letter], digest: str | None = None) -> None:
        for letter in letters:
            self.db.execute("delete from letters where number = ?", [letter.number])
            self._tell(letter.event, digest)
        self.db.execute("update pulse set sent = sent + ?", [len(letters)])

    def disturbed(self, events: int, digest: bool) -> None:
        self.db.execute("insert into disturbances values (?, ?, ?)", [time.time(), events, digest])

    def disturbances(self, since: float) -> tuple[int, bool]:
        """How many events people have been sent since then, and whether a digest was among them."""
        self.db.execute("delete from disturbances where time < ?", [since])
        events, digests = self.db.execute("select total(events), total(digest) from disturbances").fetchone()
        return int(events), digests > 0

    def failed(self, letters: Iterable[Letter], error: str, due: float) -> None:
        """A `due` of infinity keeps them until `resend`."""
        self.db.executemany(
            "update letters set tries = tries + 1, error = ?1, due = ?2, batch = iif(?2 < ?3, batch, null) "
            "where number = ?4",
            [(error, due, math.inf, letter.number) for letter in letters],
        )

    def resend(self) -> int:
        self.db.execute("delete from marks where name = 'gone'")
        again = "update {} set due = 0, tries = 0, queued = iif(due = ?, ?, queued) where tries"
        return sum(self.db.execute(again.format(t), [math.inf, time.time()]).rowcount for t in ("letters", "copies"))

    def _pending(self) -> tuple[int, float | None]:
        """How many, and when the oldest was queued."""
        return self.db.execute(
            "select count(*), min(queued) from (select queued from copies where due < ?1 union all "
            "select queued from letters where alarm_id not in (select alarm_id from letters where due = ?1)) "
            "where not ?2",
            [math.inf, self.gone],
        ).fetchone()

    def pending(self) -> int:
        """Messages that will go without anyone's help: neither refused, nor behind one that was."""
        return self._pending()[0]

    def kept(self) -> list[Kept]:
        query = "select event, tries, due, error from {} order by number"
        rows = (row for table in ("letters", "copies") for row in self.db.execute(query.format(table)))
        return [Kept(decode(event), tries, math.isinf(due), error) for event, tries, due, error in rows]

    def beat(self, service: bool, kafka_error: str) -> None:
        self.db.execute("update pulse set beat = ?, service = ?, kafka_error = ?", [time.time(), service, kafka_error])

    def state(self) -> State:
        beat, service, kafka_error, sent = self.db.execute("select * from pulse").fetchone()
        both = "select count(*) from (select due from letters union all select due from copies) where due = ?"
        (waiting, oldest), (refused,) = self._pending(), self.db.execute(both, [math.inf]).fetchone()
        waited = time.time() - oldest if oldest else 0.0
        return State(beat, bool(service), kafka_error, sent, waiting, waited, refused, self.gone)

    def forget_old(self) -> None:
        """Of an alarm that ended long ago only its id is kept, since Kafka may forget how far the topic was read."""
        old = "from alarms where ended < ? and alarm_id not in (select alarm_id from letters)"
        before = [time.time() - _REMEMBER_SECONDS]
        self.db.execute(f"insert or replace into ended select alarm_id, sequence {old}", before)
        self.db.execute(f"delete {old}", before)
