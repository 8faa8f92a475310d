"""The daily job on a test's plant, with no files between."""

import numpy as np
import pandas as pd

from pvstream.daily.agenda import Order
from pvstream.daily.part import analyze_part
from pvstream.nightly.expected import WITNESSED
from pvstream.records.results import LOSSES, SCHEMAS
from pvstream.records.time import NEVER, TICKS_PER_DAY, tick_of
from pvstream.settings import load

NO_PROGNOSIS = {"methods": [], "ranked": []}


class InMemory:
    def __init__(self, plant):
        self.table, self.newest = plant.table(), tick_of(plant.stop) - 1
        self.totals = dict.fromkeys(range(tick_of(plant.start) // TICKS_PER_DAY, self.newest // TICKS_PER_DAY + 1), 0)

    def readings(self, fleet, start, stop, columns):
        return [self.table]

    def events(self, fleet):
        return []

    def witnessed(self, fleet, start, stop):
        return WITNESSED.empty_table()

    def stored(self, name, fleet):
        return SCHEMAS[name].empty_table()


class Accounts:
    def __init__(self, plant, **analysis):
        order = Order(load(prognosis=NO_PROGNOSIS, analysis=analysis), b"", NEVER // 100)
        self.start, self.arrow = plant.start, analyze_part(plant.fleet, InMemory(plant), order)
        assert self["analyzed"].error.isna().all(), self["analyzed"].error[0]
        assert_adds_up(self["daily"])

    def __getitem__(self, name):
        return self.arrow[name].to_pandas()

    def on(self, name, array, day):
        rows = self[name]
        return rows[(rows.array_id == array) & (rows.date == (self.start + pd.Timedelta(days=day)).date())]

    def day(self, array, day):
        return self.on("daily", array, day).iloc[0]

    def losses(self, array, day):
        """Those of 2% or more of the expected energy, each as a share of it."""
        row = self.day(array, day)
        shares = {cause: row[name] / row.expected_kwh for cause, name in LOSSES.items()}
        return {cause: share for cause, share in shares.items() if abs(share) >= 0.02}

    def kinds(self, array, day):
        return set(self.on("incidents", array, day).kind) - {"peer_outlier"}

    def advice(self, array):
        rows = self["recommendations"]
        return rows.loc[[array in ids for ids in rows.array_ids]]


def assert_adds_up(daily):
    losses = daily[list(LOSSES.values())]
    np.testing.assert_allclose(losses.sum(axis=1, skipna=False), daily.expected_kwh - daily.energy_kwh, atol=1e-5)
    assert not (losses.drop(columns="loss_unexplained_kwh") < 0).any(axis=None)
    assert (daily.expected_kwh.isna() == daily.energy_kwh.isna()).all()
