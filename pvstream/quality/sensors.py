"""Irradiance sensors over days and years: against the arrays that they serve, and against each other."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.stats import theilslopes

from pvstream.physics.power import STC_IRRADIANCE, STC_TEMPERATURE, heat_factor
from pvstream.quality.findings import Finding, counted, finding
from pvstream.quality.series import DAY, Series
from pvstream.settings.quality import Quality
from pvstream.stats import steps

_IMPOSSIBLE_RATIO = 2.0  # no array makes twice what its nameplate promises in the light that it is said to get
_BRIGHTEST = 1500
_SEASONAL_SWING = 0.18  # from summer to winter, in power per irradiance where no module temperature is known


def daily(series: Series) -> pd.DataFrame:
    """By day: the brightness, and power per irradiance as a share of the rating, in all light and in good light."""
    power, light = series.values["p_ac"] / series.rating, series.values["poa_global"] / STC_IRRADIANCE
    module = np.nan_to_num(series.values["temp_module"], nan=STC_TEMPERATURE)  # an estimate would lean on the sensor
    warmth = heat_factor(module, np.nan, np.nan, series.array.gamma_pdc or np.nan)
    days = series.from_noon(series.stamps)[0]
    making, good = (power > 0.1) & (light >= 0), (power > 0.05) & (light > 0.4)
    ratio = power / np.maximum(light, 1e-4)
    frame = pd.DataFrame({"ratio": np.where(making, ratio, np.nan), "steady": np.where(good, ratio / warmth, np.nan)})
    by_day = frame.groupby(days)
    bright = pd.Series(np.where(light > 0.005, 1000 * light, np.nan)).groupby(days).quantile(0.9)
    return by_day.median().where(by_day.count() >= 3).assign(bright=bright).astype(np.float32)


def _noons(days: pd.Index) -> np.ndarray:
    return days.to_numpy() * DAY + DAY // 2


def dark_days(days: pd.DataFrame) -> pd.Index:
    return days.index[days["ratio"] > _IMPOSSIBLE_RATIO]


def own_faults(days: pd.DataFrame) -> Iterator[Finding]:
    if len(dark := dark_days(days)):
        share = 0.9 / days["ratio"][dark].median()
        reads = "nothing, or is in kW/m²," if share < 0.003 else f"about {share:.0%} of what the power implies"
        yield finding(
            "sensor", "poa_global", _noons(dark), f"the irradiance sensor reads {reads} on {counted(len(dark), 'day')}"
        )
    if len(high := days.index[days["bright"] > _BRIGHTEST]):
        said = f"the irradiance sensor reads over {_BRIGHTEST} W/m² for hours on {counted(len(high), 'day')}"
        yield finding("sensor", "poa_global", _noons(high), said)


def drift(levels: pd.Series, least: float) -> float | None:
    """The yearly rise of a daily level, if it is beyond doubt: year on year, or else by more than seasons explain."""
    levels = np.log(levels[levels > 0])
    yearly = (levels.set_axis(levels.index - 365) - levels).dropna()
    if len(yearly) >= 90:
        return float(yearly.median()) if yearly.median() > least and yearly.quantile(0.25) > 0 else None
    if len(levels) < 45:
        return None
    levels = levels.iloc[:: 1 + len(levels) // 400]
    slope, _, low, _ = theilslopes(levels, levels.index)
    span = np.ptp(levels.index)
    return float(365 * slope) if low * span > 0.04 + _SEASONAL_SWING * np.sin(np.pi * min(span / 365, 0.5)) else None


def _changes(arrays: Sequence[pd.DataFrame], settings: Quality) -> Iterator[Finding]:
    """Arrays do not gain with age, nor change all at once, so what they share is their sensor's doing."""
    steady = [days["steady"].drop(dark_days(days)) for days in arrays]
    levels = pd.concat([each / each.median() for each in steady if each.notna().any()] or steady, axis=1).sort_index()
    levels = levels[2 * levels.count(axis=1) > levels.shape[1]].median(axis=1)
    for day, change in (found := steps(levels, settings.step)):
        who = (
            "on its sensor's arrays together: suspect the sensor"
            if len(arrays) > 2
            else "and stays: the sensor or the array changed"
        )
        yield finding(
            "step", "poa_global", _noons(pd.Index([day])), f"power per irradiance changes by {change - 1:+.0%} {who}"
        )
        levels[levels.index >= day] /= change
    if (rise := drift(levels, settings.drift_per_year)) and len(found) < 3:
        said = f"power per irradiance rises by {rise:.1%} a year: the sensor is fading or dirty"
        yield finding("drift", "poa_global", _noons(levels.index), said)


def shared_faults(groups: Mapping[str, Sequence[pd.DataFrame]], settings: Quality) -> dict[str, list[Finding]]:
    """For each of a plant's sensors, from the `daily` figures of the arrays on it."""
    found = {name: list(_changes(arrays, settings)) for name, arrays in groups.items()}
    bright = pd.DataFrame(
        {name: pd.concat([d["bright"] for d in own], axis=1).max(axis=1) for name, own in groups.items()}
    )
    voters = bright[(bright.count(axis=1) > 2) & (bright.median(axis=1) > 200)]
    for name, shares in voters.div(voters.median(axis=1), axis=0).items():
        if len(lost := shares[(shares < 0.45) | (shares > 1.8)]) > 2:  # wide, as they may face different ways
            days = counted(len(lost), "day")
            said = f"the plant's other sensors outvote its own on {days}: it reads {lost.median():.0%} of them"
            found[name].append(finding("sensor", "poa_global", _noons(lost.index), said))
    return found
