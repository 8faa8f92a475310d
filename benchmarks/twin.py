"""The digital twin beside the IR/VR rules: python -m benchmarks.twin MADRID FAULTY [--from DATE]

MADRID is the real data folder, and FAULTY the same with the yardstick's faults. The classifier is that of the settings.
"""

import argparse
from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pvlib

from benchmarks.histories import History
from pvstream.daily.agenda import first_tick
from pvstream.prognosis.classifier import load_classifier, unpacked
from pvstream.prognosis.days import PHASES, Days
from pvstream.prognosis.faults import DC_FAULTS, INPUT_DEAD, NONE, STOPPED, STRANGERS, UNKNOWN
from pvstream.prognosis.hybrid import Planted
from pvstream.prognosis.plant import foresee
from pvstream.prognosis.specimens import catalogue, specimen, with_sun
from pvstream.prognosis.training import hybrids
from pvstream.prognosis.verdicts import Diagnosis
from pvstream.records.alarm import RESOLVED
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings, load
from pvstream.settings.prognosis import TURN_DAYS

_SEED = 1234  # not the one that training uses
_RUN_UP = 60 * TICKS_PER_DAY
_LIKELIER = {INPUT_DEAD: "dc_cable_open", STOPPED: "phase_short"}
_RIGHT = {
    "outage": [STOPPED, INPUT_DEAD],
    "open_string": ["dc_cable_open"],
    "short_circuit": ["dc_cable_short"],
    "shading": [UNKNOWN],
}


