"""The daily job's tables. A `date` is the plant's own, energy is in kWh, and money is in the currency of `price`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from pvstream.records.faults import CATALOGUE
from pvstream.records.schema import TIME

CAUSES = tuple(fault.line for fault in CATALOGUE.values() if fault.loss)
LOSSES = {cause: f"loss_{cause}_kwh" for cause in CAUSES}
FAST = tuple(fault.line for fault in CATALOGUE.values() if fault.loss == "daily")
"""The causes that are told from one day's readings. The rest take weeks or years."""
INCIDENT_KINDS = (*FAST, "peer_outlier", "sensor", "no_signal")
NOT_ASSESSED = "not assessed"
ERRORS = ("power_error", "current_error", "voltage_error", "physical_error", "ra_error")

_TEXT, _NUMBER, _COUNT, _DATE = pa.string(), pa.float64(), pa.int64(), pa.date32()
_PLANT, _MONTH = ("plant_id", _TEXT), ("month", _TEXT)  # a month is "2026-06"
_ARRAY = [_PLANT, ("array_id", _TEXT)]
_DAY = [("date", _DATE), *_ARRAY]


def _numbers(*names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, _NUMBER) for name in names]


DAILY = pa.schema(
    [
        *_DAY,
        *_numbers("energy_kwh", "expected_kwh"),  # null, as are the losses, on a day with no data
        *_numbers(*LOSSES.values()),  # they add up to expected less measured; only `unexplained` can be negative
        ("health", _TEXT),  # ok, warning, alarm, or "not assessed"
        ("health_reason", _TEXT),  # why it is not assessed; else the largest loss, if it is not ok
        ("loss_share", _NUMBER),  # of the expected energy, to the causes that `health` counts
        ("coverage", _NUMBER),  # the share of the daylight that has a usable power value
        ("insolation", _NUMBER),  # kWh/m² in the plane, over the same readings; null with no sound sensor
        ("yield", _NUMBER),  # kWh for each kW of nameplate
        *_numbers("pr", "pr_corrected"),  # performance ratio, and the same at 25 °C. Weight by `insolation` to pool.
        *_numbers("availability_time", "availability_energy"),  # shares; pool by `sun_hours` and by `expected_kwh`
        *_numbers("sun_hours", "down_hours"),  # hours with data and light enough to run, and those of them at zero
        ("failures", _COUNT),  # stops that began on this day
        ("efficiency", _NUMBER),  # AC over DC energy in good light
        *_numbers("ir", "vr"),  # current and voltage over the expected, in good light
        ("temp_inverter", _NUMBER),  # the day's highest
        ("rain", _NUMBER),  # mm
        ("soiling_ratio", _NUMBER),  # output as a share of a clean array's; null where it is not assessed
        ("price", _NUMBER),  # per kWh
        ("model", _TEXT),  # trees or physical
        ("not_assessed", _TEXT),  # the checks that lacked their inputs on this day, joined by spaces
        # What later nights build on:
        *_numbers("model_kwh", "sensed_kwh"),  # the model's energy, and the part of it that a sensor vouches for
        ("index", _NUMBER),  # W at 1000 W/m² and 25 °C, from the day's healthy readings
        ("learned_to", _DATE),  # the model knows the array as it was in the weeks before this
        *_numbers(*ERRORS),  # as in EXPECTATIONS
        _MONTH,
        ("witnessed_kwh", _NUMBER),  # the part of `model_kwh` that the nightly clock's witnesses vouch for
    ]
)
"""One row for each array and day."""

INCIDENTS = pa.schema(
    [
        *_DAY,
        ("kind", _TEXT),  # one of INCIDENT_KINDS
        ("start", TIME),  # its first and last reading of that day
        ("end", TIME),
        *_numbers("hours", "loss_kwh"),  # the loss is null for peer_outlier, sensor and no_signal
        ("standing", pa.bool_()),  # whether it was still there when the array was last seen that day
        ("evidence", _TEXT),  # a sentence with the figures
        ("alarm_id", _TEXT),  # the stream's alarm that covered it; for a plant with none, the detector's replay's
        _MONTH,
    ]
)
"""One row for each array, day and kind."""

STATUSES = pa.schema(
    [*_DAY, ("status", _TEXT), ("entries", _COUNT), *_numbers("hours", "sun_hours", "down_hours", "loss_kwh"), _MONTH]
)
"""One row for each array, day and status code that its inverter showed. `entries` are the times that the code began."""

STRINGS = pa.schema(
    [
        *_DAY,
        ("inverter_id", _TEXT),  # at which its energy and its loss are booked
        ("ratio", _NUMBER),  # its charge over that of a typical string of its inverter
        ("share", _NUMBER),  # that ratio over its usual; null for an input that has never carried current
        ("low", pa.bool_()),
        _MONTH,
    ]
)
"""One row for each string and day on which it could be compared."""

RELIABILITY = pa.schema(
    [
        *_ARRAY,
        ("status", _TEXT),  # null on the row for all of an array's stops, whatever their code
        ("fault", pa.bool_()),  # whether the array stood still for most of the sunlit time under this code
        ("entries", _COUNT),
        *_numbers("hours", "down_hours", "loss_kwh"),
        *_numbers("mtbf_hours", "mttr_hours"),  # in sunlit hours; null for what is no fault, or never happened
    ]
)
"""One row for each array and status code, over the last `analysis.review_days`."""

