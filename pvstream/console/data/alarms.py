"""Every alarm as it now stands, from the table of events.

A fleet's year is millions of events. So the index holds one short row for each alarm, reads only the files that are
new to it, and fetches an alarm's whole events when they are asked for.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.console.data.lake import File, Lake
from pvstream.records.alarm import EVENT_SCHEMA, RESOLVED, Alarm, Event, decode

_APART = "\x1f"  # between the ids in `named`; no id holds a control character
_CODED = ["plant_id", "kind", "severity", "action"]
_OF_THE_FAULT = [*_CODED, "summary", "since", "named", "told"]
_READ = [*_CODED, "alarm_id", "sequence", "type", "time", "since", "summary", "loss_kwh", "array_id", "array_ids"]
_MOST_RECENT = 50_000  # resolved alarms that are sorted again at each change, before they join the past ones


@dataclass(frozen=True)
class Story:
    """One alarm's events, in order."""

    events: list[Event]

    @cached_property
    def standing(self) -> Event:
        """The last that describes the fault, which its resolution does not."""
        return next((event for event in reversed(self.events) if event.type != RESOLVED), self.events[0])

    @property
    def firing(self) -> Event:
        """The first that asked for a person, or else the first."""
        return next((event for event in self.events if event.data.severity != "info"), self.events[0])


@dataclass(frozen=True, slots=True)
class AlarmState:
    id: str
    plant_id: str | None
    kind: str
    severity: str
    summary: str
    action: str
    since: datetime
    time: datetime
    """Of its last event, as is `loss_kwh`."""
    loss_kwh: float | None
    open: bool
    named: list[str]
    """The arrays that it names now, or once resolved, all that it ever named."""
    call: Alarm | None
    """All that its last event says, while it is open and asks for a person."""


def _keys(ids: Sequence[str] | np.ndarray) -> np.ndarray:
    return pd.util.hash_array(np.asarray(ids, object), categorize=False)


def _rows_of(events: pa.Table) -> pa.Table:
    """Each event as if it were its alarm's only one."""
    ids, sequence = events["alarm_id"].combine_chunks().dictionary_encode(), events["sequence"]
    standing = pc.not_equal(events["type"], RESOLVED)
    named = pc.coalesce(events["array_id"], pc.binary_join(events["array_ids"], _APART), "")
    return pa.table(
        {name: events[name] for name in ("alarm_id", "sequence", "time", "since", "summary", "loss_kwh")}
        | {name: events[name].dictionary_encode() for name in _CODED}
        | {"key": _keys(ids.dictionary.to_numpy(zero_copy_only=False))[ids.indices.to_numpy()]}
        | {"open": standing, "told": pc.if_else(standing, sequence, -1), "named": named, "ever_named": named}
        | {"called": pc.not_equal(events["severity"], "info")}
    )


def _folded(rows: pa.Table) -> pa.Table:
    """One row for each alarm. Rows may come in any order, more than once, and already folded."""
    if len(rows) == 0:
        return rows
    rows, keys = rows.combine_chunks(), rows["key"].to_numpy()
    order, by_told = (np.lexsort((rows[name].to_numpy(), keys)) for name in ("sequence", "told"))
    starts = np.flatnonzero(np.append(True, np.diff(keys[order]) != 0))
    stops = np.append(starts[1:], len(rows))
    last, told, ever = order[stops - 1], by_told[stops - 1], rows["ever_named"].chunk(0).dictionary_encode()
    columns = {name: rows[name].take(told if name in _OF_THE_FAULT else last) for name in rows.column_names}
    columns["called"] = np.logical_or.reduceat(rows["called"].to_numpy()[order], starts)
    codes, texts = ever.indices.to_numpy()[order], ever.dictionary.to_pylist()
    changed = np.minimum.reduceat(codes, starts) != np.maximum.reduceat(codes, starts)
    groups = (codes[start:stop] for start, stop in zip(starts[changed], stops[changed], strict=True))
    unions = [_APART.join(sorted({name for n in own for name in _split(texts[n])})) for own in groups]
    columns["ever_named"] = pc.replace_with_mask(columns["ever_named"], pa.array(changed), pa.array(unions, "string"))
    return pa.table(columns, schema=rows.schema)


def _split(named: str) -> list[str]:
    return named.split(_APART) if named else []


