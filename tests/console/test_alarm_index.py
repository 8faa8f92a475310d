"""The index of alarms, against a plain reading of all events."""

import random
from datetime import timedelta

import pytest

from pvstream.console.data import alarms
from pvstream.console.data.lake import Lake
from pvstream.records.alarm import OPENED, RESOLVED, UPDATED, Alarm, event_of, in_order
from pvstream.store.alarms import store_events
from pvstream.store.tables import Tables
from tests.plants import at


def life(number, rng):
    since, plant = at(0).to_pydatetime() + timedelta(hours=number), rng.choice(["p", "q", None])
    for sequence, type_ in enumerate([OPENED, *[UPDATED] * rng.randrange(3), *[RESOLVED] * (rng.random() < 0.7)]):
        named = sorted(rng.sample("abc", rng.randrange(4)))
        alarm = Alarm(
            **{"alarm_id": f"n{number}", "sequence": sequence, "plant_id": plant, "since": since, "action": "go"},
            **{"array_id": named[0]} if len(named) == 1 else {"array_id": None, "array_ids": named},
            **{"kind": rng.choice(["outage", "snow"]), "severity": rng.choice(["info", "warning"])},
            **{"summary": f"{number} {sequence}", "loss_w": None, "loss_kwh": float(sequence), "evidence": {}},
        )
        yield event_of(alarm, type_, since + timedelta(hours=7 * sequence))


@pytest.mark.parametrize("most_recent", [3, 1000])
def test_it_follows_the_table_through_appends_compaction_and_a_restore(tmp_path, monkeypatch, most_recent):
    monkeypatch.setattr(alarms, "_MOST_RECENT", most_recent)
    rng, tables = random.Random(0), Tables(tmp_path).create()
    lake, events = Lake(Tables(tmp_path), 8), in_order(event for n in range(40) for event in life(n, rng))

    def check(stored):
        index, lives = alarms.alarm_index(lake), {}
        for event in stored:
            lives.setdefault(event.data.alarm_id, []).append(event)
        states = index.states([*lives, "unknown"])
        assert states.keys() == lives.keys()
        for name, own in lives.items():
            state, told, is_open = states[name], alarms.Story(own).standing.data, own[-1].type != RESOLVED
            ever = sorted({array for event in own for array in event.data.named})
            assert (state.open, state.time, state.summary, state.kind) == (
                is_open,
                own[-1].time,
                told.summary,
                told.kind,
            )
            assert state.named == (ever if told.named and not is_open else told.named)
            assert state.call == (told if is_open and told.severity != "info" else None)
        assert index.story("n2").events == lives["n2"]
        wanted = [name for name in reversed(lives) if states[name].plant_id == "p" and states[name].kind == "snow"]
        assert index.newest(3, ["p"], None, {"kind": "snow"}) == (wanted[:3], len(wanted))
        called = sum(any(event.data.severity != "info" for event in own) for own in lives.values())
        assert sum(index.calls_by_kind(None).values()) == called

    for stop in range(20, len(events) + 20, 20):
        store_events(tables, events[:stop])
        if stop % 60 == 0:
            tables.open("alarms").optimize.compact()
        check(events[:stop])
    tables.open("alarms").restore(2)
    check(events[:40])
