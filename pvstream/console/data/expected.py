"""An array's readings beside what the detector's own model expects of them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvstream.compiled import Record, as_record, compiled
from pvstream.console.data.lake import Lake
from pvstream.flags.screen import MEASURED, screen
from pvstream.models.arrays import model_power
from pvstream.models.model import MODEL_SCHEMA, OWN, OWN_SPREAD, VOLT, Models, version_of
from pvstream.models.profile import usual
from pvstream.nightly.expected import WITNESSED, expected_power, newest
from pvstream.nightly.losses import YOUNG_DAYS
from pvstream.physics.power import STC_IRRADIANCE, heat_factor
from pvstream.records.array import ARRAY_SCHEMA, Array
from pvstream.records.fleet import Fleet, buckets
from pvstream.records.schema import to_table
from pvstream.records.time import TICKS_PER_DAY
from pvstream.settings import Settings


@dataclass(frozen=True)
class Trace:
    """`frame` has a row for each tick with a reading: the MEASURED fields after screening, and what follows from them.

    `expected`, `low` and `high` are in W. `ra` is the array ratio as the model sees it, so at 25 °C for the witness
    method. `ir` and `vr` are current and voltage over their expected values.
    """

    frame: pd.DataFrame
    model: Record
    version: int | None


@compiled
def _ask(rows: np.ndarray, fits: np.ndarray, samples: np.ndarray, profiles: np.ndarray, rules: Record) -> np.ndarray:
    """For each row: heat factor, the model's power, and the usual share, spread and voltage at that time of day."""
    model, answers = fits[0], np.ones((5, len(rows)))
    for n in range(len(rows)):
        row = rows[n]
        if len(profiles):
            answers[0, n] = heat_factor(row.temp_module, row.temp_air, row.poa_global, rules.gamma_pdc)
            answers[2, n] = usual(profiles[0], OWN, row.tick)
            answers[3, n] = usual(profiles[0], OWN_SPREAD, row.tick)
            answers[4, n] = usual(profiles[0], VOLT, row.tick)
        answers[1, n] = model_power(model.kind, model, samples, row.poa_global, rules)
    return answers


def _models(lake: Lake, fleet: Fleet, tick: int, method: str) -> tuple[Models, int | None]:
    """Those in force at this tick, or if they have expired, the oldest that are kept."""
    files = lake.files("models")
    versions = sorted({file.partition for file in files})
    version = max((v for v in versions if v <= version_of(tick)), default=versions[0] if versions else None)
    where = (pc.field("method") == method) & (pc.field("bucket") == int(buckets(fleet.table["plant_id"])[0]))
    rows = [file.read(where=where) for file in files if file.partition == version]
    return Models.from_table(pa.concat_tables(rows) if rows else MODEL_SCHEMA.empty_table(), fleet, tick), version


def screened(array: Array, readings: pa.Table) -> tuple[Fleet, np.ndarray]:
    """The array as a fleet of one, and its first reading in each tick."""
    fleet = Fleet(to_table([array], ARRAY_SCHEMA))
    rows = screen(readings, fleet).rows
    return fleet, rows[np.unique(rows["tick"], return_index=True)[1]]


def _witnessed(lake: Lake, fleet: Fleet, ticks: np.ndarray) -> np.ndarray:
    """W at these rising ticks, by the nightly clock's witnesses."""
    if len(ticks) == 0:
        return np.empty(0)
    first, stop, plant_id = int(ticks[0]), int(ticks[-1]) + 1, fleet.plant_ids[0].as_py()
    versions = range(version_of(first), version_of(stop + YOUNG_DAYS * TICKS_PER_DAY))  # a new loss revises its days
    read = (
        lake.kept((file.path, plant_id), partial(file.read, WITNESSED.names, pc.field("plant_id") == plant_id))
        for file in lake.files("witnessed")
        if file.partition in versions
    )
    rows = pa.concat_tables([WITNESSED.empty_table(), *(table.cast(WITNESSED) for table in read)])
    return expected_power(newest(rows), fleet, first, stop)[0, ticks - first]


def trace(lake: Lake, array: Array, readings: pa.Table, tick: int, settings: Settings) -> Trace:
    """By the model in force at `tick`. An array that has none is set beside the nightly clock's witnesses."""
    fleet, rows = screened(array, readings)
    models, version = _models(lake, fleet, tick, settings.method)
    model, witness = models.fits[0], settings.witness
    reach = {"ra_reach": settings.ra.reach, "knn_reach": settings.knn.reach, "knn_neighbours": settings.knn.neighbours}
    rules = as_record(reach | {"paper": settings.method == "paper", "gamma_pdc": float(fleet.specs["gamma_pdc"][0])})
    heat, watts, share, spread, volts = _ask(rows, models.fits, models.own_samples(0), models.profiles, rules)

    frame = pd.DataFrame({name: rows[name].astype(float) for name in MEASURED}, rows["tick"])
    pdc0 = array.pdc0 or float(model["pdc0"])
    expected = np.fmin(heat * watts * share, np.where(np.isnan(watts * share), np.nan, array.pac0 or np.nan))
    band = np.fmax(witness.large_loss, witness.large_spreads * spread) / np.sqrt(settings.sensitivity)
    band = np.minimum(band, 1) if len(models.profiles) else settings.paper.band
    light = frame.poa_global.where(frame.poa_global >= settings.ra.min_irradiance)
    vr = frame.v_dc / heat / model["v_usual"] / volts
    if len(models.profiles):
        ir = frame.i_dc * model["efficiency"] * heat * model["v_usual"] * volts / expected
    else:
        ir = frame.i_dc / model["i_usual"] * STC_IRRADIANCE / light
    frame = frame.assign(expected=expected, low=expected * (1 - band), high=expected * (1 + band))
    if np.isnan(expected).all():
        frame["expected"] = _witnessed(lake, fleet, rows["tick"])
    frame["ra"] = frame.p_ac / heat / pdc0 * STC_IRRADIANCE / light
    return Trace(frame.assign(ir=ir.where(light > 0), vr=vr.where(light > 0)), model, version)
