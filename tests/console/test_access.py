"""Every route, as every kind of caller."""

import re

import pytest

from pvstream.console import pages
from pvstream.store.people.accounts import ROLES
from tests.console.homes import NORTH, ODD, PASSWORD, SOUTH

pytestmark = pytest.mark.stack

PUBLIC = {("GET", "/login"), ("GET", "/welcome"), ("POST", "/api/v1/session"), ("POST", "/api/v1/welcome")}
PLANT, ARRAY = {"params": {"plant_id": NORTH}}, {"params": {"plant_id": NORTH, "array_id": ODD}}
PLAN = {"plant_id": NORTH, "start": "2099-01-01T08:00", "end": "2099-01-01T12:00", "reason": "private reason"}
EXPORT = b"time,p_ac\n" + b"".join(b"2026-01-01T12:%02d:00Z,%d\n" % (n, 1000 + n) for n in range(0, 60, 5))
CASE = "/api/v1/cases/{case_id}"

# (method, route): the least role, whether it names something of NORTH's, and what to send. In an order that works.
ROUTES = {
    **{("GET", page): ("viewer", False, {}) for page in ("/", "/plants", "/alarms", "/work", "/reports", "/account")},
    **{("GET", f"/work/{tab}"): ("viewer", False, {}) for tab in ("cases", "maintenance")},
    **{
        ("GET", f"/api/v1/{name}"): ("viewer", False, {})
        for name in ("fleet", "detector", "alarms", "recommendations", "cases", "maintenance", "registry", "session")
    },
    **{("GET", f"/api/v1/{name}"): ("viewer", False, {}) for name in ("registry.csv", "today", "map", "faults")},
    **{("GET", path): ("viewer", True, PLANT) for path in ("/trip", "/api/v1/trip")},
    ("POST", "/api/v1/trip/assign"): ("technician", True, PLANT | {"json": {"assignee": "first"}}),
    **{("GET", path): ("viewer", True, PLANT) for path in ("/plant", "/api/v1/plant")},
    **{("GET", path): ("viewer", True, PLANT) for path in ("/api/v1/report", "/api/v1/report.csv")},
    **{("GET", path): ("viewer", True, ARRAY) for path in ("/array", "/api/v1/array")},
    **{("GET", path): ("viewer", True, {}) for path in ("/alarms/{case_id}", "/api/v1/alarms/{alarm_id}", CASE)},
    **{
        ("GET", path): ("viewer", True, {})
        for path in ("/work/{case_id}", "/cases/{case_id}", "/api/v1/recommendations/{job_id}")
    },
    ("GET", "/api/v1/files/{note_id}"): ("viewer", True, {}),
    ("POST", f"{CASE}/acknowledge"): ("technician", True, {}),
    ("POST", f"{CASE}/assign"): ("technician", True, {"json": {"assignee": None}}),
    ("POST", f"{CASE}/notes"): ("technician", True, {"data": {"text": "seen"}}),
    ("POST", f"{CASE}/solve"): ("technician", True, {}),
    ("POST", f"{CASE}/reopen"): ("technician", True, {}),
    ("POST", f"{CASE}/accept"): ("technician", True, {}),
    ("POST", f"{CASE}/false"): ("technician", True, {"case_id": "repaired"}),
    ("POST", "/api/v1/maintenance"): ("technician", True, {"json": PLAN}),
    ("DELETE", "/api/v1/maintenance/{window_id}"): ("technician", True, {}),
    ("POST", "/api/v1/readings"): ("technician", True, {"json": {"time": "2026-06-01T10:00Z", **ARRAY["params"]}}),
    **{("GET", f"/admin{tab}"): ("admin", False, {}) for tab in ("", "/tokens", "/registry", "/import", "/rejects")},
    **{("GET", f"/api/v1/{name}"): ("admin", False, {}) for name in ("users", "tokens", "rejects", "audit")},
    ("GET", "/admin/audit"): ("admin", False, {}),
    ("POST", "/api/v1/users"): ("admin", False, {"json": {"name": "new", "role": "viewer", "plants": None}}),
    ("PUT", "/api/v1/users/{user_id}"): ("admin", False, {"json": {"role": "admin", "plants": None, "active": True}}),
    ("POST", "/api/v1/users/{user_id}/link"): ("admin", False, {}),
    ("POST", "/api/v1/tokens"): ("admin", False, {"json": {"label": "new", "user_id": 1, "scope": "read"}}),
    ("DELETE", "/api/v1/tokens/{token_id}"): ("admin", False, {}),
    ("PUT", "/api/v1/registry"): ("admin", False, {"json": {"plant_id": "east", "array_id": "1"}}),
    ("POST", "/api/v1/registry"): ("admin", False, {"files": {"file": ("a.csv", b"plant_id,array_id\neast,2\n")}}),
    ("POST", "/api/v1/imports"): ("admin", False, {"files": {"file": ("a.csv", EXPORT)}, "data": {"power_unit": "W"}}),
    ("DELETE", "/api/v1/session"): ("viewer", False, {}),
    ("POST", "/api/v1/session/password"): ("viewer", False, {"json": {"old": PASSWORD, "password": PASSWORD * 2}}),
}
LAST = [("DELETE", "/api/v1/session"), ("POST", "/api/v1/session/password")]  # each ends the session


