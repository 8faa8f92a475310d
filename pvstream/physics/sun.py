"""Where the sun is. pvlib is exact but cannot be called from compiled code; this is within half a degree of it."""

import math

import numpy as np

from pvstream.compiled import compiled
from pvstream.records.time import TICKS_PER_DAY

_J2000 = 10957.5  # days from 1970 to noon on 1 January 2000


@compiled
def sun_height(tick: int, latitude: float, longitude: float) -> tuple[float, float]:
    """The sun's elevation at this tick and at this day's noon, in degrees (Astronomical Almanac, low precision)."""
    days = tick / TICKS_PER_DAY - _J2000
    anomaly = math.radians(357.529 + 0.98560028 * days)
    ecliptic = math.radians(280.459 + 0.98564736 * days + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly))
    obliquity = math.radians(23.436)
    declination = math.asin(math.sin(obliquity) * math.sin(ecliptic))
    ascension = math.atan2(math.cos(obliquity) * math.sin(ecliptic), math.cos(ecliptic))
    hour_angle = math.radians(280.46062 + 360.98564737 * days + longitude) - ascension
    north = math.radians(latitude)
    steady, turning = math.sin(north) * math.sin(declination), math.cos(north) * math.cos(declination)
    now = math.asin(max(-1.0, min(1.0, steady + turning * math.cos(hour_angle))))
    return math.degrees(now), 90 - abs(latitude - math.degrees(declination))


@compiled
def angle_between(tilt: float, azimuth: float, other_tilt: float, other_azimuth: float) -> float:
    """Between the normals of two planes, in degrees: pvlib's `irradiance.aoi`. NaN if an angle is."""
    one, other, turn = math.radians(tilt), math.radians(other_tilt), math.radians(azimuth - other_azimuth)
    cosine = math.cos(one) * math.cos(other) + math.sin(one) * math.sin(other) * math.cos(turn)
    return 0.0 if cosine > 1 else math.degrees(math.acos(cosine))


@compiled
def sun_heights(ticks: np.ndarray, latitude: float, longitude: float) -> np.ndarray:
    """The elevation at each of these ticks. NaN with no position."""
    heights = np.full(len(ticks), np.nan)
    for n in range(0 if math.isnan(latitude + longitude) else len(ticks)):
        heights[n] = sun_height(ticks[n], latitude, longitude)[0]
    return heights
