"""A report's tables, each in one form that the page, the API and the CSV all use."""

from typing import Any, Literal

import pandas as pd

from pvstream.console.api.common import View
from pvstream.console.data.days import records

Form = Literal["id", "text", "label", "count", "number", "share", "money", "date", "time"]


class Column(View):
    name: str
    label: str
    """With its unit."""
    form: Form
    """A `share` is a fraction of 1, and a `label` one of the tables' own names, such as a cause."""


class Sheet(View):
    name: str
    title: str
    columns: list[Column]
    rows: list[list[Any]]
    total: int
    """Rows before paging."""
    empty: str
    """What no rows means."""


class Category(View):
    title: str
    about: str
    sheets: list[Sheet]


_COLUMNS: dict[str, tuple[str, Form]] = {
    "action": ("Action", "text"),
    "alarm_days": ("Alarm days", "count"),
    "alarms": ("Alarms", "count"),
    "array_id": ("Array", "id"),
    "arrays": ("Arrays", "text"),
    "availability_time": ("Availability", "share"),
    "began_with": ("Began with", "label"),
    "called": ("Asked for a person", "count"),
    "cause": ("Cause", "label"),
    "check": ("Check", "label"),
    "coverage": ("Daylight with data", "share"),
    "criticality": ("Criticality", "number"),
    "days": ("Days", "count"),
    "days_unlit": ("Days with no sound irradiance", "count"),
    "days_unseen": ("Days with no data", "count"),
    "detail": ("Detail", "text"),
    "down_hours": ("Stopped in sun (h)", "number"),
    "efficiency": ("AC over DC", "share"),
    "energy_kwh": ("Produced (kWh)", "number"),
    "entries": ("Times", "count"),
    "evidence": ("Last evidence", "text"),
    "expected_kwh": ("Expected (kWh)", "number"),
    "false": ("Marked false", "count"),
    "first": ("First", "date"),
    "group": ("Group", "id"),
    "high": ("High (%/year)", "number"),
    "hours": ("Hours", "number"),
    "inverter_id": ("Inverter", "id"),
    "ir": ("Current over expected", "share"),
    "kind": ("Kind", "label"),
    "last": ("Last", "date"),
    "level": ("Highest level", "count"),
    "loss_kwh": ("Lost (kWh)", "number"),
    "loss_share": ("Of expected", "share"),
    "lost_kwh": ("Lost (kWh)", "number"),
    "lost_money": ("Money lost", "money"),
    "low": ("Low (%/year)", "number"),
    "low_days": ("Low days", "count"),
    "method": ("Method", "label"),
    "mtbf_hours": ("MTBF (h of sun)", "number"),
    "mttr_hours": ("MTTR (h of sun)", "number"),
    "ok_days": ("Normal days", "count"),
    "percent_per_day": ("Rate (%/day)", "number"),
    "percent_per_year": ("Change (%/year)", "number"),
    "power_error": ("Model error", "share"),
    "pr": ("PR", "share"),
    "pr_corrected": ("PR at 25 °C", "share"),
    "ratio": ("Current over a typical string's", "share"),
    "ratio_last": ("Soiling ratio at end", "share"),
    "resolved": ("Resolved", "time"),
    "severity": ("Severity", "label"),
    "share": ("Lowest day, over its usual", "share"),
    "since": ("Since", "time"),
    "state": ("State", "label"),
    "status": ("Code", "id"),
    "summary": ("Summary", "text"),
    "temp_inverter": ("Hottest (°C)", "number"),
    "unjudged_days": ("Days not assessed", "count"),
    "vr": ("Voltage over expected", "share"),
    "warning_days": ("Warning days", "count"),
}


def _short(value: Any) -> Any:
    return round(value, 4) if isinstance(value, float) else value


def sheet(name: str, title: str, frame: pd.DataFrame, columns: str, empty: str) -> Sheet:
    """`columns` are names from the frame or its index, with spaces between them."""
    names = columns.split()
    rows = (
        [[_short(value) for value in row.values()] for row in records(frame.reset_index()[names])] if len(frame) else []
    )
    shown = [Column(name=name, label=_COLUMNS[name][0], form=_COLUMNS[name][1]) for name in names]
    return Sheet(name=name, title=title, columns=shown, rows=rows, total=len(rows), empty=empty)
