"""Readings as fleets send them: late, in uploads, out of order, and with backlogs."""

from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pvstream.detection.state import State
from pvstream.detection.step import Clock, step
from pvstream.records.alarm import OPENED, in_order
from pvstream.records.fleet import Fleet
from pvstream.records.reading import micros
from pvstream.records.schema import TIME
from pvstream.records.time import tick_of, tick_of_micros, time_of
from pvstream.settings import load
from tests.plants import Plant, at, opened, story

FIRST, DAY = 20, 288
LOCKSTEP = (1, 0, 0)


@cache
def models(sensor=True):
    plant = Plant(3, days=FIRST + 1)
    return {0: (plant if sensor else plant.without("poa_global")).backtest(at(FIRST)).models}


def healthy(days=5, sensor=True, **registry):
    plant = Plant(3, days=FIRST + days, **registry)
    return plant if sensor else plant.without("poa_global")


def arrivals(plant, habits):
    """The plant's rows, and the tick at which each arrives. A habit is (period, phase, lag) in ticks."""
    table = plant.table(at(FIRST))
    period, phase, lag = np.array(habits)[[int(name[1]) - 1 for name in table["array_id"].to_pylist()]].T
    ticks = tick_of_micros(micros(table))
    return table, ticks + (phase - ticks) % period + lag


class Stream:
    """Feeds the kernel a batch for each `every` ticks of Kafka's clock, and notes when each event came out."""

    def __init__(self, plant, table, arrived, every=3, seed=0, quiet_topic=False, until=None, fleet=None):
        order = np.lexsort((np.random.default_rng(seed).random(len(table)), arrived))
        table, arrived = table.take(order), arrived[order]
        table = table.append_column("arrived", pa.array(arrived * 300_000_000).cast(TIME))
        self.state, self.outcomes, self.seen, defaults = State(), [], {}, load()
        sensor, fleet = plant.frame.poa_global.notna().any(), fleet or plant.fleet
        known = models(sensor) if len(fleet) == 3 else {}
        for first in range(arrived[0], tick_of(until or plant.stop), every):
            low, high = np.searchsorted(arrived, [first, first + every])
            if low == high and quiet_topic:
                continue
            clock = Clock(arrived[low], arrived[high - 1]) if quiet_topic else Clock(first, first + every - 1)
            self.outcomes.append(step(self.state, fleet, known, table[low:high], defaults, clock))
            self.seen |= {event.id: time_of(clock.now) for event in self.outcomes[-1].events}
            if first // every % 16 == 0:
                self.state = State.from_bytes(self.state.to_bytes())
        self.events = in_order(event for outcome in self.outcomes for event in outcome.events)
        self.late = sum(outcome.late + len(outcome.set_aside) for outcome in self.outcomes)

    def opening(self, kind):
        [event] = [event for event in self.events if event.type == OPENED and event.data.kind == kind]
        return self.seen[event.id]


def deliver(plant, habits, **how):
    return Stream(plant, *arrivals(plant, habits), **how)


HABITS = {
    "one 15 minutes behind": [(1, 0, 3), LOCKSTEP, LOCKSTEP],
    "one 3 hours behind": [(1, 0, 36), LOCKSTEP, LOCKSTEP],
    "each every 15 minutes": [(3, 0, 0), (3, 1, 0), (3, 2, 0)],
    "each hourly": [(12, 0, 0), (12, 1, 0), (12, 7, 0)],
    "15, 30 and 60 minutes": [(12, 4, 0), (6, 1, 0), (3, 2, 0)],
    "all every 45 minutes": [(9, 0, 0)] * 3,
    "all daily": [(DAY, 270, 0)] * 3,
    "each daily": [(DAY, 20, 0), (DAY, 140, 0), (DAY, 260, 0)],
    "one daily": [(DAY, 30, 0), LOCKSTEP, LOCKSTEP],
    "two hourly": [LOCKSTEP, (12, 3, 0), (12, 9, 0)],
    "all seven hours behind": [(1, 0, 84)] * 3,
}


