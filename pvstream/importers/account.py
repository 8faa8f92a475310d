"""What was understood of each kind of table, for the user to check."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from pvstream.importers.extract import Extractor
from pvstream.importers.names import quantity_of
from pvstream.importers.plan import Plan
from pvstream.quality.voting import VOTED
from pvstream.sheets.grid import TextGrid

_OFTEN = 0.1


def some(names: Sequence[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _moment(micros: float) -> str:
    return str(np.datetime64(int(micros), "us").astype("datetime64[m]")).replace("T", " ")


def _pace(spans: Counter[int]) -> str:
    if not spans:
        return ""
    seconds = sorted(spans)
    usual = seconds[int(np.searchsorted(np.cumsum([spans[s] for s in seconds]), spans.total() / 2))]
    every = f", every {usual} s" if usual < 55 else f", every {round(usual / 60)} min"
    return every + (", averaged to 5 min" if usual < 240 else "")


def _columns(plan: Plan) -> Iterator[str]:
    fields = defaultdict(list)
    for key, use in plan.table.columns.items():
        fields[use.field, use.unit].append((key, use.array))
    for (field, unit), columns in fields.items():
        if field:
            keys, arrays = [key for key, _ in columns], {array for _, array in columns}
            how = "by vote" if field in VOTED else "joined" if field in ("time", "array_id") else "combined"
            notes = [f"for {len(arrays)} arrays"] * (len(arrays) > 1) + [how] * (len(keys) > len(arrays))
            yield f"  {field:16}{unit:7}{some(keys, 2)}" + (f" ({', '.join(notes)})" if notes else "")
    idle = [c for c in plan.sources[0].header.columns if not plan.table.columns[c.key].field]
    if idle := sorted(idle, key=lambda column: quantity_of(column.name, column.unit) not in ("power", "light")):
        yield f"  {'not used':23}{some([column.key for column in idle], 6)}"


def understood(reader: Extractor, spans: Counter[int], repeats: int, misshapen: int) -> Iterator[str]:
    plan, each = reader.plan, reader.arrays_per_row
    forms = dict.fromkeys(source.grid.form for source in plan.sources)
    yield f"{some([source.grid.name for source in plan.sources])} ({'; '.join(forms)})"
    yield from _columns(plan)
    yield f"  {'zone':23}{some(sorted(reader.zones)) or 'as each time says'}"
    if reader.kept:
        yield f"  {'span':23}{_moment(reader.first)} to {_moment(reader.last)} UTC{_pace(spans)}"
    kept = (reader.kept - repeats) // each
    aside = reader.rows + misshapen - kept
    yield f"  {'rows':23}{kept:,} kept, {aside:,} set aside" + (f" ({repeats // each:,} as repeats)" if repeats else "")
    yield from (f"  {note}" for note in plan.notes)
    if reader.refolded:
        yield f"  The hour that the clocks repeat is placed by the order of its {reader.refolded // each:,} rows."


def outvoted(sensor: str, share: float) -> list[str]:
    said = f"{sensor} disagrees with its fellow sensors in {min(share, 1):.0%} of its readings, and is left out there"
    return [f"{said}. If it faces another way, drop it with --column 'NAME='."] if share > _OFTEN else []


def doubts(reader: Extractor) -> Iterator[str]:
    plan = reader.plan
    keys, name = list(plan.table.columns), plan.sources[0].grid.name
    yield from (f"{name}: {warning}" for warning in plan.warnings)
    for n, lost in reader.outvoted.items():
        yield from outvoted(f"{name}: {keys[n]}", lost / max(1, reader.votes[n]))
    for grid in [s.grid for s in plan.sources if isinstance(s.grid, TextGrid) and s.grid.doubtful_word][:1]:
        reading = f"is read as {grid.encoding}, which gives {grid.doubtful_word!r}"
        yield f"{grid.name} is not in UTF-8 and {reading}. If that is wrong, pass --encoding."
