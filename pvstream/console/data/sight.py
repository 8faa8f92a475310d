"""What can be seen at a plant with the readings that it sends, and what would show more."""

from dataclasses import dataclass
from datetime import timedelta
from statistics import median_low

import pandas as pd

from pvstream.console.data.days import RECENT_DAYS, analyzed
from pvstream.console.data.lake import Lake
from pvstream.console.data.plants import Plant
from pvstream.console.words import count
from pvstream.nightly.areas import codes_of
from pvstream.nightly.stored import trusted_neighbours
from pvstream.records.array import Array
from pvstream.records.fleet import Fleet
from pvstream.settings import Settings

_SAMPLED = 25  # arrays whose neighbours are counted


@dataclass(frozen=True)
class Sight:
    summary: str
    """What the plant sends, and what it is judged by."""
    finds: str
    sharper: list[str]
    """What would show more, the most useful first."""


def _and(words: list[str]) -> str:
    return (", and " if len(words) > 2 else " and ").join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _nightly(nights: pd.DataFrame, settings: Settings) -> list[str]:
    rules, found = settings.nightly, set(nights.witness.dropna())
    memories = nights.memory[nights.witness == "neighbours"][:_SAMPLED]
    heard = median_low([len(trusted_neighbours(memory, rules.max_spread)) for memory in memories] or [0])
    names = {"satellite": "the irradiance given for it", "clear_days": "its own clear days"}
    neighbours = [count(min(heard, rules.neighbours), "neighbour")] if heard else []
    return neighbours + [words for witness, words in names.items() if witness in found]


def neighbours_of(lake: Lake, array: Array, settings: Settings) -> list[tuple[str, str]]:
    """The plant and id of each that the last night compared it with."""

    def by_code() -> dict[int, tuple[str, str]]:
        fleet = Fleet(lake.rows("arrays"))
        names = zip(fleet.table["plant_id"].to_pylist(), fleet.table["array_id"].to_pylist(), strict=True)
        return dict(zip(codes_of(fleet).tolist(), names, strict=True))

    for row in lake.newest("nights", array.plant_id, ["array_id", "witness", "memory"]).to_pylist():
        if (row["array_id"], row["witness"]) == (array.array_id, "neighbours"):
            known = lake.derived("codes", ["arrays"], by_code)
            codes = trusted_neighbours(row["memory"], settings.nightly.max_spread)
            return [known[code] for code in codes if code in known][: settings.nightly.neighbours]
    return []


def _signals(plant: Plant, models: pd.DataFrame, days: pd.DataFrame) -> dict[str, set[str]]:
    """The arrays that send each."""
    direct = days.array_id[days.efficiency.notna() | days.ir.notna()], models.array_id[models.v_usual > 0]
    found = {
        "irradiance": {*days.array_id[days.insolation > 0], *models.array_id[models.model != "none"]},
        "DC current and voltage": {*direct[0], *direct[1]},
        "string currents": set(plant.strings),
        "inverter temperature": set(days.array_id[days.temp_inverter.notna()]),
    }
    return {name: arrays & set(plant.watched) for name, arrays in found.items()}


def sight_of(lake: Lake, plant: Plant, settings: Settings) -> Sight:
    """By the last refit, the last night and the last 30 analysed days."""
    models = lake.newest("models", plant.id, ["array_id", "model", "v_usual", "level"]).to_pandas()
    nights = lake.newest("nights", plant.id, ["witness", "note", "memory"]).to_pandas()
    last = analyzed(lake).get(plant.id, {}).get("last")
    days = lake.rows("daily", plant.id, last and last - timedelta(RECENT_DAYS - 1), last).to_pandas()
    if models.empty and not days.energy_kwh.notna().any():
        return Sight("Nothing is learned of this plant yet.", "Only an outage or a silence would be found.", [])

    signals, size = _signals(plant, models, days), len(plant.watched)
    light, direct, strings, heat = map(bool, signals.values())
    sent = [name + f" (on {len(own)} of {size} arrays)" * (len(own) < size) for name, own in signals.items() if own]
    siblings = bool(models.level.notna().any()) if len(models) else size > 1
    nightly = _nightly(nights, settings) or ["the nightly check"] * int(days.witnessed_kwh.sum() > 0 and not light)
    judges = ["its irradiance sensor"] * light + ["its other arrays"] * siblings + nightly
    summary = _and(["Power", *sent]) if sent else "Power only"
    summary += f", judged by {_and(judges)}." if judges else ", with nothing to judge it by."
    speed = "within the hour" if light or siblings else "after a few days"
    finds = f"An outage shows within hours, and a partial loss {speed}"
    finds += ", with its cause." if direct else ", but not its cause."
    wishes = {
        "With a position in the registry, neighbours could judge it, and it would be on the map.": not plant.position,
        "With an irradiance sensor we could find a loss within the hour, and measure PR and dirt.": not light
        and not siblings,
        "With DC current and voltage we could name the fault: an open string, a short or shade.": not direct,
        "With an irradiance sensor we could see a loss that all arrays share, such as dirt.": not light and siblings,
        "With string currents we could name the string.": direct and not strings,
        "With the inverter's temperature we could find a failed fan.": direct and not heat,
        "With each nameplate in the registry, PR and money would not rest on an estimate.": any(
            plant.arrays[name].pdc0 is None for name in plant.watched
        ),
    }
    notes = [f"No neighbour can judge it: {note}." for note in nights.note.dropna().unique()[:1] if not light]
    sharper = [wish for wish, wanted in wishes.items() if wanted] + notes * bool(plant.position)
    return Sight(summary, finds if judges else "Only an outage or a silence would be found.", sharper)
