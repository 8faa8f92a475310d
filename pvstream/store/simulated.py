"""A simulation, written as a data folder."""

import csv
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from pvstream.errors import InputError
from pvstream.records.reading import READING_SCHEMA
from pvstream.records.time import iso, time_of
from pvstream.simulation.fleet import Simulation


def write_simulation(simulation: Simulation, path: Path) -> Iterator[int]:
    """Yields the number of arrays written, plant by plant."""
    try:
        if path.exists() and any(path.iterdir()):
            raise InputError(f"{path} is not empty: choose a new folder")
        (path / "readings").mkdir(parents=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}") from None
    with pq.ParquetWriter(path / "readings" / "simulated.parquet", READING_SCHEMA) as writer:
        for plant, readings in zip(simulation.plants, simulation.readings(), strict=True):
            writer.write_table(readings)
            yield len(plant.arrays)
    with (path / "events.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["plant_id", "array_id", "kind", "start", "end", "required", "injected_loss"])
        for fault in simulation.faults:
            start, end = (iso(time_of(tick)) for tick in (fault.start, min(fault.stop, simulation.stop) - 1))
            rows.writerow([fault.plant_id, fault.array_id, fault.kind, start, end, True, round(fault.loss, 3)])
    simulation.arrays.to_pandas().dropna(axis="columns", how="all").to_csv(path / "arrays.csv", index=False)
