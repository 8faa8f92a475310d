"""Charts of one array's readings. Each is None where there is nothing to draw."""

from typing import Any

from pvstream.console.api.alarms import AlarmView
from pvstream.console.api.array import Hours
from pvstream.console.api.neighbours import Neighbour
from pvstream.console.api.series import Ratio, Series
from pvstream.console.charts import style as s
from pvstream.console.charts.style import Figure

_KW = 0.001
_AWAKE_WATTS, _DAYLIGHT = 10, 50  # W, and W/m²
_SHORTEST_DAY, _LONGEST_DAY = 6, 22  # hours; fewer are a day that has only begun
_BY_RATIO = [[0, "#5b0f0a"], [0.35, s.RED], [0.6, "#f0b75e"], [0.8, "#d5e2f5"], [1, s.PALE_BLUE]]
_BY_POWER = [[0, s.INK], [0.45, s.BLUE], [1, "#e3ecf8"]]  # no red, as little power at dawn is no fault


def _band(x: list[str], series: Series) -> dict[str, Any]:
    """One closed shape for each stretch that the model speaks for: Plotly would fill across the nights."""
    runs: list[list[int]] = []
    for n in (n for n, watts in enumerate(series.low) if watts is not None):
        if not runs or runs[-1][-1] != n - 1:
            runs.append([])
        runs[-1].append(n)
    low, high, xs, ys = s.times(series.low, _KW), s.times(series.high, _KW), [], []
    for run in runs:
        xs += [*(x[n] for n in (*run, *reversed(run))), None]
        ys += [*(high[n] for n in run), *(low[n] for n in reversed(run)), None]
    return s.line("Normal band", xs, ys, s.BAND, width=0, fill="toself", fillcolor=s.BAND, hoverinfo="skip")


