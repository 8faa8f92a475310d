"""Running the console, beside whatever else the process does."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

import uvicorn

from pvstream.console.app import create_app
from pvstream.console.data.expected import trace
from pvstream.console.links import address_of, link_for
from pvstream.console.site import Replayed, Site
from pvstream.errors import PvstreamError
from pvstream.records.array import Array
from pvstream.records.reading import READING_SCHEMA
from pvstream.settings import Settings
from pvstream.settings.console import Console
from pvstream.store.people.accounts import has_admin

log = logging.getLogger(__name__)
_WARM_SECONDS = 3


@dataclass(frozen=True)
class Serving:
    url: str
    first_link: str | None
    """For making the first admin, while there is none."""
    stopped: threading.Event


def listen(rules: Console) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(rules.host, rules.port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(address[:2], family=family)
    except OSError as error:
        place = f"{rules.host}:{rules.port}"
        raise PvstreamError(f"The console cannot listen on {place} ({error.strerror}): set console.port.") from None


def _keep_warm(site: Site, stop: threading.Event) -> None:
    """Read what is new in the tables before a page asks for it."""
    while not stop.is_set():
        try:
            site.directory(site.plan(site.faults()).faults.plants)
            site.health()
            trace(site.lake, Array("-", "-"), READING_SCHEMA.empty_table(), 0, site.settings)  # loads compiled code
        except Exception as error:
            log.warning("The console could not read the tables: %s", error)
        stop.wait(_WARM_SECONDS)


@contextmanager
def serving(settings: Settings, listener: socket.socket, replayed: Replayed | None = None) -> Iterator[Serving]:
    rules, stop = settings.console, threading.Event()
    url, link = address_of(rules, listener.getsockname()[1]), None
    with closing(Site(settings, replayed)) as site:
        with site.people.begin() as db:
            if not has_admin(db):
                link = link_for(db, None, url, rules)
        config = uvicorn.Config(
            create_app(site),
            log_level="warning",
            access_log=False,  # an address may hold a one-time link
            server_header=False,
            forwarded_allow_ips=rules.proxies,
            timeout_graceful_shutdown=5,
        )
        server = uvicorn.Server(config)

        def answer() -> None:
            try:
                server.run([listener])
            finally:
                stop.set()

        threads = [threading.Thread(target=answer), threading.Thread(target=_keep_warm, args=[site, stop])]
        for thread in threads:
            thread.start()
        try:
            yield Serving(url, link, stop)
        finally:
            server.should_exit = True
            for thread in threads:
                thread.join()
