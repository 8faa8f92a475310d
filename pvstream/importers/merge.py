"""Each array's new readings, completed with power and weather, and merged with what the folder has."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from pvstream.flags.power import IN_USE_AMPS
from pvstream.importers.account import some
from pvstream.importers.advice import Impossible
from pvstream.importers.mapping import OUTPUTS
from pvstream.importers.plausible import impossibility
from pvstream.importers.regular import differing, merged, numbers, with_power
from pvstream.importers.sample import peak, takes_turns
from pvstream.importers.target import Key, Target
from pvstream.importers.weather import Weather, with_irradiance
from pvstream.records.reading import NUMBERS, micros
from pvstream.store.files import as_readings

STORED = 0
"""The rank of what the folder has. Where ranks overlap, the lowest that has a value gives it."""
_STAND_INS = {
    "energy_interval": "the energy in each interval",
    "p_dc": "the DC power, as there is no AC power",
    "energy_total": "the counter's gain in each interval",
    "i_dc": "DC voltage × current, as there is no AC power",
}
_DIFFERING_SHARE = 0.5


def _by_time(rows: pa.Table) -> pa.Table:
    return rows.take(np.argsort(micros(rows), kind="stable"))


class Merger:
    def __init__(self, target: Target, weather: Weather) -> None:
        self._target, self._weather = target, weather
        self._ways: dict[str, list[str]] = defaultdict(list)
        self._empty: list[str] = []
        self.keys: list[Key] = []
        """The arrays that the files hold."""
        self.added = self._known = 0
        self.peak_watts = 0.0
        self._impossible: dict[Key, str] = {}
        self._idle: list[str] = []

    def _fresh(self, key: Key, rows: pa.Table, stored: pa.Table) -> pa.Table | None:
        """The files' rows of one array, or None if it is left out."""
        rows = _by_time(rows)
        self._check_same(key, rows, "another of the files", "import each with its own --array")
        rows = merged(rows, micros(rows))
        if key in self._target.strings:
            if key in self._target.entries or (numbers(rows, "i_dc") > IN_USE_AMPS).any():
                return rows
            self._idle.append(key[1])
            return None
        rows, source = with_power(rows, np.isnan(numbers(stored, "p_ac")).all())
        rows = with_irradiance(rows)
        if not len(stored) and all(np.isnan(numbers(rows, name)).all() for name in NUMBERS):
            self._empty.append(key[1])
            return None
        if cause := impossibility(rows, self._target.array(key), source):
            self._impossible[key] = cause + (f". Its power is {_STAND_INS[source]}" if source in _STAND_INS else "")
            return None
        if source in _STAND_INS:
            self._ways[source].append(key[1])
        self.peak_watts = max(self.peak_watts, peak(numbers(rows, "p_ac")))
        return rows

    def _check_same(self, key: Key, rows: pa.Table, other: str, advice: str) -> None:
        if np.ptp(rows["rank"].to_numpy()) == 0:
            return
        both, differ = differing(rows, micros(rows))
        whose = f"{other.capitalize()} has other values for array {key[1]} of plant {key[0]}"
        if takes_turns(numbers(rows, "p_ac")) or takes_turns(numbers(rows, "energy_total"), least_step=0):
            raise Impossible(f"{whose}, and the two take turns. If these are two arrays, {advice}.")
        if differ.sum() > max(2, _DIFFERING_SHARE * both.sum()):
            raise Impossible(
                f"{whose} at {differ.sum():,} of the same times. If these are two arrays, {advice}. "
                "If one is a correction, import into a new folder."
            )

    def _array(self, key: Key, rows: pa.Table) -> pa.Table | None:
        old = rows["rank"].to_numpy() == STORED
        stored, fresh, rows = rows.filter(old), rows.filter(~old), rows.filter(old)
        if len(fresh) and not self._is_orphan(key) and (fresh := self._fresh(key, fresh, stored)) is not None:
            rows = _by_time(pa.concat_tables([stored, fresh], promote_options="default"))
            self._check_same(key, rows, "the folder", "name this one with --array or --plant")
            rows = merged(rows, micros(rows))
            self.keys.append(key)
            self.added += len(rows) - len(stored)
            self._known += len(fresh) + len(stored) - len(rows)
        if not len(rows):
            return None
        if key not in self._target.strings:
            rows = self._weather.join(key[0], (key[1], self._target.entries.get(key, {}).get("group")), rows)
        for name, text in zip(("plant_id", "array_id"), key, strict=True):
            rows = rows.append_column(name, pa.repeat(text, len(rows)))
        return as_readings(rows)

    def _is_orphan(self, key: Key) -> bool:
        """A string whose inverter was refused. An inverter's rows come before those of its strings."""
        return (key[0], self._target.strings.get(key)) in self._impossible

    def refusals(self) -> list[str]:
        """A warning for each array that physics rules out. If that is half of them, the files were misread."""
        said = [f"Array {key[1]} of plant {key[0]} cannot be right: {why}." for key, why in self._impossible.items()]
        if said and len(said) >= sum(key not in self._target.strings for key in self.keys):
            raise Impossible(said[0] + (f" {len(said) - 1:,} more arrays fail such checks." if said[1:] else ""))
        return [f"{line} It is left out." for line in said]

    def readings(self, arrays: Iterable[tuple[Key, pa.Table]], advance: Callable[[float], None]) -> Iterator[pa.Table]:
        for key, rows in arrays:
            if key[1] in self._weather.stations.get(key[0], ()) and not np.any(
                [numbers(rows, name) > 0 for name in OUTPUTS]
            ):
                pass  # a weather station among the inverters
            elif (table := self._array(key, rows)) is not None:
                yield table
            advance(1)

    def notes(self) -> Iterator[str]:
        for source, arrays in self._ways.items():
            yield f"The power of {some(arrays)} is {_STAND_INS[source]}."
        if strings := [key[1] for key in self.keys if key in self._target.strings]:
            yield f"{len(strings):,} strings or inputs are arrays under their inverters: {some(strings)}."
        if self._idle:
            yield f"{some(self._idle)}: never any current, so taken as unused and left out."
        if self._empty:
            yield f"{some(self._empty)}: no values at all, so left out."
        if self._known:
            yield f"The folder had {self._known:,} of these readings already. Their values stay."
        if joined := self._weather.joined.total():
            yield f"The weather was joined by time to {joined:,} readings."
