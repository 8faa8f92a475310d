import pytest

from pvstream.records.time import tick_of
from pvstream.settings import load
from pvstream.spark.checkpoint import Pin
from pvstream.spark.worker import Worker
from pvstream.store.registry import register
from pvstream.store.tables import Tables
from tests.plants import Plant, at

NIGHTS = [tick_of(at(1)), tick_of(at(2))]


@pytest.fixture
def tables(tmp_path):
    tables, plant = Tables(tmp_path).create(), Plant(2, days=3)
    register(tables, plant.registry)
    for day in (1, 2):
        with tables.writing("models"):
            tables.write("models", Plant(2, days=day + 1).backtest(at(day)).models.to_table(plant.fleet, "witness"))
    return tables


def pin_of(tables, batch=0):
    return Pin(batch, 0, tables.open("arrays").version(), tables.open("models").version(), 0, 0, {})


def models(worker, batch, night):
    pin = pin_of(worker.tables, batch)
    return worker.models(pin, 0, worker.fleet(pin, 0), night)


def test_a_worker_keeps_models_within_its_limit_and_only_while_they_are_used(tables):
    roomy = Worker(tables.home, load(stream={"shards": 1}))
    both, size = [models(roomy, 0, night) for night in NIGHTS], roomy.kept_bytes
    assert all(models(roomy, 1, night) is kept for night, kept in zip(NIGHTS, both, strict=True))
    models(roomy, 3, NIGHTS[1])
    assert 0 < roomy.kept_bytes < size

    tight = Worker(tables.home, load(stream={"shards": 1, "models_megabytes": 0.9 * size / 1e6}))
    for night, kept in zip(NIGHTS, both, strict=True):
        assert (found := models(tight, 0, night)).fits.tobytes() == kept.fits.tobytes()
        assert 0 < tight.kept_bytes <= 0.9 * size
    assert models(tight, 1, NIGHTS[1]) is found  # it was the older version that made room


def test_the_registry_counts_against_the_limit_and_each_array_is_in_one_shard(tables):
    worker = Worker(tables.home, load(stream={"shards": 4, "models_megabytes": 0.002}))
    assert sum(len(worker.fleet(pin_of(tables), shard)) for shard in range(4)) == 2
    for n in range(8):
        register(tables, Plant(3, days=1, plant_id=f"plant{n}").registry)
    keys = [key for shard in range(4) for key in worker.fleet(pin_of(tables), shard).keys.to_pylist()]
    assert len(keys) == len(set(keys)) == 26
    assert 0 < worker.kept_bytes <= 2000
