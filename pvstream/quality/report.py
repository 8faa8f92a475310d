"""The quality of one array's readings, and of a plant's sensors."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.physics.energy import power_kwh
from pvstream.quality.cleansing import cleanse, screen_series
from pvstream.quality.clock import shifts
from pvstream.quality.coverage import Daylight, against_counter, filled_power
from pvstream.quality.findings import ArrayQuality, counted, finding, moment
from pvstream.quality.sensors import daily, dark_days, own_faults, shared_faults
from pvstream.quality.series import DAY, Series
from pvstream.records.array import Array
from pvstream.records.reading import NUMBERS, micros
from pvstream.records.schema import TIME
from pvstream.records.time import tick_of, tick_of_micros
from pvstream.settings.quality import Quality

CLEANSED_SCHEMA = pa.schema(
    [
        ("time", TIME),
        *((name, pa.string()) for name in ("plant_id", "array_id")),
        *((name, pa.float64()) for name in (*NUMBERS, "p_ac_filled")),
        ("flags", pa.string()),
    ]
)
"""A filled value has a column of its own, which is no field of a reading. So no detector or fit can take it in."""


Keep = Callable[[pa.Table], None]
"""Takes an array's cleansed readings."""


@dataclass
class Assessed:
    array: Array
    report: ArrayQuality
    days: pd.DataFrame
    """What `judge_sensors` needs of it."""


def _series(readings: pa.Table, array: Array) -> Series:
    stamps = micros(readings)
    order = np.argsort(stamps, kind="stable")
    again = np.diff(stamps[order], prepend=0) == 0
    have = {name: readings[name].to_numpy()[order] for name in NUMBERS if name in readings.column_names}
    values = {name: have[name][~again] if name in have else np.full((~again).sum(), np.nan) for name in NUMBERS}
    series = Series(array, stamps[order][~again], values)
    if again.any():
        other = again & np.any([abs(column - np.roll(column, 1)) > 0 for column in have.values()] or [False], axis=0)
        said = (
            f"{counted(again.sum(), 'row')} repeat a time, {other.sum():,} of them with other values; the first counts"
        )
        series.findings.append(finding("duplicate", "time", stamps[order][again], said))
    return series


def _cleansed(series: Series, stamps: np.ndarray, filled: np.ndarray) -> pa.Table:
    flags = pd.Series("", series.stamps)
    for check, rows in series.flags.items():
        flags[rows] += f"{check} "
    frame = pd.DataFrame(series.values | {"flags": flags}, series.stamps)
    frame = frame.join(pd.Series(filled, stamps, name="p_ac_filled"), how="outer")
    frame["flags"] = (frame["flags"].fillna("") + np.where(frame["p_ac_filled"].notna(), "filled", "")).str.strip()
    frame = frame.assign(time=frame.index, plant_id=series.array.plant_id, array_id=series.array.array_id)
    return pa.table(
        [pa.array(frame[field.name], from_pandas=True).cast(field.type) for field in CLEANSED_SCHEMA],
        schema=CLEANSED_SCHEMA,
    )


def assess(
    readings: pa.Table, array: Array, settings: Quality, span: tuple[int, int] | None = None, keep: Keep | None = None
) -> Assessed:
    """`readings` are the array's own, at least one. `span` is the ticks in which it should have had some."""
    series = _series(readings, array)
    stamps, report = series.stamps, ArrayQuality(array.plant_id, array.array_id, len(readings))
    screen_series(series)
    clock = list(shifts(series, settings.clock_minutes))
    days = daily(series)
    dark = np.isin(series.from_noon(stamps)[0], dark_days(days)) & ~np.isnan(series.values["poa_global"])
    series.values["poa_global"][dark], series.flags["sensor"] = np.nan, dark
    for spell in clock:  # the clock is wrong there, not the values
        series.night &= (stamps < spell.first.timestamp() * 1e6 - DAY) | (stamps > spell.last.timestamp() * 1e6 + DAY)
    cleanse(series, settings)

    first, stop = span or (tick_of_micros(stamps[0]), tick_of_micros(stamps[-1]) + 1)
    daylight = Daylight(series, first, min(stop, tick_of(array.retired)) if array.retired else stop)
    report.first, report.last = moment(stamps[0]), moment(stamps[-1])
    report.interval_minutes = round(float(np.median(np.diff(stamps))) / 60e6, 2) if len(stamps) > 1 else None
    report.availability, report.irradiance_availability = map(daylight.availability, ("p_ac", "poa_global"))
    if report.availability is not None:
        report.energy_kwh = float(np.nansum(power_kwh(stamps, series.values["p_ac"])))
    *filled, report.filled_kwh = filled_power(series, settings.fill_minutes)
    report.counter_kwh = against_counter(series, report.energy_kwh, settings.counter_tolerance)
    report.good = float(1 - np.any(list(series.flags.values()), axis=0).mean())
    report.findings = [
        *daylight.gaps("p_ac"),
        *daylight.gaps("poa_global"),
        *series.findings,
        *clock,
        *own_faults(days),
    ]
    if keep:
        keep(_cleansed(series, *filled))
    return Assessed(array, report, days)


def judge_sensors(plant: Sequence[Assessed], settings: Quality) -> None:
    """Add to the reports of one plant's arrays what only their sensors' long record, side by side, can show."""
    groups = defaultdict(list)
    for each in (each for each in plant if each.days["bright"].notna().any()):
        groups[each.array.group or ""].append(each)
    for name, findings in shared_faults(
        {name: [e.days for e in own] for name, own in groups.items()}, settings
    ).items():
        for each in groups[name]:
            each.report.findings += findings
