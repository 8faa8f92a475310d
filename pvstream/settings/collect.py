"""The types and limits of conf/collect.toml. docs/collect.md gives each field's meaning."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from pvstream.records.reading import MAX_ID_LENGTH, NUMBERS
from pvstream.settings.base import Positive, Section
from pvstream.settings.notify import Variable

GATES = ("online", "limit_percent")
"""Values that are not sent, but say whether others are."""
_FIELDS = (*NUMBERS, "status", *GATES)
_LEVEL = r"\{(plant|array|input)\}|[^{}+#/\x00]*|\+"


def _name(text: str) -> str:
    if not text.isprintable() or len(text) > MAX_ID_LENGTH:
        raise ValueError("it is too long, or holds a control character")
    return text


Name = Annotated[str, AfterValidator(_name)]


class SunSpec(Section):
    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    plant: Annotated[Name, Field(min_length=1)]
    array: Name = ""
    group: Name = ""
    inverter: Name = ""


class Value(Section):
    topic: Annotated[str, Field(min_length=1)]
    field: str
    path: str = ""
    scale: Annotated[float, Field(allow_inf_nan=False)] = 1
    array: Name = ""

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if self.field not in _FIELDS:
            raise ValueError(f"{self.field!r} is not one of the fields {', '.join(_FIELDS)}")
        if not all(re.fullmatch(_LEVEL, level) for level in self.topic.split("/")):
            raise ValueError(f"each level of {self.topic!r} must be text, +, {{plant}}, {{array}} or {{input}}")
        return self


class Mqtt(Section):
    url: str
    secret_env: Variable = ""
    ca_file: str = ""
    plant: Name = ""
    group: Name = ""
    opendtu: str = ""
    values: tuple[Value, ...] = ()
    time: str = ""
    timezone: str = ""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.values or self.opendtu):
            raise ValueError('give values, or opendtu = "solar/"')
        if not self.plant and (self.opendtu or any("{plant}" not in value.topic for value in self.values)):
            raise ValueError("give plant, or {plant} in every topic")
        return self


class Watched(Section):
    path: Annotated[str, Field(min_length=1)]
    files: str = "*"
    timezone: str = ""
    mapping: str = ""
    arrays: str = ""
    plant: Name = ""
    array: Name = ""
    strings: bool = False


class Collect(Section):
    sunspec: tuple[SunSpec, ...]
    mqtt: tuple[Mqtt, ...]
    folders: tuple[Watched, ...]
    inputs: bool
    poll_seconds: Annotated[float, Field(gt=0, le=300)]
    timeout_seconds: Positive
    listen_seconds: Positive
    scan_seconds: Positive
    settle_minutes: Annotated[float, Field(ge=0)]
    retry_seconds: Positive

    @model_validator(mode="after")
    def _arrays_differ(self) -> Self:
        names = [(device.plant, device.array) for device in self.sunspec if device.array]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two SunSpec devices are both array {twice[0][1]} of plant {twice[0][0]}")
        return self
