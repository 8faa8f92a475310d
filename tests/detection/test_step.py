"""The kernel's promises to the stream: order, batch cuts, clocks and stored state."""

from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from pvstream.detection.state import State
from pvstream.detection.step import Clock, silence_due, step
from pvstream.records.alarm import in_order
from pvstream.records.fleet import Fleet
from pvstream.records.reading import micros
from pvstream.records.schema import TIME
from pvstream.records.time import tick_of
from pvstream.settings import METHODS, load
from tests.plants import Plant, at, story


def feed(plant, batches, method="paper", state=None):
    """Each batch through `step`, with the state stored and read back in between."""
    settings, state, outcomes = load(method=method), state or State(), []
    models = {0: troubled_models(method)} if plant is troubled() else {}
    for batch in batches:
        readings, clock = batch if isinstance(batch, tuple) else (batch, Clock())
        outcomes.append(step(state, plant.fleet, models, readings, settings, clock))
        state = State.from_bytes(state.to_bytes())
    return in_order(event for outcome in outcomes for event in outcome.events), outcomes


@cache
def troubled():
    plant = Plant(6).scale("a1", at(20, "09:00"), at(21, "11:00"), current=0.7)
    plant.scale("a2 a3", at(20, "11:00"), at(20, "12:30"), current=0).drop("a4", at(20, "10:00"), at(20, "14:00"))
    return plant.drop(None, at(21, "13:00"), at(21, "15:00")).drop("a5", at(21, "09:00"), at(21, "09:10"))


@cache
def troubled_models(method):
    plant = Plant(6, days=21)
    return plant.backtest(at(20), method=method).models


@pytest.mark.parametrize("method", METHODS)
@hypothesis_settings(max_examples=15)
@given(seed=st.integers(0, 2**32), cuts=st.integers(0, 60))
def test_batch_cuts_and_the_order_of_arrays_within_a_tick_change_nothing(method, seed, cuts):
    table, rng = troubled().table(at(20)), np.random.default_rng(seed)
    whole, _ = feed(troubled(), [table], method)
    assert len(story(whole)) == 8
    shuffled = table.take(np.lexsort((rng.random(len(table)), micros(table))))
    edges = [0, *sorted(rng.integers(0, len(table), cuts)), len(table)]
    assert feed(troubled(), [shuffled[a:b] for a, b in pairwise(edges)], method)[0] == whole


@hypothesis_settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_cuts_between_deliveries_change_nothing_however_disordered_the_readings(seed):
    table, rng = troubled().table(at(20)), np.random.default_rng(seed)
    arrived = micros(table) + rng.choice(
        [0, 600_000_000, 1_200_000_000, 9_000_000_000], len(table), p=[0.85, 0.1, 0.04, 0.01]
    )
    table = table.append_column("arrived", pa.array(arrived).cast(TIME)).sort_by("arrived")
    edges = np.searchsorted(np.sort(arrived), [0, *sorted(rng.choice(arrived, 30)), arrived.max() + 1])
    in_batches, whole = (
        feed(troubled(), batches)[0] for batches in ([table[a:b] for a, b in pairwise(edges)], [table])
    )
    assert [event.id for event in in_batches] == [event.id for event in whole]


def test_a_redelivered_batch_changes_nothing():
    morning, rest = troubled().table(at(20), at(20, "11:15")), troubled().table(at(20, "11:15"))
    assert feed(troubled(), [morning, morning, rest])[0] == feed(troubled(), [morning, rest])[0]


def test_a_backfilled_row_raises_nothing_and_rewinds_nothing():
    morning, rest = troubled().table(at(20), at(20, "11:15")), troubled().table(at(20, "11:15"))
    old = Plant(6).scale(None, at(0), current=0).table(at(5, "10:00"), at(5, "14:00"))
    events, outcomes = feed(troubled(), [morning, old, rest])
    assert events == feed(troubled(), [morning, rest])[0]
    assert (outcomes[1].late, len(outcomes[1].set_aside)) == (len(old), 0)


def test_a_silent_array_does_not_make_its_plant_run_late():
    _, outcomes = feed(troubled(), [troubled().table(at(20), at(20, "11:30"))])
    assert max(event.time for event in outcomes[0].events) == at(20, "11:25")


