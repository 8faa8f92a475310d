"""The nightly fit, which the Spark job and the backtest share."""

from collections.abc import Sequence

from pvstream.models.health import Span
from pvstream.models.history import History
from pvstream.models.model import Models
from pvstream.models.paper import fit_paper
from pvstream.models.witness import fit_witness
from pvstream.records.fleet import Fleet
from pvstream.settings import Method, Settings


def fit(
    method: Method,
    fleet: Fleet,
    history: History,
    as_of: int,
    spans: Sequence[Span],
    previous: Models,
    settings: Settings,
) -> Models:
    """Models from the ticks before `as_of`. `spans` are what alarms have covered, and `previous` the last refit's."""
    if method == "paper":
        return fit_paper(fleet, history, as_of, settings)
    return fit_witness(fleet, history, as_of, spans, previous, settings)
