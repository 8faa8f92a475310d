"""Checks of single readings: limits and units first, then the five steps of Livera et al. (2022), section 2.2."""

import numpy as np
import pandas as pd

from pvstream.flags import power as flags
from pvstream.flags.screen import limits_of, register_codes
from pvstream.physics.energy import HOUR, joined
from pvstream.physics.power import TYPICAL_RATIO
from pvstream.quality.findings import finding
from pvstream.quality.series import Series
from pvstream.settings.quality import Quality
from pvstream.stats import quantile, runs, within

# All ours. What the detector flags too is defined in pvstream.flags; these are for what only a whole record shows.
_LEAST_PEAK, _MOST_PEAK = 0.15, 1.5  # a good day's peak over pdc0, beyond which one of the two is wrong
_MOST_DRAW = 0.1  # share of the rating that an inverter may draw
_AC_OVER_DC = (0.75, 1.1)  # the range of an inverter's efficiency, as two meters may show it
_LONGEST_CLIPPING_HOURS = 9
_FROZEN_TEMPERATURE_HOURS = 24
_LEAP = 0.35  # share of the rating, away and back within two readings
_OUTER_FENCE = 3  # interquartile ranges; Tukey
_OFF_CURVE = 0.25  # share of the usual power, which a reading beyond the fence must also be off by


def _limits(series: Series) -> None:
    for name, values in series.values.items():
        series.flag(
            "code",
            name,
            register_codes(name, values, series.array.pdc0 or np.nan),
            f"{name} is a register's code, such as {{low}}, in {{n}}",
        )
        low, high = limits_of(name)
        series.flag(
            "impossible", name, (values < low) | (values > high), f"{name} is from {{low}} to {{high}} in {{n}}"
        )


def _usual_peak(series: Series) -> tuple[float, np.ndarray]:
    """The power of a good day, of the scale that most days have; and for each reading, its day's."""
    days, power = series.from_noon(series.stamps)[0], pd.Series(series.values["p_ac"])
    own, peaks = (
        power.groupby(days).transform("max").to_numpy(),
        power[power > 0].groupby(days[power > 0]).quantile(0.97),
    )
    if peaks.empty:
        return np.nan, own
    near = peaks[peaks < flags.UNIT_STEP * peaks.quantile(0.5, "higher")]
    return float(near.quantile(0.9)), own


def _from_dc(series: Series) -> np.ndarray:
    """The AC power that the DC side implies, by the array's usual ratio."""
    power, dc = series.values["p_ac"], series.values["v_dc"] * series.values["i_dc"]
    running = (dc > flags.STANDBY * series.rating) & (power > 0)
    return dc * quantile(power[running] / dc[running])


def _units(series: Series) -> None:
    power, dc = series.values["p_ac"], series.values["v_dc"] * series.values["i_dc"]
    (usual, day_peak), pdc0 = _usual_peak(series), series.array.pdc0
    series.rating = pdc0 or usual / TYPICAL_RATIO
    if pdc0 and not _LEAST_PEAK < usual / pdc0 < _MOST_PEAK and not np.isnan(usual):
        said = f"p_ac peaks at {usual:,.0f} W on good days, against a pdc0 of {pdc0:,.0f} W: check both and their units"
        series.findings.append(finding("nameplate", "p_ac", series.stamps[power > 0], said))
        peaks = day_peak[day_peak > 0]
        partly_right = np.median(peaks) < flags.MOST_OUTPUT * pdc0 or usual > 100 * pdc0 > peaks.min() > 0.05 * pdc0
        series.rating = pdc0 if usual < pdc0 or partly_right else usual / TYPICAL_RATIO
    large = flags.is_in_milliwatts(power, dc, series.rating)
    series.flag("unit", "p_ac", large, "p_ac is about 1000 times too large in {n}: W were taken for kW, or mW for W")
    days = series.from_noon(series.stamps)[0]
    faint = (day_peak > series.rating / 5000) & (day_peak < series.rating / 600) & ~(dc >= 0)
    if faint.any():
        faint &= pd.Series(power).groupby(days).transform("nunique").to_numpy() > 12  # a day's curve, not a standby
    small = (faint & (power > 0)) | flags.is_in_kilowatts(power, dc, series.rating)
    starts, stops = runs(small)
    small = within(starts[stops - starts > 2], stops[stops - starts > 2], len(small))
    series.flag("unit", "p_ac", small, "p_ac is about 1000 times too small in {n}: it is likely in kW there")
    from_dc = np.where(np.diff(power, prepend=np.nan) == 0, np.nan, _from_dc(series))  # a still value is judged later
    beyond = flags.is_too_high(power, from_dc, series.values["poa_global"], series.rating)
    beyond |= power < -_MOST_DRAW * series.rating
    series.flag("impossible", "p_ac", beyond, "p_ac is from {low} to {high} W in {n}, which the array cannot make")


def _ac_dc(series: Series) -> None:
    ac, dc = series.values["p_ac"], series.values["v_dc"] * series.values["i_dc"]
    slack = 0.05 * series.rating
    apart = (ac > _AC_OVER_DC[1] * dc + slack) | (ac < _AC_OVER_DC[0] * dc - slack)
    series.flag("ac_dc", "p_ac", apart, "p_ac does not fit DC voltage × current in {n}", invalid=False)


