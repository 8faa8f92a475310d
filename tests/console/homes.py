"""A home as the jobs would leave it, made with no JVM."""

import pyarrow as pa

from pvstream.detection.backtest import Backtest
from pvstream.records.fleet import Fleet
from pvstream.store.alarms import store_events
from pvstream.store.readings import store_history
from pvstream.store.registry import register
from pvstream.store.tables import Tables
from tests.plants import Plant, at

NORTH, ODD, SOUTH = "=<i>nörd</i>'\"/;--", "@<script>a1</script>", "secret-south"
DAYS = 22
PASSWORD = "correct horse battery"


def fill(settings, arrays, readings, start, stop, refits_kept=14):
    """Store the readings, which are in time order, with the alarms and models of the ticks from `start` to `stop`."""
    tables = Tables(settings.home).create()
    register(tables, arrays)
    store_history(tables, readings)
    backtest = Backtest(Fleet(arrays), settings)
    for end in backtest.run([readings], start, stop):
        if stop - end < refits_kept * 288:
            with tables.writing("models"):
                tables.write("models", backtest.models.to_table(backtest.fleet, settings.method))
    store_events(tables, backtest.events)
    return tables


def two_plants():
    """NORTH's ODD array loses a string for good. Its a2 is out for two days, and repaired. SOUTH's s1 is out."""
    north = Plant(4, DAYS, NORTH, timezone="Europe/Madrid", price=0.2)
    north.scale("a1", at(19, "10:00"), current=0.75).scale("a2", at(16, "11:00"), at(18, "09:00"), current=0)
    south = Plant(3, DAYS, SOUTH, timezone="Europe/London", price=0.02).scale("a1", at(20, "12:00"), current=0)
    for plant, names in ((north, {"a1": ODD}), (south, {f"a{n}": f"secret-s{n}" for n in (1, 2, 3)})):
        plant.frame["array_id"] = plant.frame.array_id.replace(names)
        for array in plant.arrays:
            array.array_id = names.get(array.array_id, array.array_id)
    readings = pa.concat_tables([north.table(), south.table()]).sort_by("time")
    return pa.concat_tables([north.registry, south.registry]), readings
