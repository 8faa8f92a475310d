"""Which faults to add to a history, on which arrays and when.

Time is cut into turns. In each, a quarter of the arrays get a fault, so that most siblings and neighbours are healthy,
and each array has three turns in which to learn its habits again. An inverter and its strings take their turn as one.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pvstream.detection.backtest import days
from pvstream.flags.screen import screen
from pvstream.models.health import alarm_spans
from pvstream.records.alarm import Event, in_order
from pvstream.records.faults import Kind
from pvstream.records.fleet import Fleet
from pvstream.records.time import NEVER, TICKS_PER_DAY
from pvstream.settings import Settings
from pvstream.simulation.faults import OPEN_CIRCUIT, Fault
from pvstream.trial.outcome import Dispatches

FAULT_DAYS = 7  # long enough for the nightly check, and for most faults to ask for a visit; ours
TURN_DAYS = FAULT_DAYS + 1  # a fault begins on the first day of its turn
_TURNS = 4
_WORKING = 0.5  # share of its highest power that day which an array makes when its fault begins; ours


class Case(NamedTuple):
    """A kind and size of fault, by the shares of current and voltage that it leaves."""

    label: str
    kind: Kind
    current: float
    voltage: float = 1.0
    on_string: bool = False


CASES = (
    Case("Outage", "outage", 0.0, OPEN_CIRCUIT),
    Case("No signal", "no_signal", 0.0, 0.0),
    Case("50% less current", "open_string", 0.5),
    Case("25% less current", "open_string", 0.75),
    Case("10% less current", "open_string", 0.9),
    Case("20% less voltage", "short_circuit", 1.0, 0.8),
    Case("10% less voltage", "short_circuit", 1.0, 0.9),
    Case("One string dead", "open_string", 0.0, on_string=True),
    Case("One string 20% low", "open_string", 0.8, on_string=True),
)


class Added(NamedTuple):
    case: Case
    fault: Fault
    side_effects: list[Fault]
    """What a string's fault takes from its inverter, or an inverter's from its strings."""


def _working_ticks(rows: np.ndarray) -> np.ndarray:
    power = rows["p_ac"]
    return rows["tick"][(power > 0) & (power >= _WORKING * np.fmax.reduce(power, initial=0))]


def _rows_by_array(readings: pa.Table, fleet: Fleet) -> list[np.ndarray]:
    rows = screen(readings, fleet).rows
    rows = rows[np.argsort(rows["array"], kind="stable")]
    return np.split(rows, np.searchsorted(rows["array"], np.arange(1, len(fleet))))


@dataclass
class Plan:
    """The same history and settings always give the same faults."""

    fleet: Fleet
    raised: Sequence[Event]
    """What the history raises as it is. An array that has a dispatch of its own gets no fault meanwhile."""
    cases: Sequence[Case] = CASES
    turns: int = _TURNS
    added: list[Added] = field(default_factory=list)
    left_out: int = 0
    """Faults that were not added for that reason."""

    def __post_init__(self) -> None:
        self._rng, self._used, self._real = np.random.default_rng(0), Counter[Case](), Dispatches(self.raised)
        self._alarmed = defaultdict(list)
        events = [event for event in in_order(self.raised) if event.data.alarm_id in self._real.ids]
        for span in alarm_spans(events, NEVER, harmless=()):
            self._alarmed[span.plant_id, span.array_id].append(span)

    @property
    def changes(self) -> list[Fault]:
        return [fault for added in self.added for fault in (added.fault, *added.side_effects)]

    def draw(self, readings: Iterable[pa.Table], start: int, stop: int, settings: Settings) -> None:
        """Plan faults that begin at `start` or later, and end by `stop`."""
        hosts = np.flatnonzero(~self.fleet.is_string)
        whole_days = (day for day in days(readings, start, stop, settings) if day[1] - day[0] == TICKS_PER_DAY)
        for turn, (first, _, table) in enumerate(islice(whole_days, 0, None, TURN_DAYS)):
            rows, end = _rows_by_array(table, self.fleet), first + TURN_DAYS * TICKS_PER_DAY
            for array in hosts[turn % self.turns :: self.turns].tolist():
                if end <= min(stop, self.fleet.specs["retired"][array]) and len(ticks := _working_ticks(rows[array])):
                    self._add(array, int(self._rng.choice(ticks)), rows)

    def _add(self, array: int, start: int, rows: list[np.ndarray]) -> None:
        spec = self.fleet.specs[array]
        charges = {
            row: float(np.nansum(rows[row]["i_dc"])) for row in range(spec["strings_start"], spec["strings_stop"])
        }
        charges = {row: charge for row, charge in charges.items() if charge > 0}
        # A string is judged against the others, so it takes two. The cases take turns, so that each has as many faults.
        if not (fitting := [case for case in self.cases if len(charges) > 1 or not case.on_string]):
            return
        case = min(fitting, key=self._used.__getitem__)
        fault, *side_effects = self._faults(case, array, start, charges)
        if any(map(self._has_alarm, (fault, *side_effects))):
            self.left_out += 1
        else:
            self._used[case] += 1
            self.added.append(Added(case, fault, side_effects))

    def _faults(self, case: Case, array: int, start: int, charges: dict[int, float]) -> Iterator[Fault]:
        """The fault, and then its side effects. `charges` are the sums of current of the array's strings that day."""

        def fault_on(row: int) -> Fault:
            plant_id, array_id = (self.fleet.table[name][row].as_py() for name in ("plant_id", "array_id"))
            stop = start + FAULT_DAYS * TICKS_PER_DAY
            return Fault(plant_id, array_id, case.kind, start, stop, case.current, case.voltage)

        if case.on_string:
            string = int(self._rng.choice(list(charges)))
            yield fault_on(string)
            yield replace(fault_on(array), current=1 - (1 - case.current) * charges[string] / sum(charges.values()))
        else:
            spec = self.fleet.specs[array]
            yield from map(fault_on, (array, *range(spec["strings_start"], spec["strings_stop"])))

    def _has_alarm(self, fault: Fault) -> bool:
        spans = self._alarmed[fault.plant_id, fault.array_id] + self._alarmed[fault.plant_id, None]
        return any(s.start < fault.stop and fault.start < s.stop for s in spans) or bool(self._real.about(fault))
