"""Healthy plants to train on, where no real ones are given: recorded weather on catalogued modules and inverters.

They are made by other models than the twin's, and have the habits of real plants: noise that lasts, daily shade,
passing dips, a tracker that strays, soiling, a sensor that wanders, and signals that are missing.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from pvstream.prognosis.days import PHASES, SLOT_TICKS, SLOTS, Days, Layout
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.fleet import Fleet
from pvstream.records.schema import to_table
from pvstream.simulation.weather import wander

TRAINING_YEARS = ("723170TYA.CSV", "703165TY.csv")
"""Typical meteorological years of Greensboro, North Carolina, and Sand Point, Alaska (NREL's TMY3)."""
_CEC = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]


class Catalogue(NamedTuple):
    years: list[pd.DataFrame]
    """Hourly `ghi`, `dni`, `dhi`, `temp_air`, `wind_speed`, `zenith` and `azimuth`, from midnight."""
    modules: pd.DataFrame
    inverters: pd.DataFrame
    """The CEC tables, a product in each column."""


def with_sun(hours: pd.DataFrame, site: dict[str, float]) -> pd.DataFrame:
    """Hours that are stamped at their end, with the sun's place at their middle."""
    sun = pvlib.solarposition.ephemeris(hours.index - pd.Timedelta("30min"), site["latitude"], site["longitude"])
    return hours.assign(zenith=sun["apparent_zenith"].to_numpy(), azimuth=sun["azimuth"].to_numpy())


def catalogue() -> Catalogue:
    folder = Path(pvlib.__file__).parent / "data"
    years = [with_sun(*pvlib.iotools.read_tmy3(folder / name, coerce_year=1990)) for name in TRAINING_YEARS]
    return Catalogue(years, pvlib.pvsystem.retrieve_sam("CECMod"), pvlib.pvsystem.retrieve_sam("CECInverter"))


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _noise(rng: np.random.Generator, count: int, size: float) -> np.ndarray:
    """From point to point, from hour to hour, and from day to day."""
    return 1 + size * (rng.standard_t(4, count) / 2 + 0.6 * wander(rng, count, 6) + 0.5 * wander(rng, count, 4 * SLOTS))


