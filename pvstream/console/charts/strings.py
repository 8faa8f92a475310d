"""An inverter's strings as a heatmap. Each is None where there is nothing to draw."""

from datetime import timedelta
from typing import Any

from pvstream.console.api.plant import Summary
from pvstream.console.api.strings import StringDays, StringHours
from pvstream.console.charts import style as s
from pvstream.console.charts.days import MOST_MARKED_DAYS
from pvstream.console.charts.style import Figure

_DAY_MS, _MOST_LABELLED_DAYS = 86_400_000, 7
_COLOURS = [[0, "#5b0f0a"], [0.45, s.RED], [0.72, "#f0b75e"], [0.83, "#f8ecc9"], [0.88, "#d5e2f5"], [1, s.PALE_BLUE]]


def _heatmap(grid: StringHours | StringDays, x: list[str], title: str, xaxis: dict[str, Any]) -> Figure | None:
    if not s.known(*grid.values):
        return None
    names = [s.text(name.removeprefix(f"{grid.inverter_id}/")) for name in grid.strings]
    cells = {
        "type": "heatmap",
        "x": x,
        "y": names,
        "z": [s.times(row, 100) for row in grid.values],
        "zmin": 0,
        "zmax": 110,
        "xgap": int(len(x) <= MOST_MARKED_DAYS),
        "ygap": 2,
        "colorscale": _COLOURS,
        "colorbar": s.colour_bar(tickvals=[0, 50, 80, 100]),
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x}<br>%{z:.0f}%<extra></extra>",
    }
    rows = s.axis("String", type="category", range=[len(names) - 0.5, -0.5], showgrid=False, dtick=1)
    layout = {"xaxis": xaxis, "yaxis": rows, "hovermode": "closest", **s.under_bar(title)}
    return s.figure([cells], 130 + 18 * len(names), **layout)


def hours(grid: StringHours, zone: str) -> Figure | None:
    return _heatmap(grid, s.local(grid.times, zone), "Current over a typical string's (%)", s.date_axis(zone, "Time"))


def days(grid: StringDays, plant: Summary) -> Figure | None:
    span = [f"{plant.first - timedelta(1)} 12:00", f"{plant.last} 12:00"]
    axis = s.date_axis(plant.zone, range=span) | ({"dtick": _DAY_MS} if len(plant.dates) <= _MOST_LABELLED_DAYS else {})
    return _heatmap(grid, list(map(str, plant.dates)), "Current over its usual (%)", axis)
