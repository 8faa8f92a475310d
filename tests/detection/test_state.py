import msgspec
import numpy as np
import pytest

from pvstream.detection.rebuild import rebuilt_state
from pvstream.detection.state import ARRAY_STATE, State, _Block
from pvstream.detection.step import Clock, step
from pvstream.errors import PvstreamError
from pvstream.records.fleet import BLOCK, Fleet
from pvstream.settings import load
from tests.plants import Plant, at


def test_a_state_from_a_later_release_is_refused():
    with pytest.raises(PvstreamError, match="format 3, newer than 2"):
        State.from_bytes(msgspec.msgpack.encode({"format": 3}))


def test_stored_fields_are_matched_by_name():
    older = np.array([(0.5, 7, 1)], np.dtype([("ir", "f4"), ("last", "i4"), ("gone", "u1")], align=True))
    [read] = msgspec.msgpack.decode(msgspec.msgpack.encode(_Block.of(older)), type=_Block).read(ARRAY_STATE)
    assert (read["last"], read["ir"], read["absent"]) == (7, 0.5, 0)


def test_a_rebuilt_state_keeps_every_kind_of_open_alarm_and_ends_each_under_its_id():
    plant, end = Plant(8, days=24), at(22, "09:00")
    plant.scale("a1", at(20, "09:00"), end, current=0.75).scale("a2 a3", at(20, "11:00"), at(21, "13:00"), current=0)
    plant.scale("a3", at(21, "13:00"), end, current=0).drop("a4", at(20, "10:00"), end)
    plant.scale(None, at(20, "13:00"), end, light=0.1).set(
        "a5", at(21, "10:00"), at(21, "14:00"), p_ac=900, p_limit=900
    )
    models, settings, state = {0: Plant(8, days=21).backtest(at(20)).models}, load(), State()

    def judge(state, start, stop=None):
        return step(state, plant.fleet, models, plant.table(start, stop), settings, Clock()).events

    before = judge(state, at(20), at(21, "12:00"))
    assert len(state.alarms) == 5
    after, expected = (
        judge(rebuilt_state(before, plant.fleet, settings), at(21, "12:00")),
        judge(state, at(21, "12:00")),
    )
    assert len(expected) == 6
    assert {(e.id, e.type, e.data.summary) for e in after} == {(e.id, e.type, e.data.summary) for e in expected}


def test_a_large_plant_has_the_same_siblings_when_fitted_in_parts():
    fleet = Plant(2 * BLOCK + 30, days=1).fleet
    parts = [Fleet(part) for part in fleet.fitting_parts(500)]
    assert [len(part) for part in parts] == [stop - start for start, stop in fleet.blocks()] == [144, 143, 143]
    assert (fleet.specs["peers_stop"] - fleet.specs["peers_start"]).tolist() == [
        size for part in parts for size in (part.specs["peers_stop"] - part.specs["peers_start"]).tolist()
    ]
