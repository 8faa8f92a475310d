"""The plants on a map. Those that lie close together share a marker, so a view has few, whatever the fleet's size."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query

from pvstream.console.access import Viewer, Visit
from pvstream.console.api.common import View
from pvstream.console.data.plan import PlantHealth

router = APIRouter(tags=["fleet"])
Degrees = Annotated[float, Query(ge=-1000, le=1000)]
Bounds = tuple[tuple[float, float], tuple[float, float]]
_MOST_ACROSS, _NAMED = 30, 8
_MERCATOR_LIMIT = 85.0


class Pin(View):
    id: str
    health: PlantHealth
    trip: int | None
    """Its place among today's trips, from 1."""


class Marker(View):
    position: tuple[float, float]
    """Latitude and longitude, of its first plant."""
    bounds: Bounds
    """South-west and north-east, around all its plants."""
    count: int
    plants: list[Pin]
    """The first eight: those with a trip, then the worst."""


class Extent(View):
    bounds: Bounds | None
    """Around the user's plants. Null if none has a position."""
    unplaced: int


class Map(View):
    markers: list[Marker]


def _bounds(positions: np.ndarray) -> Bounds:
    return tuple(positions.min(axis=0).tolist()), tuple(positions.max(axis=0).tolist())


def extent(visit: Visit) -> Extent:
    positions = visit.directory.positions
    placed = positions[~np.isnan(positions[:, 0])]
    return Extent(bounds=_bounds(placed) if len(placed) else None, unplaced=len(positions) - len(placed))


def _projected(positions: np.ndarray) -> np.ndarray:
    """Mercator's, in degrees at the equator."""
    north = np.radians(positions[:, 0].clip(-_MERCATOR_LIMIT, _MERCATOR_LIMIT))
    return np.column_stack([np.degrees(np.arcsinh(np.tan(north))), positions[:, 1]])


def _gathered(points: np.ndarray, apart: float) -> list[np.ndarray]:
    """Groups of rows whose first rows lie at least `apart`. Earlier rows lead."""
    cells = np.floor(2 * points / apart).astype(np.int64)
    _, leads, cell_of = np.unique((cells[:, 0] << 32) + cells[:, 1], return_index=True, return_inverse=True)
    leader, places = np.full(len(leads), -1), points[leads]
    for cell in np.argsort(leads):
        if leader[cell] < 0:
            leader[(leader < 0) & (np.abs(places - places[cell]).max(axis=1) < apart)] = leads[cell]
    order = np.argsort(leader[cell_of], kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(leader[cell_of][order]))) if len(order) else []


@router.get("/map")
def markers(
    visit: Viewer,
    south: Degrees = -90,
    west: Degrees = -180,
    north: Degrees = 90,
    east: Degrees = 180,
    across: Annotated[int, Query(ge=1, le=_MOST_ACROSS)] = 12,
) -> Map:
    """The markers within these bounds. `across` of them fit side by side."""
    plan, ids, positions = visit.plan, visit.directory.ids, visit.directory.positions
    trips = {trip.plant_id: n for n, trip in enumerate(visit.own(plan.trips), 1)}
    inside = np.flatnonzero(((positions >= (south, west)) & (positions <= (north, east))).all(axis=1))
    ranks = (trips.get(ids[row]) or len(trips) + 1 + plan.ranks.get(ids[row], 0) for row in inside.tolist())
    inside = inside[np.argsort(np.fromiter(ranks, int))]
    height, width = np.ptp(_projected(np.array([[south, west], [north, east]])), axis=0)
    found = []
    for group in _gathered(_projected(positions[inside]), max(width / across, height / _MOST_ACROSS, 1e-6)):
        rows = inside[group]
        names = [ids[row] for row in rows[:_NAMED]]
        pins = [Pin(id=name, health=plan.health(name), trip=trips.get(name)) for name in names]
        found.append(
            Marker(position=positions[rows[0]].tolist(), bounds=_bounds(positions[rows]), count=len(rows), plants=pins)
        )
    return Map(markers=found)