@pytest.mark.parametrize("sensor", [True, False])
@pytest.mark.parametrize("habits", HABITS.values(), ids=HABITS)
def test_a_fault_is_found_as_in_lockstep_and_nothing_else_is(habits, sensor):
    plant = healthy(4, sensor).scale("a1", at(22, "10:00"), current=0.5)
    stream, [expected] = deliver(plant, habits, until=at(23, "12:00")), opened(plant.events(at(FIRST)))
    assert story(opened(stream.events)) == [("opened", "open_string", "a1")]
    assert stream.late == 0
    slowest = habits[0] if sensor else max(habits, key=sum)
    assert stream.opening("open_string") <= expected.time + pd.Timedelta(minutes=5 * (slowest[0] + slowest[2]) + 30)


@pytest.mark.parametrize("quiet_topic", [False, True])
@pytest.mark.parametrize("period", [1, 3, 6, 12, DAY])
def test_a_plant_that_breaks_its_habit_is_one_alarm_within_two_periods(period, quiet_topic):
    north, south = healthy(6), healthy(6, plant_id="south")
    habits = [(period, 120, 0)] * 3 if quiet_topic else [(period, n * period // 3, 0) for n in range(3)]
    (table, arrived), (others, theirs) = arrivals(north, habits), arrivals(south, habits)
    sent, fleet = arrived <= tick_of(at(23, "10:00")), Fleet(pa.concat_tables([north.registry, south.registry]))
    table, arrived = pa.concat_tables([table.filter(sent), others]), np.append(arrived[sent], theirs)
    stream = Stream(north, table, arrived, min(period, 3), quiet_topic=quiet_topic, fleet=fleet)
    assert [(event.data.plant_id, event.data.named) for event in stream.events] == [("north", [])]
    assert stream.opening("no_signal") <= at(23, "10:00") + pd.Timedelta(minutes=max(45, 10 * period + 15))


@pytest.mark.parametrize(("habits", "hours"), [("each hourly", 2.3), ("one daily", 48), ("one 15 minutes behind", 1.1)])
def test_an_array_that_breaks_its_habit_is_named(habits, hours):
    stream = deliver(healthy(6).drop("a1", at(23, "10:00")), HABITS[habits])
    assert story(stream.events) == [("opened", "no_signal", "a1")]
    assert stream.opening("no_signal") <= at(23, "10:00") + pd.Timedelta(hours=hours)


def test_a_plant_that_runs_hours_behind_and_dies_is_reported():
    stream = deliver(healthy(2).drop(None, at(21, "10:00")), HABITS["all seven hours behind"])
    assert at(21, "17:00") < stream.opening("no_signal") < at(21, "18:00")


def test_a_stated_habit_needs_no_learning():
    habits = [(DAY, 250, 0), LOCKSTEP, LOCKSTEP]
    plant = healthy(3)
    assert story(opened(deliver(plant, habits).events)) == [("opened", "no_signal", "a1")]
    plant.arrays[0].upload_minutes = 1440
    assert deliver(plant, habits).events == []


def test_an_array_may_read_hourly_beside_siblings_that_read_every_five_minutes():
    plant = healthy(2).scale("a1", at(21, "09:00"), current=0.5)
    plant.frame = plant.frame[(plant.frame.array_id != "a1") | (plant.frame.time.dt.minute == 0)]
    assert story(opened(deliver(plant, [LOCKSTEP] * 3).events)) == [("opened", "open_string", "a1")]


def with_backlog(plant, arrays, newest_first=False):
    """The link is down from 09:00 to 13:00. What it missed then comes at four times its pace, beside live readings."""
    table, arrived = arrivals(plant, [LOCKSTEP] * 3)
    down, up = tick_of(at(21, "09:00")), tick_of(at(21, "13:00"))
    missed = (arrived >= down) & (arrived < up) & np.isin(table["array_id"].to_pylist(), arrays.split())
    return Stream(plant, table, np.where(missed, up + abs(arrived - (up if newest_first else down)) // 4, arrived))


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("arrays", ["a1", "a1 a2 a3"])
def test_a_fault_inside_a_backlog_is_found(arrays, newest_first):
    plant = healthy(2, sensor=False).scale("a1", at(21, "10:00"), at(21, "11:30"), current=0)
    stream = with_backlog(plant, arrays, newest_first)
    found = [event for event in opened(stream.events) if event.data.kind != "no_signal"]
    assert (found, stream.late) == (opened(plant.events(at(FIRST))), 0)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("arrays", ["a1", "a1 a2 a3"])
def test_a_broken_link_is_one_alarm_that_ends_when_live_readings_are_back(arrays, newest_first):
    events = with_backlog(healthy(2), arrays, newest_first).events
    assert [(what, kind) for what, kind, _ in story(events)] == [("opened", "no_signal"), ("resolved", "no_signal")]
    assert at(21, "13:00") <= events[-1].time <= at(21, "13:30")


def test_a_healthy_backlog_does_not_resolve_a_newer_alarm():
    stream = with_backlog(healthy(2).scale("a1", at(21, "13:00"), current=0), "a1 a2 a3")
    assert story(event for event in stream.events if event.data.kind != "no_signal") == [("opened", "outage", "a1")]


def test_a_small_fault_that_began_in_a_backlog_goes_on_as_one_alarm():
    stream = with_backlog(healthy(3).scale("a1", at(21, "10:00"), current=0.75), "a1")
    found = [event for event in stream.events if event.data.kind != "no_signal"]
    assert story(found) == [("opened", "open_string", "a1")]


def test_readings_that_come_too_late_are_counted_and_their_plant_is_named():
    stream = deliver(healthy(4), [(1, 0, 40 * 12), LOCKSTEP, LOCKSTEP])
    assert stream.late == 4 * DAY - 40 * 12
    assert stream.outcomes[-1].shares == {"north": pytest.approx(0.68, abs=0.02)}
    assert deliver(healthy(1), HABITS["each hourly"]).outcomes[-1].shares == {}


def test_lockstep_keeps_no_rows_and_gives_the_backtests_events_at_once():
    plant = (
        healthy(2)
        .scale("a1", at(20, "10:00"), at(21, "09:00"), current=0.7)
        .drop("a2", at(20, "11:00"), at(20, "13:00"))
    )
    stream = deliver(plant.drop(None, at(21, "13:00"), at(21, "15:00")), [LOCKSTEP] * 3, every=1)
    assert [event.id for event in stream.events] == [event.id for event in plant.all_events(at(FIRST))]
    assert stream.opening("open_string") == stream.events[0].time
    assert len(deliver(healthy(1), [LOCKSTEP] * 3).state.pending) == 0


habit = st.tuples(st.sampled_from([1, 3, 6, 12, 36]), st.integers(0, 35), st.sampled_from([0, 0, 1, 3, 12]))


@settings(max_examples=20, phases=[Phase.generate])
@given(habits=st.lists(habit, min_size=3, max_size=3), seed=st.integers(0, 2**32), current=st.sampled_from([0, 0.5]))
def test_lags_periods_gaps_and_reordering_change_no_finding(habits, seed, current):
    plant, rng = healthy(2).scale("a2", at(21, "09:00"), current=current), np.random.default_rng(seed)
    plant.frame = plant.frame[rng.random(len(plant.frame)) > 0.03]
    table, arrived = arrivals(plant, habits)
    arrived += rng.choice([0, 1, 3], len(table), p=[0.9, 0.07, 0.03])
    stream, [expected] = Stream(plant, table, arrived, every=6, seed=seed), opened(plant.events(at(FIRST)))
    assert (story(opened(stream.events)), stream.late) == (story([expected]), 0)
    period, _, lag = habits[1]
    batch, wait = 6, (period + lag) // 4
    assert stream.opening(expected.data.kind) <= expected.time + pd.Timedelta(
        minutes=5 * (period + lag + batch + wait) + 45
    )
