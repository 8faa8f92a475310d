"""One plant's run: its blocks' days through the detector, the analysis and the prognosis, and then its review."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.analysis.alarms import stretches
from pvstream.analysis.days import analyze_days, last_turn
from pvstream.analysis.expected import Expectation
from pvstream.analysis.incidents import with_alarm_ids
from pvstream.analysis.plant import Plant
from pvstream.analysis.replay import Replay
from pvstream.analysis.review import review
from pvstream.daily.agenda import DAY, Agenda, first_tick, local_day
from pvstream.daily.memory import Block
from pvstream.models.health import NIGHT
from pvstream.models.model import Models
from pvstream.prognosis.plant import foresee
from pvstream.records import prognosis, results
from pvstream.records.alarm import OPENED, Event, event_table, in_order
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY, tick_of

DATED = tuple(results.PARTITIONS)
_DEGRADATION_EVERY = 7  # days


def reason(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:500]


@dataclass
class Outcome:
    """New rows by table. They replace a plant's stored ones: all, or those from the day in `since` on."""

    plant_id: str
    tables: dict[str, pa.Table]
    since: dict[str, date] = field(default_factory=dict)


@dataclass
class _Progress:
    fleet: Fleet
    replay: Replay
    learned: list[Expectation]


class Work:
    def __init__(self, agenda: Agenda, born: date, streamed: list[Event]) -> None:
        self.agenda, self.born, self.streamed, self.settings = agenda, born, streamed, agenda.order.settings
        self.plant_id = agenda.fleet.plant_ids[0].as_py()
        self.fresh = agenda.first_new(born)
        # An alarm's onset may lie before the day on which it opened, so the day before is booked again.
        self.first = max(born, self.fresh - DAY) if agenda.memory.last else self.fresh
        self.nightly = [event for event in streamed if event.data.evidence.get("check") == NIGHT]
        if agenda.memory.last and self.fresh <= agenda.last:  # and a nightly alarm's may lie weeks before
            new = (e for e in self.nightly if e.type == OPENED and tick_of(e.time) > agenda.memory.stop - TICKS_PER_DAY)
            onsets = [local_day(tick_of(event.data.since), agenda.zone) for event in new]
            self.first = max(born, min([self.first, *onsets]))
        self.rows: dict[str, list[pa.Table]] = defaultdict(list)
        self.warnings: list[Event] = []
        self.foresight_error: str | None = None
        remembered, self.blocks = agenda.memory.blocks if self.fresh > born else [], []
        for n, (start, stop) in enumerate(agenda.fleet.blocks()):
            fleet = Fleet(agenda.fleet.table.slice(start, stop - start))
            afresh = Replay(Models.empty(len(fleet)), judged_to=first_tick(self.first, agenda.zone))
            known = (remembered[n].replay(fleet), remembered[n].learned) if n < len(remembered) else (afresh, [])
            self.blocks.append(_Progress(fleet, *known))

    def advance(self, block: int, plant: Plant, first: date) -> None:
        """Do one block's days from `first` to the plant's last. Each call for a block goes on from the one before."""
        progress, settings, redone = self.blocks[block], self.settings, first_tick(self.fresh, plant.zone)
        if first == self.first and progress.replay.judged_to > redone:
            progress.replay.rewind(plant, redone, settings)
            fresh = int(np.datetime64(self.fresh).astype(int))
            progress.learned = [known for known in progress.learned if known.day <= fresh] or [
                Expectation(0, known.arrays, {}, []) for known in progress.learned[:1]
            ]
        progress.replay.advance(plant, settings)
        told = {event.data.alarm_id for event in self.streamed}
        events = in_order([*self.streamed, *(e for e in progress.replay.events if e.data.alarm_id not in told)])
        for tables in analyze_days(plant, first, self.born, stretches(events), progress.learned, settings):
            for name, rows in tables.items():
                self.rows[name].append(rows)

        first, last = max(first, self.fresh), plant.dates[-1].item()
        if first <= last and self.foresight_error is None:
            try:
                known = in_order(events + self.warnings)
                outlook = foresee(plant, first, last, known, self.agenda.order.classifier, settings)
            except Exception as error:  # the accounts stand without it
                self.foresight_error = f"No early warnings: {reason(error)}"
                return
            self.warnings += outlook.events
            for name, rows in outlook.tables.items():
                self.rows[name].append(rows)

    def finish(self, stored: Mapping[str, pa.Table]) -> Outcome:
        """`stored` are the plant's rows of the dated tables, `degradation` and `recommendations`, from earlier runs."""
        agenda, rules, before = self.agenda, self.settings.analysis, self.agenda.memory.last
        new = {name: pa.concat_tables(tables) for name, tables in self.rows.items()}
        replayed = in_order(event for block in self.blocks for event in block.replay.events)
        # With no stream, the alarms are those that it would have raised.
        alarms = self.streamed if len(self.streamed) > len(self.nightly) else in_order(replayed + self.nightly)
        new["incidents"] = with_alarm_ids(new["incidents"], stretches(alarms))
        whole = {
            name: pa.concat_tables([stored[name].filter(pc.field("date") < self.first), new[name]]) for name in DATED
        }
        whole["recommendations"] = stored["recommendations"]
        turn = last_turn(self.plant_id, int(np.datetime64(agenda.last).astype(int)), _DEGRADATION_EVERY)
        if before and np.datetime64(turn, "D") <= before < self.fresh and agenda.memory.arrays == agenda.arrays:
            whole["degradation"] = stored["degradation"]
        revised = min(self.first, agenda.last - timedelta(days=rules.open_days))
        if len(whole["daily"]):  # there are none if every array was retired from the start
            new |= review(agenda.fleet, whole, revised, alarms + self.warnings, self.settings)
        new["daily"] = new["daily"].filter(pc.field("date") >= revised)
        since = dict.fromkeys(DATED, self.first) | {"daily": revised} | dict.fromkeys(prognosis.SCHEMAS, self.fresh)
        if self.foresight_error:
            new = {name: rows for name, rows in new.items() if name not in prognosis.SCHEMAS}

        memory = agenda.done()
        memory.blocks = [Block.of(b.replay, b.learned, b.fleet, self.settings.method) for b in self.blocks]
        span = {"first": pc.min(whole["daily"]["date"]).as_py(), "last": agenda.last, "error": self.foresight_error}
        new["analyzed"] = results.table_of(
            [span | {"plant_id": self.plant_id, "memory": memory.to_bytes()}], results.ANALYZED
        )
        new["early_warnings"] = event_table(self.warnings)
        new["alarms"] = event_table(replayed)
        return Outcome(self.plant_id, new, since)
