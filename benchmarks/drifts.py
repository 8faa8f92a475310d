"""Early warnings of slow drifts, beside two thresholds: python -m benchmarks.drifts DATA [--split DATE]

DATA holds the real sets madrid and india. The thresholds are set on Madrid before the split, as the defaults were, and
all is reported from the split on.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.histories import History
from pvstream.analysis.plant import Plant
from pvstream.prognosis import robust
from pvstream.prognosis.classifier import load_classifier
from pvstream.prognosis.events import WarningLog
from pvstream.prognosis.plant import foresee, turn_of, turn_start
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.fleet import Fleet
from pvstream.records.prognosis import TOP_LEVEL, Method
from pvstream.records.schema import TIME, to_table
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings, load
from pvstream.settings.prognosis import TURN_DAYS

DRIFT_DAYS, LEAD_DAYS, EVERY_DAYS, FALSE_SHARE = 30, 7, 14, 0.02
SIZES = {"efficiency": (0.03, 0.1), "heating": (8.0, 25.0), "resistance": (0.03, 0.1)}
"""What a drift has grown to when the array fails: a share of the power, or °C. The last two are at full load."""
_FULL_LOAD = 0.8
_METHODS: tuple[Method, ...] = ("som", "group")
_THRESHOLDS = ("power threshold", "signal threshold")
_MATCHED = "signal threshold, matched"
"""Set with hindsight, so that it warns on as many of the reported years' healthy days as the map does."""


class Planted(NamedTuple):
    array: int
    kind: str
    size: float


def drifted(plant: Plant, start: int, drifts: list[Planted]) -> Plant:
    blocks = {name: block.copy() for name, block in plant.blocks.items()}
    grown = ((np.arange(plant.edges[-1]) - plant.edges[start]) / (DRIFT_DAYS * TICKS_PER_DAY)).clip(0, 1)
    for array, kind, size in drifts:
        load = np.nan_to_num(plant["p_ac"][array]) / (_FULL_LOAD * plant.fleet.specs["pdc0"][array])
        if kind == "heating":
            blocks["temp_inverter"][array] += grown * size * load
        else:
            left = 1 - grown * size * (load if kind == "resistance" else 1)
            blocks["p_ac"][array] *= left
            blocks["v_dc"][array] *= left if kind == "resistance" else 1
    return replace(plant, blocks=blocks)


def trials(history: History, first: int) -> Iterator[tuple[int, list[Planted]]]:
    """Three arrays at a time, at most one of a small group, of those that are sending and have no lasting fault."""
    plant, rng, known = history.plant, np.random.default_rng(0), history.known
    lasting = history.touched(known[known.kind.isin(["outage", "open_string"]) & (known.end - known.start > "5 days")])
    sends = {n: np.add.reduceat(plant[n] > 0, plant.edges[:-1], 1) > 0 for n in ("p_ac", "temp_inverter")}
    groups = plant.fleet.specs["group_stop"]
    for start in range(first, len(plant.dates) - DRIFT_DAYS, EVERY_DAYS):
        before, during = slice(start - 28, start), slice(start, start + DRIFT_DAYS - LEAD_DAYS)
        able = {n: (of[:, before].sum(1) >= 14) & (of[:, during].mean(1) >= 0.75) for n, of in sends.items()}
        free, drifts = able["p_ac"] & ~lasting[:, before.start : during.stop].any(1), []
        for kind in rng.permutation(list(SIZES)):
            if len(among := np.flatnonzero(free & (able["temp_inverter"] | (kind != "heating")))):
                array = int(rng.choice(among))
                drifts.append(Planted(array, str(kind), rng.uniform(*SIZES[kind])))
                free &= (groups != groups[array]) | ((groups == groups[array]).sum() > 5)
                free[array] = False
        if drifts:
            yield start, drifts


def indicators(history: History, first: int, stop: int, settings: Settings) -> dict[str, np.ndarray]:
    """Arrays × days: each method's level, and what each threshold is applied to. Higher is worse.

    The thresholds see the same cleaned ratios to siblings as the methods do, over the same latest points.
    """
    plant, classifier, rules = history.plant, load_classifier(settings), settings.prognosis
    begin, end = plant.dates[[first, stop - 1]].tolist()
    found = foresee(plant, begin, end, history.alarms, classifier, settings)
    rows = found.tables["warnings"].to_pandas()
    grids: dict[str, np.ndarray] = {m: history.grid(rows[rows.method == m], "level").astype(float) for m in _METHODS}
    grids["either"] = np.fmax(grids["som"], grids["group"])
    grids |= {name: np.full_like(grids["som"], np.nan) for name in _THRESHOLDS}
    for start in range(turn_start(plant, first), stop, TURN_DAYS):
        days = slice(max(start, first), min(stop, start + TURN_DAYS))
        if turn := turn_of(plant, start, days.start, days.stop, WarningLog(plant, history.alarms, rules), classifier):
            signals = turn.reference.signals
            power = robust.where(signals.running, signals.ratios["power"])[..., None]
            plain = replace(turn.drift, names=["power"], scores=power - 1)
            judged = signals.running[:, turn.first :].sum(-1) >= rules.least_points
            for name, drift in zip(_THRESHOLDS, (plain, turn.drift), strict=True):
                worst = np.fmax.reduce(-drift.lately(turn.first, rules.som.points), -1)
                grids[name][:, days] = robust.where(judged, worst)
    return grids | {_MATCHED: grids["signal threshold"]}