@pytest.fixture
def send(console, filled, stack):
    """Send a route's request, to a console in which an admin has already done something of each kind in NORTH."""
    admin = console.start().user("admin", name="first")
    admin.post(f"/api/v1/cases/{filled.string}/notes", data={"text": "private"}, files={"file": ("f", b"private")})
    ids = {"alarm_id": filled.string, "job_id": filled.string_job, "note_id": 1, "user_id": 1}
    ids["window_id"] = admin.post("/api/v1/maintenance", json=PLAN).json()["id"]
    ids["token_id"] = admin.post("/api/v1/tokens", json={"label": "x", "user_id": 1, "scope": "read"}).json()["id"]

    def send(client, method, route):
        request = dict(ROUTES[method, route][2])
        case_id = getattr(filled, request.pop("case_id", "string"))
        return client.request(method, route.format(case_id=case_id, **ids), **request)

    return send


def test_the_walk_covers_every_route(server):
    described = {(method.upper(), path) for path, item in server.app.openapi()["paths"].items() for method in item}
    assert described | {("GET", route.path) for route in pages.router.routes} == ROUTES.keys() | PUBLIC


@pytest.mark.parametrize("role", ROLES)
def test_each_role_gets_what_it_should_and_no_more(console, send, role):
    client = console.user(role, None if role == "admin" else [NORTH])
    for (method, route), (least, _, _) in ROUTES.items():
        if (method, route) == LAST[1]:
            client = console.user(role, name="another", password=PASSWORD)
        response = send(client, method, route)
        allowed = ROLES.index(role) >= ROLES.index(least)
        assert response.is_success if allowed else response.status_code == 403, (method, route, response.text[-500:])
        assert role == "admin" or "secret-" not in response.text, route
        assert not re.search("<i>|<script>a1", response.text) or "html" not in response.headers["content-type"], route


def test_a_technician_of_another_plant_learns_and_changes_nothing(console, send):
    client = console.user("technician", [SOUTH])
    for (method, route), (least, norths, _) in ROUTES.items():
        if (method, route) not in LAST:
            response = send(client, method, route)
            refused = 403 if least == "admin" or route == "/api/v1/readings" else 404 if norths else 200
            assert response.status_code == refused, (method, route)
            assert route == "/api/v1/readings" or not re.search("nörd|n%C3%B6rd|private|a1&lt;|a1<", response.text), (
                route
            )
    for path in ("/reports", "/api/v1/alarms", "/api/v1/cases", "/api/v1/faults", "/api/v1/recommendations"):
        assert client.get(path, **PLANT).status_code == 404
    deeds = console.user("admin").get("/api/v1/audit").json()["items"]
    assert {deed["actor"] for deed in deeds} == {"first"}


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer pvs_guess"}, {"Cookie": "pvstream_session=guess"}])
def test_nobody_is_sent_to_the_login(console, send, headers):
    client = console.nobody(**headers)
    for method, route in ROUTES:
        response = send(client, method, route)
        assert response.status_code == (401 if route.startswith("/api") else 303), (method, route)
        assert route.startswith("/api") or response.headers["location"].startswith("/login")
    assert client.get("/login").status_code == client.get("/api/v1/openapi.json").status_code == 200


def test_a_cookie_changes_nothing_without_its_own_csrf_token(console, send):
    client, other = console.user("admin"), console.user("viewer")
    for token in ("", other.headers["X-CSRF-Token"]):
        client.headers["X-CSRF-Token"] = token
        assert {send(client, method, route).status_code for method, route in ROUTES if method != "GET"} == {403}


@pytest.mark.parametrize("scope", ["read", "readings"])
def test_a_token_is_held_to_its_scope(console, send, scope):
    made = console.user("admin").post("/api/v1/tokens", json={"label": "t", "user_id": 1, "scope": scope}).json()
    client = console.nobody(Authorization=f"Bearer {made['token']}")
    for method, route in (key for key in ROUTES if key[1].startswith("/api")):
        allowed = method == "GET" if scope == "read" else route == "/api/v1/readings"
        assert (send(client, method, route).status_code == 403) != allowed, (method, route)
