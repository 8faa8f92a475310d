"""All that is settled about one kind of table before its rows are read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from pvstream.errors import InputError
from pvstream.importers.advice import Impossible
from pvstream.importers.choose import choose
from pvstream.importers.clocks import Dates, settle_dates, stated_zone, titled_zone
from pvstream.importers.devices import Candidate
from pvstream.importers.header import Column
from pvstream.importers.ids import find_ids, name_by_file
from pvstream.importers.mapping import MEASURES, OUTPUTS, WEATHER, Table, Use
from pvstream.importers.names import quantity_of, quantity_of_kind
from pvstream.importers.options import MARKS, Options
from pvstream.importers.sample import Sample, take_sample
from pvstream.importers.scales import Scales
from pvstream.importers.sources import Source
from pvstream.importers.strings import Input, find_strings
from pvstream.importers.uses import flagged_uses, given_uses, labels, own_names, with_outputs
from pvstream.physics.energy import HOUR
from pvstream.sheets.units import Unit, kind_of, unit_named, units_of

_LONGEST_HOURS = 1.05
_METER_ERROR, _MOST_LOST_TO_METER = 0.02, 0.08  # between the arrays' sum and a meter of them all


@dataclass
class Plan:
    sources: list[Source]
    table: Table
    """Its mapping, with a use for every column in their order."""
    zone: str | None = None
    """Of the files' own clock, where they or the mapping give one."""
    mapped: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    strings: dict[str, list[Input]] = field(default_factory=dict)
    """For each array, the strings or inputs that have columns of their own."""

    def columns(self, *fields: str) -> list[int]:
        return [n for n, use in enumerate(self.table.columns.values()) if use.field in fields]

    @property
    def is_weather(self) -> bool:
        return self.columns(*MEASURES) == self.columns(*WEATHER)


def _unit(column: Column, written: Unit | None, use: Use | None, options: Options) -> Unit | None:
    """What the user says beats what the file does. A flag beats a mapping, unless that is named too."""
    is_power = kind_of(use.field) == "power" if use else quantity_of(column.name, written) == "power"
    if is_power and options.power_unit and not (use and use.unit and options.mapping):
        return unit_named(options.power_unit)
    if use and (use.unit or not written or written.kind != kind_of(use.field)):
        return use.scale() or (units_of(kind_of(use.field))[0] if column.label == use.field else None)
    return written


def _candidates(columns: list[Column], uses: dict[int, Use], sample: Sample, options: Options) -> list[Candidate]:
    found, several = [], len({columns[n].device for n in sample.values}) > 1
    for n, values in sample.values.items():
        column, use = columns[n], uses.get(n)
        name, written = column.name, column.unit or sample.units.get(n)
        quantity = quantity_of_kind(kind_of(use.field)) if use else quantity_of(name, written)
        if quantity and (use or not np.isnan(values).all()):
            device = f"{column.device if several or not name.device else ''} {name.device}".strip()
            unit = _unit(column, written, use, options)
            found.append(
                each := Candidate(n, column.key, quantity, name, unit, values, device, name.index, name.unknown)
            )
            if use:
                each.field, each.device = use.field, use.array or device
    return found


def _check_one_array(candidates: list[Candidate], sample: Sample, source: str) -> None:
    """Before rows are averaged, which would hide it."""
    for each in candidates:
        is_counter = each.quantity == "energy" and each.has("total")
        if (is_counter or each.field == "p_ac") and sample.mostly_takes_turns(each.column, is_counter):
            raise Impossible(
                f"{source}: {each.key} takes turns between two levels, so the rows are of two arrays under one id. "
                "Name the column that tells them apart with --column 'NAME=array_id', or import each with --array."
            )


def _check_interval(sample: Sample, source: str) -> None:
    spans = np.diff(sample.wall)[np.diff(sample.series) == 0]
    if spans.size and np.quantile(spans, 0.25) > _LONGEST_HOURS * HOUR:
        apart = f"has readings {sample.hours:,.0f} hours apart"
        raise InputError(f"{source} {apart}, and faults cannot be told from those: export every hour or faster")


def _total_note(candidates: list[Candidate]) -> list[str]:
    arrays = [c for c in candidates if c.field == "p_ac"]
    for total in (c for c in candidates if c.field == "p_total" and arrays):
        summed = np.maximum(np.sum([c.scaled for c in arrays], axis=0), 0)
        both = ~np.isnan(summed + total.scaled)
        if (whole := np.maximum(total.scaled[both], 0).sum()) > 0:
            more = summed[both].sum() / whole - 1
            said = f"The arrays add up to {abs(more):.1%} {'more' if more > 0 else 'less'} than {total.key}"
            cause = "; it measures elsewhere, so cables, a transformer and its own calibration lie between"
            cause = (
                cause
                if 0 < more < _MOST_LOST_TO_METER
                else "; an array is missing from the file, or it measures something else"
            )
            return [
                f"{said}, which is taken as their total and not as an array{cause if abs(more) > _METER_ERROR else ''}."
            ]
    return []