CHECKS = pa.schema([*_ARRAY, ("check", _TEXT), ("state", _TEXT), ("detail", _TEXT)])
"""One row for each array and check, over its last seven days. `state` is ok, found or "not assessed"."""

EXPECTATIONS = pa.schema(
    [
        *_ARRAY,
        ("model", _TEXT),  # trees or physical
        ("days", _COUNT),  # the held-out days behind the errors: healthy ones, later than all that was learned from
        *_numbers(*ERRORS),  # RMS error as a share of the mean; the last two are of power, on the same readings
    ]
)
"""One row for each array."""

DEGRADATION = pa.schema(
    [
        *_ARRAY,
        *_numbers("percent_per_year", "low", "high"),  # negative is decline; a 95% interval; null if not assessed
        ("first", _DATE),
        ("last", _DATE),
        ("detail", _TEXT),  # why it is not assessed
    ]
)
"""One row for each array."""

_GROUP = [_PLANT, ("group", _TEXT)]  # "" where the registry names no group
SOILING = pa.schema(
    [
        *_GROUP,
        ("first", _DATE),
        ("last", _DATE),
        ("began_with", _TEXT),  # rain, cleaning (a recovery with no rain measured), or null if it is not known
        *_numbers("percent_per_day", "ratio_first", "ratio_last"),  # the rate is negative or zero
    ]
)
"""One row for each group and spell between two cleanings."""

CLEANING = pa.schema(
    [
        *_GROUP,
        ("as_of", _DATE),
        *_numbers("soiling_ratio", "percent_per_day"),
        ("wash_on", _DATE),  # if no rain cleans it first; null if no wash pays within a year, or it is not assessed
        ("wash_below", _NUMBER),  # the soiling ratio at which a wash pays today
        ("wash_cost", _NUMBER),
        # A year's cost of dirt and washes under each policy, on the fitted rain:
        *_numbers("cost_planned", "cost_never", "cost_interval", "cost_threshold"),
        ("detail", _TEXT),  # the advice in a sentence, or why there is none
    ]
)
"""One row for each group."""

RECOMMENDATIONS = pa.schema(
    [
        ("rank", _COUNT),  # from 1, across the fleet, by `net_gain`
        *_ARRAY,  # `array_id` is null if it is about several
        ("cause", _TEXT),  # a cause of loss, sensor, no_signal, peer_outlier or early_warning
        ("action", _TEXT),
        ("recoverable_kwh", _NUMBER),  # open: lost in `horizon_days` if nobody goes; ended: `saved_24h_kwh`
        ("id", _TEXT),  # its alarm's, if it has one; the same from night to night
        ("array_ids", pa.list_(_TEXT)),  # every array that it is about
        ("state", _TEXT),  # open, ended, or unseen: it stood when the array's data stopped
        ("start", TIME),  # its alarm's `since`, if it has one
        ("end", TIME),  # when it was last seen
        ("days", _COUNT),  # on which it was seen
        ("subsystem", _TEXT),
        ("evidence", _TEXT),
        ("alarm_id", _TEXT),
        *_numbers("lost_kwh", "lost_money", "kwh_per_day", "recoverable_money"),
        *_numbers("criticality", "priority"),  # FMECA, from 0 to 1; and that times `recoverable_money`
        *_numbers("saved_4h_kwh", "saved_24h_kwh", "saved_36h_kwh"),  # of `lost_kwh`, had someone come that soon
        ("kind", _TEXT),  # the `cause` as alarms name it: `outage` for `shutdown`, `open_string` for `string_drop`
        *_numbers("repair_cost", "net_gain"),  # of the visit and the repair; and `recoverable_money` less that
    ]
)
"""One row for each fault, open or past."""

ANALYZED = pa.schema([_PLANT, ("first", _DATE), ("last", _DATE), ("error", _TEXT), ("memory", pa.binary())])
"""One row for each plant: the days that are done, and why the last run failed, if it did. `memory` is internal."""

SCHEMAS: dict[str, pa.Schema] = {
    "daily": DAILY,
    "incidents": INCIDENTS,
    "statuses": STATUSES,
    "strings": STRINGS,
    "reliability": RELIABILITY,
    "checks": CHECKS,
    "expectations": EXPECTATIONS,
    "degradation": DEGRADATION,
    "soiling": SOILING,
    "cleaning": CLEANING,
    "recommendations": RECOMMENDATIONS,
    "analyzed": ANALYZED,
}
PARTITIONS: dict[str, str] = {name: "month" for name, schema in SCHEMAS.items() if "month" in schema.names}


def table_of(columns: Mapping[str, Any] | Sequence[Mapping[str, Any]], schema: pa.Schema) -> pa.Table:
    """A table from columns, or from rows. What is not given, and NaN, is null; `month` follows from `date`."""
    if not isinstance(columns, Mapping):
        columns = {name: [row.get(name) for row in columns] for name in schema.names}
    count = len(columns["plant_id"])
    if "month" in schema.names:
        months, which = np.unique(np.asarray(columns["date"], "datetime64[D]").astype("M8[M]"), return_inverse=True)
        columns = {**columns, "month": pa.array(months.astype(str), _TEXT).take(which)}
    given = {f.name: pa.array(columns[f.name], f.type, from_pandas=True) for f in schema if f.name in columns}
    return pa.table([given.get(f.name, pa.nulls(count, f.type)) for f in schema], schema=schema)
