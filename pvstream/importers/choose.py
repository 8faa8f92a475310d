"""Which field each column feeds, where several could."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from pvstream.importers.devices import COUNTER_ERROR, PHASES, Candidate, by_device, find_outputs, join_counters
from pvstream.importers.mapping import OUTPUTS, WEATHER
from pvstream.importers.names import read_name
from pvstream.importers.sample import COUNTER_FALLS, Sample, peak, ratio, thousands

_MAINS = (120, 127, 208, 220, 230, 240, 277, 380, 400, 415, 480)
_MAINS_ERROR = 0.05
_LIVE_OF_PEAK = 0.3
_FLOW_FALLS = 0.15  # of its changes at least, for a column whose name does not call it a counter
_RESET_FALLS = 0.002
_STANDBY_SHARE = 0.02  # of what a meter counts one way, the most that an inverter draws the other way at night


def _give(field: str, options: list[Candidate], group: list[Candidate], rank: Callable[[Candidate], Any]) -> None:
    """To all that rank lowest, unless the user has given the field to another."""
    options = [c for c in options if c.field is None]
    if options and not any(c.field == field for c in group):
        best = min(map(rank, options))
        for each in options:
            each.field = field if rank(each) == best else None


def _family(options: list[Candidate]) -> Callable[[Candidate], Any]:
    """Ranks columns that differ only in their number alike: a total first, then inputs or phases, then strings."""
    first: dict[Hashable, int] = {}

    def rank(each: Candidate) -> Any:
        kin = each.name.tags - {"filler", "ac", "dc"}, each.unknown, bool(each.index)
        own = not peak(max((c.values for c in options if c.unknown == each.unknown), key=peak))
        return (
            own,
            len(each.unknown),
            each.has("line"),
            each.has("string"),
            bool(each.index),
            first.setdefault(kin, each.column),
        )

    ranks = {each: rank(each) for each in options}
    return ranks.__getitem__


def _sides(group: list[Candidate]) -> dict[Candidate, str]:
    """A voltage that does not say is AC if it stays at a mains level, and its current goes with it."""
    sides = {}
    for each in (c for c in group if c.quantity == "voltage"):
        live = each.scaled[each.scaled > _LIVE_OF_PEAK * peak(each.scaled)]
        steady = live.size and np.subtract(*np.quantile(live, [0.9, 0.1])) < _MAINS_ERROR * np.median(live)
        mains = steady and any(abs(np.median(live) / level - 1) < _MAINS_ERROR for level in _MAINS)
        sides[each] = each.side or ("ac" if mains else "dc")
    for each in (c for c in group if c.quantity == "current"):
        partners = [sides[v] for v in sides if v.quantity == "voltage" and not v.side and v.index == each.index]
        sides[each] = each.side or next(iter(partners), "dc")
    return sides


def _named_inputs(group: list[Candidate], sides: dict[Candidate, str]) -> None:
    """Inputs that words tell apart, such as a bipolar array's halves, count together, unless one is the whole."""
    direct = [c for c, side in sides.items() if side == "dc" and c.field is None]
    volts, amps = ([c for c in direct if c.quantity == quantity] for quantity in ("voltage", "current"))
    marks = [c.unknown for c in volts]
    paired = marks == [c.unknown for c in amps] and all(marks) and len(set(marks)) == len(marks) > 1
    if not paired or any(c.field in ("v_dc", "i_dc") for c in group):
        return
    parts = [abs(voltage.scaled * current.scaled) for voltage, current in zip(volts, amps, strict=True)]
    for power in [c for c in group if c.field == "p_ac"][:1]:
        one, every = (thousands(ratio(abs(power.values), dc)[0])[1] for dc in (parts[0], np.nansum(parts, axis=0)))
        if abs(np.log(one)) < abs(np.log(every)):
            return
    for each in volts + amps:
        each.field = "v_dc" if each.quantity == "voltage" else "i_dc"


def _electrical(group: list[Candidate]) -> None:
    sides = _sides([c for c in group if not c.has("limit", "meter", "reference")])
    _named_inputs(group, sides)
    for field in ("v_dc", "i_dc", "v_ac", "i_ac"):
        quantity = "voltage" if field[0] == "v" else "current"
        options = [c for c, side in sides.items() if c.quantity == quantity and side == field[2:]]
        options = [c for c in options if c.side] or options
        _give(field, options, group, _family(options))
    phases = sorted((c for c in group if c.field == "i_ac"), key=lambda c: c.index)
    if tuple("".join(c.index) for c in phases) in PHASES:
        for n, each in enumerate(phases):
            each.field = f"i_ac_{n + 1}"
    powers = [c for c in group if c.quantity == "power"]
    options = [c for c in powers if c.side == "dc" and not c.has("limit")]
    _give("p_dc", options, group, _family(options))
    _give("p_limit", [c for c in powers if c.has("limit") and c.unit], group, lambda c: c.column)


def _drop_standby(group: list[Candidate], sample: Sample) -> None:
    """A meter on an inverter's own line counts the output as sold, and the other way only its draw at night."""
    flows = [c for c in group if c.quantity in ("power", "energy") and c.field is None and c.unit]
    if not any(c.has("sold") for c in flows):
        return
    amounts = {c: np.nansum(np.maximum(sample.gains(c.column), 0)) * c.unit.factor for c in flows if c.unit}
    for each in (c for c in flows if not c.has("sold", "made", "dc", "limit")):
        sold = [amounts[c] for c in flows if c.has("sold") and c.quantity == each.quantity]
        if amounts[each] < _STANDBY_SHARE * max(sold, default=0):
            each.field = ""