def _lasting(series: Series, same: np.ndarray, hours: float, least: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and last row of each long run of pairs of neighbours that are `same`."""
    first, last = runs(same & joined(series.stamps))
    long = (series.stamps[last] - series.stamps[first] >= hours * HOUR) & (last - first >= least)
    return first[long], last[long]


def _is_ceiling(series: Series, from_dc: np.ndarray, first: int, last: int) -> bool:
    """Whether a spell of one value is a limit: a known one, one that the DC side follows, or the top of the day."""
    spell, stamps, rating = slice(first, last + 1), series.stamps, series.rating
    power, limit, light = (series.values[name][spell] for name in ("p_ac", "p_limit", "poa_global"))
    minutes, elevation = (stamps[spell] - stamps[first]) / HOUR * 60, np.where(series.night[spell], -90, np.nan)
    if flags.is_frozen(power, minutes, from_dc[spell], light, elevation, rating).any():
        return False
    limited = flags.is_limited(power, limit, series.array.pac0 or np.nan, rating)
    followed = np.ptp(from_dc[spell]) > 0 and not flags.lags_dc(power, from_dc[spell], rating).any()
    around = slice(*np.searchsorted(stamps, [stamps[first] - HOUR // 2, stamps[last] + HOUR // 2]))
    left = flags.leaves_ceiling(series.values["p_ac"][around], power[0]).any()
    top = power[0] > flags.LOWEST_CLIPPING * rating and not left and minutes[-1] < _LONGEST_CLIPPING_HOURS * 60
    return bool(limited.mean() > 0.5 or followed or top)


def _constant(series: Series, settings: Quality) -> None:
    floors = {"p_ac": flags.STANDBY * series.rating, "poa_global": 30, "temp_module": -np.inf, "temp_air": -np.inf}
    for name, floor in floors.items():
        values, slow = series.values[name], name.startswith("temp")
        hours = _FROZEN_TEMPERATURE_HOURS if slow else settings.frozen_minutes / 60
        first, last = _lasting(series, (np.diff(values) == 0) & (values[1:] > floor), hours, 3)
        if name == "p_ac":
            from_dc = _from_dc(series)
            real = np.array([_is_ceiling(series, from_dc, *run) for run in zip(first, last, strict=True)], bool)
            first, last = first[~real], last[~real]
        series.flag("frozen", name, within(first + 1, last + 1, len(values)), f"{name} repeats one value in {{n}}")
        if not slow:
            slopes = np.diff(values)
            straight = np.append(False, np.isclose(slopes[1:], slopes[:-1], 1e-3, 0) & (slopes[1:] != 0))[: len(slopes)]
            first, last = _lasting(series, straight, 1.5 * hours, 5)
            said = f"{name} lies on a straight line in {{n}}, as if its source had filled a gap"
            series.flag("interpolated", name, within(first, last, len(values)), said, invalid=False)


def _night(series: Series) -> None:
    for name, floor in (("p_ac", 0.03 * series.rating), ("poa_global", 50)):
        series.flag(
            "night", name, series.night & (series.values[name] > floor), f"{name} is up to {{high}} at night in {{n}}"
        )


def _isolated(series: Series) -> None:
    """A leap away and back that the irradiance does not share. Without irradiance, only on a calm curve."""
    steps = np.pad(np.where(joined(series.stamps), np.diff(series.values["p_ac"]), np.nan), 2, constant_values=np.nan)
    earlier, into, out_of, later = steps[:-3], steps[1:-2], steps[2:-1], steps[3:]
    leap = np.where(into * out_of < 0, np.minimum(abs(into), abs(out_of)), np.nan)
    sky = abs(np.diff(series.values["poa_global"], 2, prepend=np.nan, append=np.nan)) / 2000 * series.rating
    alone = np.where(np.isnan(sky), np.maximum(abs(earlier), abs(later)) < 0.4 * leap, sky < 0.25 * leap)
    found = alone & (leap > _LEAP * series.rating)
    series.flag("outlier", "p_ac", found, "p_ac leaps away and straight back in {n}", invalid=False)


def _curve(series: Series) -> None:
    """Tukey's fences, on power per irradiance against the usual for that much light."""
    power, light = series.values["p_ac"], series.values["poa_global"]
    rows = np.flatnonzero((light > 200) & (power > 0.01 * series.rating))
    if len(rows) >= 50:
        shares, bands, far = power[rows] / light[rows], np.minimum(light[rows] // 200, 5), np.zeros(len(power), bool)
        for band in np.unique(bands):
            shares[bands == band] /= np.median(shares[bands == band])
        low, high = np.quantile(shares, [0.25, 0.75])
        fenced = np.maximum(low - shares, shares - high) > _OUTER_FENCE * (high - low)
        far[rows] = fenced & (abs(shares - 1) > _OFF_CURVE)
        said = "p_ac is far off its usual curve against irradiance in {n}: shade, a fault or the sensor"
        series.flag("curve", "p_ac", far, said, invalid=False)


def screen_series(series: Series) -> None:
    """What must go before anything else can be judged. It also gives the series its rating."""
    _limits(series)
    _units(series)


def cleanse(series: Series, settings: Quality) -> None:
    _ac_dc(series)
    _constant(series, settings)
    _night(series)
    _isolated(series)
    _curve(series)
