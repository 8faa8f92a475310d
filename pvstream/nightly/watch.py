"""One area, night by night. The Spark job and the backtest both call this, so they raise the same events."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pvstream.detection.book import AlarmBook, OpenAlarm, Report
from pvstream.models.health import NIGHT, Span, alarm_spans
from pvstream.nightly import losses, wording
from pvstream.nightly.areas import Area, codes_of
from pvstream.nightly.hearing import LEARNED, Hearing, Window, is_wintry, unlearned
from pvstream.nightly.losses import Loss
from pvstream.nightly.sky import Sky
from pvstream.records.alarm import RESOLVED, Event
from pvstream.records.fleet import Fleet
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings

CHANNEL = 100
"""In the book of alarms, beyond those of the stream. Alarm ids depend on it."""

_SENSED_DAYS = 14  # an array that has reported irradiance within this many days is the stream's to judge
_AT_ONCE = 64  # arrays in one hearing, whose neighbours' days then take 9 MB


@dataclass
class Memory:
    """What passes from one night to the next. Arrays are known by their position in the area's `own`."""

    normals: np.ndarray
    losses: dict[int, Loss] = field(default_factory=dict)
    alarms: dict[str, list[OpenAlarm]] = field(default_factory=dict)
    """By plant."""


def _is_about_a_loss(event: Event) -> bool:
    """An inverter at its limit is in health."""
    return event.type == RESOLVED or event.data.severity != "info" or event.data.kind not in ("clipping", "curtailment")


class Watch:
    def __init__(self, area: Area, settings: Settings) -> None:
        self.area, self.settings, self.fleet = area, settings, Fleet(area.arrays)
        self.memory = Memory(unlearned(len(area.own)))
        self.plant_ids, self.array_ids = (self.fleet.table[name].to_pylist() for name in ("plant_id", "array_id"))
        self._sky, self._codes = Sky(self.fleet), codes_of(self.fleet)
        self._rows: dict[tuple[str, str | None], list[int]] = defaultdict(list)
        for row, (plant_id, array_id) in enumerate(zip(self.plant_ids, self.array_ids, strict=True)):
            self._rows[plant_id, None].append(row)
            self._rows[plant_id, array_id].append(row)

    def _covered(self, spans: list[Span], starts: np.ndarray) -> np.ndarray:
        covered = np.zeros((len(self.fleet), len(starts)), bool)
        for span in spans:
            if not span.irradiance and (rows := self._rows.get((span.plant_id, span.array_id))):
                covered[rows] |= (starts < span.stop) & (starts + TICKS_PER_DAY > span.start)
        return covered

    def _window(self, as_of: int, days: np.ndarray, events: Sequence[Event]) -> Window:
        starts, relearn = as_of - TICKS_PER_DAY * np.arange(days.shape[1], 0, -1), self.fleet.specs["relearn_from"]
        streamed = alarm_spans(filter(_is_about_a_loss, events), as_of, whole_days=True)
        nightly = alarm_spans((e for e in events if e.data.evidence.get("check") == NIGHT), as_of, harmless=())
        free = ~self._covered(streamed, starts) & ~((relearn <= as_of)[:, None] & (starts < relearn[:, None]))
        sky, placed = self._sky.over(days["power"], int(starts[0]))
        latitude = np.where(placed, self.fleet.plants["latitude"][self.fleet.specs["plant"]], np.nan)
        healthy = free & ~self._covered(nightly, starts)
        return Window(starts, days, sky, placed, is_wintry(latitude, as_of), free, healthy, self._codes)

    def _let_go(self, as_of: int) -> Iterator[tuple[int, Report]]:
        """End the losses that the registry has accepted, and forget what was learned before `relearn_from`."""
        specs, normals = self.fleet.specs[self.area.own], self.memory.normals
        afresh = (specs["relearn_from"] <= as_of) & (normals["relearn_from"] != specs["relearn_from"])
        normals[afresh] = unlearned(1)
        normals["relearn_from"][afresh] = specs["relearn_from"][afresh]
        for array in list(self.memory.losses):
            if afresh[array] or specs["retired"][array] <= as_of:
                yield array, wording.ending(self.memory.losses.pop(array), "relearned" if afresh[array] else "retired")

    def _report(self, hearing: Hearing, at: int, loss: Loss, case: losses.Case) -> Report:
        row = hearing.rows[at]
        named = hearing.reference(at) if loss.witness == "neighbours" else []
        reference = [(self.plant_ids[other], self.array_ids[other]) for other in named]
        return wording.report(loss, case, reference, self.fleet.specs[row], self.settings)

    def _judge(self, hearing: Hearing, arrays: np.ndarray) -> Iterator[tuple[int, Report]]:
        standing, accused = self.memory.losses, hearing.accused()
        for at, array in enumerate(arrays.tolist()):
            if loss := standing.get(array):
                loss.witness = hearing.speaker(at, loss.witness)
                case = hearing.case(at, loss.witness)
                if losses.follow(loss, case):
                    yield array, self._report(hearing, at, loss, case)
                    continue
                if hearing.window.as_of - loss.since > losses.YOUNG_DAYS * TICKS_PER_DAY:  # of another season
                    hearing.normals[LEARNED][at] = 0
                yield array, wording.ending(standing.pop(array))
            elif at in accused:
                case = hearing.case(at, accused[at][0])
                loss = losses.found(case, *accused[at])
                if losses.follow(loss, case):
                    standing[array] = loss
                    yield array, self._report(hearing, at, loss, case)

    def _enter(self, as_of: int, reports: dict[int, Report]) -> list[Event]:
        by_plant: dict[str, dict[str, Report]] = defaultdict(dict)
        for array, report in sorted(reports.items()):
            row = self.area.own[array]
            by_plant[self.plant_ids[row]][self.array_ids[row]] = report
        events = []
        for plant_id, own in by_plant.items():
            alarms = self.memory.alarms.setdefault(plant_id, [])
            events += AlarmBook(plant_id, CHANNEL, len(self._rows[plant_id, None]), alarms, self.settings.alarms).enter(
                as_of, own
            )
        return events

    def night(
        self,
        as_of: int,
        days: np.ndarray,
        events: Sequence[Event],
        heard: Callable[[np.ndarray, Hearing], None] = lambda arrays, hearing: None,
    ) -> list[Event]:
        """Judge the area's `days`, which end at `as_of`. `events` are its arrays' and their neighbours', in order.

        `heard` is told of each hearing once it is judged, with the positions of its arrays.
        """
        area, memory, reports = self.area, self.memory, dict(self._let_go(as_of))
        held = np.isin(np.arange(len(area.own)), list(memory.losses))
        alone = ~days["sensed"][area.own, -_SENSED_DAYS:].any(axis=1) & (days["peak"][area.own] >= 0).any(axis=(1, 2))
        judged = np.flatnonzero(held | (alone & area.whole & (self.fleet.specs["retired"][area.own] > as_of)))
        if len(judged):
            window = self._window(as_of, days, events)
            for arrays in np.array_split(judged, -(-len(judged) // _AT_ONCE)):
                with np.errstate(all="ignore"):
                    rows, normals = area.own[arrays], memory.normals[arrays]
                    hearing = Hearing(window, rows, area.candidates[arrays], normals, held[arrays], self.settings)
                    reports |= dict(self._judge(hearing, arrays))
                    memory.normals[arrays] = normals
                    heard(arrays, hearing)
        return self._enter(as_of, reports)
