"""What the daily job keeps of a plant from one night to the next."""

import zlib
from datetime import date

import msgspec
from msgspec import Struct

from pvstream.analysis.expected import Expectation
from pvstream.analysis.replay import Replay
from pvstream.detection.backtest import since
from pvstream.detection.state import State
from pvstream.errors import PvstreamError
from pvstream.models.model import Models
from pvstream.records.alarm import decode, encode
from pvstream.records.fleet import Fleet
from pvstream.records.schema import pack, unpack
from pvstream.records.time import TICKS_PER_DAY

FORMAT = 1
_ALARM_DAYS = 180  # for which a resolved alarm is kept


class Block(Struct):
    """The detector and the expected-output models of up to 200 arrays."""

    state: bytes
    models: bytes
    valid_from: int
    judged_to: int
    events: list[bytes]
    learned: list[Expectation]

    @classmethod
    def of(cls, replay: Replay, learned: list[Expectation], fleet: Fleet, method: str) -> "Block":
        events = [encode(event) for event in since(replay.events, replay.judged_to - _ALARM_DAYS * TICKS_PER_DAY)]
        models = pack(replay.models.to_table(fleet, method))
        return cls(replay.state.to_bytes(), models, replay.models.valid_from, replay.judged_to, events, learned)

    def replay(self, fleet: Fleet) -> Replay:
        models = Models.from_table(unpack(self.models), fleet, self.valid_from)
        return Replay(models, State.from_bytes(self.state), [decode(event) for event in self.events], self.judged_to)


class _Header(Struct):
    format: int


class Memory(Struct):
    format: int = FORMAT
    born: date | None = None
    """The day of the plant's first reading."""
    last: date | None = None
    stop: int = 0
    """The tick at which the day `last` ends."""
    arrays: list[str] = []
    counts: dict[int, int] = {}
    """By UTC day since 1970, the plant's readings before `stop`. A change means that the day was backfilled."""
    totals: dict[int, int] = {}
    """And the whole fleet's. A day on which that has not changed need not be counted again."""
    blocks: list[Block] = []

    def to_bytes(self) -> bytes:
        return zlib.compress(msgspec.msgpack.encode(self), 1)

    @classmethod
    def from_bytes(cls, packed: bytes | None) -> "Memory":
        """A memory that is missing or damaged is an empty one, so the plant's days are all done again."""
        try:
            raw = zlib.decompress(packed or b"")
            if (found := msgspec.msgpack.decode(raw, type=_Header).format) > FORMAT:
                raise PvstreamError(f"Its stored analysis has format {found}, newer than {FORMAT}: upgrade pvstream")
            return msgspec.msgpack.decode(raw, type=cls)
        except (zlib.error, msgspec.DecodeError):
            return cls()
