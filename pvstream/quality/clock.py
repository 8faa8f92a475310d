"""A logger's clock against the sun: the middle of each day's light should be at solar noon."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pvlib.solarposition import declination_spencer71, equation_of_time_spencer71

from pvstream.physics.energy import HOUR
from pvstream.quality.findings import Finding, counted, finding, moment
from pvstream.quality.series import DAY, Series
from pvstream.stats import runs

_WRONG_ZONE_HOURS = 3  # no zone's clocks are further from the sun, but for China's far west
_MOST_SPELLS = 6


def _middles(series: Series, lit: np.ndarray) -> pd.Series:
    """By day, the minutes from `series.noon` to the middle of the light, in mean solar time. Whole days only."""
    days, hours = series.from_noon(series.stamps[lit])
    days, starts, counts = np.unique(days, return_index=True, return_counts=True)
    dawn, dusk, day_of_year = hours[starts], hours[starts + counts - 1], days % 365.2425 + 1
    usual = pd.Series(length := dusk - dawn).rolling(21, min_periods=1, center=True).quantile(0.75).to_numpy()
    if series.array.latitude is not None:
        slant = np.tan(np.radians(series.array.latitude)) * np.tan(declination_spencer71(day_of_year))
        usual = np.maximum(usual, 0.8 * 24 / np.pi * np.arccos(np.clip(-slant, -1, 1)))
    whole = (length > 0.92 * usual) & (length < 1.15 * usual) & (length > 4) & (length < 21)
    return pd.Series((30 * (dawn + dusk) + equation_of_time_spencer71(day_of_year))[whole], days[whole])


def _amount(minutes: float) -> str:
    hours = round(abs(minutes) / 30) / 2
    return f"about {hours:g} h {'late' if minutes > 0 else 'early'}"


def shifts(series: Series, least_minutes: float) -> Iterator[Finding]:
    by_light = _middles(series, series.values["poa_global"] > 20)
    by_power = _middles(series, series.values["p_ac"] > 0.005 * series.rating)
    middles = by_light if 2 * len(by_light) >= len(by_power) else by_power
    if middles.empty:
        return
    stamps, name = middles.index.to_numpy() * DAY + series.noon, "poa_global" if middles is by_light else "p_ac"
    if len(apart := (by_light - by_power).dropna()) and abs(apart.median()) >= least_minutes:
        said = f"irradiance runs {_amount(apart.median())} beside the power: their clocks or zones differ"
        yield finding("clock", "poa_global", apart.index.to_numpy() * DAY + series.noon, said)
    if series.array.longitude is not None:
        off = (middles + series.noon / 60e6 + 4 * series.array.longitude) % 1440 - 720
    else:
        off = middles - middles.quantile(0.5, "lower")
        if series.array.timezone:
            noon = moment(stamps[0] + middles.median() * HOUR / 60).astimezone(ZoneInfo(series.array.timezone))
            if abs(noon.hour + noon.minute / 60 - 12.5) > _WRONG_ZONE_HOURS:
                said = (
                    f"the middle of the day falls at {noon:%H:%M} in {series.array.timezone}: the zone is likely wrong"
                )
                yield finding("clock", name, stamps, said)
    smooth, spells = off.rolling(7, min_periods=1, center=True).median().to_numpy(), []
    for sign in (1, -1):
        for start, stop in zip(*runs(sign * smooth >= least_minutes / 2), strict=True):
            minutes = off.iloc[start:stop].median()
            if abs(minutes) >= least_minutes and stop - start >= min(4, len(off)):
                against = "the sun" if series.array.longitude is not None else "its other days"
                said = f"daylight comes {_amount(minutes)} against {against} on {counted(stop - start, 'day')}"
                spells.append(
                    finding("clock", name, stamps[start:stop], f"{said}: check the clock, its zone and summer time")
                )
    yield from sorted(sorted(spells, key=lambda spell: -spell.count)[:_MOST_SPELLS], key=lambda spell: spell.first)
