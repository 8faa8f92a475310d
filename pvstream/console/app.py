"""The web application: its routes, and what stands around every request."""

import gzip
import hashlib
import mimetypes
from functools import cache
from urllib.parse import parse_qsl, urlencode, urlsplit

from fastapi import FastAPI, Request, Response
from starlette.datastructures import MutableHeaders
from starlette.middleware.gzip import GZipMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pvstream.console import pages
from pvstream.console.access import not_found
from pvstream.console.api import (
    alarms,
    array,
    cases,
    fleet,
    handling,
    intake,
    maintenance,
    markers,
    people,
    plant,
    registry,
    reports,
    session,
    today,
    work,
)
from pvstream.console.failures import explain_failures
from pvstream.console.rendering import STATIC, plotly_script, templates
from pvstream.console.site import Site
from pvstream.records.messages import MAX_MESSAGE_BYTES

API = "/api/v1"
_READING = (today, fleet, markers, plant, array, alarms, work, cases, reports)
_ROUTES = (*_READING, handling, maintenance, intake, registry, people, session)
_ABOUT = """Send a token from Admin as `Authorization: Bearer`. Lists take `offset` and `limit`, and give `total`.
Times are UTC, and dates the plant's own. A failure is `{"detail": "one sentence"}`."""
_HEADERS = {
    # Plotly sets styles inline, and draws a heatmap as an image of its own making.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'; img-src 'self' data: blob:",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class _Around:
    """Adds the safety headers. A filter that a form left empty is taken as not given."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if tiles := scope["app"].state.site.settings.console.map_tiles:
                    headers["Content-Security-Policy"] += " {0.scheme}://{0.netloc}".format(urlsplit(tiles))
            await send(message)

        if scope["type"] == "http":
            scope["query_string"] = urlencode(parse_qsl(scope["query_string"].decode(errors="replace"))).encode()
        await self._app(scope, receive, sending)


@cache
def _assets() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in (*sorted(STATIC.rglob("*.*")), plotly_script())}


@cache
def _packed(name: str) -> bytes:
    return gzip.compress(_assets()[name], 6)


def _asset(request: Request, version: str, name: str) -> Response:
    """`version` changes with the files, so a browser may keep them for good."""
    if name not in _assets():
        raise not_found("file")
    headers, kind = {"Cache-Control": "public, max-age=31536000, immutable"}, mimetypes.guess_type(name)[0]
    if "gzip" not in request.headers.get("Accept-Encoding", ""):
        return Response(_assets()[name], headers=headers, media_type=kind)
    return Response(_packed(name), headers=headers | {"Content-Encoding": "gzip"}, media_type=kind)


def create_app(site: Site) -> FastAPI:
    app = FastAPI(
        title="pvstream",
        version="1",
        description=_ABOUT,
        openapi_url=f"{API}/openapi.json",
        docs_url=None,  # it would load its scripts from the network
        redoc_url=None,
        max_body_size=MAX_MESSAGE_BYTES,
    )
    app.state.site, app.state.templates = site, templates(site.settings)
    app.state.assets = f"/static/{hashlib.sha256(b''.join(_assets().values())).hexdigest()[:12]}"
    rules = site.settings.console
    for module in _ROUTES:
        app.include_router(module.router, prefix=API)
    for module, megabytes in ((handling, rules.attachment_mb), (registry, rules.import_mb), (intake, rules.import_mb)):
        app.include_router(module.uploads, prefix=API, max_body_size=megabytes << 20)
    app.include_router(pages.router)
    app.add_api_route("/static/{version}/{name}", _asset, include_in_schema=False)
    explain_failures(app)
    app.add_middleware(GZipMiddleware, compresslevel=3)
    app.add_middleware(_Around)
    return app
