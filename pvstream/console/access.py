"""Who is asking, and what they may do. Every route but the login takes one of the types at the end of this file."""

import hmac
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException, Request, Security
from fastapi.security import APIKeyCookie, HTTPAuthorizationCredentials, HTTPBearer
from sqlalchemy.orm import Session

from pvstream.console.data.faults import Faults, KnownFault
from pvstream.console.data.plan import Plan, Trip
from pvstream.console.data.plants import Directory, Plant, plants
from pvstream.console.site import Site
from pvstream.records.array import Array
from pvstream.store.people import keys
from pvstream.store.people.accounts import ROLES, Role
from pvstream.store.people.schema import Deed, Key, User

COOKIE, CSRF_HEADER = "pvstream_session", "X-CSRF-Token"
OfPlant = TypeVar("OfPlant", KnownFault, Trip)


def not_found(thing: str) -> HTTPException:
    """Another plant's things are answered like those that do not exist."""
    return HTTPException(404, f"There is no such {thing}, or it is not in your plants.")


@dataclass
class Caller:
    site: Site
    db: Session
    address: str

    def record_as(self, actor: str, action: str, subject: str = "", detail: str = "") -> None:
        """Commit the request's changes, together with the record of them."""
        self.db.add(Deed(actor=actor, address=self.address, action=action, subject=subject, detail=detail))
        self.db.commit()


@dataclass
class Visit(Caller):
    user: User
    key: Key
    csrf: str

    def record(self, action: str, subject: str = "", detail: str = "") -> None:
        token = f" (token {self.key.label})" if self.key.kind == "token" else ""
        self.record_as(self.user.name + token, action, subject, detail)

    def may(self, role: Role) -> bool:
        return ROLES.index(self.user.role) >= ROLES.index(role)

    @cached_property
    def plants(self) -> dict[str, Plant]:
        everyone, own = plants(self.site.lake), self.user.plants
        return everyone if own is None else {name: everyone[name] for name in sorted(own) if name in everyone}

    @cached_property
    def directory(self) -> Directory:
        return self.site.directory(self.plants) if self.user.plants is None else Directory(self.plants)

    @cached_property
    def faults(self) -> Faults:
        """The whole fleet's, as is `plan`: pass what they hold through `own`."""
        return self.site.faults()

    @cached_property
    def plan(self) -> Plan:
        return self.site.plan(self.faults)

    def own(self, things: list[OfPlant]) -> list[OfPlant]:
        if self.user.plants is None:
            return things
        own = set(self.user.plants)
        return [thing for thing in things if thing.plant_id in own]

    def plant(self, plant_id: str) -> Plant:
        if plant_id not in self.plants:
            raise not_found("plant")
        return self.plants[plant_id]

    def array(self, plant_id: str, array_id: str) -> Array:
        if array_id not in (arrays := self.plant(plant_id).arrays):
            raise not_found("array")
        return arrays[array_id]

    def zone(self, plant_id: str | None) -> str:
        return self.plants[plant_id].zone if plant_id in self.plants else "UTC"


def _caller(request: Request) -> Iterator[Caller]:
    site: Site = request.app.state.site
    with site.people() as db:
        yield Caller(site, db, request.client.host if request.client else "")


Anyone = Annotated[Caller, Depends(_caller)]


def _visit(
    request: Request,
    caller: Anyone,
    token: Annotated[HTTPAuthorizationCredentials | None, Security(HTTPBearer(auto_error=False))],
    session: Annotated[str | None, Security(APIKeyCookie(name=COOKIE, auto_error=False))],
) -> Visit:
    key = keys.find(caller.db, "token", token.credentials) if token else keys.find(caller.db, "session", session or "")
    if key is None or key.user is None:
        raise HTTPException(401, "Log in, or send a valid token.", {"WWW-Authenticate": "Bearer"})
    csrf = "" if token else keys.digest_of(f"csrf {session}")
    sent = request.headers.get(CSRF_HEADER, "")
    if request.method != "GET" and not token and not hmac.compare_digest(sent.encode(), csrf.encode()):
        raise HTTPException(403, "This page belongs to an earlier login: reload it, and try again.")
    request.state.visit = Visit(caller.site, caller.db, caller.address, key.user, key, csrf)
    return request.state.visit


@dataclass(frozen=True)
class _Needs:
    role: Role
    scopes: tuple[str, ...] = ("full", "read")

    def __call__(self, request: Request, visit: Annotated[Visit, Depends(_visit)]) -> Visit:
        if visit.key.scope not in self.scopes or (visit.key.scope == "read" and request.method != "GET"):
            raise HTTPException(403, f"A token whose scope is {visit.key.scope} cannot do this.")
        if not visit.may(self.role):
            raise HTTPException(403, f"This takes the {self.role} role, and yours is {visit.user.role}.")
        return visit


Viewer = Annotated[Visit, Depends(_Needs("viewer"))]
Technician = Annotated[Visit, Depends(_Needs("technician"))]
Admin = Annotated[Visit, Depends(_Needs("admin"))]
Logger = Annotated[Visit, Depends(_Needs("technician", ("full", "readings")))]
