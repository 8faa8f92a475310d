"""A fleet as it ages: dirt, decline, shade, snow, hot inverters and stuck trackers, with the energy that each takes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import msgspec
import numpy as np
import pandas as pd
import pvlib
import pyarrow as pa
from scipy.signal import lfilter

from pvstream.records.array import Array
from pvstream.records.time import TICK_MINUTES, TICK_SECONDS, TICKS_PER_DAY
from pvstream.simulation.dirt import dusty_days, rain_days
from pvstream.simulation.faults import Fault
from pvstream.simulation.fleet import START, WAKES_AT, Plant, Simulation, readings_table
from pvstream.simulation.incidents import Incident, plant_incidents
from pvstream.simulation.modules import Module
from pvstream.simulation.weather import Sky

DECLINE = 0.005  # a year
_DERATES_AT, _IDLE_RISE, _FULL_RISE = 75.0, 6.0, 28.0  # °C: the inverter's limit, and its rise over the air
_STATUS = {"shutdown": "E301 grid fault", "late_start": "E410 insulation", "curtailment": "limited"}
_SETTLING_DAYS = 10  # with no incident, at a plant's start


@dataclass(frozen=True)
class WornPlant(Plant):
    """Its first array is shaded each morning, and every third has an inverter small enough to clip."""

    tracked: bool
    has_gauge: bool
    incidents_to: int

    @cached_property
    def _ticks(self) -> np.ndarray:
        return np.arange(self.start, self.stop)

    @cached_property
    def _day_of_year(self) -> np.ndarray:
        return pd.to_datetime(self._ticks[::TICKS_PER_DAY] * TICK_SECONDS, unit="s").dayofyear.to_numpy()

    @cached_property
    def _snow(self) -> np.ndarray:
        """Three days in each January."""
        return np.repeat((self._day_of_year - 10 - self.seed[1] % 15) // 3 == 0, TICKS_PER_DAY)

    @cached_property
    def _weather(self) -> Sky:
        sky = self._sky()
        return replace(sky, temp_air=np.where(self._snow, sky.temp_air - 16, sky.temp_air))

    @cached_property
    def _rotation(self) -> np.ndarray:
        angles = pvlib.tracking.singleaxis(self._weather.zenith, self._weather.azimuth, 0, 180, 55, gcr=0.3)
        return np.nan_to_num(angles["tracker_theta"])

    def _light(self, array: Array, rotation: np.ndarray | None = None) -> np.ndarray:
        if not self.tracked:
            return self._weather.on_plane(array.tilt or 0, array.azimuth or 0)
        rotation = self._rotation if rotation is None else rotation
        return self._weather.on_plane(np.abs(rotation), np.where(rotation < 0, 90, 270))

    @cached_property
    def incidents(self) -> list[Incident]:
        rng, found = np.random.default_rng([*self.seed, 2]), []
        span = range(self.start + _SETTLING_DAYS * TICKS_PER_DAY, self.incidents_to)
        for array in self.arrays:
            found += plant_incidents(array, self._light(array), self.start, span, self.tracked, rng)
        return found

    def readings(self, faults: list[Fault]) -> pa.Table:
        return pa.concat_tables(table for table, _ in self.lives(faults))

    def lives(self, faults: list[Fault]) -> Iterator[tuple[pa.Table, dict[str, np.ndarray]]]:
        """For each array: its readings, and for each tick the kWh that each cause took and the `energy` left."""
        rng, days = np.random.default_rng([*self.seed, 3]), len(self._day_of_year)
        rain = rain_days(self._day_of_year, 0.16, 0.01, rng)
        dust = np.repeat(dusty_days(rain, self._day_of_year == 205), TICKS_PER_DAY) * rng.uniform(0.001, 0.002)
        gauge = np.zeros((days, TICKS_PER_DAY))
        gauge[:, 12] = rain
        shared = {"temp_air": np.round(self._weather.temp_air, 1)} | ({"rain": gauge.ravel()} if self.has_gauge else {})
        incidents, sensors = self.incidents + [Incident.of(fault) for fault in faults], dict[object, np.ndarray]()
        for n, (array, module) in enumerate(zip(self.arrays, self.modules, strict=True)):
            if array.group not in sensors:
                sensors[array.group] = _noisy(self._light(array) * rng.normal(1, 0.015), 0.008, 1, rng)
            own = [incident for incident in incidents if incident.array_id == array.array_id]
            measured, truth = self._life(array, module, own, 1 - dust * rng.uniform(0.9, 1.1), n == 0, rng)
            sent = ~self._during(own, "no_signal")
            measured |= shared | {"poa_global": sensors[array.group]}
            table = readings_table(array, self._ticks[sent], {name: values[sent] for name, values in measured.items()})
            yield table, {name: watts * sent * TICK_MINUTES / 60_000 for name, watts in truth.items()}

    def _during(self, incidents: list[Incident], *kinds: str) -> np.ndarray:
        mask = np.zeros(len(self._ticks), bool)
        for incident in incidents:
            mask[incident.start - self.start : incident.stop - self.start] |= incident.kind in kinds
        return mask

    def _effects(self, own: list[Incident], pac0: float) -> tuple[np.ndarray, ...]:
        """What an array's incidents do at each tick."""
        sky, ticks = self._weather, self._ticks
        current, voltage, efficiency, cooling = np.ones((4, len(ticks)))
        room, limit, rotation = sky.temp_air.copy(), np.full(len(ticks), np.nan), self._rotation.copy()
        for incident in own:
            span, size = slice(incident.start - self.start, incident.stop - self.start), incident.size
            current[span], voltage[span] = incident.current, incident.voltage
            if incident.kind == "low_efficiency":
                efficiency[span] = 0.96 - 0.05 * size
            elif incident.kind == "fan_failure":
                cooling[span] = 1.9 + 0.6 * size
            elif incident.kind == "overheating":  # its room, whatever the load
                room[span] = 52 + 6 * size
            elif incident.kind == "curtailment":
                limit[span] = round(pac0 * (0.2 + 0.2 * size))
            elif incident.kind == "tracker":
                rotation[span] = rotation[span][0]
        return current, voltage, efficiency, cooling, room, limit, rotation

    def _life(
        self,
        array: Array,
        module: Module,
        own: list[Incident],
        clean: np.ndarray,
        shaded: bool,
        rng: np.random.Generator,
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        sky, ticks, pac0 = self._weather, self._ticks, array.pac0 or 0
        current, voltage, efficiency, cooling, room, limit, rotation = self._effects(own, pac0)
        lag, gain, wind = rng.uniform(-0.15, 0.15), rng.uniform(0.95, 0.99), rng.uniform(1, 2)
        light, stuck = (np.interp(ticks + lag, ticks, self._light(array, turn)) for turn in (None, rotation))
        heat = pvlib.temperature.faiman(light, sky.temp_air, wind)

        def output(light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            amps, volts = module.operating_point(light * gain, heat)
            return amps * (array.strings or 1), volts * (array.modules_per_string or 1)

        def inverted(amps: np.ndarray, volts: np.ndarray) -> np.ndarray:  # before any limit
            load = np.maximum(amps * volts / (pac0 / 0.96), 1e-6)
            return amps * volts * np.maximum(0, 0.9821 - 0.0161 * load - 0.0059 / load) * (light >= WAKES_AT)

        aged = 1 - DECLINE * (ticks - self.start) / (365 * TICKS_PER_DAY)
        obstacle = shaded & (sky.azimuth < 125) & (sky.zenith > 50)
        beam = 1 - (sky.dhi + 1) / (sky.ghi + 1)
        lit = aged * clean * np.where(obstacle, 1 - 0.6 * beam, 1) * np.where(self._snow, 0.02, 1)
        shares = {"degradation": aged, "soiling": aged * clean, "shading": lit / np.where(self._snow, 0.02, 1)}
        left, truth = inverted(*output(light)), dict[str, np.ndarray]()

        def take(cause: str, watts: np.ndarray) -> None:
            nonlocal left
            truth[cause], left = truth.get(cause, 0) + left - watts, watts

        for cause, share in (shares | {"snow": lit}).items():
            take(cause, inverted(*output(light * share)))
        take("clipping", np.minimum(left, pac0))
        take("curtailment", np.fmin(left, limit))
        amps, volts = output(stuck * lit)
        amps, volts = amps * current, volts * voltage
        free = inverted(amps, volts) * efficiency
        coolest = pac0 * np.maximum(0, _DERATES_AT - _IDLE_RISE - room) / (_FULL_RISE * cooling)
        power = np.fmin(np.minimum(free, np.minimum(pac0, coolest)), limit)
        for kind in sorted({incident.kind for incident in own} - {"no_signal", "curtailment"}):
            take(kind, np.where(self._during(own, kind), power, left))
        take("overheating", power)

        held = power / np.maximum(free, 1e-9) + (free == 0)  # an inverter sheds power by letting the voltage rise
        rise = 1 + 0.15 * np.sqrt(1 - np.minimum(held, 1))
        warmth = room + lfilter([0.4], [1, -0.6], _IDLE_RISE + _FULL_RISE * cooling * power / pac0)
        asleep = np.where(light < WAKES_AT, np.nan, 1.0)
        status = np.where(
            light < WAKES_AT, "standby", np.where(coolest < np.minimum(free, pac0), "derating", "running")
        )
        for kind, text in _STATUS.items():
            status = np.where(self._during(own, kind) & (light >= WAKES_AT), text, status)
        measured = {
            "p_ac": _noisy(power, 0.004, 1, rng) * asleep,
            "p_limit": limit,
            "v_dc": _noisy(volts * rise, 0.003, 1, rng) * asleep,
            "i_dc": _noisy(amps * held / rise, 0.005, 2, rng) * asleep,
            "temp_module": _noisy(heat, 0.01, 1, rng),
            "temp_inverter": _noisy(warmth, 0.01, 1, rng) * asleep,
            "status": status,
        }
        return measured, truth | {"energy": power}


def _noisy(values: np.ndarray, share: float, digits: int, rng: np.random.Generator) -> np.ndarray:
    return np.round(values * (1 + share * rng.standard_normal(len(values))), digits)


def _worn(plant: Plant, incidents_to: int) -> WornPlant:
    number, arrays = plant.seed[1], []
    for n, array in enumerate(plant.arrays):
        changes: dict[str, object] = {"pac0": round((array.pdc0 or 0) * 0.75)} if n % 3 == 2 else {}
        if number % 4 == 1:
            changes |= {"group": "trackers", "tilt": None, "azimuth": None}
        arrays.append(msgspec.structs.replace(array, **changes))
    span = (plant.start, plant.stop, plant.seed)
    return WornPlant(arrays, plant.modules, *span, number % 4 == 1, number % 4 != 3, incidents_to)


class WornSimulation(Simulation):
    """The same fleet and `faults`, with wear throughout, and incidents up to the time at which the faults begin."""

    def __init__(self, arrays: int, days: int, seed: int, faulty_days: float | None = None, start: int = START) -> None:
        super().__init__(arrays, days, seed, faulty_days, start)
        self.worn = [_worn(plant, self.faulty_from - TICKS_PER_DAY) for plant in self.plants]
        self.plants = list(self.worn)

    @property
    def incidents(self) -> list[Incident]:
        """All that befalls the fleet, `faults` included."""
        return [incident for plant in self.worn for incident in plant.incidents] + list(map(Incident.of, self.faults))

    def truth(self) -> pd.DataFrame:
        """kWh by array and UTC date, while it reported: the `energy` made, and a column for what each cause took."""
        frames = []
        for plant in self.worn:
            plant_id = plant.arrays[0].plant_id
            dates = pd.to_datetime(np.arange(plant.start, plant.stop, TICKS_PER_DAY) * TICK_SECONDS, unit="s").date
            lives = plant.lives([fault for fault in self.faults if fault.plant_id == plant_id])
            for array, (_, kwh) in zip(plant.arrays, lives, strict=True):
                daily = {name: values.reshape(-1, TICKS_PER_DAY).sum(axis=1) for name, values in kwh.items()}
                frames.append(pd.DataFrame({"date": dates, "plant_id": plant_id, "array_id": array.array_id} | daily))
        return pd.concat(frames, ignore_index=True).fillna(0.0)
