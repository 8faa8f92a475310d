"""What every chart shares. Lines differ in dash and points in shape, so that colour is never the only signal."""

import html
from collections.abc import Iterable
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

Figure = dict[str, Any]
INK, SOFT, GRID, GREY = "#16202e", "#566274", "#eceff4", "#9aa6b8"
BLUE, PALE_BLUE, BAND = "#1a5fc4", "#8fb0e0", "rgba(120,134,156,0.17)"
RED, AMBER, GREEN, VIOLET = "#c23327", "#d98c1f", "#1c8a5c", "#7a4fc0"
_MARGIN = {"l": 8, "r": 14, "t": 8, "b": 8}


def text(words: str) -> str:
    """Plotly reads a few HTML tags in any label."""
    return html.escape(words, quote=False)


def local(times: Iterable[datetime], zone: str) -> list[str]:
    """Plotly knows no zones, so it is given the plant's clock."""
    there = ZoneInfo(zone)
    return [time.astimezone(there).isoformat(" ", "minutes")[:16] for time in times]


def times(values: Iterable[float | None], factor: float) -> list[float | None]:
    return [None if value is None else round(value * factor, 4) for value in values]


def axis(title: str, **more: Any) -> dict[str, Any]:
    plain = {"automargin": True, "gridcolor": GRID, "zeroline": False, "ticklabelstandoff": 5}
    return {"title": {"text": title, "font": {"size": 11.5}, "standoff": 8}, **plain, **more}


def date_axis(zone: str, title: str = "Date", **more: Any) -> dict[str, Any]:
    stops = [
        {"dtickrange": [None, 86_399_999], "value": "%H:%M<br>%-d %b"},
        {"dtickrange": [86_400_000, "M1"], "value": "%-d %b"},
    ]
    shown = {"tickformatstops": stops, "hoverformat": "%-d %b %Y" + (", %H:%M" if title == "Time" else "")}
    return axis(f"{title} ({zone})" if zone else title, type="date", showgrid=False, tickangle=0, **shown, **more)


def line(
    name: str, x: Any, y: Any, colour: str, dash: str = "solid", width: float = 1.8, **more: Any
) -> dict[str, Any]:
    style = {"color": colour, "dash": dash, "width": width}
    return {"type": "scatter", "mode": "lines", "name": text(name), "x": x, "y": y, "line": style, **more}


def points(name: str, x: Any, y: Any, **marker: Any) -> dict[str, Any]:
    return {"type": "scatter", "mode": "markers", "name": name, "x": x, "y": y, "marker": marker}


def known(*series: Iterable[float | None]) -> bool:
    return any(value is not None for values in series for value in values)


def figure(data: list[dict[str, Any]], height: int, **layout: Any) -> Figure:
    plain = {
        "height": height,
        "margin": _MARGIN,
        "font": {"family": "Inter, system-ui, sans-serif", "size": 11.5, "color": SOFT},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hovermode": "x unified",
        "hoverlabel": {"bgcolor": "#fff", "bordercolor": GRID, "font": {"color": INK}, "namelength": -1},
    }
    return {"data": data, "layout": plain | layout}


def colour_bar(**more: Any) -> dict[str, Any]:
    """Above the chart, where it takes none of a phone's width."""
    place = {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom", "xpad": 6, "ypad": 10}
    return place | {"thickness": 8, "len": 210, "lenmode": "pixels", "outlinewidth": 0} | more


def under_bar(title: str) -> dict[str, Any]:
    """The layout that makes room for a colour bar, and names it. Plotly's own title would touch the bar."""
    place = {"xref": "paper", "yref": "paper", "x": 1, "y": 1, "xanchor": "right", "yanchor": "bottom", "yshift": 47}
    return {"margin": _MARGIN | {"t": 66, "b": 48}, "annotations": [place | {"text": title, "showarrow": False}]}
