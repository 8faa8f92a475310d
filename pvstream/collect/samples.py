"""What devices say between two readings, and the reading that is made from it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from pvstream.flags.screen import limits_of, register_codes
from pvstream.records.time import TICK_SECONDS

WEATHER = ("poa_global", "temp_module", "temp_air", "rain")
_LATEST = ("energy_total", "status")

Values = dict[str, Any]


class Origin(NamedTuple):
    """With no `array`, a weather station. With an `inverter`, one of that inverter's inputs or strings."""

    plant: str
    group: str = ""
    array: str = ""
    inverter: str = ""

    def input(self, name: str) -> "Origin":
        return self._replace(array=f"{self.array}/{name}", inverter=self.inverter or self.array)


class Sample(NamedTuple):
    origin: Origin
    field: str
    value: float | str
    time: float | None = None
    """Seconds since 1970, if the device has a clock of its own."""


def is_measured(field: str, value: float | str) -> bool:
    """One register code would spoil a whole mean, and the detector could no longer tell."""
    if isinstance(value, str):
        return bool(value)
    low, high = limits_of(field)
    return math.isfinite(value) and low <= value <= high and not register_codes(field, np.array([value]))[0]


def _summary(field: str, tick: int, samples: Sequence[Sample]) -> float | str:
    if field in _LATEST:
        return min(samples, key=lambda sample: abs((sample.time or 0) - tick * TICK_SECONDS)).value
    numbers = [float(sample.value) for sample in samples]
    return round(sum(numbers) if field == "rain" else fmean(numbers), 3)


def averaged(samples: Iterable[Sample], tick: int) -> dict[Origin, Values]:
    """Means, but the sum of rain, and the counter and status that are nearest to the tick. As in an import."""
    series: dict[Origin, dict[str, list[Sample]]] = defaultdict(lambda: defaultdict(list))
    for sample in samples:
        series[sample.origin][sample.field].append(sample)
    return {
        origin: {field: _summary(field, tick, own) for field, own in fields.items()}
        for origin, fields in series.items()
    }


def _dc_of(inputs: Sequence[Values]) -> Values:
    """Voltages are weighted by current, so that voltage × current stays the DC power."""
    amps = [one["i_dc"] for one in inputs]
    if not all("v_dc" in one for one in inputs):
        return {"i_dc": round(sum(amps), 3)}
    weights = [max(one, 0) for one in amps] if max(amps) > 0 else None
    return {"i_dc": round(sum(amps), 3), "v_dc": round(fmean([one["v_dc"] for one in inputs], weights), 3)}


def completed(means: Mapping[Origin, Values], in_use: Set[Origin], with_inputs: bool) -> dict[Origin, Values]:
    """One plant's readings at one tick. An inverter gets what it lacks from its inputs and its weather station."""
    stations = {origin.group: values for origin, values in means.items() if not origin.array}
    inputs: dict[str, list[Origin]] = defaultdict(list)
    for origin in sorted({*in_use, *(one for one, values in means.items() if one.inverter and "i_dc" in values)}):
        inputs[origin.inverter].append(origin)
    readings = {}
    for origin, values in means.items():
        if origin.inverter:
            if with_inputs and origin in in_use and len(inputs[origin.inverter]) > 1:
                readings[origin] = values
        elif origin.array:
            own = [means.get(one, {}) for one in inputs[origin.array]]
            whole = own and all("i_dc" in one for one in own)  # a sum that lacks an input would look like a lost string
            weather = stations.get("", {}) | stations.get(origin.group, {})
            readings[origin] = weather | (_dc_of(own) if whole else {}) | values
    return readings