def madrid(history: History, split: date, settings: Settings) -> None:
    plant, first = history.plant, history.plant.position(split)
    clean, later = indicators(history, 0, len(plant.dates), settings), np.arange(len(plant.dates)) >= first
    lines = dict.fromkeys((*_METHODS, "either"), 0.0) | {
        name: float(np.nanquantile(clean[name][history.healthy & ~later], 1 - FALSE_SHARE)) for name in _THRESHOLDS
    }
    reported = history.healthy & later & np.isfinite(clean["som"])
    lines[_MATCHED] = float(np.nanquantile(clean[_MATCHED][reported], np.mean(clean["som"][reported] == 0)))
    rows = []
    for start, drifts in trials(history, first):
        oldest, days = start - settings.prognosis.history_days, DRIFT_DAYS - LEAD_DAYS
        bent = replace(history, plant=drifted(plant.days(oldest, start + days), start - oldest, drifts))
        for name, grid in indicators(bent, start - oldest, start - oldest + days, settings).items():
            for array, kind, size in drifts:
                warned = grid[array, -days:] > lines[name]
                row = {"method": name, "kind": kind, "large": size > np.mean(SIZES[kind]), "warned": warned.any()}
                row["lead"] = DRIFT_DAYS - 1 - warned.argmax() if warned.any() else np.nan
                row["top"] = (grid[array, -days:] == TOP_LEVEL[name]).any() if name in _METHODS else np.nan
                rows.append(row | {"with no drift": (clean[name][array, start : start + days] > lines[name]).any()})
    found = pd.DataFrame(rows).astype({"top": float})
    table = found.groupby("method").agg(
        drifts=("warned", "size"), warned=("warned", "mean"), top=("top", "mean"), lead=("lead", "median")
    )
    table = table.join(found.pivot_table("warned", "method", "kind")).join(
        found.groupby("method")["with no drift"].mean()
    )
    table["larger half"] = found[found.large].groupby("method").warned.mean()
    for name, grid in clean.items():
        for title, span in (("false", later), ("false before", ~later)):
            judged = grid[history.healthy & span & np.isfinite(grid)]
            table.loc[name, [title, f"{title} of"]] = np.mean(judged > lines[str(name)]), len(judged)
    print(f"Thresholds: {lines}\n{table.round(3).to_string()}")
    before_outages(history, {name: grid > lines[name] for name, grid in clean.items()}, np.isfinite(clean["som"]))


def before_outages(history: History, warned: dict[str, np.ndarray], judged: np.ndarray) -> None:
    known = history.known
    faults = known[known.required & known.array_id.notna() & known.kind.isin(["outage", "open_string"])]
    cases = [(history.plant.array_ids.index(e.array_id), history.day_of(e.start), e) for e in faults.itertuples()]
    cases = [(array, day, event) for array, day, event in cases if judged[array, max(0, day - LEAD_DAYS) : day].any()]
    weeks = sliding_window_view(judged, LEAD_DAYS, 1).sum(-1) > 0
    for name, grid in warned.items():
        hits = [event for array, day, event in cases if grid[array, day - LEAD_DAYS : day].any()]
        chance = (sliding_window_view(grid, LEAD_DAYS, 1).sum(-1) > 0)[weeks].mean()
        lasting = [f"{e.array_id} {e.start:%Y-%m-%d}" for e in hits if e.end - e.start > pd.Timedelta(days=10)]
        print(
            f"{name}: warned in the week before {len(hits)} of {len(cases)} real faults, "
            f"and in {chance:.3f} of all weeks. Lasting ones: {lasting}"
        )


def india(data: Path, settings: Settings) -> None:
    power = pd.read_csv(data / "Plant_1_Generation_Data.csv")
    weather = pd.read_csv(data / "Plant_1_Weather_Sensor_Data.csv", parse_dates=["DATE_TIME"])
    both = power.assign(DATE_TIME=pd.to_datetime(power.DATE_TIME, dayfirst=True)).merge(weather, "left", "DATE_TIME")
    columns = {
        "time": pa.array(both.DATE_TIME.dt.tz_localize("Asia/Kolkata")).cast(TIME),
        "array_id": both.SOURCE_KEY_x,
    }
    columns |= {"p_ac": both.AC_POWER * 1000, "poa_global": both.IRRADIATION * 1000, "plant_id": ["india"] * len(both)}
    readings = pa.table(columns | {"temp_air": both.AMBIENT_TEMPERATURE})
    energy = power.groupby("SOURCE_KEY").AC_POWER.sum().sort_values()
    print("India's weakest:", (energy / energy.median())[:3].round(3).to_dict())
    for title, pdc0 in (("no nameplates", None), ("equal nameplates", 1.5e6)):
        arrays = [Array("india", name, pdc0, timezone="Asia/Kolkata") for name in energy.index]
        span = both.DATE_TIME.min().date(), both.DATE_TIME.max().date()
        plant = Plant.of(Fleet(to_table(arrays, ARRAY_SCHEMA)), [readings], *span)
        rows = foresee(plant, *span, [], load_classifier(settings), settings).tables["warnings"].to_pandas()
        rows = rows.assign(weak=rows.array_id.isin(energy.index[:2]), warned=rows.level > 0)
        print(f"With {title}:\n{rows.groupby(['method', 'weak']).warned.agg(['sum', 'size']).to_string()}")
        print(
            "Least overlap:",
            rows[rows.method == "group"].groupby("array_id").value.mean().nsmallest(3).round(3).to_dict(),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--split", type=date.fromisoformat, default=date(2020, 1, 1))
    args, settings = parser.parse_args(), load(prognosis={"methods": _METHODS})
    india(args.data / "india", settings)
    madrid(History.of(args.data / "madrid"), args.split, settings)


if __name__ == "__main__":
    main()
