"""What the kernel remembers between batches: a few packed numbers for each array, and the open alarms."""

from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.compiled import Record, compiled
from pvstream.detection.book import OpenAlarm
from pvstream.detection.conditions import CHANNELS, CONDITION
from pvstream.detection.delivery import UPLOADS
from pvstream.errors import PvstreamError
from pvstream.flags.screen import MEASURED, ROW
from pvstream.records.fleet import Fleet
from pvstream.records.schema import pack, unpack

FORMAT = 2

# What has become of a row. Those up to HELD stay in the state, and their numbers are in checkpoints.
NEW, WAITING, BACKLOG, JUDGED, HELD, DONE, SET_ASIDE, REPEATED, TOO_LATE = range(9)
CLUES = ("v_ac", "temp_inverter")
"""Readings that only help to name a fault, and that no model learns from. `status` is a cause, as the user maps it."""
QUEUED = np.dtype([*ROW.descr, *((name, "f4") for name in CLUES), ("arrived", "i4"), ("fate", "i2"), ("status", "i2")])

# Zero is every field's starting value. Stored fields are matched by name, so adding one needs no migration.
ARRAY_STATE = np.dtype(
    [
        ("last", "i4"),  # the tick of its last judged row
        ("absent", "i4"),  # the last tick at which a row from it was missed in daylight
        ("relearned", "i4"),  # the `relearn_from` that has been acted on
        ("produced", "i4"),  # the last tick at which it made any power
        ("normal", "i4"),  # the last tick at which its output was as expected
        ("snowed", "i4"),  # the last tick at which its group lay under snow
        ("strained", "i4"),  # the last tick at which its inverter was hot, or the grid's voltage high
        ("battery", "i4"),  # the last tick at which it was seen to have a battery
        ("tripped", "i4"),  # the last tick at which it stopped in good sun
        ("trips", "f4"),  # such stops, fading over days
        ("wobble", "f4"),  # how far `share` strays from its mean
        ("jump", "f4"),  # how far it moves from one reading to the next
        ("last_share", "f4"),
        ("brightness", "f4"),  # the mean light in which the loss showed, as a share of nameplate
        ("surplus_minutes", "f4"),  # lately, in which its group made far more than its sensor allows
        ("last_brightness", "f4"),
        ("flicker", "f4"),  # the share by which the light has lately changed from one reading to the next
        ("last_dc", "f4"),
        ("share", "f4"),  # of its expected output; with `ir` and `vr`, a mean over the present run of bad points
        ("ir", "f4"),
        ("vr", "f4"),
        ("weight", "f4"),  # minutes in those means
        ("power_sum", "f4"),  # minutes of summed evidence of a small loss
        ("voltage_sum", "f4"),
        ("recovery", "f4"),  # minutes of evidence that a fault is over
        ("thaw", "f4"),  # degree-hours
        ("weak_own", "f4"),  # its output for its nameplate, summed since it began to look weak
        ("weak_siblings", "f4"),  # and its siblings'
        ("last_power", "f4"),
        ("last_light", "f4"),
        ("plateau", "f4"),  # W at which its power has stood still
        ("plateau_low", "f4"),  # the least and most that was expected meanwhile
        ("plateau_high", "f4"),
        ("cap", "f4"),  # W at which it was last seen to clip
        ("plateau_minutes", "i2"),
        ("power_still", "i2"),  # minutes for which the value has not changed at all
        ("light_still", "i2"),
        ("zero_minutes", "i2"),
        ("common_minutes", "i2"),  # of a loss that all its siblings share
        ("cold_minutes", "i2"),  # for which its group has been dark in the cold
        ("interval", "i2"),  # minutes between its last two rows
        ("night_minutes", "i2"),  # of power from a battery
        ("rival_count", "i2"),  # how long the diagnosis has pointed to `rival`, a kind other than the declared one
        ("strain", "u1"),  # the cause that goes with `strained`
        ("rival", "u1"),
        ("suspended", "u1"),  # whether a partial loss has been declared, which an outage only interrupts
    ],
    align=True,
)
# An array as a sender of readings. Times and durations are ticks.
SENDER = np.dtype(
    [
        ("newest", "i4"),  # its last reading
        ("passed", "i4"),  # its last reading that has had its turn
        ("arrived", "i4"),  # its last upload, by Kafka's clock
        ("joined", "i4"),  # its plant's newest reading when the array was first known
        ("sensed", "i4"),  # its last reading with irradiance
        ("disordered", "i4"),  # when a reading last came out of order
        ("followed", "i4"),  # the jump of its plant's clock that it last joined
        ("habit", "i2"),
        ("wait", "i2"),  # how long its plant waits for it
        ("trails", "i2"),  # if it is too slow to be waited for, how far behind it may be; otherwise 0
        ("missed", "i2"),  # minutes of its plant's ticks without a row from it
        ("disorder", "i2"),  # how far out of order its readings come
        ("spacing", "u1"),  # between its readings, where that is regular
        ("last_spacing", "u1"),
        ("repeats", "u1"),  # of that
        ("uploads", "u1"),
        ("overtaken", "u1"),  # above 0 if its siblings were ahead of one of its last uploads
        ("fast", "u1"),  # whether its last row was set aside as ahead of its plant
    ],
    align=True,
)
PLANT_STATE = np.dtype(
    [
        ("lit", "i8"),  # a bit for each half hour of the day in which there was light, when it was last seen
        ("lit_before", "i8"),  # and the time before that
        ("arrived", "i4"),  # the tick of the outside clock at which its last reading came
        ("lag", "i4"),  # ticks by which its own time is behind that clock
        ("closed", "i4"),  # the last tick that has had its main turn
        ("backlog_first", "i4"),  # when the backlog that waits began to come, in its own time, or 0
        ("backlog_last", "i4"),
        ("taken", "f4"),  # readings, fading over a day
        ("unjudged", "f4"),  # those of them that came too late
        ("counted", "i4"),  # when those two last faded
        ("newest", "i4"),  # the last tick with a reading
        ("judged", "i4"),
        ("light", "i4"),  # the last tick with light enough to wake an inverter
        ("bright", "i4"),  # the last tick in strong sun
        ("sunny", "i4"),  # the last tick at which an array showed good sun
        ("dark_since", "i4"),  # the first daytime tick with no power anywhere, or 0
        ("dark_minutes", "i2"),
        ("interval", "i2"),  # minutes between its last two ticks
        ("cadence", "i2"),  # the shorter of its last two intervals
        ("habit", "i2"),  # the longest that it waits for an array, in ticks
        ("disorder", "i2"),  # in replayed history, the furthest that a row has come behind the newest
        ("steady", "u1"),  # whether its readings advance no faster than the clock, as a replay's do
        ("together", "u1"),  # whether most of its arrays were in its last delivery
    ],
    align=True,
)
# One array at the tick being judged: what it measured and what the method made of it. Never stored.
POINT = np.dtype(
    [
        *((name, "f4") for name in MEASURED),
        *((name, "f4") for name in ("rating", "ra", "ra_expected", "expected_w", "share", "ir", "vr")),
        # The witnesses: output as a share of what each expects, and each one's spread.
        *((name, "f4") for name in ("own", "own_spread", "peer", "peer_spread", "spread", "vr_spread")),
        *((name, "f4") for name in CLUES),
        ("brightness", "f4"),  # the light, as the share of nameplate that it should give
        ("raw_vr", "f4"),  # `vr` before the shift that its siblings share is taken out
        ("own_w", "f4"),  # what its model expects, before the profile
        ("level", "f4"),  # its output for its nameplate, over its profile; NaN if it is no reference for its siblings
        ("peers", "f4"),  # their median level
        ("volt", "f4"),  # its voltage over its profile
        ("group_own", "f4"),  # the median of `own` in its group
        ("explained", "f4"),  # the share of its output that its strings' own alarms account for
        ("irradiance", "f4"),  # `poa_global`, where it can be trusted
        ("reference", "i4"),  # the sibling that it was compared with, or -1
        ("minutes", "i4"),  # the time that its row stands for; 0 if it sent none
        ("expected", "u1"),  # whether it sent a row for this turn, or should have
        ("learned", "u1"),  # whether the last refit's results stand for it
        ("model", "u1"),
        ("watched", "u1"),
        ("sunlit", "u1"),  # the sun is high and bright enough that a large loss is no long shadow
        ("doubted", "u1"),  # its power reading is suspect
        ("status", "u1"),
        ("other_plane", "u1"),  # its siblings face another way, by the registry
        ("faulty", "u1"),  # its output shows the fault that stands
        ("limited", "u1"),  # it is clipping or curtailed
    ],
    align=True,
)


