"""A nightly finding in a technician's words, with its evidence."""

import math

import numpy as np

from pvstream.detection.book import Report
from pvstream.models.health import NIGHT
from pvstream.nightly.losses import KWH, Case, Loss
from pvstream.records.faults import CATALOGUE
from pvstream.settings.detector import Alarms

_STOPPED = 0.05  # share of its normal below which an array makes nothing
_ENDINGS = {"retired": "is retired and no longer watched", "relearned": "is being learned afresh"}


def kind_of(loss: Loss) -> str:
    return "snow" if loss.snow else "outage" if math.exp(loss.level) < _STOPPED else "underperformance"


def ending(loss: Loss, cause: str = "") -> Report:
    return Report(
        None, False, loss.since, _ENDINGS.get(cause, "is back to normal"), "None", {}, 0.0, round(loss.kwh, 3)
    )


def report(loss: Loss, case: Case, reference: list[tuple[str, str]], pdc0: float, rules: Alarms) -> Report:
    """`reference` are the plant and the array of each neighbour that speaks, best first.

    Only the evidence names them: a summary may be read by someone who has no right to know of other plants.
    """
    share, kind = math.exp(loss.level), kind_of(loss)
    summary, action = CATALOGUE[kind].words(NIGHT, loss.witness)
    evidence = {"check": NIGHT, "cause": loss.witness, "share": round(share, 3), "days": loss.days}
    if reference:
        evidence["neighbours"] = [{"plant_id": plant_id, "array_id": array_id} for plant_id, array_id in reference]
    bright_day = KWH * float(np.fmax(case.said.due, case.made / share).max())
    stake_kw = (1 - share) * (bright_day / rules.sun_hours if math.isnan(pdc0) else pdc0 / 1000)
    summary = summary.format(loss=f"{1 - share:.0%}", beside="")
    found = Report(kind, not loss.snow, loss.since, summary, action, evidence, None, round(loss.kwh, 3))
    found.stake_kw = round(stake_kw, 3)
    return found
