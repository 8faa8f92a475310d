"""Settings: a flag beats a PVSTREAM_* variable, which beats the user's file, which beats conf/defaults.toml.

The defaults, with each one's unit and origin, stand in that file alone. Here are their types and limits.
"""

import difflib
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from pvstream.errors import InputError

FORMAT = 1
PREFIX = "PVSTREAM_"

Method = Literal["witness", "paper"]
METHODS: tuple[Method, ...] = get_args(Method)
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
Minutes = Annotated[int, Field(ge=5, le=1440)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Ticks(Section):
    grace_minutes: Minutes
    patience_minutes: Minutes
    jump_minutes: Minutes
    ahead_minutes: Positive


class Signal(Section):
    silence_minutes: Minutes
    asleep_minutes: Minutes
    light_irradiance: Positive
    light_output: Share
    sun_elevation: Positive
    live_hours: Positive


class Ra(Section):
    days: Annotated[float, Field(ge=1, le=366)]
    min_irradiance: Positive
    abrupt_change: Positive
    band_width: Annotated[float, Field(ge=1)]
    min_days: Count
    min_samples: Annotated[int, Field(ge=3)]
    min_span: Positive
    min_ratio: Positive
    max_ratio: Positive
    max_error: Positive
    reach: Positive


class Knn(Section):
    neighbours: Count
    days: Positive
    loss: Share
    reach: Positive


class Paper(Section):
    band: Share
    points: Count
    low_ratio: Share
    dead_ratio: Share


class Usual(Section):
    days: Annotated[float, Field(ge=1, le=90)]
    min_output: Share
    bad_day: Share
    doubtful_day: Share
    first_day_spread: Share
    spread_memory: Share
    stale_spread: Share


class Witness(Section):
    good_sun: Share
    good_irradiance: Positive
    zero_output: Share
    outage_minutes: Minutes
    late_start_minutes: Minutes
    late_start_longest: Minutes
    blackout_minutes: Minutes
    low_sun: Positive
    steady_spread: Share
    large_loss: Share
    large_voltage: Share
    large_spreads: Positive
    large_minutes: Minutes
    common_minutes: Minutes
    small_loss: Share
    small_voltage: Share
    small_spreads: Positive
    small_minutes: Minutes
    recovery_minutes: Minutes
    recovery_spreads: Positive
    weak_ratio: Share
    weak_minutes: Minutes
    sensor_ratio: Annotated[float, Field(gt=1)]
    sensor_minutes: Minutes
    sensor_call_minutes: Minutes
    snow_temperature: float
    thaw_degree_hours: Positive
    shade_loss: Share


class Alarms(Section):
    together_minutes: Minutes
    critical_kwh_per_day: Positive
    sun_hours: Positive


class Topics(Section):
    readings: str
    alarms: str
    rejects: str
    partitions: Count


class Stream(Section):
    shards: Annotated[int, Field(ge=1, le=4096)]
    trigger_seconds: Annotated[float, Field(ge=0)]
    batch_messages: Count
    java_options: str
    driver_memory: Annotated[str, Field(pattern=r"^\d+[mg]$")]


class Refit(Section):
    hour: Annotated[int, Field(ge=0, le=23)]
    arrays_per_task: Count


class Retention(Section):
    readings_days: Annotated[int, Field(ge=0, le=36_500)]
    models_days: Annotated[int, Field(ge=1, le=10_000)]
    rejects_days: Annotated[int, Field(ge=1, le=10_000)]
    history_hours: Annotated[int, Field(ge=0)]


class Health(Section):
    budget_seconds: Positive
    refit_hours: Positive
    metrics_port: Annotated[int, Field(ge=0, le=65535)]
    metrics_host: str


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_nested_delimiter="__", extra="forbid", frozen=True)

    format: Annotated[int, Field(ge=1, le=FORMAT)]
    home: str
    kafka: str
    master: str
    method: Method
    sensitivity: Annotated[float, Field(ge=0.25, le=4)]
    broker_port: Annotated[int, Field(ge=1, le=65535)]
    ivy_settings: str
    ticks: Ticks
    signal: Signal
    ra: Ra
    knn: Knn
    paper: Paper
    usual: Usual
    witness: Witness
    alarms: Alarms
    topics: Topics
    stream: Stream
    refit: Refit
    retention: Retention
    health: Health

    @classmethod
    def settings_customise_sources(cls, settings_cls: type[BaseSettings], *_: Any, **sources: Any) -> tuple[Any, ...]:
        return (sources["init_settings"],)  # `load` merges the layers, so an executor never reads its own variables

    @property
    def servers(self) -> str:
        return self.kafka or f"127.0.0.1:{self.broker_port}"


def defaults() -> dict[str, Any]:
    here = Path(__file__).parent
    packaged = here / "defaults.toml"
    return _read(packaged if packaged.exists() else here.parent / "conf" / "defaults.toml")


def _read(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        return tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the settings file {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"The settings file {path} is not TOML in UTF-8: {error}") from None


def _merged(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    both = {name for name in over if isinstance(over[name], dict) and isinstance(under.get(name), dict)}
    return under | over | {name: _merged(under[name], over[name]) for name in both}


def _names(values: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in values.items():
        yield prefix + name
        if isinstance(value, dict):
            yield from _names(value, f"{prefix}{name}.")


def _unknown(name: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)
    return f"{name} is not a setting. Did you mean {nearest[0]}?"


def _from_environment(names: list[str]) -> dict[str, Any]:
    variables = [PREFIX + name.upper().replace(".", "__") for name in (*names, "config")]
    for variable in os.environ:
        if variable.startswith(PREFIX) and variable not in variables:
            raise InputError(_unknown(variable, variables))
    try:
        return EnvSettingsSource(Settings)()
    except SettingsError as error:
        raise InputError(f"A {PREFIX}* variable cannot be read: {error}") from None


def load(config: Path | str | None = None, **flags: Any) -> Settings:
    """The settings in force. A flag that is None was not given; a section is given as a dict."""
    values = defaults()
    names = list(_names(values))
    if config := config or os.environ.get(f"{PREFIX}CONFIG"):
        values = _merged(values, _read(Path(config)))
    values = _merged(values, _from_environment(names))
    values = _merged(values, {name: value for name, value in flags.items() if value is not None})
    try:
        return Settings(**values)
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(map(str, first["loc"]))
        if first["type"] == "extra_forbidden":
            raise InputError(_unknown(name, names)) from None
        raise InputError(f"The setting {name} is {first['input']!r}: {first['msg']}") from None
