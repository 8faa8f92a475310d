"""The `doctor` command. It goes on after a failure, so that one run shows all that is wrong."""

import os
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pvstream.cli.terminal import count, say
from pvstream.dispatch.notifier import channel_of
from pvstream.errors import PvstreamError
from pvstream.java.jars import Use, jar_folder, missing_jars
from pvstream.java.runtime import java
from pvstream.kafka.topics import topic_configs
from pvstream.settings import Settings, load
from pvstream.spark.checkpoint import check_fit
from pvstream.store.atomic import DamagedFile
from pvstream.store.damage import find_damage, set_aside
from pvstream.store.models import refits
from pvstream.store.status import detector_is_started, some_of
from pvstream.store.tables import LAYOUTS, Tables


class _Note(Exception):
    """Nothing is broken, but something is left to do."""


def _java(settings: Settings) -> str:
    return java()


def _jars(settings: Settings) -> str:
    uses: list[Use] = ["spark"]
    uses += [] if settings.kafka else ["broker"]
    uses += ["s3"] if Tables(settings.home).bucket else []
    if missing := sum(len(missing_jars(use, settings)) for use in uses):
        raise _Note(f"{missing} are not in {jar_folder(settings)}. A job fetches them, or run `pvstream fetch` now.")
    return f"in {jar_folder(settings)}, with the right checksums"


def _spark(settings: Settings) -> str:
    if settings.master.startswith("spark://") and "," not in settings.master:
        try:
            address = urlsplit(settings.master)
            socket.create_connection((address.hostname, address.port or 7077), timeout=5).close()
        except (OSError, ValueError) as error:
            raise PvstreamError(f"{settings.master} does not answer ({error}): start it, or check --master.") from None
    return settings.master or "on this machine"


def _kafka(settings: Settings) -> str:
    configs, topics = topic_configs(settings), settings.topics
    if missing := [name for name in (topics.readings, topics.alarms, topics.rejects) if name not in configs]:
        raise _Note(
            f"{settings.servers} answers, but lacks {', '.join(missing)}. `pvstream detect` makes them if it may."
        )
    if configs[topics.readings].get("message.timestamp.type") != "LogAppendTime":
        raise PvstreamError(
            f"{topics.readings} trusts its producers' clocks, so a fast one can hide a silence: "
            "set message.timestamp.type=LogAppendTime on that topic."
        )
    return f"{settings.servers} has the three topics"


def _home(settings: Settings) -> str:
    tables = Tables(settings.home)
    nearest = next(folder for folder in (tables.home, *tables.home.parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise PvstreamError(f"{nearest} is no folder that this user can write: change its owner, or --home.")
    if tables.exists("arrays"):
        tables.check_writer(claiming=False)
    return tables.root


def _files(settings: Settings) -> str:
    if not (found := list(find_damage(Tables(settings.home)))):
        return "none is damaged"
    named = some_of([str(damage.path) for damage in found])
    if all(damage.cost for damage in found):
        cost = some_of(list(dict.fromkeys(str(damage.cost) for damage in found)))
        raise PvstreamError(
            f"Damaged: {named}. Restore from a backup, or run `pvstream doctor --repair` and lose {cost}."
        )
    raise PvstreamError(f"Damaged: {named}. Restore from a backup.")


def _repair(settings: Settings) -> None:
    home = Tables(settings.home).home
    if home.exists() and detector_is_started(home):
        raise PvstreamError(f"A detector is running on {home}: stop it before a repair.")
    # One at a time, as each can uncover or mend another.
    while True:
        found = list(find_damage(tables := Tables(settings.home)))
        if not found or not all(damage.cost for damage in found):
            return
        set_aside(tables, found[0])
        say(f"Moved {found[0].path} to {home / 'damaged'}, and lost {found[0].cost}.")


def _tables(settings: Settings) -> str:
    tables = Tables(settings.home)
    for name in LAYOUTS:
        try:
            if tables.exists(name):
                tables.open(name)
        except DamagedFile as error:
            cause = str(error).rpartition(": run")[0]
            raise PvstreamError(f"{cause}: mend its files, or restore it from a backup.") from None
    if not tables.exists("arrays") or not (arrays := tables.dataset("arrays").count_rows()):
        raise _Note("No arrays are registered: run `pvstream register` or `pvstream load`.")
    if not tables.exists("models") or not (versions := refits(tables)):
        raise _Note(f"{count(arrays, 'array')}, but no models: run `pvstream refit`, now and every night.")
    return f"{count(arrays, 'array')}, {count(len(versions), 'model version')}"


def _checkpoint(settings: Settings) -> str:
    return "fits the settings" if check_fit(Tables(settings.home), settings) else "none yet"


def _notify(settings: Settings) -> str:
    if not settings.notify.destinations:
        raise _Note("No destinations are set, so nobody is told of an alarm: add [[notify.destinations]].")
    return ", ".join(channel_of(one, settings).destination.name for one in settings.notify.destinations)


_CHECKS: dict[str, Callable[[Settings], str]] = {
    "Java": _java,
    "Jars": _jars,
    "Spark": _spark,
    "Kafka": _kafka,
    "Home": _home,
    "Files": _files,
    "Tables": _tables,
    "Checkpoint": _checkpoint,
    "Notify": _notify,
}


def doctor(config: Path | None, repair: bool = False, **flags: Any) -> None:
    settings, problems = load(config, **flags), 0
    if repair:
        _repair(settings)
    say(f"{'ok':6}{'Settings':12}{config or os.environ.get('PVSTREAM_CONFIG') or 'no file'}", "green")
    for name, check in _CHECKS.items():
        try:
            say(f"{'ok':6}{name:12}{check(settings)}", "green")
        except _Note as note:
            say(f"{'note':6}{name:12}{note}", "yellow")
        except PvstreamError as error:
            say(f"{'FAIL':6}{name:12}{error}", "bold red")
            problems += 1
    if problems:
        raise PvstreamError(f"{count(problems, 'check')} failed.")
