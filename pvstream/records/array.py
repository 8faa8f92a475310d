"""An array's entry in the registry."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct

from pvstream.records.reading import Id
from pvstream.records.schema import arrow_schema

Positive = Annotated[float, Meta(gt=0, le=1e10)]
Count = Annotated[int, Meta(ge=1, le=100_000)]


class Array(Struct):
    """Names follow pvlib. Powers are in W, angles in degrees, `gamma_pdc` in 1/°C and `price` per kWh."""

    plant_id: Id
    array_id: Id
    pdc0: Positive | None = None
    group: Id | None = None
    latitude: Annotated[float, Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Meta(ge=-180, le=180)] | None = None
    timezone: str | None = None
    retired: datetime | None = None
    relearn_from: datetime | None = None
    tilt: Annotated[float, Meta(ge=0, le=180)] | None = None
    azimuth: Annotated[float, Meta(ge=-180, le=360)] | None = None
    gamma_pdc: Annotated[float, Meta(ge=-0.02, le=0.01)] | None = None
    pac0: Positive | None = None
    inverter_id: Id | None = None
    strings: Count | None = None
    modules_per_string: Count | None = None
    price: Annotated[float, Meta(ge=0, le=1e9)] | None = None
    upload_minutes: Annotated[float, Meta(gt=0, le=10_080)] | None = None
    visit_cost: Annotated[float, Meta(ge=0, le=1e12)] | None = None
    inverter_model: Id | None = None
    eta_inv_nom: Annotated[float, Meta(ge=0.5, le=100)] | None = None


ARRAY_SCHEMA = arrow_schema(Array)