class Workspace(NamedTuple):
    """Everything that compiled code reads and writes, each in the fleet's order."""

    plants_without_strings: np.ndarray
    specs: np.ndarray
    models: np.ndarray
    samples: np.ndarray
    profiles: np.ndarray
    states: np.ndarray
    conditions: np.ndarray
    now: np.ndarray
    scratch: np.ndarray
    """Room for one block's values."""


@compiled
def forget(state: Record) -> None:
    """Drop the evidence gathered against an array."""
    state.power_sum = state.voltage_sum = state.weight = state.recovery = state.thaw = state.wobble = 0.0
    state.zero_minutes = state.common_minutes = state.rival_count = state.suspended = 0


class _Block(msgspec.Struct):
    fields: list[tuple[str, str]]
    size: int
    data: bytes

    @classmethod
    def of(cls, records: np.ndarray) -> "_Block":
        raw = np.ascontiguousarray(records).reshape(-1).view(np.uint8)
        return cls(records.dtype.descr, raw.size, pa.compress(raw, "lz4", asbytes=True))  # type: ignore[arg-type]

    def read(self, dtype: np.dtype) -> np.ndarray:
        raw = np.frombuffer(pa.decompress(self.data, self.size, "lz4"), np.uint8).copy()
        if self.fields == dtype.descr:
            return raw.view(dtype)
        stored = raw.view(np.dtype(self.fields))
        records = np.zeros(len(stored), dtype)
        for name in set(dtype.names or ()) & {name for name, _ in self.fields}:
            records[name] = stored[name]
        return records


