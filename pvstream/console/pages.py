"""The pages. Each shows what an API route returns, so it obeys the same limits."""

from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import HTMLResponse

from pvstream.console.access import Admin, Anyone, Viewer
from pvstream.console.api import (
    alarms,
    array,
    cases,
    fleet,
    intake,
    maintenance,
    markers,
    people,
    plant,
    registry,
    reports,
    today,
    work,
)
from pvstream.console.api.common import Day, Name, Paging, Search, Slice
from pvstream.console.api.session import live_link
from pvstream.console.data.plan import PlantHealth
from pvstream.records.array import ARRAY_SCHEMA
from pvstream.records.faults import KINDS
from pvstream.store.people.accounts import ROLES, SHORTEST_PASSWORD, has_admin

router = APIRouter(default_response_class=HTMLResponse, include_in_schema=False)
_ALL = Slice(0, 100_000)
_TRIPS = 8


def render(request: Request, template: str, **values: Any) -> str:
    state = request.app.state
    shared = {
        "visit": getattr(request.state, "visit", None),
        "path": request.url.path,
        "query": dict(request.query_params),
        "settings": state.site.settings,
        "assets": state.assets,
        "shortest_password": SHORTEST_PASSWORD,
    }
    return state.templates.get_template(f"{template}.html").render(shared | values)


@router.get("/login")
def login_page(request: Request, caller: Anyone, then: str = "/") -> str:
    ours = then.startswith("/") and not then.startswith("//") and then.isprintable() and "\\" not in then
    return render(request, "login", then=then if ours else "/", first_start=not has_admin(caller.db))


@router.get("/welcome")
def welcome_page(request: Request, caller: Anyone, secret: Name) -> str:
    return render(request, "welcome", secret=secret, user=live_link(caller, secret).user)


@router.get("/account")
def account_page(request: Request, _: Viewer) -> str:
    return render(request, "account")


@router.get("/")
def today_page(
    request: Request,
    visit: Viewer,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    q: Search = "",
    health: PlantHealth | None = None,
) -> str:
    if q or health:  # a bookmark from when the plants were listed here
        return plants_page(request, visit, fleet.fleet(visit, Slice(offset), q, health))
    return render(request, "today", view=today.today(visit, Slice(offset, _TRIPS)), extent=markers.extent(visit))


@router.get("/trip")
def trip_page(request: Request, view: Annotated[today.JobSheet, Depends(today.trip)]) -> str:
    return render(request, "trip", view=view)


@router.get("/plants")
def plants_page(request: Request, visit: Viewer, view: Annotated[fleet.Fleet, Depends(fleet.fleet)]) -> str:
    return render(request, "plants", view=view, extent=markers.extent(visit))


@router.get("/plant")
def plant_page(request: Request, view: Annotated[plant.PlantView, Depends(plant.plant)]) -> str:
    return render(request, "plant", view=view)


@router.get("/array")
def array_page(request: Request, view: Annotated[array.ArrayView, Depends(array.array)]) -> str:
    return render(request, "array", view=view)


@router.get("/alarms")
def alarms_page(request: Request, view: Annotated[alarms.AlarmList, Depends(alarms.alarms)]) -> str:
    return render(request, "work/alarms", view=view, kinds=KINDS)


@router.get("/work")
def work_page(request: Request, view: Annotated[Any, Depends(work.faults)]) -> str:
    return render(request, "work/open", view=view)


@router.get("/work/cases")
def cases_page(request: Request, view: Annotated[Any, Depends(cases.cases)]) -> str:
    return render(request, "work/cases", view=view)


@router.get("/work/maintenance")
def maintenance_page(request: Request, view: Annotated[Any, Depends(maintenance.maintenance)]) -> str:
    return render(request, "work/maintenance", view=view)


@router.get("/cases/{case_id}")
@router.get("/alarms/{case_id}")
@router.get("/work/{case_id}")
def case_page(request: Request, visit: Viewer, case_id: Name, array_id: Name | None = None) -> str:
    """One page, whichever list or message led to it."""
    fault = cases.find_case(visit, case_id)[1]
    alarm = alarms.alarm(visit, fault.id, array_id) if fault.alarm else None
    job = work.job(visit, fault.id) if fault.job and fault.plant_id in visit.plants else None
    known = alarm or job
    return render(request, "case", case=known.case if known else cases.case_view(visit, case_id), alarm=alarm, job=job)


@router.get("/reports")
def reports_page(
    request: Request,
    visit: Viewer,
    paging: Paging,
    plant_id: Name | None = None,
    first: Day | None = None,
    last: Day | None = None,
    quality: bool = False,
) -> str:
    chosen = plant_id or next(iter(visit.plants), None)
    view = reports.report(visit, plant.period_of(visit, chosen, first, last), paging, quality) if chosen else None
    return render(request, "reports", view=view)


@router.get("/admin")
def users_page(request: Request, view: Annotated[Any, Depends(people.users)]) -> str:
    return render(request, "admin/users", view=view, roles=ROLES)


@router.get("/admin/tokens")
def tokens_page(request: Request, visit: Admin, view: Annotated[Any, Depends(people.tokens)]) -> str:
    return render(request, "admin/tokens", view=view, users=people.users(visit, _ALL).items)


@router.get("/admin/registry")
def registry_page(
    request: Request,
    visit: Admin,
    paging: Paging,
    q: Search = "",
    plant_id: Name | None = None,
    array_id: Name | None = None,
) -> str:
    entry = msgspec.to_builtins(visit.array(plant_id, array_id)) if plant_id and array_id else {}
    view = registry.registry(visit, paging, q)
    return render(request, "admin/registry", view=view, entry=entry, columns=ARRAY_SCHEMA.names)


@router.get("/admin/import")
def import_page(request: Request, _: Admin) -> str:
    return render(request, "admin/import")


@router.get("/admin/rejects")
def rejects_page(request: Request, view: Annotated[Any, Depends(intake.rejects)]) -> str:
    return render(request, "admin/rejects", view=view)


@router.get("/admin/audit")
def audit_page(request: Request, view: Annotated[Any, Depends(people.audit)]) -> str:
    return render(request, "admin/audit", view=view)
