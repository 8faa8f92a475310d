"""The small plant, with strings that send only their current."""

import numpy as np
import pandas as pd

from pvstream.records.array import Array
from tests.plants import Plant


class StringPlant(Plant):
    """Inverters a1 to a3. Their strings a1/s1, a1/s2, … carry these shares of their current, and have no nameplate."""

    def __init__(self, shares=(0.25,) * 4, days=20, **more):
        super().__init__(3, days, **more)
        self.days, rng, frames = days, np.random.default_rng(1), [self.frame]
        for inverter in list(self.arrays):
            rows = self.frame.loc[self.frame.array_id == inverter.array_id, ["time", "plant_id", "i_dc"]]
            for n, share in enumerate(shares, 1):
                name, noise = f"{inverter.array_id}/s{n}", 1 + 0.004 * rng.standard_normal(len(rows))
                self.arrays.append(Array(inverter.plant_id, name, inverter_id=inverter.array_id))
                frames.append(rows.assign(array_id=name, i_dc=rows.i_dc * share * noise))
        self.frame = pd.concat(frames).sort_values("time", kind="stable", ignore_index=True)

    def scale_string(self, string, start, stop, current):
        """Its inverter loses that current too, and the power that goes with it."""
        own, inverter = (self.rows(name, start, stop) for name in (string, string.partition("/")[0]))
        left = 1 - (1 - current) * self.frame.i_dc[own].to_numpy() / self.frame.i_dc[inverter].clip(lower=1e-9)
        self.frame.loc[inverter, ["p_ac", "i_dc"]] = self.frame.loc[inverter, ["p_ac", "i_dc"]].mul(left, axis=0)
        self.frame.loc[own, "i_dc"] *= current
        return self
