"""Which array each column of a table belongs to, and which of several powers is an array's own."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from pvstream.importers.advice import MOST_TRIED, Doubt, Flag
from pvstream.importers.names import Name, device_key
from pvstream.importers.sample import COUNTER_FALLS, Sample, peak, ratio, thousands
from pvstream.sheets.units import Unit, split_unit

PHASES = (("1", "2", "3"), ("a", "b", "c"), ("r", "s", "t"), ("u", "v", "w"))
# Each scatter is the quartile range of a ratio of two columns, as a share of its median.
_SUM_SCATTER, _CIRCUIT_SCATTER, _SOLD_SCATTER, _SAME_SKY_SCATTER = 0.01, 0.08, 0.1, 0.5
COUNTER_ERROR = 0.05  # between a counter and the power that it counts
_POWER_OF_VOLT_AMPS = (0.8, 1.03)
_SAME_POWER_ERROR = 0.005  # rounding, and less than any inverter loses
_REVERSED_SHARE, _REVERSED_OF_PEAK = 0.1, 0.05  # how often and how far an array's power may have the other sign
_RESTING_OF_PEAK = 0.15
_ROWS_OF_A_DAY = 300
_ALIKE_SHARE = 0.7
_MOST_SUMMED = 200  # columns, as each is tried as the sum of all others


@dataclass(eq=False)
class Candidate:
    """A column that measures something we could use."""

    column: int
    key: str
    quantity: str
    name: Name
    unit: Unit | None
    values: np.ndarray
    device: str
    index: tuple[str, ...]
    unknown: tuple[str, ...]
    field: str | None = None
    """Once it is known. Empty if it is of no use."""

    def has(self, *tags: str) -> bool:
        return not self.name.tags.isdisjoint(tags)

    @property
    def side(self) -> str:
        dc = self.has("dc") and not (self.has("made") and not self.index)
        ac = self.has("ac", "phase") or (self.has("line") and not dc)
        return "" if ac == dc else "ac" if ac else "dc"

    @property
    def is_plain(self) -> bool:
        """Whether its name has no number and no word of its own."""
        return not self.unknown and not self.index

    @property
    def scaled(self) -> np.ndarray:
        return self.unit.convert(self.values) if self.unit else self.values


Choice = tuple[Candidate, str]
"""A column, and why it was chosen."""


def by_device(candidates: list[Candidate]) -> dict[str, list[Candidate]]:
    groups, spelling = defaultdict(list), dict[str, str]()
    for each in candidates:
        each.device = spelling.setdefault(device_key(each.device), each.device)
        groups[each.device].append(each)
    return groups


def join_counters(candidates: list[Candidate], sample: Sample) -> list[str]:
    """A counter that stands alone, and counts a power that has none, is no second array. Returns notes."""
    groups, notes = by_device(candidates).values(), []
    counters = [g[0] for g in groups if len(g) == 1 and g[0].quantity == "energy" and g[0].field is None]
    uncounted = [c for g in groups if all(c.quantity != "energy" for c in g) for c in g if c.quantity == "power"]
    for counter in (c for c in counters[:_MOST_SUMMED] if c.device and sample.falls(c.column) < COUNTER_FALLS):
        shares = ((c, thousands(sample.counted(counter.column, c.values))[1]) for c in uncounted[:_MOST_SUMMED])
        if len(powers := [c for c, share in shares if abs(share - 1) < _SUM_SCATTER]) == 1:
            counter.device = powers[0].device
            notes.append(f"{counter.key} is the counter of {powers[0].key}, which adds up to it.")
    return notes


def _follows_the_sun(each: Candidate) -> bool:
    """A load never rests at zero, and a flow to and from the grid changes sign."""
    values = each.values[~np.isnan(each.values)]
    high, low = peak(values), peak(-values)
    if not values.size or not max(high, low):
        return True
    one_way = (values * np.sign(high - low) < -_REVERSED_OF_PEAK * max(high, low)).mean() < _REVERSED_SHARE
    rests = np.quantile(abs(values), 0.05) < _RESTING_OF_PEAK * max(high, low)
    return bool(one_way and (rests or len(values) < _ROWS_OF_A_DAY))


def _are_phases(powers: list[Candidate], beside: list[Candidate]) -> bool:
    if all(each.has("phase") for each in powers):
        return True
    if tuple(sorted("".join(each.index) for each in powers)) not in PHASES or any(each.unknown for each in powers):
        return False
    indexed_mains = any(c.quantity == "voltage" and c.side == "ac" and c.index for c in beside)
    own_counters = any(c.quantity == "energy" and c.index for c in beside)
    return not own_counters and (
        indexed_mains or any(c.quantity in ("energy", "power") and not c.index for c in beside)
    )


def _by_counter(powers: list[Candidate], shared: list[Candidate], sample: Sample) -> Choice | None:
    for counter in (c for c in shared if c.quantity == "energy" and sample.falls(c.column) < COUNTER_FALLS):
        errors = [np.nan_to_num(abs(thousands(sample.counted(counter.column, p.values))[1] - 1), nan=9) for p in powers]
        if (ranked := sorted(errors))[0] < COUNTER_ERROR and ranked[1] > 2 * ranked[0] + _SAME_POWER_ERROR:
            return powers[errors.index(ranked[0])], f"only it adds up to {counter.key}"
    return None


def _by_volt_amps(powers: list[Candidate], shared: list[Candidate]) -> Choice | None:
    volts, amps = ([c for c in shared if c.quantity == quantity] for quantity in ("voltage", "current"))
    for voltage, current in ((v, i) for v in volts for i in amps if v.side == i.side):
        shares = {each: ratio(each.values, voltage.values * current.values) for each in powers}
        near = {each: thousands(share)[1] for each, (share, scatter) in shares.items() if scatter < _CIRCUIT_SCATTER}
        near = {each: share for each, share in near.items() if _POWER_OF_VOLT_AMPS[0] < share < _POWER_OF_VOLT_AMPS[1]}
        both_sides = len(near) == 2 and abs(max(near.values()) - 1) < _SAME_POWER_ERROR < 1 - min(near.values())
        if voltage.side != "ac" and both_sides:
            del near[max(near, key=near.__getitem__)]  # the DC power itself
        if len(near) == 1:
            return next(iter(near)), f"only it follows {voltage.key} × {current.key}"
    return None


def _by_physics(powers: list[Candidate], beside: list[Candidate], sample: Sample) -> Choice | None:
    """The one power that a counter, or a voltage and a current, bear out."""
    if all(np.array_equal(each.values, powers[0].values, equal_nan=True) for each in powers):
        return powers[0], "the others are the same"
    shared = [c for c in beside if c.is_plain]
    return _by_counter(powers, shared, sample) or _by_volt_amps(powers, shared)


def _shared(lists: list[list[str]]) -> int:
    return sum(1 for _ in takewhile(lambda words: len(set(words)) == 1, zip(*lists, strict=False)))


def _own_parts(keys: list[str]) -> list[str]:
    """Each name without the words that all of them begin or end with."""
    words = [re.split(r"(?<=[\W_])|(?=[\W_])|(?<=[^\W\d]{3})(?=\d+$)", split_unit(key)[0].strip()) for key in keys]
    start, end = (_shared(lists) for lists in (words, [w[::-1] for w in words]))
    if all("".join(w[start : len(w) - end]).isdigit() for w in words):
        start = max(0, start - 2)  # "Roof 1" says more than "1"
    parts = ["".join(w[start : len(w) - end]).strip(" _-/.,:") for w in words]
    return parts if all(parts) and len(set(parts)) == len(parts) else keys


def _split(powers: list[Candidate], beside: list[Candidate]) -> list[Candidate]:
    """Make an array of each of these powers, with the columns that bear the same words."""
    marks = [(each.unknown, each.index) for each in powers]
    for power, device, (unknown, index) in zip(powers, _own_parts([p.key for p in powers]), marks, strict=True):
        alike = [c for c in beside if (c.unknown, c.index[: len(index)]) == (unknown, index)]
        for each in [power, *(alike if marks.count((unknown, index)) == 1 and (unknown or index) else [])]:
            each.device, each.unknown, each.index = f"{each.device} {device}".strip(), (), each.index[len(index) :]
    return powers


def _are_arrays(powers: list[Candidate], beside: list[Candidate]) -> bool:
    marks = {(each.unknown, each.index) for each in powers}
    if len(marks) < len(powers):
        return False
    if any(marks <= {(c.unknown, c.index) for c in beside if c.quantity == q} for q in {c.quantity for c in beside}):
        return True
    if all(index and (unknown or len(index) > 1) for unknown, index in marks):
        return True
    alike = sum(ratio(each.values, powers[0].values)[1] < _SAME_SKY_SCATTER or not peak(each.values) for each in powers)
    return len(powers) > 2 and alike > _ALIKE_SHARE * len(powers)


def _is_sum(total: Candidate, parts: list[Candidate]) -> bool:
    share, scatter = ratio(total.scaled, np.nansum([each.scaled for each in parts], axis=0))
    return len(parts) > 1 and abs(share - 1) < _SUM_SCATTER and scatter < _SUM_SCATTER


def _leading_powers(free: list[Candidate]) -> list[Candidate]:
    """The powers that could be the AC output, by the best kind of name among them."""
    powers = [c for c in free if c.quantity == "power" and c.side != "dc"]
    direct = [c for c in free if c.quantity == "power" and c.side == "dc"]
    whole_dc = [c.values for c in direct if not c.index][:1]

    def lacks_a_load(each: Candidate) -> bool:
        """What is sold lacks what the house took, so it scatters against the array's own power."""
        return each.has("sold") and any(ratio(each.values, dc)[1] > _SOLD_SCATTER for dc in whole_dc)

    powers = [c for c in powers if _follows_the_sun(c) and not lacks_a_load(c)] or ([] if direct else powers)
    powers = [c for c in powers if not c.has("meter", "sold")] or powers
    powers = [c for c in powers if not c.has("phase")] or powers
    return [c for c in powers if c.has("made")] or [c for c in powers if c.side == "ac"] or powers


