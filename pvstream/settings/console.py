"""The types and limits of conf/console.toml."""

from typing import Annotated

from pydantic import Field

from pvstream.settings.base import Count, Positive, Section, Share


class Console(Section):
    host: str
    port: Annotated[int, Field(ge=0, le=65535)]
    url: Annotated[str, Field(pattern=r"^(https?://[^/\s]+/?)?$")]
    proxies: str
    database: str
    session_hours: Positive
    link_hours: Positive
    login_attempts: Count
    lockout_minutes: Positive
    attachment_mb: Count
    import_mb: Count
    refresh_seconds: Count
    cache_mb: Count
    recovered: Share
    map_tiles: Annotated[str, Field(pattern=r"^(https?://[A-Za-z0-9.-]+(:[0-9]+)?/\S*)?$")]
    map_credit: str