def prepare(sources: list[Source], tables: Sequence[Table], options: Options) -> Plan:
    """A plan with what the user said, and no more. Its time columns are settled."""
    header = sources[0].header
    keys = [column.key for column in header.columns]
    fitting = max(tables, key=lambda table: table.fits(keys), default=None)
    table = fitting if fitting and fitting.fits(keys) else None
    uses = given_uses(header.columns, table, options)
    time = [n for n in header.time if n in uses and uses[n].field == "time"]
    time += [n for n, use in uses.items() if use.field == "time" and n not in time]
    columns, notes = (header.columns, []) if uses else with_outputs(header, options)
    for source in sources:
        source.header = replace(source.header, columns=columns, time=time or header.time)
        source.numbers.mark = MARKS.get(options.decimal or (table.decimal if table else ""))
    uses |= {n: Use("time") for n in time or header.time}
    own = msgspec.structs.replace(table or Table(), columns={keys[n]: use for n, use in uses.items()})
    return Plan(sources, own, own.timezone or stated_zone(header), table is not None, notes)


def _known_uses(plan: Plan) -> dict[int, Use]:
    """What the user and our own names say, and the columns of ids."""
    columns, said = plan.sources[0].header.columns, plan.table.columns
    uses = own_names(columns) | {n: said[c.key] for n, c in enumerate(columns) if c.key in said}
    given = {use.field for use in uses.values()}
    for what, found in zip(("plant_id", "array_id"), find_ids(plan.sources, set(uses)), strict=True):
        uses |= {n: Use(what) for n in found if what not in given}
    return uses


def _use(each: Candidate, given: Use | None) -> Use:
    """A unit that the user gave keeps its spelling, which may hold a factor."""
    if not each.field:
        return Use("")
    if given and given.unit and given.scale() == each.unit:
        return Use(each.field, given.unit, each.device)
    return Use(each.field, each.unit.name if each.unit else "", each.device)


def _measures(
    plan: Plan, uses: dict[int, Use], nameplate: float | None, options: Options
) -> tuple[list[Candidate], Sample]:
    """The columns that measure something, each with its field, array and unit."""
    columns, name = plan.sources[0].header.columns, plan.sources[0].grid.name
    ids = [n for n, use in uses.items() if use.field in ("plant_id", "array_id")]
    sample = take_sample(plan.sources, ids, [n for n, c in enumerate(columns) if _may_measure(c, uses.get(n))])
    _check_interval(sample, name)
    candidates = _candidates(columns, uses, sample, options)
    plan.notes += choose(candidates, sample, options.wide, name)
    if not any(c.field for c in candidates):
        listed = ", ".join(column.key for column in columns[:12])
        advice = "say what one is with --column 'NAME=FIELD:UNIT', where FIELD is p_ac, energy_interval or energy_total"
        raise InputError(
            f"{name} has no column that is known as power, energy or weather among {listed}: {advice}, "
            "or pass --wide if each column is an array's power"
        )
    with_unit = {c for c in candidates if c.column in uses and uses[c.column].unit}
    scales = Scales(
        sample, name, nameplate, with_unit | {c for c in candidates if c.quantity == "power" and options.power_unit}
    )
    scales.settle(candidates)
    plan.notes += [*scales.notes.values(), *_total_note(candidates)]
    plan.warnings += scales.warnings.values()
    return candidates, sample


def complete(plan: Plan, dates: Sequence[Dates], beside: set[int], nameplate: float | None, options: Options) -> None:
    """Settle the rest from the files. `beside` are the days that other files hold for certain."""
    sources, table, columns = plan.sources, plan.table, plan.sources[0].header.columns
    table.dates, why = settle_dates(sources, dates, beside, options.dates or table.dates)
    plan.notes += [f"Dates are {table.dates}: {why}."] if why else []
    plan.zone = plan.zone or (None if options.zone else titled_zone(sources[0].header))
    table.timezone = plan.zone or ""

    uses = _known_uses(plan)
    candidates, sample = _measures(plan, uses, nameplate, options)
    _check_one_array(candidates, sample, sources[0].grid.name)
    uses |= {each.column: _use(each, uses.get(each.column)) for each in candidates}
    uses |= labels(columns, uses, {c.device for c in candidates if c.field and c.field not in WEATHER})
    table.columns = {column.key: uses.get(n, Use("")) for n, column in enumerate(columns)}
    plan.strings = find_strings(columns, list(table.columns.values()), set(flagged_uses(columns, options)))

    nameless = not plan.columns("array_id") and not any(c.device for c in candidates if c.field in OUTPUTS)
    if nameless and not options.array and (outputs := plan.columns(*OUTPUTS)) and name_by_file(sources, outputs[0]):
        plan.notes.append("The files give other values for the same hours, so each name is taken as an array's.")


def _may_measure(column: Column, use: Use | None) -> bool:
    if use:
        return use.field in MEASURES
    quantity = quantity_of(column.name, column.unit)
    return quantity not in (None, "status", "filled")