def _time_axis(x: list[str], series: Series, zone: str) -> dict[str, Any]:
    """The hours in which nothing ever happens are left out."""
    readings = zip(x, series.p_ac, series.poa_global, strict=True)
    busy = [time for time, watts, light in readings if (watts or 0) > _AWAKE_WATTS or (light or 0) > _DAYLIGHT]
    hours = [int(time[11:13]) for time in busy]
    dawn, dusk = min(hours, default=0), max(hours, default=23) + 1
    if not _SHORTEST_DAY <= dusk - dawn <= _LONGEST_DAY:
        return s.date_axis(zone, "Time", range=[x[0], x[-1]])
    days = sorted({time[:10] for time in x if dawn <= int(time[11:13]) < dusk})
    noons = {"tick0": f"{days[0]} 12:00", "dtick": 86_400_000 * (len(days) // 6 + 1)} if len(days) > 1 else {}
    nights = [{"pattern": "hour", "bounds": [dusk % 24, dawn]}]
    ends = [f"{days[0]} {dawn:02}:00", f"{days[-1]} {dusk - 1:02}:59"]
    return s.date_axis(f"{zone}; no nights", "Time", range=ends, rangebreaks=nights, **noons)


def power(series: Series, zone: str, neighbours: list[Neighbour], name: str = "Measured") -> Figure | None:
    if not s.known(series.p_ac, series.expected):
        return None
    x = s.local(series.time, zone)
    data = [s.line(name, x, s.times(series.p_ac, _KW), s.BLUE, width=2, zorder=2)]
    if s.known(series.expected):
        data += [s.line("Expected", x, s.times(series.expected, _KW), s.INK, "dot", 1.1)]
    if s.known(series.low):
        data += [_band(x, series)]
    for other in neighbours:
        label = f"{other.plant_id} {other.array_id}, scaled"
        data += [s.line(label, x, s.times(other.p_ac, _KW), s.GREEN, width=0.8, opacity=0.55)]
    kilowatts = s.axis("AC power (kW)", rangemode="tozero", hoverformat=",.2f")
    return s.figure(data, 330, xaxis=_time_axis(x, series, zone), yaxis=kilowatts, showlegend=True)


def _marked(figure: Figure | None, view: AlarmView, legend: bool) -> Figure | None:
    """Shade the fault's time, and mark when the alarm fired."""
    if figure is None:
        return None
    alarm, (left, right) = view.alarm, figure["layout"]["xaxis"]["range"]
    since, fired, *end = s.local(filter(None, (alarm.since, view.fired, alarm.resolved)), alarm.zone)
    tall = {"yref": "paper", "y0": 0, "y1": 1, "showlegend": legend}
    shade = {"type": "rect", "fillcolor": "rgba(194,51,39,0.07)", "line": {"width": 0}, "layer": "below"}
    figure["layout"]["shapes"] = [
        {"name": "Fault", "x0": max(since, left), "x1": min([right, *end]), **shade, **tall},
        {
            "name": "Alarm fired",
            "type": "line",
            "x0": fired,
            "x1": fired,
            "line": {"color": s.RED, "width": 1.3, "dash": "dashdot"},
            **tall,
        },
    ]
    return figure


def alarm_power(view: AlarmView) -> Figure | None:
    if not (proof := view.proof) or not (
        figure := power(proof.series, view.alarm.zone, proof.neighbours, proof.array_id)
    ):
        return None
    if s.known(proof.sibling_p_ac):
        name, x = f"Sibling {proof.sibling}, scaled", figure["data"][0]["x"]
        figure["data"].insert(1, s.line(name, x, s.times(proof.sibling_p_ac, _KW), s.GREEN, "5px,2px", 1.4))
    return _marked(figure, view, legend=True)


def electrics(series: Series, zone: str) -> Figure | None:
    if not s.known(series.ir, series.vr):
        return None
    x = s.local(series.time, zone)
    data = [
        s.points("IR, current", x, series.ir, color=s.BLUE, size=3.5),
        s.points("VR, voltage", x, series.vr, color=s.AMBER, size=4.5, symbol="cross"),
    ]
    scale = {"autorangeoptions": {"include": [0.8, 1.1], "clipmin": -0.05, "clipmax": 1.6}, "hoverformat": ".2f"}
    return s.figure(data, 270, xaxis=_time_axis(x, series, zone), yaxis=s.axis("Over expected (ratio)", **scale))


def irradiance(series: Series, zone: str) -> Figure | None:
    if not s.known(series.poa_global):
        return None
    x = s.local(series.time, zone)
    data, light = [s.line("Irradiance", x, series.poa_global, s.AMBER)], s.axis("Irradiance (W/m²)", rangemode="tozero")
    return s.figure(data, 270, xaxis=_time_axis(x, series, zone), yaxis=light, showlegend=True)


def alarm_detail(view: AlarmView) -> Figure | None:
    """What names the fault: the light for a sensor's, and current and voltage for the rest."""
    draw = irradiance if view.alarm.kind == "sensor" else electrics
    return _marked(draw(view.proof.series, view.alarm.zone), view, legend=False) if view.proof else None


def scatter(ratio: Ratio, flagged: str, others: str, alarming: bool = False) -> Figure | None:
    if not ratio.ra:
        return None
    data = []
    marked = {"color": s.RED if alarming else s.BLUE, "size": 4.5, "symbol": "diamond", "opacity": 0.7}
    for wanted, name, marker in (
        (False, others, {"color": s.GREY, "size": 3, "opacity": 0.5}),
        (True, flagged, marked),
    ):
        rows = [n for n, flag in enumerate(ratio.flagged) if flag == wanted]
        x, y = [ratio.poa_global[n] for n in rows], [ratio.ra[n] for n in rows]
        data.append(s.points(name, x, y, **marker))
    data.append(s.line("Model", ratio.curve_poa_global, ratio.curve_ra, s.INK, width=2))
    scale = {"autorangeoptions": {"include": [0.6, 1.05], "clipmin": -0.05, "clipmax": 2}}
    axes = {"xaxis": s.axis("Irradiance (W/m²)"), "yaxis": s.axis("Array ratio RA (ratio)", **scale)}
    return s.figure(data, 270, hovermode="closest", **axes)


def hours(grid: Hours, zone: str) -> Figure | None:
    if not grid.hours:
        return None
    title = "Array ratio (%)" if grid.by_irradiance else "Power over nameplate (%)"
    heatmap = {
        "type": "heatmap",
        "x": list(map(str, grid.dates)),
        "y": grid.hours,
        "z": [s.times(row, 100) for row in grid.values],
        "zmin": 0,
        "zmax": 100 if grid.by_irradiance else max(100 * (share or 0) for row in grid.values for share in row),
        "xgap": 1,
        "ygap": 1,
        "colorscale": _BY_RATIO if grid.by_irradiance else _BY_POWER,
        "colorbar": s.colour_bar(),
        "hoverongaps": False,
        "hovertemplate": "%{x|%-d %b}, %{y}:00<br>%{z:.0f}%<extra></extra>",
    }
    clock = s.axis("Hour of the day (h)", autorange="reversed", showgrid=False)
    return s.figure([heatmap], 310, xaxis=s.date_axis(zone), yaxis=clock, hovermode="closest", **s.under_bar(title))
