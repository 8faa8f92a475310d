"""A run of days as rows: what befell each array, and what its inverter said."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from pvstream.analysis.alarms import PARTIAL, STOPPED, Stretch
from pvstream.analysis.baseline import Baseline
from pvstream.analysis.blocks import daily, first_and_last
from pvstream.analysis.breakdown import Breakdown
from pvstream.records.faults import BY_LINE
from pvstream.records.results import INCIDENTS, STATUSES, table_of
from pvstream.records.time import TICK_MINUTES, tick_of, time_of
from pvstream.stats import latest, quantile

_LEAST_SHARE = 0.003  # of the day's expected energy: a smaller loss is booked, but is no incident
_LEAST_IN_FIELD = dict.fromkeys(("string_drop", "short_circuit", "underperformance"), 0.015)
_ALARMED_AS = dict.fromkeys(("shutdown", "late_start"), STOPPED) | {
    "sensor": ("irradiance", "meter"),
    "below_nameplate": ("weak",),
    "below_datasheet": (),
    "shading": (*PARTIAL, "recurring_shade"),
    **{kind: (kind,) for kind in ("no_signal", "snow", "clipping", "curtailment")},
}


def _facts(baseline: Baseline, row: int, day: int, columns: np.ndarray) -> dict[str, Any]:
    telling = columns[baseline.strong[row, columns]]
    ir, vr = (quantile(ratio[row, telling]) for ratio in (baseline.ir, baseline.vr))
    return {
        "short": 1 - np.nansum(baseline.flagged.power[row, columns]) / np.nansum(baseline.expected[row, columns]),
        "ratios": f", with {ir:.0%} of its expected current and {vr:.0%} of its voltage"
        if np.isfinite(ir + vr)
        else "",
    }


def incident_rows(
    baseline: Baseline,
    parts: Breakdown,
    lost: dict[str, np.ndarray],
    figures: dict[str, np.ndarray],
    outliers: dict[tuple[int, int], str],
) -> pa.Table:
    flagged, plant, rows = baseline.flagged, baseline.plant, []
    daylight = flagged.watched & ~(plant.sun < 5)
    unknown = {
        "sensor": (flagged.bad_sensor | flagged.under_alarm("meter")) & daylight & plant.sent,
        "no_signal": flagged.under_alarm("no_signal") & daylight & np.isnan(plant["p_ac"]),
        "peer_outlier": baseline.strong,
    }
    expected, last_seen = baseline.kwh(baseline.expected), first_and_last(plant, baseline.strong)[1]
    warming = flagged.warming.slope / baseline.expectation.usual(flagged, "warming")
    usual = baseline.expectation.usual(flagged, "efficiency")[:, 0]
    for kind, mask in (parts.touched | unknown).items():
        hours = daily(plant, mask) * TICK_MINUTES / 60 if kind == "no_signal" else baseline.duration(mask)
        least = _LEAST_IN_FIELD.get(kind, _LEAST_SHARE) * expected
        found = lost[kind] > least if kind in lost and kind != "fan_failure" else daily(plant, mask) > 0
        places = list(outliers) if kind == "peer_outlier" else np.argwhere(found).tolist()
        for row, day in places:
            columns = plant.edges[day] + np.flatnonzero(mask[row, plant.edges[day] : plant.edges[day + 1]])
            if day < baseline.first or len(columns) == 0:
                continue
            text = BY_LINE[kind].evidence
            facts = _facts(baseline, row, day, columns) if "{short" in text else {}
            facts |= {"hours": hours[row, day], "hottest": figures["temp_inverter"][row, day], "usual": usual[row]}
            facts |= {"weak": 1 - 1 / (1 + baseline.shortfall[row, day])}
            facts |= {"under_sheet": parts.under_datasheet[row, day]}
            facts |= {"warming": warming[row, day], "efficiency": figures["efficiency"][row, day]}
            rows.append(
                {
                    "date": plant.dates[day].item(),
                    "plant_id": plant.plant_id,
                    "array_id": plant.array_ids[row],
                    "kind": kind,
                    "start": time_of(plant.first + columns[0]),
                    "end": time_of(plant.first + columns[-1]),
                    "hours": hours[row, day],
                    "loss_kwh": lost[kind][row, day] if kind in lost else None,
                    "standing": bool(columns[-1] >= last_seen[row, day] - 60 // TICK_MINUTES * (kind != "shutdown")),
                    "evidence": outliers[row, day] if kind == "peer_outlier" else text.format(**facts),
                }
            )
    return table_of(rows, INCIDENTS)


def with_alarm_ids(incidents: pa.Table, alarms: Iterable[Stretch]) -> pa.Table:
    """Each incident with the latest of these alarms that speaks of it. One of recurring shade comes last."""
    by_array = defaultdict(list)
    for stretch in sorted(alarms, key=lambda stretch: (stretch.label != "recurring_shade", stretch.told)):
        by_array[stretch.array_id].append(stretch)
    if not by_array:
        return incidents
    ids = []
    for row in incidents.select(["array_id", "kind", "start", "end"]).to_pylist():
        labels, start, end = _ALARMED_AS.get(row["kind"], PARTIAL), tick_of(row["start"]), tick_of(row["end"])
        found = (s for s in reversed(by_array[None] + by_array[row["array_id"]]) if s.start <= end and start < s.stop)
        ids.append(next((stretch.alarm_id for stretch in found if stretch.label in labels), None))
    return incidents.set_column(INCIDENTS.get_field_index("alarm_id"), "alarm_id", pa.array(ids, pa.string()))


def status_rows(baseline: Baseline, parts: Breakdown) -> pa.Table:
    """A code that returns after the night's, or after a gap, is entered once, if no other showed in strong light."""
    plant, status, tables = baseline.plant, baseline.plant["status"], [STATUSES.empty_table()]
    known = ~np.isnan(status) & baseline.flagged.watched
    if not known.any():
        return tables[0]
    before, before_in_sun = (
        np.pad(latest(np.where(seen, status, np.nan), seen)[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
        for seen in (known, known & baseline.strong)
    )
    entered = (status != before) & (status != before_in_sun)
    losses = np.sum([np.zeros_like(baseline.hours), *parts.watts.values()], axis=0)
    held = np.where(baseline.hours > 0, baseline.hours, TICK_MINUTES / 60)
    for code in np.unique(status[known]):
        shown = known & (status == code)
        figures = {
            "entries": daily(plant, shown & entered).astype(int),
            "hours": daily(plant, held, shown),
            "sun_hours": baseline.duration(shown & baseline.strong),
            "down_hours": baseline.duration(shown & baseline.strong & parts.stops.down),
            "loss_kwh": np.maximum(baseline.kwh(losses, shown), 0),
        }
        rows, days = np.nonzero((figures["hours"] > 0) & (np.arange(len(plant.dates)) >= baseline.first))
        named = {"plant_id": [plant.plant_id] * len(rows), "status": [plant.statuses[int(code)]] * len(rows)}
        named |= {"array_id": [plant.array_ids[row] for row in rows]}
        columns = named | {"date": plant.dates[days]} | {name: values[rows, days] for name, values in figures.items()}
        tables.append(table_of(columns, STATUSES))
    return pa.concat_tables(tables)