def _plain(rows: pa.Table) -> pa.Table:
    """With text for codes, and `named` as AlarmState has it."""
    named = pc.if_else(pc.or_(rows["open"], pc.equal(rows["named"], "")), rows["named"], rows["ever_named"])
    columns = {name: rows[name] for name in ("alarm_id", "summary", "since", "time", "loss_kwh", "open", "called")}
    return pa.table(columns | {name: rows[name].cast("string") for name in _CODED} | {"named": named})


class _Sorted:
    """Alarms, newest first, which can be found by id and by plant without a scan."""

    def __init__(self, rows: pa.Table) -> None:
        order = np.lexsort((rows["key"].to_numpy(), -rows["since"].cast(pa.int64()).to_numpy()))
        self.rows = rows.take(order).combine_chunks()
        self._by_key = np.argsort(keys := self.rows["key"].to_numpy())
        self._keys = keys[self._by_key]
        self._open, self._called = (self.rows[name].to_numpy() for name in ("open", "called"))
        self._codes, self._names = dict[str, np.ndarray](), dict[str, dict[str, int]]()
        for name in ("plant_id", "kind", "severity"):
            column = self.rows[name].combine_chunks()
            self._codes[name] = column.indices.fill_null(-1).to_numpy()
            self._names[name] = {text: code for code, text in enumerate(column.dictionary.to_pylist())}
        self._by_plant = np.argsort(self._codes["plant_id"], kind="stable")
        self._edges = np.searchsorted(self._codes["plant_id"][self._by_plant], range(len(self._names["plant_id"]) + 1))
        self._calls = self._count_calls(slice(None))

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Each key's row, or -1."""
        if len(self._keys) == 0:
            return np.full(len(keys), -1)
        at = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[at] == keys, self._by_key[at], -1)

    def of_plants(self, plant_ids: Iterable[str]) -> np.ndarray:
        codes = (self._names["plant_id"][name] for name in plant_ids if name in self._names["plant_id"])
        parts = (self._by_plant[self._edges[code] : self._edges[code + 1]] for code in codes)
        return np.sort(np.concatenate([self._by_plant[:0], *parts]))

    def where(self, plant_ids: Iterable[str] | None, is_open: bool | None, texts: dict[str, str]) -> np.ndarray:
        rows = slice(None) if plant_ids is None else self.of_plants(plant_ids)
        mask = np.ones(len(self._open[rows]), bool) if is_open is None else self._open[rows] == is_open
        for name, text in texts.items():
            mask &= self._codes[name][rows] == self._names[name].get(text, -2)
        return np.flatnonzero(mask) if isinstance(rows, slice) else rows[mask]

    def _count_calls(self, rows: slice | np.ndarray) -> dict[str, int]:
        counts = np.bincount(self._codes["kind"][rows][self._called[rows]], minlength=len(self._names["kind"]))
        return dict(zip(self._names["kind"], counts.tolist(), strict=True))

    def calls(self, plant_ids: Iterable[str] | None) -> dict[str, int]:
        return self._calls if plant_ids is None else self._count_calls(self.of_plants(plant_ids))


