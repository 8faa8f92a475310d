"""Some whole plants through the daily job. The Spark job and the run on a data folder both call this."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import pyarrow as pa
import pyarrow.compute as pc

from pvstream.analysis.plant import FIELDS, Readings
from pvstream.daily.agenda import DAY, Agenda, Order, Source, count_readings, first_tick
from pvstream.daily.memory import Memory
from pvstream.daily.strings import string_days
from pvstream.daily.work import DATED, Outcome, Work, reason
from pvstream.nightly.expected import expected_power
from pvstream.records.fleet import BLOCK, Fleet
from pvstream.records.results import ANALYZED, table_of
from pvstream.settings import Settings

_ARRAY_DAYS = 30_000  # of readings in memory at once, at about 12 kB each
_LEAST_DAYS = 28


def parts_of(fleet: Fleet) -> list[Fleet]:
    return fleet.parts(BLOCK)


def _history(settings: Settings) -> timedelta:
    """How far before a day the detector, the trees and the prognosis look."""
    rules = settings.analysis
    reaches = (settings.ra.days, rules.training_days + rules.refit_days, settings.prognosis.history_days)
    return timedelta(days=round(max(reaches)) + 2)


class _Part:
    def __init__(self, fleet: Fleet, source: Source, order: Order) -> None:
        self.fleet, self.source, self.order = fleet.without_strings(), source, order
        self.strings = fleet.table.filter(fleet.is_string)
        self.analyzed = {row["plant_id"]: row for row in source.stored("analyzed", fleet).to_pylist()}
        self.errors: dict[str, str] = {}

    @contextmanager
    def alone(self, plant_id: str) -> Iterator[None]:
        """Whatever goes wrong within costs this plant's run, and no other's."""
        try:
            yield
        except Exception as error:
            self.errors.setdefault(plant_id, reason(error))

    def works(self) -> list[Work]:
        agendas, works, events = dict[int, Agenda](), list[Work](), defaultdict(list)
        for n, plant in enumerate(self.fleet.parts(1)):
            with self.alone(plant_id := plant.plant_ids[0].as_py()):
                memory = Memory.from_bytes(self.analyzed.get(plant_id, {}).get("memory"))
                agendas[n] = Agenda(plant, memory, self.source, self.order)
        count_readings(self.fleet, agendas, self.source)
        for event in self.source.events(self.fleet):
            events[event.data.plant_id].append(event)
        for agenda in agendas.values():
            with self.alone(plant_id := agenda.fleet.plant_ids[0].as_py()):
                if born := agenda.born:
                    works.append(Work(agenda, born, events[plant_id]))
        return works

    def advance(self, blocks: list[tuple[Work, int]]) -> None:
        """These blocks share each read of the readings, which takes as many days as fit in memory."""
        history, arrays = _history(self.order.settings), sum(len(work.blocks[n].fleet) for work, n in blocks)
        stride = timedelta(days=max(_LEAST_DAYS, _ARRAY_DAYS // arrays - history.days))
        start = min(work.first for work, _ in blocks)
        while start <= (last := min(start + stride - DAY, max(work.agenda.last for work, _ in blocks))):
            due = [(work, n) for work, n in blocks if work.first <= last and start <= work.agenda.last]
            if due := [(work, n) for work, n in due if work.plant_id not in self.errors]:
                fleet = Fleet(pa.concat_tables(work.blocks[n].fleet.table for work, n in due))
                ticks = (first_tick(start - history - DAY, "UTC"), first_tick(last + 2 * DAY, "UTC"))
                tables = self.source.readings(fleet, *ticks, ("plant_id", "array_id", "time", *FIELDS))
                readings = Readings(fleet, *ticks, tables)
                booked = (first_tick(start - 2 * DAY, "UTC"), ticks[1])
                if len(witnessed := self.source.witnessed(fleet, *booked)):
                    readings.give("p_witnessed", expected_power(witnessed, fleet, *ticks))
                for work, n in due:
                    with self.alone(work.plant_id):
                        first, agenda = max(start, work.first), work.agenda
                        days = (first - history, min(last, agenda.last))
                        work.advance(n, readings.plant(work.blocks[n].fleet, *days, agenda.zone), first)
            start = last + DAY

    def string_days(self, work: Work, stored: pa.Table) -> pa.Table:
        own = self.strings.filter(pc.field("plant_id") == work.plant_id) if len(self.strings) else self.strings
        return string_days(Fleet(own), work.agenda, work.first, stored) if len(own) else stored.slice(0, 0)

    def outcomes(self) -> Iterator[Outcome]:
        works, batch, size = self.works(), list[tuple[Work, int]](), 0
        for work in works:
            for n, block in enumerate(work.blocks):
                if size + len(block.fleet) > 1.5 * BLOCK:
                    self.advance(batch)
                    batch, size = [], 0
                batch, size = [*batch, (work, n)], size + len(block.fleet)
        if batch:
            self.advance(batch)

        stored = {name: self.source.stored(name, self.fleet) for name in (*DATED, "degradation", "recommendations")}
        done = list[Outcome]()
        for work in (work for work in works if work.plant_id not in self.errors):
            with self.alone(work.plant_id):
                own = pc.field("plant_id") == work.plant_id
                work.rows["strings"].append(self.string_days(work, stored["strings"].filter(own)))
                done.append(work.finish({name: rows.filter(own) for name, rows in stored.items()}))
        yield from done
        for plant_id in sorted(set(self.fleet.plant_ids.to_pylist()) - {outcome.plant_id for outcome in done}):
            row = self.analyzed.get(plant_id, {"plant_id": plant_id}) | {"error": self.errors.get(plant_id)}
            yield Outcome(plant_id, {"analyzed": table_of([row], ANALYZED)})


def analyze_part(fleet: Fleet, source: Source, order: Order) -> dict[str, pa.Table]:
    """New rows by table, and in `replaced` whose stored rows they replace, and from which day. Null means all.

    A plant that fails, or has no readings, gives only its row of `analyzed`, so its stored results stay.
    """
    tables, replaced = defaultdict(list), []
    for outcome in _Part(fleet, source, order).outcomes():
        for name, rows in outcome.tables.items():
            tables[name].append(rows)
            replaced.append({"table": name, "plant_id": outcome.plant_id, "since": outcome.since.get(name)})
    schema = pa.schema([("table", pa.string()), ("plant_id", pa.string()), ("since", pa.date32())])
    found = {name: pa.concat_tables(rows).combine_chunks() for name, rows in tables.items()}
    return found | {"replaced": pa.Table.from_pylist(replaced, schema)}