def _leaders(group: list[Candidate]) -> list[Candidate]:
    """What tells of the output best: AC power, or else any power but DC, or else several energies of one kind."""
    free = [c for c in group if c.field is None and not c.has("limit", "period")]
    if any(c.quantity == "power" for c in free):
        return _leading_powers(free)
    energies = [c for c in free if c.quantity == "energy" and c.side != "dc" and not c.has("meter", "sold")]
    energies = [c for c in energies if c.has("made")] or energies
    if len({(c.unknown, c.index) for c in energies}) < 2:
        return []
    return [c for c in energies if c.has("daily") == energies[0].has("daily")]


def _total(powers: list[Candidate]) -> list[Candidate]:
    """The one that is the sum of the rest, if any. An only live phase is that too, so a plain name goes first."""
    totals = [c for c in powers if len(powers) < _MOST_SUMMED and _is_sum(c, [p for p in powers if p is not c])]
    return sorted(totals, key=lambda c: not c.is_plain)[:1]


def _doubt(powers: list[Candidate], sample: Sample, source: str) -> Doubt:
    def field(each: Candidate) -> str:
        is_counter = sample.falls(each.column) < COUNTER_FALLS
        return "p_ac" if each.quantity == "power" else "energy_total" if is_counter else "energy_interval"

    keys = " and ".join(each.key for each in powers[:6])
    flags = [Flag("column", f"{each.key}={field(each)}") for each in powers[: MOST_TRIED // 2]]
    cause = f"{source}: {keys} could each be the {powers[0].quantity}, or an array of its own, and nothing tells"
    return Doubt(cause, [*flags, Flag("wide")], "" if len(powers) == len(flags) else "name another with --column")


def _outputs(
    powers: list[Candidate], beside: list[Candidate], sample: Sample, wide: bool
) -> tuple[list[Candidate], str]:
    """Those that are outputs, each given to its array; and if one was chosen over others, why."""
    total, plain = _total(powers), [c for c in powers if c.is_plain]
    whole = total or plain * (len(plain) == 1)
    parts = [c for c in powers if c not in whole]
    if len(powers) == 1 or _are_phases(powers, beside):
        return powers, ""
    if whole and _are_phases(parts, beside + whole):
        return whole, ""
    if wide:
        return _split([c for c in powers if c not in total], beside), ""
    if len(parts) > 1 and whole and (total or _are_arrays(parts, beside)):
        return _split(parts, beside), ""
    if found := _by_physics(powers, beside, sample):
        return [found[0]], found[1]
    if whole:
        return whole, "its name is the plainest"
    return (_split(powers, beside) if _are_arrays(powers, beside) else []), ""


def find_outputs(group: list[Candidate], sample: Sample, wide: bool, source: str) -> list[str]:
    """Give one device's AC power its field, or split the device into the arrays that it holds. Returns notes."""
    given = {c.field for c in group}
    if "p_ac" in given or not (powers := _leaders(group)):
        return []
    if powers[0].quantity == "energy" and given & {"energy_total", "energy_interval"}:
        return []
    chosen, why = _outputs(powers, [c for c in group if c not in powers], sample, wide)
    if not chosen:
        raise _doubt(powers, sample, source)
    for each in chosen:
        each.field = "p_ac" if each.quantity == "power" else None
    others = ", ".join(each.key for each in powers if each not in chosen)
    return [f"{chosen[0].key} is the {chosen[0].quantity}, not {others}: {why}."] if why else []
