"""An import's result against physics. Each check looks at most of an array's readings, so that a real fault or a few
bad rows pass, and a misread column, unit or zone does not."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from pvstream.importers.regular import numbers
from pvstream.importers.sample import STEADY_SCATTER, counted, peak, ratio, takes_turns
from pvstream.physics.energy import power_kwh
from pvstream.quality.series import DAY, Series
from pvstream.records.array import Array
from pvstream.records.reading import micros

_MOST_OF_NAMEPLATE = 1.5  # cold, bifacial modules under the edge of a cloud stay below it
_MOST_WATTS = 3e9  # with no nameplate: about the largest plants that there are
_MOST_DAILY_KWH_PER_KWP = 15  # a two-axis tracker on a clear midsummer day makes about 12
_USUAL_PEAK_OF_NAMEPLATE = (0.5, 1.2)
_COUNTER_FACTOR = 1.6  # half of an array gives 2 and one phase 3, while losses and sampling give under 1.2
_LEAST_COUNTER_STEPS = 20
_AC_OF_DC = (0.8, 1.1)  # what an inverter gives, with room for its meters
_LEAST_AC_OF_DC = 0.5
_MOST_INPUTS = 40  # a file may hold the voltage and current of only one of them
_NIGHT_OF_DAY = 0.2  # the mean power by night over that by day. A house's load gives 0.5, and a zone 5 h off about 0.2.
_LEAST_READINGS = 12
_SPIKE_OF_PEAK = 2
_LEAST_NIGHT_SHARE = 0.15  # of the readings, where a logger sleeps at night


@dataclass(frozen=True)
class _Witness:
    """What another measurement says of the power."""

    confirms: bool = False
    objection: str = ""


def _nameplate(series: Series) -> Iterator[str]:
    power, pdc0 = series.values["p_ac"], series.array.pdc0
    days = series.from_noon(series.stamps)[0]
    making = (power > 0) & ~series.night
    top = pd.Series(power[making]).groupby(days[making]).quantile(0.9).median()
    daily = pd.Series(power_kwh(series.stamps, power)[making]).groupby(days[making]).sum().median()
    if not pdc0 and top > _MOST_WATTS:
        yield f"it peaks at {top / 1e6:,.0f} MW, more than any plant makes. Check the power's unit"
    elif pdc0 and top > _MOST_OF_NAMEPLATE * pdc0:
        yield f"it peaks at {top:,.0f} W on a usual day, on a nameplate of {pdc0:,.0f} W. Check both and their units"
    elif pdc0 and (specific := 1000 * daily / pdc0) > _MOST_DAILY_KWH_PER_KWP:
        said = f"it makes {specific:,.0f} kWh per kWp on a usual day, and no sky gives over {_MOST_DAILY_KWH_PER_KWP}"
        yield f"{said}. Check the nameplate, and that the column is the array's power"


def _repeats(power: np.ndarray) -> np.ndarray:
    """These may be a frozen logger's, which is the detector's to name."""
    return (np.diff(power, prepend=np.nan) == 0) & (power > 0)


def _night(series: Series) -> Iterator[str]:
    power, placed = series.values["p_ac"], series.array.latitude is not None
    held = ~np.isnan(power)
    made = np.where(_repeats(power), 0, np.maximum(power, 0))
    night, day = made[held & series.night], made[held & ~series.night]
    if (night > 0).sum() < _LEAST_READINGS or (not placed and np.ptp(series.stamps) < 1.9 * DAY):
        return
    if night.sum() / max(len(night), _LEAST_NIGHT_SHARE * held.sum()) > _NIGHT_OF_DAY * day.sum() / max(1, len(day)):
        when = f"makes {night.sum() / (night.sum() + day.sum()):.0%} of its energy at night"
        zone = "the zone and the position, and " if placed else ""
        yield f"it {when}. Check {zone}that the column is the array's own output: not a load, a battery or a counter"


def _by_counter(series: Series) -> _Witness:
    power, counter = series.values["p_ac"], series.values["energy_total"]
    power = np.where(_repeats(power), np.nan, power)
    gained, summed = counted(series.stamps, counter, power / 1000)
    if not gained or not summed or (np.diff(counter[~np.isnan(counter + power)]) > 0).sum() < _LEAST_COUNTER_STEPS:
        return _Witness()
    if 1 / _COUNTER_FACTOR < gained / summed < _COUNTER_FACTOR:
        return _Witness(confirms=True)
    return _Witness(objection=f"its power adds up to {summed:,.1f} kWh while its counter gains {gained:,.1f}")


def _by_volt_amps(series: Series) -> _Witness:
    power, direct = series.values["p_ac"], series.values["v_dc"] * series.values["i_dc"]
    if ((power > 0) & (direct > 0)).sum() < _LEAST_READINGS:
        return _Witness()
    share, scatter = ratio(power, direct)
    if share > _MOST_INPUTS or (share < _LEAST_AC_OF_DC and scatter < STEADY_SCATTER):
        return _Witness(objection=f"its power is {share:,.3g} times DC voltage × current, where about 0.97 is right")
    return _Witness(confirms=_AC_OF_DC[0] < share < _AC_OF_DC[1])


def _witnesses(series: Series, source: str) -> Iterator[str]:
    """Where a third measurement bears out the power, the one that objects is wrong, and the quality report says so."""
    usual = peak(series.values["p_ac"]) / (series.array.pdc0 or np.nan)
    heard = [_Witness(confirms=_USUAL_PEAK_OF_NAMEPLATE[0] < usual < _USUAL_PEAK_OF_NAMEPLATE[1])]
    heard += [ask(series) for field, ask in (("energy_total", _by_counter), ("i_dc", _by_volt_amps)) if field != source]
    if not any(witness.confirms for witness in heard):
        advice = "Check both columns and their units, and correct or drop the wrong one with --column"
        yield from (f"{witness.objection}. {advice}" for witness in heard if witness.objection)


def impossibility(rows: pa.Table, array: Array, source: str) -> str | None:
    """Why these cannot be one array's readings. `source` is the field that its power came from."""
    values = {name: numbers(rows, name) for name in ("p_ac", "energy_total", "v_dc", "i_dc", "poa_global")}
    if not (values["p_ac"] > 0).any():
        return None
    if takes_turns(values["p_ac"]) or takes_turns(values["energy_total"], least_step=0):
        return "its readings take turns between two levels, as if two arrays had one id. Give each its own with --array"
    values["p_ac"] = np.where(values["p_ac"] > _SPIKE_OF_PEAK * peak(values["p_ac"]), np.nan, values["p_ac"])
    series = Series(array, micros(rows), values)
    return next(iter([*_nameplate(series), *_night(series), *_witnesses(series, source)]), None)
