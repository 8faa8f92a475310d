"""Planned maintenance, during which `notify` sends nothing about its arrays."""

from datetime import UTC, datetime
from typing import Literal

from fastapi import APIRouter

from pvstream.console.access import Technician, Viewer, Visit, not_found
from pvstream.console.api.common import Body, Name, Page, Paging, View, plant_time
from pvstream.console.data.plan import all_silences
from pvstream.errors import InputError
from pvstream.records.silence import Silence
from pvstream.records.time import iso
from pvstream.store.silences import add_silence, end_silence

router = APIRouter(tags=["work"])


class Plan(Body):
    """A time with no offset is the plant's own. With no `array_id` it is for the whole plant."""

    plant_id: Name
    array_id: Name | None = None
    start: datetime
    end: datetime
    reason: Name


class Window(View):
    id: str
    plant_id: str
    array_id: str | None
    zone: str
    start: datetime
    end: datetime
    reason: str
    author: str
    state: Literal["now", "planned", "over"]


def visible_silences(visit: Visit) -> list[Silence]:
    return [silence for silence in all_silences(visit.site.lake) if visit.user.sees(silence.plant_id)]


def _window(visit: Visit, silence: Silence) -> Window:
    now = datetime.now(UTC)
    state = "over" if silence.end <= now else "now" if silence.start <= now else "planned"
    fields = {name: getattr(silence, name) for name in silence.__struct_fields__}
    return Window.model_validate(fields | {"zone": visit.zone(silence.plant_id), "state": state})


def _subject(silence: Silence) -> str:
    return f"{silence.plant_id} {silence.array_id or ''}".rstrip()


@router.get("/maintenance")
def maintenance(visit: Viewer, paging: Paging) -> Page[Window]:
    """What is under way or to come, soonest first, then what is over."""
    now = datetime.now(UTC)
    ordered = sorted(
        visible_silences(visit), key=lambda s: (s.end <= now, now - s.end if s.end <= now else s.start - now)
    )
    return paging.of(ordered, lambda silence: _window(visit, silence))


@router.post("/maintenance", status_code=201)
def plan_maintenance(visit: Technician, plan: Plan) -> Window:
    zone = visit.plant(plan.plant_id).zone
    start, end = plant_time(plan.start, zone, "The start"), plant_time(plan.end, zone, "The end")
    if end <= start:
        raise InputError("Maintenance must end after it starts.")
    silence = add_silence(visit.site.tables(), plan.plant_id, plan.array_id, start, end, plan.reason, visit.user.name)
    visit.record("planned maintenance", _subject(silence), f"{iso(start)} to {iso(end)}: {plan.reason}")
    return _window(visit, silence)


@router.delete("/maintenance/{window_id}", status_code=204)
def end_maintenance(visit: Technician, window_id: Name) -> None:
    """End it now, or drop it if it has not begun."""
    if (silence := next((s for s in visible_silences(visit) if s.id == window_id), None)) is None:
        raise not_found("maintenance")
    end_silence(visit.site.tables(), window_id, datetime.now(UTC))
    visit.record("ended maintenance", _subject(silence), silence.reason)
