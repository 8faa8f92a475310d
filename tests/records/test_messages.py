import json
import random
from datetime import UTC, datetime

import msgspec
import pyarrow as pa
import pytest

from pvstream.records.messages import MAX_MESSAGE_BYTES, MAX_REASON_LENGTH, MAX_REJECTS, as_objects, parse
from pvstream.records.reading import READING_SCHEMA
from pvstream.records.schema import TIME
from tests.plants import Plant

GOOD = {"time": "2026-06-01T10:05:00Z", "plant_id": "north", "array_id": "a1", "p_ac": 4120.0}
WHEN = datetime(2026, 6, 1, 10, 5, tzinfo=UTC)


def read(*values, zones=None):
    values = [value if value is None or isinstance(value, bytes) else json.dumps(value).encode() for value in values]
    origin = {"arrived": pa.array([WHEN] * len(values), TIME), "partition": [0] * len(values)}
    messages = pa.table({"value": pa.array(values, pa.binary()), "offset": range(len(values)), **origin})
    return parse(messages, (zones or {}).get, 15)


@pytest.mark.parametrize(
    "message",
    [
        GOOD,
        [GOOD],
        GOOD | {"p_ac": "4120"},
        GOOD | {"time": 1780308300},
        GOOD | {"time": 1780308300000},
        GOOD | {"time": "1780308300"},
        GOOD | {"time": "2026-06-01 12:05:00+02:00"},
        GOOD | {"unknown": {"nested": [1, 2]}, "note": "[" * 100},
        b"\xef\xbb\xbf" + json.dumps(GOOD).encode(),
    ],
)
def test_the_ordinary_spellings_give_the_same_reading(message):
    readings, rejects = read(message)
    assert readings.select(["time", "p_ac", "v_dc"]).to_pylist() == [{"time": WHEN, "p_ac": 4120.0, "v_dc": None}]
    assert len(rejects) == 0


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"{not json", "not JSON"),
        (b'{"plant_id": "\xff"}', "not JSON"),
        (None, "not JSON"),
        (17, "Expected `object`"),
        ({"time": GOOD["time"], "plant_id": "north"}, "array_id"),
        ({"plant_id": "north", "array_id": "a1"}, "time"),
        (GOOD | {"p_ac": "high"}, "p_ac"),
        (GOOD | {"p_ac": True}, "p_ac"),
        (GOOD | {"plant_id": 7}, "plant_id"),
        (GOOD | {"array_id": ""}, "array_id"),
        (GOOD | {"array_id": "x" * 201}, "length <= 200"),
        (GOOD | {"array_id": "a\x1fb"}, "control character"),
        (GOOD | {"time": "yesterday"}, "neither ISO 8601 nor"),
        (GOOD | {"time": 0}, "outside the years"),
        (GOOD | {"time": "2026-06-01 10:05"}, "no zone"),
        (GOOD | {"time": "2026-06-02T10:05:00Z"}, "fast clock"),
        pytest.param(b"[" * 100_000, "nests over", id="deep"),
        pytest.param(b" " * (MAX_MESSAGE_BYTES + 1), "bytes", id="large"),
    ],
)
def test_a_bad_message_is_rejected_with_its_reason_and_its_neighbours_go_on(message, reason):
    readings, rejects = read(GOOD, message, GOOD)
    [reject] = rejects.to_pylist()
    assert reason in reject["reason"]
    assert reject["offset"] == 1
    assert reject["value"] == ((message or b"") if isinstance(message, bytes | None) else json.dumps(message).encode())
    assert readings["offset"].to_pylist() == [0, 2]


def test_one_bad_reading_in_a_list_costs_only_itself():
    readings, rejects = read([GOOD, {"time": 5}, GOOD | {"array_id": "a2"}])
    assert readings["array_id"].to_pylist() == ["a1", "a2"]
    assert rejects["value"].to_pylist() == [b'{"time": 5}']


@pytest.mark.parametrize("zones", [{}, {"north": "Europe/Madrid"}])
@pytest.mark.parametrize("field", ["time", "plant_id", "array_id", "p_ac"])
def test_no_field_makes_a_long_reason(field, zones):
    _, rejects = read(GOOD | {field: "2026-10-25T02:30:00." + "0" * 990_000}, zones=zones)
    [reason] = rejects["reason"].to_pylist()
    assert len(reason) <= MAX_REASON_LENGTH


def test_a_list_of_nonsense_makes_a_bounded_number_of_rejects_and_is_kept_whole():
    readings, rejects = read(message := [0] * 20_000 + [GOOD])
    assert (len(readings), len(rejects)) == (1, MAX_REJECTS)
    assert json.loads(rejects["value"][-1].as_py()) == message


def test_a_time_with_no_zone_is_read_in_its_plants():
    readings, _ = read(GOOD | {"time": "2026-06-01 03:05"}, zones={"north": "America/Phoenix"})
    assert readings["time"].to_pylist() == [WHEN]


def test_readings_come_back_from_their_messages_exactly():
    table = Plant(2, days=1).table()
    readings, _ = read(msgspec.json.encode(as_objects(table)))
    assert readings.select(READING_SCHEMA.names).equals(table)


def test_no_mangled_message_stops_the_parser_or_vanishes():
    rng, messages = random.Random(0), []
    pieces = [
        *map(str.encode, ['"', "\\", "\\ud800", "1e999", "null", "NaN", "[", "}", ",", "9" * 400, "-"]),
        b"\xff",
        b"\0",
    ]
    for _ in range(20_000):
        message = bytearray(json.dumps(rng.choice([GOOD, [GOOD, GOOD | {"status": 7, "time": 1780308300}]])).encode())
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(message))
            message[start : start + rng.randrange(6)] = rng.choice(pieces)
        messages.append(bytes(message))
    readings, rejects = read(*messages)
    assert set(readings["offset"].to_pylist() + rejects["offset"].to_pylist()) == set(range(len(messages)))
    assert len(readings) > 1000
