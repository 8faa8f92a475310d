"""Backtests scored by the yardstick, an outside scorer whose folder holds inject.py and score.py."""

import importlib.util
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.nightly.both_clocks import backtest_fleet
from pvstream.records.alarm import Event
from pvstream.records.fleet import Fleet
from pvstream.records.reading import micros
from pvstream.records.time import tick_of_micros
from pvstream.settings import Settings
from pvstream.store.alarms import save_events


def judged(fleet: Fleet, readings: list[pa.Table], start: int, stop: int, settings: Settings) -> list[Event]:
    """The events of both clocks, as `pvstream backtest` gives them."""
    timed = [(table, tick_of_micros(micros(table))) for table in readings]

    def read(first: int, end: int, plants: pa.Array | None) -> Iterator[pa.Table]:
        for table, ticks in timed:
            if (wanted := (first <= ticks) & (ticks < end)).any():
                part = table.filter(wanted)
                yield part if plants is None else part.filter(pc.field("plant_id").isin(plants))

    return backtest_fleet(fleet, read, start, stop, settings).events


def scored(
    yardstick: Path, data: Path, events: list[Event], first: str | None = None, last: str | None = None
) -> dict[str, Any]:
    spec = importlib.util.spec_from_file_location("score", yardstick / "score.py")
    assert spec is not None
    assert spec.loader is not None
    spec.loader.exec_module(scorer := importlib.util.module_from_spec(spec))
    with tempfile.NamedTemporaryFile() as file:
        save_events(Path(file.name), events)
        return scorer.score(data, Path(file.name), first, last, 30)


def show(scores: list[dict[str, Any]]) -> None:
    """The mean of several scores."""
    cases = pd.concat([pd.DataFrame(score["cases"]).T.astype(float) for score in scores])
    print(cases.groupby(level=0).mean().round(3).to_string(na_rep=""))
    injected = cases.dropna(subset="named")
    pooled = injected[["named", "cleared", "alarms_per_fault"]]
    print(
        "All injected faults found:", pooled.apply(np.average, weights=injected.n * injected.recall).round(3).to_dict()
    )
    print("False per array-year:", round(np.mean([score["false_per_array_year"] for score in scores]), 2), flush=True)
