"""The types and limits of conf/analysis.toml."""

from typing import Annotated, Any

from pydantic import Field, create_model

from pvstream.records.faults import CATALOGUE
from pvstream.settings.base import Count, Positive, Section, Share

Score = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Cleaning(Section):
    wash_cost: Amount
    cleaning_rain: Positive
    interval_days: Count
    threshold: Share


class Weights(Section):
    severity: Positive
    occurrence: Amount
    hiddenness: Amount


class Mode(Section):
    """A failure mode: one line of the FMECA table."""

    subsystem: str
    action: str
    severity: Score
    occurrence: Score
    hiddenness: Score
    recoverable: Score
    repair_cost: Amount


_MODES = {fault.line: (fault.fmeca, fault.advice) for fault in CATALOGUE.values() if fault.fmeca}
DEFAULT_MODES = {line: fmeca._asdict() | {"action": action} for line, (fmeca, action) in _MODES.items()}
Criticality: Any = create_model("Criticality", __base__=Section, **dict.fromkeys(_MODES, (Mode, ...)))  # type: ignore[call-overload]


class Analysis(Section):
    price: Amount
    currency: str
    refit_days: Annotated[int, Field(ge=1, le=28)]
    training_days: Annotated[int, Field(ge=7, le=365)]
    min_days: Count
    warning_loss: Share
    alarm_loss: Share
    dull_irradiance: Amount
    tukey: Positive
    hot_inverter: Positive
    fan_ratio: Annotated[float, Field(gt=1, allow_inf_nan=False)]
    efficiency_drop: Share
    datasheet_drop: Share
    shade_loss: Share
    review_days: Annotated[int, Field(ge=30, le=36500)]
    open_days: Annotated[int, Field(ge=0, le=36500)]
    horizon_days: Annotated[int, Field(ge=1, le=365)]
    repair_hours: Amount
    least_loss: Amount
    cleaning: Cleaning
    weights: Weights
    criticality: Criticality
