"""An inverter's efficiency by its data sheet, from pvlib's models."""

import re
from functools import cache, lru_cache

import numpy as np
import pandas as pd
import pvlib

LOADS = np.linspace(0.1, 1, 19)
"""AC power over the inverter's rating."""


def _bare(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


@cache
def _cec_table() -> dict[str, pd.Series]:
    return {_bare(name): column for name, column in pvlib.pvsystem.retrieve_sam("CECInverter").items()}


@lru_cache(maxsize=1024)
def efficiency_curve(model: str | None, eta_inv_nom: float | None) -> np.ndarray:
    """AC over DC power at each of the LOADS. NaN if the registry gives no efficiency, and no model that is known.

    `model` is a name in the California Energy Commission's table, in any case and punctuation. `eta_inv_nom` comes
    first, as a share or in percent, and takes the shape of the PVWatts curve.
    """
    p_dc = np.linspace(0.05, 1, 96)
    if eta_inv_nom:
        eta = eta_inv_nom if eta_inv_nom <= 1 else eta_inv_nom / 100
        p_ac, pac0 = pvlib.inverter.pvwatts(p_dc, 1.0, eta), eta
    elif model and (product := _cec_table().get(_bare(model))) is not None:
        p_dc *= product["Pdco"]
        p_ac, pac0 = pvlib.inverter.sandia(product["Vdco"], p_dc, product), product["Paco"]
    else:
        return np.full(len(LOADS), np.nan)
    return np.interp(LOADS, p_ac / pac0, p_ac / p_dc)