def by_rules(ir: np.ndarray, vr: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The detector's rules, given the twin's ratios and the nearest of its names."""
    current, voltage = 1 - ir, 1 - vr
    rules = [
        ((share < 0.05) & (ir < 0.5) & (vr > 1.05), STOPPED),
        ((share < 0.05) & (ir < 0.5), INPUT_DEAD),
        (share > 0.96, NONE),
        (np.maximum(current, voltage) < (1 - share) / 3, "switch_degraded"),
        (np.minimum(abs(current), voltage) > np.maximum(0.08, np.maximum(current, voltage) / 3), UNKNOWN),
        (current > voltage, "dc_cable_open"),
    ]
    return np.select([when for when, _ in rules], [name for _, name in rules], "dc_cable_short")


def _located(diagnosis: Diagnosis, said: np.ndarray, fault: Planted) -> bool:
    """Whether its inverter's inputs name the fault's place and no other, with the phase where that is measured."""
    layout, array = diagnosis.days.layout, int(fault.arrays[0])
    place = f"array {layout.names[array]}" if fault.kind in DC_FAULTS else diagnosis.location(array, fault.day, STOPPED)
    if fault.verdict.startswith("switch") and PHASES[0] in diagnosis.days.values:
        place += f", phase {fault.phase + 1}"
    inputs = np.flatnonzero(
        (layout.inverters == layout.inverters[array]) & ~np.isin(said[:, fault.day], [NONE, UNKNOWN])
    )
    named = {diagnosis.location(n, fault.day, said[n, fault.day]) for n in inputs.tolist()}
    return named == {place}


def cases(windows: Iterable[Days], settings: Settings) -> pd.DataFrame:
    """One row for each simulated fault, and for each healthy array-day beside them."""
    rules, rng, rows = settings.prognosis, np.random.default_rng(_SEED), list[dict[str, Any]]()
    classifier = unpacked(load_classifier(settings))
    for window in windows:
        for made in hybrids(window, 3, rules, rng):
            found = Diagnosis(made.days, made.symptoms, classifier, rules.twin.confidence, made.reference)
            plain = by_rules(*(made.symptoms.features[name] for name in ("current", "voltage", "power")))
            said, layout = {"twin": found.best, "sure": found.verdicts, "rules": plain}, made.days.layout
            for array, day in np.argwhere(made.sound):
                rows.append({"kind": NONE, "truth": NONE} | {name: of[array, day] for name, of in said.items()})
            for fault in made.planted:
                array = rng.choice(fault.arrays)
                row = {"kind": fault.kind, "truth": fault.verdict} | {n: of[array, fault.day] for n, of in said.items()}
                row["inputs"] = (layout.inverters == layout.inverters[array]).sum()
                rows.append(row | {f"{name}_located": _located(found, said[name], fault) for name in ("twin", "rules")})
    return pd.DataFrame(rows)


def report(title: str, rows: pd.DataFrame) -> None:
    eight = rows[~rows.kind.isin(STRANGERS)]
    faults, sound = eight[eight.kind != NONE], eight[eight.kind == NONE]
    print(f"\n{title}: {len(faults):,} simulated faults, {len(sound):,} healthy array-days")
    print(eight[["twin", "rules"]].eq(eight.truth, axis=0).groupby(eight.kind).mean().round(3).to_string())
    boxes = faults[faults.kind.isin(DC_FAULTS) & (faults.inputs > 1)]
    for name in ("twin", "rules"):
        merged = (eight[name] == eight.truth).groupby(eight.kind).mean().mean()
        strict = (eight[name].replace(_LIKELIER) == eight.kind).groupby(eight.kind).mean().mean()
        located, box = (of[f"{name}_located"].astype(float).mean() for of in (faults, boxes))
        print(f"{name}: balanced accuracy {merged:.3f}, with no merged verdicts {strict:.3f}; ", end="")
        print(f"localisation {located:.3f}, among several inputs {box:.3f} of {len(boxes)}")
    named = faults[~faults.sure.isin([NONE, UNKNOWN])]
    strangers = rows[rows.kind.isin(STRANGERS)]
    print(
        f"When confident: names {len(named) / len(faults):.3f} of faults, {(named.sure == named.truth).mean():.3f} of "
        f"those rightly; a fault on {(~sound.sure.isin([NONE, UNKNOWN])).mean():.4f} of healthy days, and on "
        f"{(~strangers.sure.isin([NONE, UNKNOWN])).mean():.3f} of days with shade or derating",
        flush=True,
    )


def miami(plants: int, settings: Settings) -> Iterator[Days]:
    """Other plants than those trained on, under a third site's weather."""
    hours, site = pvlib.iotools.read_tmy2(Path(pvlib.__file__).parent / "data" / "12839.tm2")
    year = hours.rename(columns=str.lower).assign(temp_air=hours.DryBulb / 10, wind_speed=hours.Wspd / 10)
    products, rng = catalogue()._replace(years=[with_sun(year.shift(freq="1h"), site)]), np.random.default_rng(_SEED)
    return (specimen(products, settings.prognosis.history_days, rng) for _ in range(plants))


def weeks(history: History, start: date, settings: Settings) -> Iterator[Days]:
    for end in range(history.plant.position(start) + TURN_DAYS, len(history.plant.dates), TURN_DAYS):
        yield Days.of(history.plant.days(end - settings.prognosis.history_days, end))


def second_opinions(title: str, history: History, events: pd.DataFrame, start: date, settings: Settings) -> None:
    """The daily job's verdicts on days with these events, beside the detector's kind; and on healthy days."""
    plant = history.plant
    found = foresee(plant, start, plant.dates[-1].item(), history.alarms, load_classifier(settings), settings)
    verdicts, rows = found.tables["verdicts"].to_pandas(), []
    raised = [event for event in history.alarms if event.type != RESOLVED and event.data.evidence["check"] == "output"]
    for event in events[
        events.kind.isin(_RIGHT) & events.array_id.notna() & (events.end.dt.date >= start)
    ].itertuples():
        during = (verdicts.array_id == event.array_id) & (verdicts.end > event.start) & (verdicts.start < event.end)
        said = verdicts.verdict[during]
        said = said[said != NONE] if (said != NONE).any() else said
        kinds = [e.data.kind for e in raised if event.array_id in e.data.named and event.start <= e.time <= event.end]
        twin = said.mode()[0] if len(said) else "not assessed"
        right = {
            "twin right": twin in _RIGHT[event.kind],
            "detector right": kinds[-1:] == [event.kind] or (event.kind, *kinds[-1:]) == ("outage", "late_start"),
        }
        rows.append({"kind": event.kind, "twin": twin, **right})
        if event.end - event.start > pd.Timedelta(days=10):
            print(f"  {event.array_id} {event.kind} from {event.start:%Y-%m-%d}: {said.value_counts().to_dict()}")
    table = pd.DataFrame(rows)
    print(f"\n{title}\n{pd.crosstab(table.kind, table.twin).to_string()}")
    print(table.groupby("kind")[["twin right", "detector right"]].mean().round(3).to_string())
    said = history.grid(verdicts, "verdict")[history.healthy]
    print("On healthy array-days:", pd.Series(said).value_counts().to_dict(), flush=True)
    print("Early warnings opened:", sum(event.type != RESOLVED for event in found.events))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("madrid", type=Path)
    parser.add_argument("faulty", type=Path)
    parser.add_argument("--from", dest="start", type=date.fromisoformat, default=date(2020, 1, 1))
    parser.add_argument("--plants", type=int, default=100)
    args, settings = parser.parse_args(), load(prognosis={"methods": ["twin"]})
    report("Simulated plants under Miami's weather", cases(miami(args.plants, settings), settings))
    real = History.of(args.madrid)
    report("Madrid's readings", cases(weeks(real, args.start, settings), settings))
    second_opinions("Madrid's real faults", real, real.known[real.known.required], real.plant.dates[0].item(), settings)
    faulty = History.of(args.faulty, first_tick(args.start, "UTC") - _RUN_UP)
    added = faulty.known.merge(real.known[["array_id", "start"]].drop_duplicates(), how="left", indicator=True)
    second_opinions("The yardstick's faults", faulty, added[added["_merge"] == "left_only"], args.start, settings)


if __name__ == "__main__":
    main()
