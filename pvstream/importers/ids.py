"""Which columns name the plant and the array, and what a file's array is called where none does."""

import os
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pvstream.importers.header import Column, stamps_of
from pvstream.importers.names import quantity_of
from pvstream.importers.sample import series_names
from pvstream.importers.sources import Source
from pvstream.quality.energy import HOUR
from pvstream.sheets.stamps import NO_TIME
from pvstream.sheets.units import unit_named

_MOST_LOOKED_AT = 60
_DATES_AND_COPIES = r"(?<!\d)(19|20)\d\d([-_. ]?\d\d){0,5}(?!\d)|(?<!\d)\d\d([-_.]\d\d){1,2}[-_.](19|20)\d\d|\(\d+\)"


def _names(column: Column, what: str) -> bool:
    name = column.name
    return what in name.tags and not name.unknown and not name.index and not name.device and "other" not in name.tags


def _may_be_ids(texts: pd.Series) -> bool:
    """Not measurements, and not a column of units."""
    units = all(unit_named(text) and text.lower().endswith(("w", "wh")) for text in set(texts))
    return not units and not texts.str.fullmatch(r"-?\d+[.,]\d{3,}").any()


def find_ids(source: Source, taken: set[int]) -> tuple[list[int], list[int]]:
    """The plant's column, if any, and the array's: by their names, or else by what tells rows of one time apart."""
    columns, time = source.header.columns, source.header.time
    free = [n for n, c in enumerate(columns) if n not in (*taken, *time) and not quantity_of(c.name, c.unit)]
    free = [n for n in free if not columns[n].device and not columns[n].unit and "time" not in columns[n].name.tags]
    free = sorted(free, key=lambda n: not columns[n].name.tags & {"device", "plant", "label"})[:_MOST_LOOKED_AT]
    if (batch := next(source.batches([*time, *free]), None)) is None:
        return [], []
    texts = pd.DataFrame({n: batch.text(n).to_pandas() for n in free}, index=range(len(batch)))
    texts["time"] = series_names(batch, time)
    texts = texts[stamps_of(batch, time).wall(source.order) != NO_TIME]
    counts = {n: texts[n].nunique() for n in free if (texts[n] != "").any() and _may_be_ids(texts[n].head(500))}
    if not texts["time"].duplicated().any():  # then a column that never repeats counts the rows
        counts = {n: count for n, count in counts.items() if count < max(3, 0.9 * len(texts))}

    def best(options: list[int], own: str) -> list[int]:
        return sorted(options, key=lambda n: (columns[n].key.lower() != own, -counts[n], n))[:1]

    plant = best([n for n in counts if _names(columns[n], "plant") and not _names(columns[n], "device")], "plant_id")
    array = best([n for n in counts if _names(columns[n], "device") and n not in plant], "array_id")

    def repeats(more: list[int]) -> float:
        return float(texts.duplicated(["time", *plant, *array, *more]).mean())

    if repeats([]) > 0.3:
        few = [n for n in counts if n not in plant + array and 1 < counts[n] <= max(2, len(texts) // 2)]
        array += [n for n in few if repeats([n]) < 0.1][:1]
    return plant, array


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
    return len(shared) > 2 and (~np.isclose(one[shared], other[shared])).mean() > 0.7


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
