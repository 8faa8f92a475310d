"""All that is settled about one kind of table before its rows are read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from pvstream.errors import InputError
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
from pvstream.importers.uses import given_uses, labels, own_names, with_outputs
from pvstream.quality.energy import HOUR
from pvstream.sheets.units import kind_of, unit_named, units_of

_LONGEST_HOURS = 1.05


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

    def columns(self, *fields: str) -> list[int]:
        return [n for n, use in enumerate(self.table.columns.values()) if use.field in fields]

    @property
    def is_weather(self) -> bool:
        return self.columns(*MEASURES) == self.columns(*WEATHER)


def _candidates(columns: list[Column], uses: dict[int, Use], sample: Sample, options: Options) -> list[Candidate]:
    found, several = [], len({columns[n].device for n in sample.values}) > 1
    for n, values in sample.values.items():
        column, use = columns[n], uses.get(n)
        name, unit = column.name, column.unit or sample.units.get(n)
        quantity = quantity_of_kind(kind_of(use.field)) if use else quantity_of(name, unit)
        if use and (use.unit or not unit or unit.kind != kind_of(use.field)):
            unit = use.scale() or (units_of(kind_of(use.field))[0] if column.label == use.field else None)
        if quantity == "power" and options.power_unit and not (use and use.unit and options.mapping):
            unit = unit_named(options.power_unit)
        if quantity and (use or not np.isnan(values).all()):
            device = f"{column.device if several or not name.device else ''} {name.device}".strip()
            device = use.array if use and use.array else device
            found.append(
                Candidate(
                    n,
                    column.key,
                    quantity,
                    name,
                    unit,
                    values,
                    device,
                    name.index,
                    name.unknown,
                    use.field if use else None,
                )
            )
    return found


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
            cause = cause if 0 < more < 0.08 else "; an array is missing from the file, or it measures something else"
            return [f"{said}, which is taken as their total and not as an array{cause if abs(more) > 0.02 else ''}."]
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


def complete(plan: Plan, dates: Sequence[Dates], beside: set[int], nameplate: float | None, options: Options) -> None:
    """Settle the rest from the files. `beside` are the days that other files hold for certain."""
    sources, table = plan.sources, plan.table
    columns, name = sources[0].header.columns, sources[0].grid.name
    table.dates, why = settle_dates(sources, dates, beside, options.dates or table.dates)
    plan.notes += [f"Dates are {table.dates}: {why}."] if why else []
    uses = own_names(columns) | {n: table.columns[c.key] for n, c in enumerate(columns) if c.key in table.columns}
    given = {use.field for use in uses.values()}
    for what, found in zip(("plant_id", "array_id"), find_ids(sources[0], set(uses)), strict=True):
        uses |= {n: Use(what) for n in found if what not in given}
    ids = [n for n, use in uses.items() if use.field in ("plant_id", "array_id")]
    measures = [n for n in range(len(columns)) if _may_measure(columns[n], uses.get(n))]
    sample = take_sample(sources, ids, measures)
    _check_interval(sample, name)
    candidates = _candidates(columns, uses, sample, options)
    plan.notes += choose(candidates, sample, options.wide, name)
    if not any(c.field for c in candidates):
        listed = ", ".join(column.key for column in columns[:12])
        advice = "name the power with --column 'NAME=p_ac:kW', or pass --wide if each column is an array's"
        raise InputError(f"{name} has no column that is known as power, energy or weather among {listed}: {advice}")
    settled = {
        c
        for c in candidates
        if (c.column in uses and uses[c.column].unit) or (c.quantity == "power" and options.power_unit)
    }
    scales = Scales(sample, name, nameplate, settled)
    scales.settle(candidates)
    plan.notes += [*scales.notes.values(), *_total_note(candidates)]
    plan.warnings += scales.warnings.values()
    for each in candidates:
        unit = uses[each.column].unit if each.column in uses else ""
        unit = unit if unit and uses[each.column].scale() == each.unit else each.unit.name if each.unit else ""
        uses[each.column] = Use(each.field, unit, each.device) if each.field else Use("")
    uses |= labels(columns, uses, {c.device for c in candidates if c.field and c.field not in WEATHER})
    table.columns = {column.key: uses.get(n, Use("")) for n, column in enumerate(columns)}
    plan.zone = plan.zone or (None if options.zone else titled_zone(sources[0].header))
    table.timezone = plan.zone or ""
    nameless = not plan.columns("array_id") and not any(c.device for c in candidates if c.field in OUTPUTS)
    if nameless and not options.array and (outputs := plan.columns(*OUTPUTS)) and name_by_file(sources, outputs[0]):
        plan.notes.append("The files give other values for the same hours, so each name is taken as an array's.")


def _may_measure(column: Column, use: Use | None) -> bool:
    if use:
        return use.field in MEASURES
    quantity = quantity_of(column.name, column.unit)
    return quantity not in (None, "status", "filled")