def test_a_fast_clock_is_set_aside_while_its_siblings_are_judged():
    plant = Plant(3, days=2).set("a2", at(0, "11:00"), at(0, "12:00"), p_ac=np.nan)
    fast = plant.rows("a1", at(0, "10:00"), at(0, "10:20")) | plant.rows("a1", at(0, "11:00"), at(0, "11:20"))
    plant.frame.loc[fast, "time"] += pd.Timedelta(days=1)
    table = plant.table()[: 3 * 288]
    events, [outcome] = feed(plant, [table])
    assert outcome.set_aside.tolist() == np.flatnonzero(fast).tolist()
    assert story(events) == [("opened", "no_signal", "a2"), ("resolved", "no_signal", "a2")]


def live(plant, start, stop, now=None):
    """A batch that reached Kafka as it was measured."""
    table = plant.table(start, stop)
    return table.append_column("arrived", table["time"]), Clock(tick_of(start), tick_of(now or stop) - 1)


def test_a_silence_is_the_same_alarm_whether_the_clock_or_the_next_reading_reveals_it():
    plant = Plant(days=1).drop(None, at(0, "10:00"), at(0, "13:00"))
    revealed, _ = feed(plant, [plant.table()])
    hours = [live(plant, at(0, f"{hour}:00"), at(0, f"{hour}:00") + pd.Timedelta(hours=1)) for hour in range(24)]
    events, outcomes = feed(plant, hours)
    assert story(outcomes[10].events) == [("opened", "no_signal", "plant")]
    assert events == revealed


def test_the_end_of_replayed_history_is_no_silence():
    plant, today = Plant(days=1), tick_of(at(400, "12:00"))
    nothing = plant.table()[:0]
    later = [(nothing, Clock(today + n, today + n)) for n in range(40)]
    assert feed(plant, [(plant.table(stop=at(0, "10:00")), Clock(today, today)), *later])[0] == []


def test_a_silent_topic_counts_against_no_plant():
    plant = Plant(days=1)
    batches = [live(plant, at(0), at(0, "10:00")), (plant.table()[:0], Clock(*[tick_of(at(0, "13:00"))] * 2))]
    assert feed(plant, [*batches, live(plant, at(0, "13:00"), at(0, "15:00"))])[0] == []


def test_an_unknown_array_is_counted_and_a_new_one_joins_without_disturbing_open_alarms():
    plant, settings, state = Plant(3, days=1).set("a3", at(0, "09:00"), at(0, "13:00"), p_ac=np.nan), load(), State()
    before = step(state, Fleet(plant.registry[1:]), {}, plant.table(stop=at(0, "12:00")), settings, Clock())
    after = step(state, plant.fleet, {}, plant.table(at(0, "12:00")), settings, Clock())
    assert (before.unknown, after.unknown) == (144, 0)
    assert story(before.events + after.events) == [("opened", "no_signal", "a3"), ("resolved", "no_signal", "a3")]


def test_plants_keep_their_own_time():
    north, south = Plant(days=1), Plant(days=1, plant_id="south", start=at(300))
    north.set("a1", at(0, "12:00"), p_ac=np.nan)
    fleet, readings = Fleet(pa.concat_tables([north.registry, south.registry])), [south.table(), north.table()]
    outcome = step(State(), fleet, {}, pa.concat_tables(readings), load(), Clock())
    assert story(outcome.events) == [("opened", "no_signal", "a1")]


def test_a_plant_that_is_already_silent_does_not_make_the_topic_look_silent():
    north, south = Plant(days=1).drop(None, at(0, "09:00")), Plant(days=1, plant_id="south")
    fleet, state, settings = Fleet(pa.concat_tables([north.registry, south.registry])), State(), load()
    for hour in range(12):
        start, stop = at(0, f"{hour}:00"), at(0, f"{hour + 1}:00")
        readings, clock = live(south, start, stop)
        step(state, fleet, {}, pa.concat_tables([live(north, start, stop)[0], readings]), settings, clock)
    assert [alarm.plant_id for alarm in state.alarms] == ["north"]
    assert silence_due(state, fleet, settings) == tick_of(at(0, "12:25"))