def _energy(group: list[Candidate], sample: Sample) -> None:
    if any(c.field in ("energy_total", "energy_interval") for c in group):
        return
    powers = [c.values for c in group if c.field == "p_ac"]

    def agrees(each: Candidate) -> bool:
        share = thousands(sample.counted(each.column, np.sum(powers, axis=0)))[1] if powers else np.nan
        return abs(share - 1) < COUNTER_ERROR

    def is_counter(each: Candidate) -> bool:
        return sample.falls(each.column) < (COUNTER_FALLS if each.has("total", "daily", "period") else _FLOW_FALLS)

    def rank(each: Candidate) -> Any:
        resets = each.has("daily", "period") or sample.falls(each.column) > _RESET_FALLS
        if each.has("phase"):  # all phases of one name rank alike, and are summed
            each = next(c for c in options if (c.name.tags, c.unknown) == (each.name.tags, each.unknown))
        doubts = each.side == "dc", not agrees(each), each.has("meter", "sold"), each.has("phase"), len(each.unknown)
        return *doubts, resets, each.column

    options = [c for c in group if c.quantity == "energy" and c.field is None and peak(c.values)]
    options = [c for c in options if not (c.side == "dc" and c.index) and not c.has("limit")]
    options = [c for c in options if not (powers and c.has("sold")) or agrees(c)]
    _give("energy_total", [c for c in options if is_counter(c)], group, rank)
    if not powers:
        _give("energy_interval", [c for c in options if not is_counter(c)], group, rank)


def _weather(group: list[Candidate], sample: Sample) -> list[str]:
    """All sensors of one kind are kept, to vote."""
    lights = [c for c in group if c.quantity == "light" and peak(c.values)]
    flows = [c for c in lights if not (c.unit and c.unit.kind == "irradiation")]
    if flows:
        _give("poa_global", flows, group, lambda c: (c.has("flat"), not c.has("plane"), len(c.unknown)))
    else:
        summed = [c for c in lights if sample.falls(c.column) > _FLOW_FALLS]
        _give("irradiation", summed, group, lambda c: (c.has("flat"), c.column))
    warm = [c for c in group if c.quantity == "temp" and not c.has("reference")]
    _give("temp_air", [c for c in warm if c.has("air") and not c.has("inside")], group, lambda c: len(c.unknown))
    _give(
        "temp_module", [c for c in warm if c.has("module", "dc") and not c.has("air")], group, lambda c: len(c.unknown)
    )
    inside = [c for c in warm if c.has("inside", "device") or (c.name.device and not c.unknown and not c.side)]
    _give("temp_inverter", inside, group, lambda c: (len(c.unknown), c.column))
    rains = [c for c in group if c.quantity == "rain" and not c.has("total", "daily", "period")]
    _give("rain", rains, group, lambda c: c.column)
    flat = [c.key for c in group if c.field in ("poa_global", "irradiation") and c.has("flat")]
    return (
        [f"{flat[0]} is horizontal irradiance. It stands in for the array's plane, for want of better."] if flat else []
    )


def _arrays(groups: dict[str, list[Candidate]]) -> set[str]:
    """The devices that are arrays, and not meters or weather stations."""
    fields = {name: {c.field for c in group if c.field} for name, group in groups.items()}
    outputs = {name for name in groups if fields[name] & set(OUTPUTS)}
    outputs = outputs or {name for name in groups if fields[name] - set(WEATHER)}
    return {name for name in outputs if name and not _is_meter(name)} or outputs


def _share_out(candidates: list[Candidate], arrays: set[str]) -> dict[str, list[Candidate]]:
    """Of what belongs to no array, only weather and one total power are of use. Returns the columns by device."""
    for each in (c for c in candidates if c.device not in arrays):
        whole = each.field == "p_ac" or (each.quantity == "power" and each.field is None and _could_be_total(each))
        each.field = "p_total" if whole else each.field if each.field in (*WEATHER, "p_total", "") else None
        each.device = next(iter(arrays)) if len(arrays) == 1 and each.field != "p_total" else ""
    for each in [c for c in candidates if c.field == "p_total"][1:]:
        each.field = None
    return by_device(candidates)


def choose(candidates: list[Candidate], sample: Sample, wide: bool, source: str) -> list[str]:
    """Give each candidate its field and its array, or none. Returns notes on what had to be settled."""
    notes = join_counters(candidates, sample)
    for group in by_device(candidates).values():
        _drop_standby(group, sample)
        notes += find_outputs(group, sample, wide, source)
    groups = by_device(candidates)
    for group in groups.values():
        _electrical(group)
        _energy(group, sample)
    arrays = _arrays(groups)
    for group in _share_out(candidates, arrays).values():
        notes += _weather(group, sample)
    for each in (c for c in candidates if c.field == "temp_inverter" and c.device not in arrays):
        each.field = None
    return list(dict.fromkeys(notes))


def _is_meter(device: str) -> bool:
    tags = read_name(device).tags
    return "meter" in tags or tags == {"total"} or tags == {"plant"}


def _could_be_total(each: Candidate) -> bool:
    return (
        each.side != "dc"
        and not each.has("limit", "phase")
        and not each.index
        and (each.has("total", "meter") or not each.unknown)
    )
