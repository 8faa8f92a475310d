"""Which columns name the plant and the array, and what a file's array is called where none does."""

import os
import re
from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from pvstream.importers.header import Column, stamps_of
from pvstream.importers.names import quantity_of, read_name
from pvstream.importers.sample import series_names
from pvstream.importers.sources import Source
from pvstream.physics.energy import HOUR
from pvstream.sheets.stamps import NO_TIME
from pvstream.sheets.units import unit_named

_MOST_LOOKED_AT, _MOST_FILES, _MOST_ROWS = 60, 200, 400_000
_COUNTING_SHARE = 0.9
_LEAST_ROWS = 3
_MANY_REPEATS, _FEW_REPEATS = 0.3, 0.1  # the share of rows whose time and ids an earlier row has
_DIFFERING_SHARE = 0.7
_DATES_AND_COPIES = r"(?<!\d)(19|20)\d\d([-_. ]?\d\d){0,5}(?!\d)|(?<!\d)\d\d([-_.]\d\d){1,2}[-_.](19|20)\d\d|\(\d+\)"


def _names(column: Column, what: str) -> bool:
    name = column.name
    return what in name.tags and not name.unknown and not name.index and not name.device and "other" not in name.tags


def _may_be_ids(texts: pd.Series) -> bool:
    """Not measurements, and not a column of units."""
    units = all(unit_named(text) and text.lower().endswith(("w", "wh")) for text in set(texts))
    return not units and not texts.str.fullmatch(r"-?\d+[.,]\d{3,}").any()


def _first_rows(sources: Sequence[Source], free: list[int]) -> pd.DataFrame:
    """These columns and the time, from the start of each file, in the rows that measure something: not events."""
    columns, time = sources[0].header.columns, sources[0].header.time
    measures = [n for n, c in enumerate(columns) if quantity_of(c.name, c.unit) not in (None, "status")]
    measures, parts = measures[:_MOST_LOOKED_AT], list[pd.DataFrame]()
    for source in sources[:: 1 + len(sources) // _MOST_FILES]:
        for batch in islice(source.batches([*time, *free, *measures]), 1):
            batch = batch.take(np.arange(min(len(batch), _MOST_ROWS // min(len(sources), _MOST_FILES))))
            texts = pd.DataFrame({n: batch.text(n).to_pandas() for n in free}, index=range(len(batch)))
            texts["time"], texts["file"] = series_names(batch, time), len(parts)
            filled = [batch.text(n).to_numpy(zero_copy_only=False) != "" for n in measures]
            measuring = np.any(filled, axis=0) if np.any(filled) else True
            parts.append(texts[(stamps_of(batch, time).wall(source.order) != NO_TIME) & measuring])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def find_ids(sources: Sequence[Source], taken: set[int]) -> tuple[list[int], list[int]]:
    """The plant's column, if any, and the array's: by their names, or else by what tells rows of one time apart."""
    columns, time = sources[0].header.columns, sources[0].header.time
    free = [n for n, c in enumerate(columns) if n not in (*taken, *time) and not quantity_of(c.name, c.unit)]
    free = [n for n in free if not columns[n].device and not columns[n].unit and "time" not in columns[n].name.tags]
    free = sorted(free, key=lambda n: not columns[n].name.tags & {"device", "plant", "label"})[:_MOST_LOOKED_AT]
    if not free or (texts := _first_rows(sources, free)).empty:
        return [], []
    counts = {n: texts[n].nunique() for n in free if (texts[n] != "").any() and _may_be_ids(texts[n].head(500))}
    if not texts.duplicated(["file", "time"]).any():  # then a column that never repeats in a file counts its rows
        first = texts[texts["file"] == texts["file"].mode()[0]]
        counts = {n: count for n, count in counts.items() if first[n].nunique() < max(3, _COUNTING_SHARE * len(first))}

    def best(options: list[int], own: str) -> list[int]:
        """The one that tells most apart. "Inverter", as a device is called until someone names it, tells nothing."""
        return sorted(
            options, key=lambda n: (columns[n].key.lower() != own, -_lasting(texts[n]), _is_default(texts[n]), n)
        )[:1]

    plant = best([n for n in counts if _names(columns[n], "plant") and not _names(columns[n], "device")], "plant_id")
    array = best([n for n in counts if _names(columns[n], "device") and n not in plant], "array_id")

    def repeats(more: list[int]) -> float:
        return float(texts.duplicated(["file", "time", *plant, *array, *more]).mean())

    if repeats([]) > _MANY_REPEATS:
        few = [n for n in counts if n not in plant + array and 1 < counts[n] <= max(2, len(texts) // 2)]
        array += [n for n in few if repeats([n]) < _FEW_REPEATS][:1]
    return plant, array


def _lasting(ids: pd.Series) -> int:
    """How many ids there are, not counting a stray spelling in a row or two."""
    rows = ids.value_counts()
    return int((rows >= min(_LEAST_ROWS, rows.max())).sum())


def _is_default(ids: pd.Series) -> bool:
    name = read_name(ids.mode()[0])
    return name.tags == {"device"} and not (name.unknown or name.index or name.device)


def _glimpse(source: Source, column: int) -> pd.Series:
    """A file's highest output in each hour that has any."""
    parts, header = [pd.Series(dtype=float)], source.header
    for batch in source.batches([*header.time, column]):
        wall = stamps_of(batch, header.time).wall(source.order)
        values = source.numbers.read(batch.columns[column], header.columns[column].unit, lambda *_: None)
        sound = (wall != NO_TIME) & (values > 0)
        parts.append(pd.Series(values[sound]).groupby(wall[sound] // HOUR).max())
    return pd.concat(parts[1:] or parts).groupby(level=0).max()


def _differ(one: pd.Series, other: pd.Series) -> bool:
    shared = one.index.intersection(other.index)
    return len(shared) > 2 and (~np.isclose(one[shared], other[shared])).mean() > _DIFFERING_SHARE


def name_by_file(sources: Sequence[Source], output: int) -> bool:
    """Files that name no array are of one, unless they give other values for the same hours. Returns if they do."""
    paths = [source.grid.path.resolve() for source in sources]
    root, names = os.path.commonpath([path.parent for path in paths]), []
    for source, path in zip(sources, paths, strict=True):
        parts = [*path.parent.relative_to(root).parts, path.stem if len(set(paths)) > 1 else ""]
        parts.append(source.grid.name.removeprefix(str(source.grid.path)).removeprefix(", sheet "))
        names.append("/".join(filter(None, (re.sub(_DATES_AND_COPIES, "", part).strip(" _-.") for part in parts))))
    if len(set(names)) < 2 or not all(names):
        return False
    seen = pd.Series(dtype=float)
    for source in sources:
        if _differ(own := _glimpse(source, output), seen):
            for each, name in zip(sources, names, strict=True):
                each.array = name
            return True
        seen = own.combine_first(seen) if len(seen) else own
    return False
