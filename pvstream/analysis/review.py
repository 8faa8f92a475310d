"""One plant over all its days: slow losses, the final accounts, and what to do."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from pvstream.analysis import slow, summaries
from pvstream.analysis.advice import forewarned, recommendations
from pvstream.analysis.faults import last_told, lasting_faults
from pvstream.analysis.ledger import Ledger
from pvstream.analysis.strings import down_to_strings
from pvstream.analysis.washes import plan_wash
from pvstream.records.alarm import Event
from pvstream.records.fleet import Fleet
from pvstream.records.results import CLEANING, DEGRADATION, SOILING, table_of
from pvstream.settings import Settings


def review(
    fleet: Fleet, tables: Mapping[str, pa.Table], first: date, events: Sequence[Event], settings: Settings
) -> dict[str, pa.Table]:
    """`tables` has the plant's dated tables, its last `recommendations`, and `degradation` unless that is refitted.

    Returns `daily`, completed from the day `first` on, and the tables that have no dates.
    """
    rules = settings.analysis
    ledger = Ledger(fleet, tables["daily"])
    with np.errstate(all="ignore"):
        soiling = slow.soiling_by_group(ledger, first, rules)
        ratios = slow.soiling_ratios(ledger, soiling)
        fits = tables["degradation"].to_pylist() if "degradation" in tables else slow.degradation_rows(ledger)
        slow.settle(ledger, ratios, fits, first, rules)
        plans = [plan_wash(ledger, name, rows, soiling[name], rules) for name, rows in ledger.groups()]
        alarms, washes = last_told(events), [wash for _, wash in plans if wash]
        faults = [*lasting_faults(ledger, tables["incidents"], alarms, rules), *forewarned(alarms), *washes]
        faults = down_to_strings(faults, ledger, tables["strings"], alarms, rules)
        spells = [{"plant_id": ledger.plant_id, "group": name} | s for name, fit in soiling.items() for s in fit.spells]
        return {
            "daily": ledger.rows,
            "reliability": summaries.reliability(ledger, tables["statuses"], rules.review_days),
            "checks": summaries.checks(ledger, tables["incidents"], fits),
            "expectations": summaries.expectations(ledger, rules.review_days),
            "degradation": table_of(fits, DEGRADATION),
            "soiling": table_of(spells, SOILING),
            "cleaning": table_of([plan for plan, _ in plans], CLEANING),
            "recommendations": recommendations(
                fleet, faults, tables["recommendations"].to_pylist(), rules, settings.visit.cost
            ),
        }
