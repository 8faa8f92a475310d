"""The direct light on a single-axis tracker whose axis runs north to south, by pvlib."""

import numpy as np
import pandas as pd
import pvlib

from pvstream.records.time import TICK_SECONDS

MOST_TURN = 55.0  # degrees either way, as on most trackers


def beam_shares(
    ticks: np.ndarray, latitude: float, longitude: float, resting: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of the sun's beam that falls on a tracker, for each tick; and on one at rest, as angles × ticks.

    `resting` are rotations in degrees, positive to the west.
    """
    sun = pvlib.solarposition.ephemeris(pd.to_datetime(ticks * TICK_SECONDS, unit="s", utc=True), latitude, longitude)
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    turning = pvlib.tracking.singleaxis(zenith, azimuth, axis_azimuth=180, max_angle=MOST_TURN, backtrack=False)
    still = pvlib.irradiance.aoi_projection(resting[:, None], 270, zenith, azimuth)
    return np.cos(np.radians(turning["aoi"])), np.maximum(still, 0)
