"""The nightly clock's findings for readings that it has never run on: a data folder, or a home that was only loaded."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.daily.agenda import Order, Source, first_tick
from pvstream.nightly.backtest import Nights, nights_of
from pvstream.nightly.days import COLUMNS
from pvstream.nightly.expected import WITNESSED, expected_rows, newest
from pvstream.nightly.hearing import Hearing
from pvstream.nightly.watch import Watch
from pvstream.records.alarm import Event, in_order
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY


class WithNights:
    """A source, with what the nightly clock would have said of it. None of that is stored or published."""

    def __init__(self, source: Source, fleet: Fleet, order: Order) -> None:
        self._source, self.newest, self.totals = source, source.newest, source.totals
        start, stop = (min(source.totals) + 1) * TICKS_PER_DAY, source.newest
        stop = min(stop, first_tick(order.stop or date(2200, 1, 1), "UTC")) + TICKS_PER_DAY + 1
        nights, rows = Nights(fleet, order.settings), [WITNESSED.empty_table()]

        def heard(watch: Watch, arrays: np.ndarray, hearing: Hearing) -> None:
            rows.append(expected_rows(watch, arrays, hearing, hearing.window.as_of))

        span = nights_of(start, stop, order.settings)
        for _ in nights.run(partial(source.readings, fleet, columns=COLUMNS), span, source.events(fleet), heard):
            pass
        self._rows = newest(pa.concat_tables(rows).combine_chunks())
        stops = {event.data.alarm_id for event in nights.events if event.data.kind == "outage"}
        self._events = [event for event in nights.events if event.data.alarm_id not in stops]  # the replay finds those

    def readings(self, fleet: Fleet, start: int, stop: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        return self._source.readings(fleet, start, stop, columns)

    def events(self, fleet: Fleet) -> list[Event]:
        plants = set(fleet.plant_ids.to_pylist())
        return in_order([*self._source.events(fleet), *(e for e in self._events if e.data.plant_id in plants)])

    def stored(self, name: str, fleet: Fleet) -> pa.Table:
        return self._source.stored(name, fleet)

    def witnessed(self, fleet: Fleet, start: int, stop: int) -> pa.Table:
        return self._rows.filter(pc.field("plant_id").isin(fleet.plant_ids))
