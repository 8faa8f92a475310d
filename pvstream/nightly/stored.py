"""An area's memory as rows of the `nights` table: one for each array that the nightly clock judges."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np
import pyarrow as pa

from pvstream.detection.book import OpenAlarm
from pvstream.errors import PvstreamError
from pvstream.models.model import version_of
from pvstream.nightly.areas import NEAREST
from pvstream.nightly.hearing import LEARNED, NORMAL
from pvstream.nightly.losses import Loss
from pvstream.nightly.watch import Watch
from pvstream.records.alarm import Event, encode

FORMAT = 1
NIGHTS = pa.schema(
    [
        ("version", pa.int64()),  # the night's as-of time, as YYYYMMDDhhmm
        ("plant_id", pa.string()),
        ("array_id", pa.string()),  # null on a row that holds an event, and nothing else
        ("witness", pa.string()),  # null if nothing can judge the array
        ("note", pa.string()),
        ("memory", pa.binary()),
        ("event", pa.string()),
    ]
)


class _Kept(msgspec.Struct):
    normal: bytes
    loss: Loss | None
    alarms: list[OpenAlarm]
    """Those of which this array is the first member."""
    format: int


def remembered(
    watch: Watch, as_of: int, notes: Mapping[int, tuple[str | None, str | None]], events: Sequence[Event]
) -> pa.Table:
    """`notes` are by position in the area's `own`. The events are stored with the memory that follows from them."""
    memory, led = watch.memory, defaultdict(list)
    for alarm in (alarm for alarms in memory.alarms.values() for alarm in alarms):
        led[alarm.plant_id, min(alarm.members)].append(alarm)
    rows: list[dict[str, object]] = [
        {"plant_id": event.data.plant_id, "event": encode(event).decode()} for event in events
    ]
    learned = np.flatnonzero(np.any([memory.normals[name] for name in (*LEARNED, "relearn_from")], axis=0))
    for array in sorted({*notes, *learned.tolist()}):
        plant_id, array_id = (ids[watch.area.own[array]] for ids in (watch.plant_ids, watch.array_ids))
        kept = _Kept(memory.normals[array].tobytes(), memory.losses.get(array), led[plant_id, array_id], FORMAT)
        witness, note = notes.get(array, (None, None))
        said = {"witness": witness, "note": note, "memory": msgspec.msgpack.encode(kept)}
        rows.append({"plant_id": plant_id, "array_id": array_id, **said})
    return pa.Table.from_pylist([row | {"version": version_of(as_of)} for row in rows], NIGHTS)


def trusted_neighbours(memory: bytes, max_spread: float) -> list[int]:
    """The codes of the arrays of other plants that track the one whose `memory` this is, the best first."""
    normal = np.frombuffer(msgspec.msgpack.decode(memory, type=_Kept).normal, NORMAL)[0]
    spread = normal["pairs"]["spread"][:NEAREST]
    return normal["codes"][np.argsort(spread)[: (spread < max_spread).sum()]].tolist()


def recall(watch: Watch, memories: Sequence[bytes | None]) -> None:
    """`memories` are those of the area's `own` arrays, from the night before."""
    for array, packed in enumerate(memories):
        if packed is not None:
            kept = msgspec.msgpack.decode(packed, type=_Kept)
            if kept.format > FORMAT:
                raise PvstreamError(f"The nights table has format {kept.format}, newer than {FORMAT}: upgrade pvstream")
            watch.memory.normals[array] = np.frombuffer(kept.normal, NORMAL)[0]
            if kept.loss:
                watch.memory.losses[array] = kept.loss
            for alarm in kept.alarms:
                watch.memory.alarms.setdefault(alarm.plant_id, []).append(alarm)
    for alarms in watch.memory.alarms.values():
        alarms.sort(key=lambda alarm: alarm.opened)