class AlarmIndex:
    """It never changes. `before` is the index of an earlier version of the table, whose work it takes over."""

    def __init__(self, files: list[File], before: "AlarmIndex | None" = None) -> None:
        self._files, nothing = files, _rows_of(EVENT_SCHEMA.empty_table())
        self._file_keys: dict[str, np.ndarray] = {}
        known = before._file_keys if before else {}
        self._size: int = sum(len(known[file.path]) if file.path in known else file.size for file in files)
        if before is None or self._size < before._size:  # events were taken out, as by restoring a backup
            before, known = None, {}
        self._past: _Sorted = before._past if before else _Sorted(nothing)
        parts, new = [before._recent.rows if before else nothing], [file for file in files if file.path not in known]
        for file in new:
            rows = _rows_of(file.read(_READ))
            self._file_keys[file.path], rows = rows["key"].to_numpy(), _folded(rows)
            parts.append(rows.filter(self._past.find(rows["key"].to_numpy()) < 0))  # compaction repeats old events
        self._file_keys |= {file.path: known[file.path] for file in files if file.path in known}
        rows = _folded(pa.concat_tables(parts))
        del parts
        if len(ended := rows.filter(pc.invert(rows["open"]))) > _MOST_RECENT:
            rows = rows.filter(rows["open"])
            self._past = _Sorted(pa.concat_tables([self._past.rows, ended]))
        self._recent: _Sorted = _Sorted(rows)
        self.calls: dict[str, AlarmState] = self._open_calls(rows, new, before.calls if before else {})
        """The open alarms that ask for a person."""

    def _open_calls(self, rows: pa.Table, new: list[File], before: dict[str, AlarmState]) -> dict[str, AlarmState]:
        rows = rows.filter(pc.and_(rows["open"], pc.not_equal(rows["severity"].cast("string"), "info")))
        last = dict(zip(rows["alarm_id"].to_pylist(), rows["sequence"].to_pylist(), strict=True))
        same = {name: old for name, old in before.items() if old.call and old.call.sequence == last.get(name)}
        rows = rows.filter(pa.array([name not in same for name in last], "bool"))
        events = self._events(new, rows["key"].to_numpy())
        said = {e.data.alarm_id: e.data for e in events if e.data.sequence == last.get(e.data.alarm_id)}
        return same | {state.id: state for state in _states(rows, said)}

    def _events(self, files: list[File], keys: np.ndarray) -> Iterator[Event]:
        for file in files:
            own = self._file_keys[file.path]
            found = np.flatnonzero(own == keys[0] if len(keys) == 1 else pd.Series(own).isin(keys))
            yield from map(decode, file.cells("event", found))

    def story(self, alarm_id: str) -> Story:
        events = {event.data.sequence: event for event in self._events(self._files, _keys([alarm_id]))}
        return Story([events[sequence] for sequence in sorted(events)])

    def states(self, alarm_ids: Collection[str]) -> dict[str, AlarmState]:
        """Of those ids that are alarms'."""
        found = {name: self.calls[name] for name in alarm_ids if name in self.calls}
        if len(keys := _keys([name for name in alarm_ids if name not in found])):
            for part in (self._past, self._recent):
                if len(rows := (rows := part.find(keys))[rows >= 0]):
                    found |= {state.id: state for state in _states(part.rows.take(rows), {})}
        return found

    def of_plant(self, plant_id: str) -> pd.DataFrame:
        """By id, newest first: `called`, which is whether it ever asked for a person, and most of AlarmState."""
        parts = [_plain(part.rows.take(part.of_plants([plant_id]))) for part in (self._recent, self._past)]
        return pa.concat_tables(parts).sort_by([("since", "descending")]).to_pandas().set_index("alarm_id")

    def newest(
        self, count: int, plant_ids: Collection[str] | None, is_open: bool | None, texts: dict[str, str]
    ) -> tuple[list[str], int]:
        """The ids of the first `count` that match, and how many do. `texts` may give a kind and a severity."""
        found = [(part.rows, part.where(plant_ids, is_open, texts)) for part in (self._recent, self._past)]
        first = pa.concat_tables(table.select(["alarm_id", "since"]).take(rows[:count]) for table, rows in found)
        ids = first.sort_by([("since", "descending")])["alarm_id"][:count].to_pylist()
        return ids, sum(len(rows) for _, rows in found)

    def calls_by_kind(self, plant_ids: Collection[str] | None) -> dict[str, int]:
        """How many alarms have ever asked for a person."""
        past, recent = self._past.calls(plant_ids), self._recent.calls(plant_ids)
        return {kind: n for kind in sorted(past | recent) if (n := past.get(kind, 0) + recent.get(kind, 0))}


def _states(rows: pa.Table, said: dict[str, Alarm]) -> Iterator[AlarmState]:
    for row in _plain(rows).drop_columns("called").to_pylist():
        name, named = row.pop("alarm_id"), _split(row.pop("named"))
        yield AlarmState(id=name, named=named, call=said.get(name), **row)


def named_by(alarms: pd.DataFrame) -> set[str]:
    return {name for named in alarms.named.unique() for name in _split(named)}


def naming(alarms: pd.DataFrame, array_ids: set[str]) -> pd.DataFrame:
    """Those of one plant's alarms that are about one of these arrays, or about all."""
    wanted = [named for named in alarms.named.unique() if not named or not array_ids.isdisjoint(_split(named))]
    return alarms[alarms.named.isin(wanted)]


def alarm_index(lake: Lake) -> AlarmIndex:
    def build() -> AlarmIndex:
        return AlarmIndex(lake.files("alarms"), lake.last("alarm index"))

    return lake.derived("alarm index", ["alarms"], build, may_lag=True)
