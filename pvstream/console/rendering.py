"""The templates, and what they may call. Everything that they print is escaped."""

from datetime import UTC, datetime, timedelta
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from pvstream.console import words
from pvstream.console.charts import days, readings, strings
from pvstream.settings import Settings

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    """Found without importing Plotly, of which only this file is used."""
    if (spec := find_spec("plotly")) is None or spec.origin is None:
        raise ModuleNotFoundError(name="plotly")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def url(path: str, *given: dict[str, Any], **query: Any) -> str:
    merged = {name: value for values in (*given, query) for name, value in values.items()}
    text = urlencode({name: value for name, value in merged.items() if value not in (None, "")})
    return f"{path}?{text}" if text else path


def _coded(message: str) -> Markup:
    """Our messages put a command between backticks."""
    return Markup().join(
        Markup("<code>{}</code>").format(part) if n % 2 else part for n, part in enumerate(message.split("`"))
    )


def templates(settings: Settings) -> Environment:
    loader = PackageLoader("pvstream.console")
    found = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    found.filters |= {
        "coded": _coded,
        "label": words.label,
        "figure": words.figure,
        "percent": words.percent,
        "day": words.day,
        "moment": words.moment,
        "counted": words.count,
        "span": words.span,
        "sentence": words.sentence,
        "listed": words.listed,
        "kwh": partial(words.scaled, unit="Wh"),
        "kwp": partial(words.scaled, unit="Wp"),
        "money": partial(words.money, currency=settings.analysis.currency),
        "hours": lambda hours: words.duration(timedelta(hours=hours)),
        "ago": lambda time: f"{words.duration(datetime.now(UTC) - time)} ago",
    }
    found.globals |= {
        "url": url,
        "draw_days": days,
        "draw_readings": readings,
        "draw_strings": strings,
        "timedelta": timedelta,
    }
    found.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return found