def _weather(year: pd.DataFrame, days: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    start = 24 * int(rng.integers(len(year) // 24 - days))
    hours = year.iloc[start : start + 24 * days]
    sky = [hours[name].to_numpy() for name in ("zenith", "azimuth", "dni", "ghi", "dhi")]
    light = pvlib.irradiance.get_total_irradiance(rng.uniform(5, 40), rng.uniform(130, 230), *sky)["poa_global"]
    broken = np.sin(np.pi * np.clip(hours["dhi"] / hours["ghi"].clip(lower=1), 0.2, 1).to_numpy() ** 2)
    hourly = {"light": np.nan_to_num(light), "broken": broken, "air": hours["temp_air"], "wind": hours["wind_speed"]}
    slots = np.arange(days * SLOTS)
    weather = {name: np.interp(slots / 4, np.arange(len(hours)), values) for name, values in hourly.items()}
    weather["light"] *= np.clip(1 + 0.15 * weather["broken"] * wander(rng, len(slots), 1), 0.3, 1.3)
    return weather


def _habits(days: int, rng: np.random.Generator) -> np.ndarray:
    """The share of the light that daily shade and passing dips leave."""
    slots, day = np.arange(SLOTS), np.arange(days)[:, None]
    left = np.ones((days, SLOTS))
    if rng.random() < 0.5:
        edge, side = rng.uniform(9, 18) + rng.normal(0, 0.04) * day, rng.choice([-1, 1])
        left -= rng.uniform(0.1, 0.7) / (1 + np.exp(1.5 * (edge - side * (slots - SLOTS / 2))))
    left *= np.where(rng.random(left.shape) < 0.01, rng.uniform(0.5, 1, left.shape), 1)
    return (left * (1 - 0.0006 * rng.standard_t(6) * day)).ravel()


def _lapses(count: int, rng: np.random.Generator) -> np.ndarray:
    """The share of the voltage lost in spells of an hour or so, to a bypass diode in shade or a tracker that strays."""
    rarity, depth = rng.choice([1.0, 1.6, 2.2, 2.8, 9.0]), rng.uniform(0.05, 0.2)
    spells = np.clip(2 * (wander(rng, count, 8) - rarity), 0, 1)
    return depth * spells * rng.uniform(0.4, 1.4, count)


def _input(module: pd.Series, weather: dict[str, np.ndarray], rough: float, rng: np.random.Generator) -> np.ndarray:
    """Current and voltage of ten modules in series, and their temperature."""
    count = len(weather["light"])
    habits = _habits(count // SLOTS, rng)
    light = weather["light"] * habits * _noise(rng, count, rough * _spread(rng, 0.006, 0.02)).clip(min=0)
    light *= 1 + 0.02 * weather["broken"] * (rng.standard_normal(count) + rng.normal())
    heat = pvlib.temperature.faiman(weather["light"], weather["air"], weather["wind"] * rng.uniform(0.2, 0.8))
    awake, found = light > 15, np.full((3, count), np.nan)
    diode = pvlib.pvsystem.calcparams_cec(light[awake], heat[awake], *module[_CEC].astype(float))
    best = pvlib.pvsystem.max_power_point(*diode, method="newton")
    found[:2, awake], found[2] = [best["i_mp"], 10 * best["v_mp"]], heat
    found[1] *= _noise(rng, count, rough * _spread(rng, 0.002, 0.012)) * (1 + rng.normal(0, 0.2) * (habits - 1))
    lapses = _lapses(count, rng)
    found[0] *= 1 + rng.uniform(-0.1, 0.4) * lapses
    found[1] *= (1 - lapses) * (1 + 0.0002 * rng.standard_t(6) * np.arange(count) / SLOTS)
    return found


def _inverter(
    inputs: np.ndarray, pdc0: float, product: pd.Series, air: np.ndarray, rough: float, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The readings of each input, from inputs × (current, voltage, temperature) × points."""
    amps, volts, heat = inputs.transpose(1, 0, 2)
    count, load = len(air), np.nansum(amps * volts, 0) / (pdc0 * len(inputs))
    drawn = product["Pdco"] * np.clip(load, 0.02, 1)
    efficiency = pvlib.inverter.sandia(product["Vdco"], drawn, product) / drawn
    power = amps * volts * efficiency * _noise(rng, count, rough * _spread(rng, 0.001, 0.006))
    power *= 1 + (_noise(rng, count, _spread(rng, 0.0001, 0.003)) - 1) / np.clip(load, 0.1, 1)
    stored = pd.Series(load * rng.uniform(10, 45)).ewm(alpha=rng.uniform(0.2, 0.6)).mean().to_numpy()
    warmth = air * rng.uniform(0.6, 1) + 8 + stored + 100 * (_noise(rng, count, _spread(rng, 0.005, 0.03)) - 1)
    grid = 230 * _noise(rng, count, 0.005) * (1 + 0.01 * load)
    shared = {name: np.nansum(power, 0) / 3 / grid * _noise(rng, count, 0.003) for name in PHASES}
    shared |= {"temp_inverter": warmth, "v_ac": grid}
    own = {"p_ac": power, "i_dc": amps, "v_dc": volts, "temp_module": heat}
    return own | {name: np.broadcast_to(values, power.shape) for name, values in shared.items()}


def specimen(catalogue: Catalogue, days: int, rng: np.random.Generator) -> Days:
    weather = _weather(catalogue.years[rng.integers(len(catalogue.years))], days, rng)
    inputs, on_bus = [(1, False), (1, False), (2, False), (3, False), (4, True), (8, True)][rng.integers(6)]
    arrays, inverters, rough = list[Array](), [], _spread(rng, 0.5, 1.6)
    for n in range(int(rng.choice([1, 2, 4, 5, 6, 9] if inputs < 4 else [1, 2, 4]))):
        module, product = (table.iloc[:, rng.integers(table.shape[1])] for table in catalogue[1:])
        made = np.stack([_input(module, weather, rough, rng) for _ in range(inputs)])
        if on_bus:
            made[:, 1] = made[0, 1] * (1 + 0.001 * rng.standard_normal(made[:, 1].shape))
        pdc0 = 10 * float(module["STC"])
        inverters.append(_inverter(made, pdc0, product, weather["air"], rough, rng))
        arrays += [Array("specimen", f"a{n}{k}", pdc0, inverter_id=f"i{n}") for k in range(inputs)]
    values = {name: np.concatenate([inverter[name] for inverter in inverters]) for name in inverters[0]}
    sensor = weather["light"] * rng.normal(1, 0.03) * _noise(rng, days * SLOTS, _spread(rng, 0.004, 0.015))
    if rng.random() < 0.3:  # dirt or frost on the sensor, on some days
        sensor *= np.repeat(
            np.where(rng.random(days) < 0.2, rng.uniform(0.85 if len(inverters) < 3 else 0.5, 1, days), 1), SLOTS
        )
    values |= {"poa_global": np.tile(sensor, (len(arrays), 1)), "temp_air": np.tile(weather["air"], (len(arrays), 1))}
    absent = {PHASES: 0.5, ("temp_inverter",): 0.35, ("v_ac",): 0.35, ("temp_air",): 0.15, ("temp_module",): 0.5}
    dropped = [name for names, chance in absent.items() if rng.random() < chance for name in names]
    blocks = {
        name: block.reshape(-1, days, SLOTS).astype("f4") for name, block in values.items() if name not in dropped
    }
    ticks = SLOT_TICKS * np.arange(days * SLOTS).reshape(days, SLOTS)
    return Days(Layout(Fleet(to_table(arrays, ARRAY_SCHEMA))), np.arange(days).astype("datetime64[D]"), ticks, blocks)
