"""The types and limits of conf/notify.toml."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pvstream.records.alarm import Severity
from pvstream.records.faults import Kind
from pvstream.settings.base import Count, Positive, Section

Variable = Annotated[str, Field(pattern=r"^([A-Za-z_]\w*)?$")]


class Destination(Section):
    """An empty route takes everything. docs/notify.md gives each field's meaning."""

    name: Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9_-]{0,62}$")]
    type: Literal["webhook", "alertmanager", "pagerduty", "email"]
    url: str = ""
    url_env: Variable = ""
    secret_env: Variable = ""
    sender: str = ""
    to: tuple[str, ...] = ()
    plants: tuple[str, ...] = ()
    kinds: tuple[Kind, ...] = ()
    severities: tuple[Severity, ...] | None = None
    visits_only: bool = False

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.url and self.url_env:
            raise ValueError("give url or url_env, not both")
        if self.type != "pagerduty" and not (self.url or self.url_env):
            raise ValueError(f"{self.name} needs a url")
        if self.type == "pagerduty" and not self.secret_env:
            raise ValueError(f"{self.name} needs secret_env, the name of the variable that holds its routing key")
        if self.type == "email" and not (self.sender and self.to):
            raise ValueError(f"{self.name} needs sender and to")
        return self


class Notify(Section):
    destinations: tuple[Destination, ...]
    group: Annotated[str, Field(min_length=1)]
    flood_count: Count
    flood_minutes: Positive
    gather_seconds: Annotated[float, Field(ge=0)]
    settle_minutes: Annotated[float, Field(ge=0, le=10_000)]
    timeout_seconds: Positive
    retry_seconds: Positive
    longest_retry_seconds: Positive
    once_seconds: Positive
    repeat_seconds: Positive
    late_minutes: Positive
    metrics_port: Annotated[int, Field(ge=0, le=65535)]

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [destination.name for destination in self.destinations]
        if len(set(names)) < len(names):
            raise ValueError("two destinations have the same name")
        return self
