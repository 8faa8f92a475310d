"""Which array each column of a table belongs to, and which of several powers is an array's own."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from pvstream.errors import InputError
from pvstream.importers.names import Name
from pvstream.importers.sample import Sample, peak, ratio, thousands
from pvstream.sheets.units import Unit, split_unit

PHASES = (("1", "2", "3"), ("a", "b", "c"), ("r", "s", "t"), ("u", "v", "w"))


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
        ac, dc = self.has("ac", "phase", "line"), self.has("dc") and not (self.has("made") and not self.index)
        return "" if ac == dc else "ac" if ac else "dc"

    @property
    def scaled(self) -> np.ndarray:
        return self.unit.convert(self.values) if self.unit else self.values


def by_device(candidates: list[Candidate]) -> dict[str, list[Candidate]]:
    groups, spelling = defaultdict(list), dict[str, str]()
    for each in candidates:
        each.device = spelling.setdefault(re.sub(r"[\s_#-]", "", each.device.casefold()), each.device)
        groups[each.device].append(each)
    return groups


def _follows_the_sun(each: Candidate) -> bool:
    """A load never rests at zero, and a flow to and from the grid changes sign."""
    values = each.values[~np.isnan(each.values)]
    high, low = peak(values), peak(-values)
    if not values.size or not max(high, low):
        return True
    one_way = (values * np.sign(high - low) < -0.05 * max(high, low)).mean() < 0.1
    return bool(one_way and (np.quantile(abs(values), 0.05) < 0.15 * max(high, low) or len(values) < 300))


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


def _by_physics(powers: list[Candidate], beside: list[Candidate], sample: Sample) -> tuple[Candidate, str] | None:
    """The one power that a counter, or a voltage and a current, bear out."""
    if all(np.array_equal(each.values, powers[0].values, equal_nan=True) for each in powers):
        return powers[0], "the others are the same"
    shared = [c for c in beside if not c.unknown and not c.index]
    for counter in (c for c in shared if c.quantity == "energy" and sample.falls(c.column) < 0.3):
        errors = [np.nan_to_num(abs(thousands(sample.counted(counter.column, p.values))[1] - 1), nan=9) for p in powers]
        if (ranked := sorted(errors))[0] < 0.05 and ranked[1] > 2 * ranked[0] + 0.005:
            return powers[errors.index(ranked[0])], f"only it adds up to {counter.key}"
    volts, amps = ([c for c in shared if c.quantity == quantity] for quantity in ("voltage", "current"))
    for voltage, current in ((v, i) for v in volts for i in amps if v.side == i.side):
        shares = {each: ratio(each.values, voltage.values * current.values) for each in powers}
        near = {each: thousands(share)[1] for each, (share, scatter) in shares.items() if scatter < 0.08}
        near = {each: share for each, share in near.items() if 0.8 < share < 1.03}
        if voltage.side != "ac" and len(near) == 2 and abs(max(near.values()) - 1) < 0.005 < 1 - min(near.values()):
            del near[max(near, key=near.__getitem__)]  # the DC power itself
        if len(near) == 1:
            return next(iter(near)), f"only it follows {voltage.key} × {current.key}"
    return None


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


def _split(powers: list[Candidate], beside: list[Candidate]) -> None:
    """Make an array of each of these powers, with the columns that bear the same words."""
    marks = [(each.unknown, each.index) for each in powers]
    for power, device, (unknown, index) in zip(powers, _own_parts([p.key for p in powers]), marks, strict=True):
        alike = [c for c in beside if (c.unknown, c.index[: len(index)]) == (unknown, index)]
        for each in [power, *(alike if marks.count((unknown, index)) == 1 and (unknown or index) else [])]:
            each.device, each.unknown, each.index = f"{each.device} {device}".strip(), (), each.index[len(index) :]


def _are_arrays(powers: list[Candidate], beside: list[Candidate]) -> bool:
    marks = {(each.unknown, each.index) for each in powers}
    if len(marks) < len(powers):
        return False
    if any(marks <= {(c.unknown, c.index) for c in beside if c.quantity == q} for q in {c.quantity for c in beside}):
        return True
    if all(index and (unknown or len(index) > 1) for unknown, index in marks):
        return True
    alike = sum(ratio(each.values, powers[0].values)[1] < 0.5 or not peak(each.values) for each in powers)
    return len(powers) > 2 and alike > 0.7 * len(powers)


def _is_sum(total: Candidate, parts: list[Candidate]) -> bool:
    share, scatter = ratio(total.scaled, np.nansum([each.scaled for each in parts], axis=0))
    return len(parts) > 1 and abs(share - 1) < 0.01 and scatter < 0.01


def _leaders(group: list[Candidate]) -> list[Candidate]:
    """What tells of the output best: AC power, or else any power but DC, or else energy of one kind."""
    open_ = [c for c in group if c.field is None and not c.has("limit", "period")]
    powers = [c for c in open_ if c.quantity == "power" and c.side != "dc"]
    direct = [c.values for c in open_ if c.quantity == "power" and c.side == "dc" and not c.index][:1]
    # What is sold lacks what the house took, so it scatters against the array's own power.
    solar = [
        c
        for c in powers
        if _follows_the_sun(c) and not (c.has("sold") and direct and ratio(c.values, *direct)[1] > 0.1)
    ]
    if solar or (powers and not any(c.quantity == "power" and c.side == "dc" for c in open_)):
        powers = solar or powers
        powers = [c for c in powers if not c.has("meter", "sold")] or powers
        whole = [c for c in powers if not c.has("phase")] or powers
        return [c for c in whole if c.has("made")] or [c for c in whole if c.side == "ac"] or whole
    energies = [c for c in open_ if c.quantity == "energy" and c.side != "dc" and not c.has("meter", "sold")]
    energies = [c for c in energies if c.has("made")] or energies
    if any(c.quantity == "power" for c in open_) or len({(c.unknown, c.index) for c in energies}) < 2:
        return []
    return [c for c in energies if c.has("daily") == energies[0].has("daily")]


def find_outputs(group: list[Candidate], sample: Sample, wide: bool, source: str) -> list[str]:
    """Give one device's AC power its field, or split the device into the arrays that it holds. Returns notes."""
    if any(c.field == "p_ac" for c in group) or not (powers := _leaders(group)):
        return []
    beside, notes = [c for c in group if c not in powers], []
    plain = [c for c in powers if not c.unknown and not c.index]
    totals = [c for c in powers if len(powers) < 200 and _is_sum(c, [p for p in powers if p is not c])]
    totals = sorted(totals, key=lambda c: c not in plain)[:1]  # the only live phase is the sum of the rest too
    whole = totals or plain * (len(plain) == 1)
    parts = [c for c in powers if c not in whole]
    if len(powers) == 1 or _are_phases(powers, beside):
        chosen = powers
    elif whole and _are_phases(parts, beside + whole):
        chosen = whole
    elif wide or (len(parts) > 1 and whole and (totals or _are_arrays(parts, beside))):
        _split(chosen := [c for c in powers if c not in (totals if wide else whole)], beside)
    elif found := _by_physics(powers, beside, sample) or (whole and (whole[0], "its name is the plainest")):
        chosen, others = [found[0]], ", ".join(each.key for each in powers if each is not found[0])
        notes.append(f"{found[0].key} is the {found[0].quantity}, not {others}: {found[1]}.")
    elif _are_arrays(powers, beside):
        _split(chosen := powers, beside)
    else:
        keys, field = [each.key for each in powers], "p_ac" if powers[0].quantity == "power" else "energy_total"
        raise InputError(
            f"{source}: {' and '.join(keys[:6])} could each be the {powers[0].quantity}, and nothing tells. "
            f"Choose one with --column '{keys[0]}={field}', or pass --wide if each is an array of its own."
        )
    for each in chosen:
        each.field = "p_ac" if each.quantity == "power" else None
    return notes
