"""The `serve` command, and the console that `run --serve` opens."""

import os
import socket
import sys
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import ip_address

from pvstream.cli.resume import Bookmark
from pvstream.cli.terminal import note, say
from pvstream.console.server import Serving, listen, serving
from pvstream.console.site import Replayed
from pvstream.errors import PvstreamError
from pvstream.records.time import time_of
from pvstream.settings import Settings
from pvstream.store.tables import Tables


@contextmanager
def console(settings: Settings, listener: socket.socket, replaying_to: int = 0) -> Iterator[Serving]:
    """`replaying_to` is the tick at which a replay that is under way will end."""
    mark = Bookmark.load(Tables(settings.home).home)
    replayed = Replayed(os.path.basename(mark.data), time_of(replaying_to or mark.replayed_to)) if mark else None
    with serving(settings, listener, replayed) as running:
        if not ip_address(listener.getsockname()[0]).is_loopback and not settings.console.url.startswith("https"):
            note("Other machines can reach the console, and passwords travel in the clear until HTTPS stands in front.")
        say(f"The console is at {running.url}", "bold")
        if running.first_link:
            say(f"It has no admin yet. Make one at this link, which works once: {running.first_link}")
        yield running


def show_in_browser(running: Serving) -> None:
    """Only for a person at a desktop: elsewhere a text browser would take over the terminal."""
    desktop = sys.platform in ("darwin", "win32") or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if desktop and sys.stdout.isatty():
        webbrowser.open(running.first_link or running.url)


def serve(settings: Settings) -> None:
    with suppress(KeyboardInterrupt), listen(settings.console) as listener, console(settings, listener) as running:
        running.stopped.wait()
        raise PvstreamError("The console has stopped: see the lines above.")