class _Header(msgspec.Struct):
    format: int


class _Stored(_Header):
    keys: bytes
    plant_ids: bytes
    arrays: _Block
    conditions: _Block
    plants: _Block
    pending: _Block
    alarms: list[OpenAlarm]
    heard: int
    topic_gap: tuple[int, int] = msgspec.field(name="deaf")
    senders: _Block | None = None
    ages: _Block | None = None
    gaps: _Block | None = None


def _moved(records: np.ndarray, old: pa.Array, new: pa.Array) -> np.ndarray:
    positions = pc.index_in(new, old).fill_null(-1).to_numpy()
    moved = np.zeros((len(new), *records.shape[1:]), records.dtype)
    moved[positions >= 0] = records[positions[positions >= 0]]
    return moved


def adopt(conditions: np.ndarray) -> None:
    """Give each condition that stands the alarm of one episode, for a state that knows of no other."""
    for alarm, episode in (("held", "kind"), ("held_cause", "cause"), ("held_call", "call"), ("began", "since")):
        conditions[alarm] = conditions[episode]
    conditions["episodes"] = np.maximum(conditions["episodes"], 1)


def _widened(flat: np.ndarray, arrays: int, least: int) -> np.ndarray:
    """A row for each array. Columns that an earlier release did not have start at zero."""
    rows = flat.reshape(arrays, len(flat) // max(arrays, 1))
    if rows.shape[1] >= least:
        return rows
    return np.concatenate([rows, np.zeros((arrays, least - rows.shape[1]), rows.dtype)], axis=1)


@dataclass
class State:
    """The state of some plants: a shard in the stream, a part of the fleet in the backtest."""

    keys: pa.Array = field(default_factory=lambda: pa.array([], pa.string()))
    plant_ids: pa.Array = field(default_factory=lambda: pa.array([], pa.string()))
    arrays: np.ndarray = field(default_factory=lambda: np.zeros(0, ARRAY_STATE))
    conditions: np.ndarray = field(default_factory=lambda: np.zeros((0, CHANNELS), CONDITION))
    plants: np.ndarray = field(default_factory=lambda: np.zeros(0, PLANT_STATE))
    senders: np.ndarray = field(default_factory=lambda: np.zeros(0, SENDER))
    ages: np.ndarray = field(default_factory=lambda: np.zeros((0, UPLOADS), np.int16))
    """For each array, the age of each of its last uploads."""
    gaps: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.uint8))
    """For each array, a bit for each recent tick that it passed over."""
    pending: np.ndarray = field(default_factory=lambda: np.zeros(0, QUEUED))
    """Rows that wait for their turn, or stand as witnesses for a sibling's that may still come."""
    alarms: list[OpenAlarm] = field(default_factory=list)
    heard: int = 0
    """The tick of the outside clock at which the topic last carried anything."""
    topic_gap: tuple[int, int] = (0, 0)
    """The last span of ticks in which the whole topic was silent. It counts against no plant."""

    def follow(self, fleet: Fleet) -> None:
        """Take the fleet's order, after arrays were added or regrouped."""
        if self.keys is fleet.keys or self.keys.equals(fleet.keys):
            return
        for name in ("arrays", "conditions", "senders", "ages", "gaps"):
            setattr(self, name, _moved(getattr(self, name), self.keys, fleet.keys))
        self.plants = _moved(self.plants, self.plant_ids, fleet.plant_ids)
        self.pending["array"] = pc.index_in(self.keys, fleet.keys).fill_null(-1).to_numpy()[self.pending["array"]]
        self.pending = self.pending[self.pending["array"] >= 0]
        self.keys, self.plant_ids = fleet.keys, fleet.plant_ids

    def to_bytes(self) -> bytes:
        keys, plant_ids = (pack(pa.table({"id": ids})) for ids in (self.keys, self.plant_ids))
        arrays, conditions, plants, pending = map(_Block.of, (self.arrays, self.conditions, self.plants, self.pending))
        stored = _Stored(
            FORMAT, keys, plant_ids, arrays, conditions, plants, pending, self.alarms, self.heard, self.topic_gap
        )
        stored.senders, stored.ages, stored.gaps = map(_Block.of, (self.senders, self.ages, self.gaps))
        return msgspec.msgpack.encode(stored)

    @classmethod
    def from_bytes(cls, packed: bytes) -> "State":
        if (found := msgspec.msgpack.decode(packed, type=_Header).format) > FORMAT:
            raise PvstreamError(f"The checkpoint's state has format {found}, newer than {FORMAT}: upgrade pvstream")
        stored = msgspec.msgpack.decode(packed, type=_Stored)
        arrays = stored.arrays.read(ARRAY_STATE)
        state = cls(
            keys=unpack(stored.keys)["id"].combine_chunks(),
            plant_ids=unpack(stored.plant_ids)["id"].combine_chunks(),
            arrays=arrays,
            conditions=_widened(stored.conditions.read(CONDITION), len(arrays), CHANNELS),
            plants=stored.plants.read(PLANT_STATE),
            senders=(stored.senders or stored.arrays).read(SENDER),
            ages=_widened(stored.ages.read(np.dtype("i2")) if stored.ages else np.zeros(0, "i2"), len(arrays), UPLOADS),
            gaps=_widened(stored.gaps.read(np.dtype("u1")) if stored.gaps else np.zeros(0, "u1"), len(arrays), 0),
            pending=stored.pending.read(QUEUED),
            alarms=stored.alarms,
            heard=stored.heard,
            topic_gap=stored.topic_gap,
        )
        if found == 1:  # which knew only lockstep. Its open rows are queued again as new ones.
            state.senders["newest"] = state.senders["passed"] = arrays["last"]
            state.plants["lag"] = state.plants["arrived"] - state.plants["newest"]
            adopt(state.conditions)
        return state
