"""What one array measured at one time, and what is kept of a message that could not be used."""

from datetime import datetime
from typing import Annotated

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Meta, Struct

from pvstream.records.schema import arrow_schema

MAX_ID_LENGTH = 200
SEPARATOR = "\x1f"
"""Joins a plant's id to an array's. Ids hold no control characters, so the pair stays unique."""

Id = Annotated[str, Meta(min_length=1, max_length=MAX_ID_LENGTH)]
Stamp = Annotated[str | float, Meta(description="ISO 8601, or Unix seconds or milliseconds", extra={"time": True})]


class Reading(Struct, gc=False, omit_defaults=True):
    """One array at one time. Null means not measured, never zero."""

    time: Stamp
    plant_id: Id
    array_id: Id
    p_ac: Annotated[float | None, Meta(description="AC power, W")] = None
    p_limit: Annotated[float | None, Meta(description="A cap set by the grid or the operator, W")] = None
    poa_global: Annotated[float | None, Meta(description="Irradiance in the plane of the array, W/m²")] = None
    v_dc: Annotated[float | None, Meta(description="DC voltage, V")] = None
    i_dc: Annotated[float | None, Meta(description="DC current, A")] = None
    v_ac: Annotated[float | None, Meta(description="AC voltage, V")] = None
    i_ac: Annotated[float | None, Meta(description="AC current, A")] = None
    temp_module: Annotated[float | None, Meta(description="Module temperature, °C")] = None
    temp_air: Annotated[float | None, Meta(description="Air temperature, °C")] = None
    temp_inverter: Annotated[float | None, Meta(description="Inverter temperature, °C")] = None
    energy_total: Annotated[float | None, Meta(description="Energy counter, kWh")] = None
    rain: Annotated[float | None, Meta(description="Rain in the interval, mm")] = None
    status: Annotated[str | int | None, Meta(description="The inverter's own code or text")] = None
    i_ac_1: Annotated[float | None, Meta(description="AC current of the inverter's first phase, A")] = None
    i_ac_2: Annotated[float | None, Meta(description="AC current of its second phase, A")] = None
    i_ac_3: Annotated[float | None, Meta(description="AC current of its third phase, A")] = None
    ghi: Annotated[float | None, Meta(description="Global horizontal irradiance at the plant, W/m²")] = None


class Reject(Struct):
    """A message, or one reading of it, that could not be used."""

    arrived: datetime
    partition: int
    offset: int
    reason: str
    value: bytes


READING_SCHEMA = arrow_schema(Reading)
REJECT_SCHEMA = arrow_schema(Reject)
NUMBERS = [field.name for field in READING_SCHEMA if field.type == pa.float64()]


def array_keys(table: pa.Table) -> pa.Array:
    """One text for each row that names its array within the fleet."""
    return pc.binary_join_element_wise(table["plant_id"], table["array_id"], SEPARATOR).combine_chunks()


def micros(table: pa.Table) -> np.ndarray:
    return table["time"].cast(pa.int64()).to_numpy()


def only_ghi(readings: pa.Table) -> np.ndarray:
    """The rows of a satellite or a weather service. They speak of a plant, so their array need not be registered."""
    return pc.and_(readings["ghi"].is_valid(), readings["p_ac"].is_null()).to_numpy()


def first_of_each(readings: pa.Table) -> pa.Table:
    """Keep the first row for each array and time, in the order given."""
    numbered = readings.select(["plant_id", "array_id", "time"]).append_column("row", [np.arange(len(readings))])
    first = numbered.group_by(["plant_id", "array_id", "time"], use_threads=False).aggregate([("row", "min")])
    return readings if len(first) == len(readings) else readings.take(np.sort(first["row_min"].to_numpy()))
