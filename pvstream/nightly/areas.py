"""Who may be whose neighbour. Distance only bounds the search, so the work grows in line with the fleet."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pvstream.records.fleet import Fleet, inverters_of

NEAREST, SIBLINGS = 16, 4
CANDIDATES = NEAREST + SIBLINGS
"""An array is compared with this many others at most: the nearest of other plants, and then some of its own."""

_OFFERED = 2  # arrays of each plant that other plants may be compared with
_EARTH_KM = 6371.0
_SCATTER_KM = 0.02  # plants that state one position are moved this far apart, each by its name, to break the ties


def codes_of(fleet: Fleet) -> np.ndarray:
    """A number for each array that follows from its name alone."""
    names = fleet.keys.to_pylist()
    return np.frombuffer(b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names), "<u8")


def _points(fleet: Fleet) -> np.ndarray:
    """Each plant in km from the centre of the Earth. NaN with no position."""
    north, east = (np.radians(fleet.plants[name].astype(float)) for name in ("latitude", "longitude"))
    points = _EARTH_KM * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    return points + _SCATTER_KM * codes_of(fleet)[fleet.plants["start"]].view("<u2").reshape(-1, 4)[:, :3] / 2**16


def _nearest(points: np.ndarray, offered: np.ndarray, plants: np.ndarray, reach_km: float) -> np.ndarray:
    """Plants × NEAREST: the offered arrays of other plants, or -1. `plants` is the plant of each offered array."""
    from scipy.spatial import KDTree  # slow to import

    found, placed = np.full((len(points), NEAREST), -1), np.flatnonzero(~np.isnan(points).any(axis=1))
    offered, plants = (values[np.isin(plants, placed)] for values in (offered, plants))
    if len(offered):
        _, near = KDTree(points[plants]).query(points[placed], NEAREST + _OFFERED, distance_upper_bound=reach_km)
        near = np.where(np.append(plants, -1)[near] == placed[:, None], -1, np.append(offered, -1)[near])
        found[placed] = np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable"), axis=1)[:, :NEAREST]
    return found


def _candidates(fleet: Fleet, whole: np.ndarray, points: np.ndarray, reach_km: float) -> np.ndarray:
    """Arrays × CANDIDATES: positions in the fleet, or -1. Only the `whole` arrays take part."""
    plants = fleet.specs["plant"][whole]
    start, stop = (np.searchsorted(plants, plants, side)[:, None] for side in ("left", "right"))
    place, steps = np.arange(len(whole))[:, None] - start, np.arange(1, SIBLINGS + 1)
    offered, found = place[:, 0] < _OFFERED, np.full((len(fleet), CANDIDATES), -1)
    found[whole, :NEAREST] = _nearest(points, whole[offered], plants[offered], reach_km)[plants]
    found[whole, NEAREST:] = np.where(steps < stop - start, whole[start + (place + steps) % (stop - start)], -1)
    return found


def _cut(plants: np.ndarray, points: np.ndarray, sizes: np.ndarray, most: int) -> list[np.ndarray]:
    """Halve these plants across their widest extent, until each part has `most` arrays or is one plant."""
    if len(plants) == 1 or sizes[plants].sum() <= most:
        return [plants]
    ordered = plants[np.argsort(points[plants, np.ptp(points[plants], axis=0).argmax()], kind="stable")]
    return [part for half in np.array_split(ordered, 2) for part in _cut(half, points, sizes, most)]


@dataclass(frozen=True)
class Area:
    """Whole plants that lie close together, and the arrays around them that they are compared with."""

    rows: np.ndarray
    """The positions of all those arrays in the fleet, rising."""
    own: np.ndarray
    """The arrays that it judges, as positions in `rows`."""
    candidates: np.ndarray
    """`own` × CANDIDATES: positions in `rows`, or -1."""
    whole: np.ndarray
    """Which of `own` are no strings. A string is judged by the stream, beside its inverter's other strings."""
    arrays: pa.Table
    """The registry's entries for `rows`."""


def areas_of(fleet: Fleet, reach_km: float, size: int) -> list[Area]:
    """Areas of at most about `size` arrays. An array's candidates do not depend on that size."""
    points, sizes = _points(fleet), fleet.plants["stop"] - fleet.plants["start"]
    whole = inverters_of(fleet.table) < 0
    candidates, areas = _candidates(fleet, np.flatnonzero(whole), points, reach_km), []
    placed = fleet.table  # an area may hold only some of a plant's arrays, so each gets the plant's position
    for name in ("latitude", "longitude"):
        column = pa.array(fleet.plants[name][fleet.specs["plant"]].astype(float), from_pandas=True)
        placed = placed.set_column(placed.schema.get_field_index(name), name, column)
    for plants in _cut(np.arange(len(points)), np.nan_to_num(points), sizes, size):
        own = np.concatenate([np.arange(*run) for run in fleet.plants[["start", "stop"]][np.sort(plants)].tolist()])
        theirs = candidates[own]
        rows = np.union1d(own, theirs[theirs >= 0])
        within = np.where(theirs >= 0, np.searchsorted(rows, theirs), -1)
        areas.append(Area(rows, np.searchsorted(rows, own), within, whole[own], placed.take(rows)))
    return areas
