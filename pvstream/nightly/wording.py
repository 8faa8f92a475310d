"""A nightly finding in a technician's words, with its evidence."""

import math

import numpy as np

from pvstream.compiled import Record, as_record
from pvstream.detection.book import Report
from pvstream.detection.visits import NO_VISIT, reason_to_visit
from pvstream.models.health import NIGHT
from pvstream.nightly.losses import KWH, Case, Loss
from pvstream.records.faults import CATALOGUE
from pvstream.records.time import TICK_MINUTES, TICKS_PER_DAY
from pvstream.settings import Settings
from pvstream.stats import known_or

_STOPPED = 0.05  # share of its normal below which an array makes nothing
_ENDINGS = {"retired": "is retired and no longer watched", "relearned": "is being learned afresh"}


def kind_of(loss: Loss) -> str:
    return "snow" if loss.snow else "outage" if math.exp(loss.level) < _STOPPED else "underperformance"


def ending(loss: Loss, cause: str = "") -> Report:
    return Report(
        None, False, loss.since, _ENDINGS.get(cause, "is back to normal"), "None", {}, 0.0, round(loss.kwh, 3)
    )


def _visit(loss: Loss, as_of: int, daily_kwh: float, spec: Record, settings: Settings) -> int:
    """By the rule that the stream follows, once the loss is proved."""
    if not loss.proved:
        return NO_VISIT
    price = float(known_or(spec["price"], settings.analysis.price))
    cost = float(known_or(spec["visit_cost"], settings.visit.cost))
    rules = as_record({f"visit_{name}": value for name, value in settings.visit.model_dump().items()})
    hours = (as_of - loss.since) * TICK_MINUTES / 60
    return int(reason_to_visit(hours, False, price * daily_kwh, price * loss.kwh, cost, rules))


def report(loss: Loss, case: Case, reference: list[tuple[str, str]], spec: Record, settings: Settings) -> Report:
    """`reference` are the plant and the array of each neighbour that speaks, best first.

    Only the evidence names them: a summary may be read by someone who has no right to know of other plants.
    """
    share, kind, pdc0, sun_hours = math.exp(loss.level), kind_of(loss), float(spec["pdc0"]), settings.alarms.sun_hours
    summary, action = CATALOGUE[kind].words(NIGHT, loss.witness)
    evidence = {"check": NIGHT, "cause": loss.witness, "share": round(share, 3), "days": loss.days}
    if reference:
        evidence["neighbours"] = [{"plant_id": plant_id, "array_id": array_id} for plant_id, array_id in reference]
    bright_day = KWH * float(np.fmax(case.said.due, case.made / share).max())
    stake_kw = (1 - share) * (bright_day / sun_hours if math.isnan(pdc0) else pdc0 / 1000)
    summary = summary.format(loss=f"{1 - share:.0%}", beside="")
    found = Report(kind, not loss.snow, loss.since, summary, action, evidence, None, round(loss.kwh, 3))
    found.stake_kw = round(stake_kw, 3)
    found.visit = _visit(loss, int(case.starts[-1]) + TICKS_PER_DAY, stake_kw * sun_hours, spec, settings)
    return found
