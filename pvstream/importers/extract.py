"""A file's rows as readings of arrays, by its plan: in UTC and in our units, but still at the file's own pace."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.errors import InputError
from pvstream.flags.screen import register_codes
from pvstream.importers.advice import Doubt, Flag
from pvstream.importers.combine import combine
from pvstream.importers.header import stamps_of
from pvstream.importers.mapping import MEASURES, WEATHER, Use
from pvstream.importers.plan import Plan
from pvstream.importers.sources import Source
from pvstream.importers.strings import STRING_SCHEMA, Input
from pvstream.importers.target import Target
from pvstream.records.reading import micros
from pvstream.sheets.grid import Batch, as_ids
from pvstream.sheets.problems import Problems
from pvstream.sheets.stamps import NO_TIME, Stamps
from pvstream.sheets.zones import Localizer
from pvstream.store.files import UNNAMED, unnamed, unreadable

_YES = pa.array(["1", "1.0", "true", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "si", "sí"])
_DECIMALS = [Flag("decimal", "point"), Flag("decimal", "comma")]
_FIXED_CLOCK = "pass its offset, such as --timezone UTC+1"


def _tidy(ids: pa.Array) -> pa.Array:
    """Accents in one form, and 7 for the 7.0 that a column of numbers makes of it."""
    coded = as_ids(ids).dictionary_encode()
    return pc.replace_substring_regex(pc.utf8_normalize(coded.dictionary, "NFC"), r"^(\d+)\.0$", r"\1").take(
        coded.indices
    )


class Extractor:
    """Reads the files of one plan, and counts what it finds."""

    def __init__(self, plan: Plan, target: Target, problems: Problems) -> None:
        self.plan, self._target, self._problems = plan, target, problems
        self._uses = list(plan.table.columns.values())
        self._arrays: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for n in plan.columns(*MEASURES, "status"):
            if self._uses[n].field != "p_total":
                self._arrays[self._uses[n].array][self._uses[n].field].append(n)
        own = any(name and set(fields) - set(WEATHER) for name, fields in self._arrays.items())
        self._shared = self._arrays.pop("", {}) if own and set(self._arrays[""]) <= set(WEATHER) else {}
        self._strings = plan.strings if target.options.strings else {}
        self.rows = self.kept = self.refolded = 0
        self.first, self.last = np.inf, -np.inf
        self.zones: set[str] = set()
        self.votes: Counter[int] = Counter()
        self.outvoted: Counter[int] = Counter()

    def _complain(self, source: Source, lines: np.ndarray, kind: str, row: int, reason: str, count: int = 1) -> None:
        where = f"{source.grid.name}, {source.grid.row_word} {lines[row]}"
        self._problems.add(f"{where}: {reason}", (self.plan.sources[0].grid.name, kind), count)

    def _values(self, source: Source, batch: Batch, n: int, use: Use) -> np.ndarray:
        column = source.header.columns[n]

        def complain(row: int, reason: str, count: int) -> None:
            if "thousands" in reason:
                where = f"{source.grid.name}, {source.grid.row_word} {batch.lines[row]}"
                raise Doubt(f"{where}: {column.key} {reason}", _DECIMALS, "")
            self._complain(
                source, batch.lines, f"{use.field}?", row, f"{column.key} is taken as missing: {reason}", count
            )

        unit = use.scale()
        values = source.numbers.read(batch.columns[n], unit, complain)
        if (codes := np.flatnonzero(register_codes(use.field, values))).size:
            reason = f"{column.key} is taken as missing: {values[codes[0]]:.10g} is a register's code for no value"
            self._complain(source, batch.lines, f"{use.field} code", codes[0], reason, len(codes))
            values[codes] = np.nan
        return unit.convert(values) if unit else values

    def _fields(self, source: Source, batch: Batch, columns: dict[str, list[int]], series: np.ndarray) -> dict:
        values = {
            name: np.array([self._values(source, batch, n, self._uses[n]) for n in at])
            for name, at in columns.items()
            if name != "status"
        }
        fields, outvoted = combine(values, series)
        for name, lost in outvoted.items():
            self.votes.update(dict(zip(columns[name], (values[name] > 0).sum(axis=1).tolist(), strict=True)))
            self.outvoted.update(dict(zip(columns[name], lost.sum(axis=1).tolist(), strict=True)))
        found = {name: pa.array(numbers, from_pandas=True) for name, numbers in fields.items()}
        for n in columns.get("status", [])[:1]:
            found["status"] = pc.if_else(pc.is_in(batch.text(n), pa.array(["", "-"])), None, batch.text(n))
        return found

    def _set_aside(self, source: Source, batch: Batch, stamps: Stamps) -> None:
        """Rows without a time, and those that the file marks as filled in."""
        names, time = [name.casefold() for name in source.header.names], source.header.time
        bad = np.flatnonzero(stamps.wall(source.order) == NO_TIME)
        cells = {n: batch.take(bad[:1000]).text(n).to_pylist() for n in batch.columns} if bad.size else {}
        repeated = np.zeros(len(bad), bool)
        for row in range(min(len(bad), 1000)):
            texts = {n: column[row].casefold() for n, column in cells.items()}
            repeated[row] = all(text == names[n] for n, text in texts.items())
            if not repeated[row] and any(texts[n] and texts[n] in names for n in time):
                where = f"{source.grid.name}, {source.grid.row_word} {batch.lines[bad[row]]}"
                raise InputError(f"{where} begins a table with other columns: save each table as a file of its own")
        if (bad := bad[~repeated]).size:
            stamp = " ".join(batch.text(n)[bad[0]].as_py() for n in time)
            self._complain(
                source, batch.lines, "time", bad[0], f"{unreadable(stamp)}, so the row is left out", len(bad)
            )
        for n in self.plan.columns("filled"):
            if (made_up := np.flatnonzero(pc.is_in(pc.utf8_lower(batch.text(n)), _YES).to_numpy(False))).size:
                reason = f"{source.header.columns[n].key} marks it as filled in, so the row is left out"
                self._complain(source, batch.lines, "filled", made_up[0], reason, len(made_up))
                stamps.forget(made_up)

    def _ids(self, source: Source, batch: Batch, stamps: Stamps) -> pa.Table:
        """The rows of the batch once for each array that stands side by side in it."""
        written = {}
        for field in ("plant_id", "array_id"):
            if parts := [_tidy(batch.columns[n]) for n in self.plan.columns(field)]:
                written[field] = column = pc.binary_join_element_wise(*parts, "/")
                if (bad := np.flatnonzero(unnamed(pa.table({"plant_id": column, "array_id": column})))).size:
                    self._complain(source, batch.lines, "id", bad[0], UNNAMED, len(bad))
                    stamps.forget(bad)
        device, row = np.divmod(np.arange(len(self._arrays) * len(batch)), len(batch))
        arrays = pa.array([name or source.array for name in self._arrays]).take(device)
        if "array_id" in written:
            own = written["array_id"].take(row)
            arrays = pc.binary_join_element_wise(own, arrays, "/") if any(self._arrays) else own
        plants = written["plant_id"].take(row) if "plant_id" in written else pa.repeat("", len(row))
        return pa.table({"plant_id": plants, "array_id": arrays})

    def _table(self, source: Source, batch: Batch, localizer: Localizer) -> Iterator[pa.Table]:
        stamps = stamps_of(batch, source.header.time)
        self._set_aside(source, batch, stamps)
        self.rows += len(batch)
        ids, sound = self._ids(source, batch, stamps), stamps.wall(source.order) != NO_TIME
        if not sound.all():
            ids = ids.filter(np.tile(sound, len(self._arrays)))
            batch, stamps = batch.take(np.flatnonzero(sound)), stamps.take(np.flatnonzero(sound))
        if not len(batch):
            return
        ids, again = self._target.identify(ids, self.plan.is_weather), np.tile(np.arange(len(batch)), len(self._arrays))
        zones = pa.repeat(self.plan.zone, len(ids)) if self.plan.zone else ids["zone"].combine_chunks()
        if (used := pc.unique(zones.filter(local := np.isnan(stamps.offset[again])))).null_count:
            stamp = batch.text(source.header.time[0])[int(again[local.argmax()])].as_py()
            advice = "pass --timezone with the plant's, such as Europe/Berlin, or UTC"
            raise InputError(f"{source.grid.name} has times with no zone, such as {stamp!r}: {advice}")
        self.zones |= set(used.to_pylist())
        source.numbers.learn(batch.columns[n] for n in self.plan.columns(*MEASURES))
        series = ids["series"].to_numpy()[: len(batch)]
        shared = self._fields(source, batch, self._shared, series)
        parts = [pa.table(shared | self._fields(source, batch, columns, series)) for columns in self._arrays.values()]
        rows = pa.concat_tables(parts, promote_options="default").combine_chunks()
        rows = rows.append_column("plant_id", ids["plant_id"]).append_column("array_id", ids["array_id"])
        if self._strings:
            rows = rows.append_column("strings", self._string_values(source, batch))
        yield localizer.place(rows, stamps.take(again), source.order, zones, batch.lines[again])

    def _string_values(self, source: Source, batch: Batch) -> pa.Array:
        """For each row of each array, a list of its strings' readings. So they share their inverter's time and id."""

        def readings(each: Input) -> pa.Table:
            values = {use.field: self._values(source, batch, n, use) for n, use in each.uses.items()}
            if "p_dc" in values:
                power, volts = values.pop("p_dc"), values["v_dc"]
                values["i_dc"] = np.round(np.divide(power, volts, np.where(power == 0, 0, np.nan), where=volts > 0), 4)
            columns = [
                pa.array(values.get(name, np.full(len(batch), np.nan)), from_pandas=True)
                for name in STRING_SCHEMA.names[1:]
            ]
            return pa.table([pa.repeat(each.name, len(batch)), *columns], schema=STRING_SCHEMA)

        lists = []
        for inputs in (self._strings.get(array, []) for array in self._arrays):
            table = pa.concat_tables([STRING_SCHEMA.empty_table(), *map(readings, inputs)])
            by_row = table.take(np.arange(len(table)).reshape(len(inputs), len(batch)).T.ravel())
            values = pa.StructArray.from_arrays(
                [column.combine_chunks() for column in by_row.columns], by_row.column_names
            )
            lists.append(pa.ListArray.from_arrays(np.arange(len(batch) + 1, dtype=np.int32) * len(inputs), values))
        return pa.concat_arrays(lists)

    def read(self, source: Source, advance: Callable[[float], None]) -> Iterator[pa.Table]:
        localizer = Localizer(source.grid.name, source.grid.row_word, self._problems, _FIXED_CLOCK)
        wanted = [n for n, use in enumerate(self._uses) if use.field and use.field != "p_total"]
        wanted += [n for inputs in self._strings.values() for each in inputs for n in each.uses]
        batches = source.batches(wanted, self._problems, advance)
        tables = chain.from_iterable(self._table(source, batch, localizer) for batch in batches)
        for table in filter(len, chain(tables, localizer.finish())):
            times = micros(table)
            self.first, self.last = min(self.first, times.min()), max(self.last, times.max())
            self.kept += len(table)
            yield table
        self.refolded += localizer.settled
        if doubt := source.numbers.doubt(source.grid):
            raise Doubt(
                f"{source.grid.name}: {doubt!r} could hold a decimal mark or a thousands separator", _DECIMALS, ""
            )

    @property
    def arrays_per_row(self) -> int:
        return len(self._arrays)
