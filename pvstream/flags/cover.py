"""What keeps the light from the modules: shade and snow."""

import numpy as np

from pvstream.compiled import Values, elementwise, where

_UNDER_SNOW = 0.25  # share of what the light allows that covered modules make at most; ours


@elementwise
def is_shaded(usual: Values, unshaded: Values, shade_loss: float) -> Values:
    """Whether the array's `usual` output at a time of day is `shade_loss` below its output where no shade falls."""
    return usual < (1 - shade_loss) * unshaded


@elementwise
def is_freezing(temp_module: Values, temp_air: Values, snow_temperature: float) -> Values:
    """Cold enough for snow to lie: by the air, or where that is not measured, by the modules."""
    return where(np.isnan(temp_air), temp_module, temp_air) <= snow_temperature


@elementwise
def is_uncovered(p_ac: Values, allowed: Values) -> Values:
    """Whether the array makes more than it could under snow. `allowed` is what the light allows, in W."""
    return p_ac > _UNDER_SNOW * allowed
