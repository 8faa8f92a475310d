"""Light on a fixed plane, under a clear sky or from global horizontal irradiance. Angles are degrees, light is W/m²."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pvstream.records.time import TICK_SECONDS

_LINKE_TURBIDITY = 3.0  # of a rural sky at middle latitudes


class Plane(NamedTuple):
    latitude: float
    longitude: float
    tilt: float | np.ndarray
    azimuth: float | np.ndarray
    """With a column of angles, the light has a row for each."""


@lru_cache(maxsize=1024)
def _sun(ticks: range, latitude: float, longitude: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Zenith, azimuth and day of the year."""
    import pandas as pd
    import pvlib  # slow to import

    times = pd.to_datetime(np.array(ticks, np.int64) * TICK_SECONDS, unit="s", utc=True)
    sun = pvlib.solarposition.ephemeris(times, latitude, longitude)
    return sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy(), times.dayofyear.to_numpy()


def _on_plane(ticks: range, plane: Plane, light: dict[str, np.ndarray]) -> np.ndarray:
    import pvlib

    zenith, azimuth, day = _sun(ticks, plane.latitude, plane.longitude)
    parts = (light["dni"], light["ghi"], light["dhi"], pvlib.irradiance.get_extra_radiation(day))
    total = pvlib.irradiance.get_total_irradiance(plane.tilt, plane.azimuth, zenith, azimuth, *parts, model="haydavies")
    return total["poa_global"].astype(np.float32)


def clear_sky(ticks: range, plane: Plane) -> np.ndarray:
    """Irradiance on the plane with no cloud, by Ineichen and Perez. It is zero at night."""
    import pvlib

    zenith = _sun(ticks, plane.latitude, plane.longitude)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        light = pvlib.clearsky.ineichen(zenith, pvlib.atmosphere.get_relative_airmass(zenith), _LINKE_TURBIDITY)
    return np.nan_to_num(_on_plane(ticks, plane, light))


def transposed(ghi: np.ndarray, ticks: range, plane: Plane) -> np.ndarray:
    """Irradiance on the plane: Erbs's split into direct and diffuse light, then Hay and Davies. NaN stays NaN."""
    import pvlib

    zenith, _, day = _sun(ticks, plane.latitude, plane.longitude)
    return _on_plane(ticks, plane, {"ghi": ghi, **pvlib.irradiance.erbs(ghi, zenith, day)})
