"""The detector's view of the days being analysed, whether or not the stream ever judged them."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from pvstream.analysis.plant import Plant
from pvstream.detection.backtest import last_night, since
from pvstream.detection.rebuild import rebuilt_state
from pvstream.detection.state import State
from pvstream.detection.step import Clock, step
from pvstream.flags.screen import MEASURED
from pvstream.models.fit import fit
from pvstream.models.health import alarm_spans
from pvstream.models.history import History
from pvstream.models.model import Models
from pvstream.records.alarm import Event
from pvstream.records.schema import TIME
from pvstream.records.time import TICK_SECONDS, TICKS_PER_DAY, tick_of
from pvstream.settings import Settings


def _table(plant: Plant, start: int, stop: int) -> pa.Table:
    columns, rows = np.nonzero(plant.sent[:, plant.columns(start, stop)].T)
    columns += start - plant.first
    ids = {name: plant.fleet.table[name].take(rows) for name in ("plant_id", "array_id")}
    times = pa.array((plant.first + columns) * (TICK_SECONDS * 1_000_000)).cast(TIME)
    return pa.table(ids | {"time": times} | {name: plant[name][rows, columns] for name in MEASURED})


@dataclass
class Replay:
    """The same `step` and nightly fit as the stream's, able to go on from where it stopped."""

    models: Models
    state: State = field(default_factory=State)
    events: list[Event] = field(default_factory=list)
    judged_to: int = 0

    def rewind(self, plant: Plant, tick: int, settings: Settings) -> None:
        """Forget what was judged from this tick on. The models stay, for arrays with nothing healthy to learn from."""
        self.events = [event for event in self.events if tick_of(event.time) < tick]
        self.state, self.judged_to = rebuilt_state(self.events, plant.fleet, settings), tick
        self.models = Models(0, self.models.fits, self.models.samples, self.models.profiles)

    def advance(self, plant: Plant, settings: Settings) -> None:
        """Judge up to the plant's last tick."""
        window, stop = round(settings.ra.days * TICKS_PER_DAY), plant.first + int(plant.edges[-1])
        if self.judged_to >= stop:
            return
        first = min(plant.first, last_night(self.judged_to, settings) - window)
        history = History(len(plant), first, stop - first)
        for name in plant.blocks.keys() & MEASURED:
            history[name][:, plant.first - first :] = plant[name]
        standing = self.events
        while (start := self.judged_to) < stop:
            night = last_night(start, settings)
            self.judged_to, standing = min(stop, night + TICKS_PER_DAY), since(standing, night - window)
            if self.models.valid_from != night:
                spans = alarm_spans(standing, night)
                self.models = fit(settings.method, plant.fleet, history, night, spans, self.models, settings)
            readings, clock = _table(plant, start, self.judged_to), Clock(replayed_to=self.judged_to)
            events = step(self.state, plant.fleet, {night: self.models}, readings, settings, clock).events
            self.events, standing = self.events + events, standing + events
