"""Settings: a flag beats a PVSTREAM_* variable, which beats the user's file, which beats the defaults.

The defaults, with each one's unit and origin, stand in conf/, and those of each fault in its catalogue entry. The
modules here give their types and limits.
"""

import difflib
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from pvstream.errors import InputError
from pvstream.settings.analysis import DEFAULT_MODES, Analysis
from pvstream.settings.base import Section
from pvstream.settings.collect import Collect, Mqtt, SunSpec, Value, Watched
from pvstream.settings.console import Console
from pvstream.settings.detector import (
    Alarms,
    Health,
    Knn,
    Nightly,
    Paper,
    Ra,
    Refit,
    Retention,
    Signal,
    Status,
    Stream,
    Ticks,
    Topics,
    Usual,
    Visit,
    Witness,
)
from pvstream.settings.notify import Destination, Notify
from pvstream.settings.prognosis import Prognosis
from pvstream.settings.quality import Quality
from pvstream.settings.security import Security

FORMAT = 1
PREFIX = "PVSTREAM_"
_DEFAULT_PREFIX = "PVSTREAM_DEFAULT_"
"""For a service file or an image. Such a variable replaces a default, so the user's file still beats it."""
_LISTED: dict[str, type[Section]] = {
    "destinations": Destination,
    "sunspec": SunSpec,
    "mqtt": Mqtt,
    "values": Value,
    "folders": Watched,
}
"""The settings that are lists of tables."""

Method = Literal["witness", "paper"]
METHODS: tuple[Method, ...] = get_args(Method)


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
    jars: str
    security: Security
    ticks: Ticks
    signal: Signal
    ra: Ra
    knn: Knn
    paper: Paper
    usual: Usual
    witness: Witness
    nightly: Nightly
    alarms: Alarms
    visit: Visit
    status: Status
    topics: Topics
    stream: Stream
    refit: Refit
    retention: Retention
    health: Health
    collect: Collect
    notify: Notify
    quality: Quality
    analysis: Analysis
    prognosis: Prognosis
    console: Console

    @classmethod
    def settings_customise_sources(cls, settings_cls: type[BaseSettings], *_: Any, **sources: Any) -> tuple[Any, ...]:
        return (sources["init_settings"],)  # `load` merges the layers, so an executor never reads its own variables

    @property
    def servers(self) -> str:
        return self.kafka or f"127.0.0.1:{self.broker_port}"


def defaults() -> dict[str, Any]:
    package = Path(__file__).parent.parent
    folder = package / "conf" if (package / "conf").exists() else package.parent / "conf"  # a wheel, or a checkout
    values = {name: value for path in sorted(folder.glob("*.toml")) for name, value in _read(path).items()}
    return _merged(values, {"analysis": {"criticality": DEFAULT_MODES}})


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


def _from_environment(names: list[str], prefix: str) -> dict[str, Any]:
    variables = [start + name.upper().replace(".", "__") for name in names for start in (PREFIX, _DEFAULT_PREFIX)]
    variables.append(f"{PREFIX}CONFIG")
    for variable in os.environ:
        if variable.startswith(PREFIX) and variable not in variables:
            raise InputError(_unknown(variable, variables))
    try:
        return EnvSettingsSource(Settings, env_prefix=prefix)()
    except SettingsError as error:
        raise InputError(f"A {PREFIX}* variable cannot be read: {error}") from None


def load(config: Path | str | None = None, **flags: Any) -> Settings:
    """The settings in force. A flag that is None was not given; a section is given as a dict."""
    values = defaults()
    names = list(_names(values))
    values = _merged(values, _from_environment(names, _DEFAULT_PREFIX))
    if config := config or os.environ.get(f"{PREFIX}CONFIG"):
        values = _merged(values, _read(Path(config)))
    values = _merged(values, _from_environment(names, PREFIX))
    values = _merged(values, {name: value for name, value in flags.items() if value is not None})
    try:
        return Settings(**values)
    except ValidationError as error:
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        name = ".".join(map(str, first["loc"]))
        if first["type"] == "extra_forbidden":
            table = _LISTED.get(str(first["loc"][-3])) if len(first["loc"]) > 3 else None
            within = [f"{name.rpartition('.')[0]}.{field}" for field in table.model_fields] if table else names
            raise InputError(_unknown(name, within)) from None
        if first["type"] == "value_error" or "password" in name:  # the value may hold a secret
            raise InputError(f"The setting {name} is wrong: {first['msg'].removeprefix('Value error, ')}") from None
        if first["type"] == "missing":
            raise InputError(f"The setting {name} is missing") from None
        raise InputError(f"The setting {name} is {first['input']!r}: {first['msg']}") from None
