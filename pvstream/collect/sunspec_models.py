"""What the SunSpec information models say, as the fields of a reading."""

import re
from collections.abc import Iterator, Sequence
from statistics import fmean, median

from sunspec2.device import Group

from pvstream.collect.samples import Origin, Sample, is_measured

COMMON = 1
_INVERTERS = (101, 102, 103, 111, 112, 113, 701)
_RATINGS = {121: "WMax", 702: "WMax", 120: "WRtg"}
_CONTROLS = {123: "WMaxLim_Ena", 704: "WMaxLimPctEna"}
_INPUTS = (160, 714)
_COMBINERS = (401, 402, 403, 404)
_WEATHER = {302: {"POAI": "poa_global"}, 303: {"TmpBOM": "temp_module"}, 307: {"TmpAmb": "temp_air"}}
_WEATHER[308] = _WEATHER[303] | _WEATHER[307]
USED = {COMMON, *_INVERTERS, *_RATINGS, *_CONTROLS, *_INPUTS, *_COMBINERS, *_WEATHER}

# For each field, the points that may hold it, best first.
_POINTS = {
    "p_ac": ("W",),
    "i_ac": ("A",),
    "v_dc": ("DCV",),
    "i_dc": ("DCA",),
    "temp_inverter": ("TmpSnk", "TmpCab", "TmpTrns", "TmpOt"),
}
_PHASES = {"i_ac_1": ("AphA", "AL1"), "i_ac_2": ("AphB", "AL2"), "i_ac_3": ("AphC", "AL3")}
_VOLTS = (("PhVphA", "PhVphB", "PhVphC", "VL1", "VL2", "VL3"), ("LNV",), ("PPVphAB", "PPVphBC", "PPVphCA", "LLV"))
_SINGLE_PHASE = (101, 111)
_LARGEST_SCALE = 10  # the range of a scale factor in the SunSpec Device Information Model
_BATTERY = re.compile(r"St(Dis)?Cha")  # how Fronius names a battery among its inputs


def _number(group: Group, name: str) -> float | None:
    """None if the point or its scale factor is not implemented. pysunspec2 would give the second unscaled."""
    point = group.points.get(name)
    if point is None or point.value is None:
        return None
    scale = point.pdef.get("sf", 0)
    if isinstance(scale, str):
        scale = (group.points.get(scale) or group.model.points[scale]).value
    if scale is None or abs(scale) > _LARGEST_SCALE:
        return None
    return point.value * 10**scale if scale >= 0 else point.value / 10**-scale


def _first(models: Sequence[Group], names: Sequence[str]) -> float | None:
    return next((found for name in names for model in models if (found := _number(model, name)) is not None), None)


def _blocks(model: Group) -> list[Group]:
    return [block for blocks in model.groups.values() for block in blocks]


def _of(models: Sequence[Group], ids: Sequence[int]) -> list[Group]:
    return [model for model in models if model.model_id in ids]


def _status(inverter: Group) -> str | None:
    """By name, since the two families of models number the same states differently."""
    point = inverter.points.get("InvSt") or inverter.points["St"]
    names = {symbol["value"]: symbol["name"] for symbol in point.pdef["symbols"]}
    return None if point.value is None else names.get(point.value, str(point.value))


def rating(models: Sequence[Group]) -> float | None:
    """The most that the inverter is set to deliver, in W."""
    found = (_first(_of(models, [number]), (name, "WMaxRtg")) for number, name in _RATINGS.items())
    return next(filter(None, found), None)


def _limit(models: Sequence[Group]) -> float | None:
    for model in _of(models, list(_CONTROLS)):
        percent, full = _number(model, "WMaxLimPct"), rating(models)
        if _number(model, _CONTROLS[model.model_id]) == 1 and full and percent is not None and percent < 100:
            return full * percent / 100
    return None


def _inverter(models: Sequence[Group]) -> dict[str, float | str | None]:
    own = _of(models, _INVERTERS)
    points = _POINTS if own[0].model_id in _SINGLE_PHASE else _POINTS | _PHASES
    values: dict[str, float | str | None] = {field: _first(own, names) for field, names in points.items()}
    volts = ([v for name in names if (v := _first(own, [name])) is not None] for names in _VOLTS)
    phases, energy = next(filter(None, volts), []), _first(own, ("WH", "TotWhInj"))
    return values | {
        "v_ac": fmean(list(filter(None, phases)) or phases) if phases else None,  # some send 0 for a phase they lack
        "energy_total": energy / 1000 if energy else None,
        "p_limit": _limit(models),
        "status": _status(own[0]),
    }


def _is_pv(block: Group) -> bool:
    return not _number(block, "PrtTyp") and not _BATTERY.match(block.points["IDStr"].value or "")


def _inputs(models: Sequence[Group], origin: Origin) -> Iterator[tuple[Origin, dict[str, float | None]]]:
    for model in _of(models, _INPUTS)[:1]:
        for n, block in enumerate(_blocks(model), 1):
            if _is_pv(block):
                yield origin.input(f"PV{n}"), {"i_dc": _number(block, "DCA"), "v_dc": _number(block, "DCV")}


def _strings(models: Sequence[Group], origin: Origin) -> Iterator[tuple[Origin, dict[str, float | None]]]:
    blocks = [(model, block) for model in _of(models, _COMBINERS) for block in _blocks(model)]
    for n, (model, block) in enumerate(blocks, 1):
        volts = _first([block, model], ("InDCV", "DCV"))
        yield origin.input(f"string{n}"), {"i_dc": _number(block, "InDCA"), "v_dc": volts}


def is_inverter(models: Sequence[Group]) -> bool:
    return bool(_of(models, _INVERTERS))


def makes_power(models: Sequence[Group]) -> bool:
    return bool(_of(models, _INVERTERS + _COMBINERS))


def power_samples(models: Sequence[Group], origin: Origin) -> list[Sample]:
    """Of one inverter or combiner box, with its strings, or if it shows none, its inputs."""
    found: list = [(origin, _inverter(models))] if is_inverter(models) else []
    found += list(_strings(models, origin)) or _inputs(models, origin)
    return [Sample(own, field, value) for own, values in found for field, value in values.items() if value is not None]


def weather_samples(models: Sequence[Group], origin: Origin) -> Iterator[Sample]:
    """Of several sensors, the median. Horizontal irradiance is not the array's, and is left out."""
    for model in _of(models, list(_WEATHER)):
        for name, field in _WEATHER[model.model_id].items():
            values = (_number(block, name) for block in (model, *_blocks(model)))
            if sound := [value for value in values if value is not None and is_measured(field, value)]:
                yield Sample(origin, field, median(sound))
