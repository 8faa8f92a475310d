from pvstream.records.time import tick_of
from pvstream.settings import load
from pvstream.spark.checkpoint import Pin
from pvstream.spark.worker import Worker
from pvstream.store.registry import register
from pvstream.store.tables import Tables
from tests.plants import Plant, at


def test_a_worker_keeps_models_within_its_limit_and_only_while_they_are_used(tmp_path):
    tables, plant, nights = Tables(tmp_path).create(), Plant(2, days=3), [tick_of(at(1)), tick_of(at(2))]
    register(tables, plant.registry)
    for day in (1, 2):
        with tables.writing("models"):
            tables.write("models", Plant(2, days=day + 1).backtest(at(day)).models.to_table(plant.fleet, "witness"))

    def models(worker, batch, night):
        pin = Pin(batch, 0, tables.open("arrays").version(), tables.open("models").version(), 0, 0, {})
        return worker.models(pin, 0, night)

    roomy = Worker(tmp_path, load(stream={"shards": 1}))
    both, size = [models(roomy, 0, night) for night in nights], roomy.model_bytes
    assert all(models(roomy, 1, night) is kept for night, kept in zip(nights, both, strict=True))
    models(roomy, 3, nights[1])
    assert 0 < roomy.model_bytes < size

    tight = Worker(tmp_path, load(stream={"shards": 1, "models_megabytes": 0.9 * size / 1e6}))
    for night, kept in zip(nights, both, strict=True):
        assert models(tight, 0, night).fits.tobytes() == kept.fits.tobytes()
        assert 0 < tight.model_bytes <= 0.9 * size
