"""What the stream would have raised: the same `step` and the same nightly fit, in a loop over history."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pvstream.detection.state import State
from pvstream.detection.step import Clock, judge_rows, queued
from pvstream.flags.screen import screen
from pvstream.models.fit import fit
from pvstream.models.health import alarm_spans
from pvstream.models.history import History
from pvstream.models.model import Models
from pvstream.records.alarm import RESOLVED, Event
from pvstream.records.fleet import Fleet
from pvstream.records.reading import READING_SCHEMA, micros
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY, tick_of, tick_of_micros
from pvstream.settings import Settings

_SPARE_DAYS = 20  # the history slides this far at a time, not every night
_ROWS_AT_ONCE = 250_000  # of a small fleet, so many days are screened together


def last_night(tick: int, settings: Settings) -> int:
    """The latest as-of time of a nightly refit that is not after this tick."""
    return tick - (tick - settings.refit.hour * 60 // TICK_MINUTES) % TICKS_PER_DAY


def since(events: Sequence[Event], tick: int) -> list[Event]:
    """Without the alarms that were resolved before this tick."""
    ended = {event.data.alarm_id for event in events if event.type == RESOLVED and tick_of(event.time) < tick}
    return [event for event in events if event.data.alarm_id not in ended]


def days(
    readings: Iterable[pa.Table], start: int, stop: int, settings: Settings, count: int = 1
) -> Iterator[tuple[int, int, pa.Table]]:
    """Cut readings in time order after every `count` nights from start to stop: (first tick, end tick, readings)."""
    tables, rest = iter(readings), READING_SCHEMA.empty_table()
    ticks = tick_of_micros(micros(rest))
    while start < stop:
        end = min(stop, last_night(start, settings) + count * TICKS_PER_DAY)
        while (len(rest) == 0 or ticks[-1] < end) and (more := next(tables, None)) is not None:
            rest = pa.concat_tables([rest, more])
            ticks = tick_of_micros(micros(rest))
        low, high = np.searchsorted(ticks, [start, end])
        yield start, end, rest.slice(low, high - low)
        start, rest, ticks = end, rest.slice(high), ticks[high:]


@dataclass
class Backtest:
    """Some plants' way through their history. The models are refitted at `start`, and each night after it."""

    fleet: Fleet
    settings: Settings
    events: list[Event] = field(default_factory=list)
    models: Models = field(init=False)
    days_heard: np.ndarray = field(init=False)
    """For each array, the days on which it sent a power value, or a string a current."""
    days_blind: np.ndarray = field(init=False)
    """And those of them on which only an outage or a silence could have been found."""

    def history_from(self, start: int) -> int:
        """The first tick that the fit at `start` learns from."""
        return start - round(self.settings.ra.days * TICKS_PER_DAY)

    def _days(
        self, readings: Iterable[pa.Table], history: History, start: int, stop: int
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """Each day from `start` on: (first tick, end tick, queued rows). `history` then holds it and its window."""
        settings, window = self.settings, start - history.first
        count = int(np.clip(_ROWS_AT_ONCE // (TICKS_PER_DAY * len(self.fleet)), 1, _SPARE_DAYS))
        for first, end, table in days(readings, history.first, stop, settings, count):
            if end > history.stop:
                history.slide_to(first - window)
            history.add(screened := screen(table, self.fleet))
            if end > start:
                rows, first = queued(table, screened, Clock(), settings), max(first, start)
                edges = [first, *range(last_night(first, settings) + TICKS_PER_DAY, end, TICKS_PER_DAY), end]
                yield from zip(edges, edges[1:], np.split(rows, np.searchsorted(rows["tick"], edges))[1:], strict=False)

    def run(self, readings: Iterable[pa.Table], start: int, stop: int) -> Iterator[int]:
        """Judge the ticks from `start` to `stop`, learning from all before. Yields each day's end, as progress."""
        fleet, settings, window = self.fleet, self.settings, start - self.history_from(start)
        history = History(len(fleet), start - window, window + _SPARE_DAYS * TICKS_PER_DAY)
        state, self.models, recent = State(), Models.empty(len(fleet)), list[Event]()
        self.days_heard, self.days_blind = np.zeros((2, len(fleet)), int)
        for as_of, end, rows in self._days(readings, history, start, stop):
            recent = since(recent, as_of - window)
            self.models = fit(settings.method, fleet, history, as_of, alarm_spans(recent, as_of), self.models, settings)
            events, _ = judge_rows(state, fleet, {as_of: self.models}, rows, settings, Clock(replayed_to=end))
            self.events += events
            recent += events
            day = slice(as_of - history.first, end - history.first)
            sent = np.where(fleet.is_string[:, None], history["i_dc"][:, day], history["p_ac"][:, day])
            heard = ~np.isnan(sent).all(axis=1)
            self.days_heard += heard
            self.days_blind += heard & ~self.models.can_judge()
            yield end
