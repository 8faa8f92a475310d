"""The array-ratio model of Hsu et al.: equations 1 and 2, and Algorithm 1."""

import math

import numpy as np

from pvstream.compiled import Record, compiled
from pvstream.flags.screen import LIMITS
from pvstream.models.model import FEW_DAYS, FEW_POINTS, FITTED, IMPLAUSIBLE, NARROW, POOR_FIT
from pvstream.models.robust import quantile
from pvstream.physics.power import array_ratio
from pvstream.records.time import TICKS_PER_DAY

_BRIGHTEST = LIMITS["poa_global"][1]
_LOOK_BACK = 3  # ticks within which the previous reading must lie for a change to count as abrupt


@compiled
def expected_ratio(model: Record, poa_global: float, reach: float) -> float:
    """Equation 2. Up to `reach` W/m² outside the fitted range it holds the edge's value; further out it is NaN."""
    if not model.irradiance_min - reach <= poa_global <= model.irradiance_max + reach:
        return np.nan
    r = min(max(poa_global, model.irradiance_min), model.irradiance_max)
    return model.w0 + model.w1 * r + model.w2 * r * r


@compiled
def steady_points(power: np.ndarray, light: np.ndarray, start: int, stop: int, rules: Record) -> np.ndarray:
    """Steps 1 and 2: the columns in good, steady light. An array at zero shows nothing of its normal output."""
    columns, least, most_change = np.empty(stop - start, np.int64), rules.min_irradiance, rules.abrupt_change
    count, previous, before = 0, start - _LOOK_BACK - 1, np.float32(0)
    for column in range(start, stop):
        now = light[np.uintp(column)]
        if math.isnan(now):
            continue
        if now >= least and power[np.uintp(column)] > 0:
            columns[np.uintp(count)] = column
            count += not ((column - previous <= _LOOK_BACK) & (abs(now - before) > most_change))
        previous, before = column, now
    return columns[:count]


@compiled
def middle_quartiles(light: np.ndarray, ratio: np.ndarray, width: float) -> np.ndarray:
    """Step 4: true for the points in the second and third quartile of their band of irradiance."""
    bands, starts = np.empty(len(light), np.uint32), np.zeros(int(_BRIGHTEST / width) + 3, np.uint32)
    for i in range(len(light)):
        bands[i] = np.int32(light[i] / width)
    sizes, places = starts[1:], np.empty(len(light), np.uint32)
    for i, band in enumerate(bands):
        places[i] = sizes[band]
        sizes[band] += 1
    for n in range(1, len(starts)):
        starts[n] += starts[n - 1]
    banded = np.empty(len(light))
    for i, band in enumerate(bands):
        banded[starts[band] + places[i]] = ratio[i]
    low, high = np.empty(len(starts)), np.empty(len(starts))
    for n in range(len(starts) - 1):
        values = banded[starts[n] : starts[n + 1]]
        low[n], high[n] = quantile(values, len(values), 0.25), quantile(values, len(values), 0.75)
    kept = np.empty(len(light), np.bool_)
    for i, band in enumerate(bands):
        kept[i] = (low[band] <= ratio[i]) & (ratio[i] <= high[band])
    return kept


@compiled
def _regress(light: np.ndarray, ratio: np.ndarray, model: Record) -> None:
    """Step 5: least squares in centred irradiance, which keeps the normal equations well conditioned."""
    centre = (model.irradiance_min + model.irradiance_max) / 2.0
    n = x1 = x2 = x3 = x4 = y0 = y1 = y2 = 0.0
    for i in range(len(light)):
        x, y = light[i] - centre, ratio[i]
        n, x1, x2, x3, x4 = n + 1, x1 + x, x2 + x * x, x3 + x * x * x, x4 + x * x * x * x
        y0, y1, y2 = y0 + y, y1 + x * y, y2 + x * x * y
    s11, s12, s22 = x2 - x1 * x1 / n, x3 - x1 * x2 / n, x4 - x2 * x2 / n
    t1, t2 = y1 - x1 * y0 / n, y2 - x2 * y0 / n
    b, c = (t1 * s22 - t2 * s12) / (s11 * s22 - s12 * s12), (t2 * s11 - t1 * s12) / (s11 * s22 - s12 * s12)
    a = (y0 - b * x1 - c * x2) / n
    model.w0, model.w1, model.w2 = a - b * centre + c * centre * centre, b - 2 * c * centre, c
    squares = 0.0
    for i in range(len(light)):
        squares += (ratio[i] - (model.w0 + model.w1 * light[i] + model.w2 * light[i] * light[i])) ** 2
    model.error = math.sqrt(squares / n)


@compiled
def fit_ratio(power: np.ndarray, light: np.ndarray, columns: np.ndarray, model: Record, rules: Record) -> int:
    """Steps 3 to 5 on the given columns, into `model`. Returns FITTED, or why the data cannot carry a fit."""
    irradiance, ratio = np.empty(len(columns)), np.empty(len(columns))
    days, day_ends = 0, -1
    for i, column in enumerate(columns):
        irradiance[i], ratio[i] = light[column], array_ratio(power[column], light[column], model.pdc0)
        if column > day_ends:
            days, day_ends = days + 1, column + TICKS_PER_DAY * 3 // 4
    if days < rules.min_days:
        return FEW_DAYS
    count, least, most = 0, np.inf, -np.inf
    for i, kept in enumerate(middle_quartiles(irradiance, ratio, rules.band_width)):
        irradiance[np.uintp(count)], ratio[np.uintp(count)] = irradiance[i], ratio[i]
        count += kept
    for value in irradiance[:count]:
        least, most = min(least, value), max(most, value)
    model.samples, model.irradiance_min, model.irradiance_max = count, least, most
    if model.samples < rules.min_samples:
        return FEW_POINTS
    if model.irradiance_max - model.irradiance_min < rules.min_span:
        return NARROW
    _regress(irradiance[:count], ratio[:count], model)
    middle = expected_ratio(model, (model.irradiance_min + model.irradiance_max) / 2.0, 0.0)
    if not rules.min_ratio <= middle <= rules.max_ratio:
        return IMPLAUSIBLE
    return FITTED if model.error <= rules.max_error * middle else POOR_FIT
