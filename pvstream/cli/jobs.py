"""Commands that run a Spark job."""

from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

from pvstream.cli.data import tick_flag, warn
from pvstream.cli.publishing import publish_events
from pvstream.cli.terminal import count, note, say
from pvstream.detection.backtest import last_night
from pvstream.errors import InputError, PvstreamError
from pvstream.models.model import version_of
from pvstream.records.time import iso, tick_of, time_of
from pvstream.settings import Settings
from pvstream.spark import detect as stream
from pvstream.spark.nightly import FAILED, nightly
from pvstream.spark.refit import night
from pvstream.spark.session import spark_session
from pvstream.store.models import model_counts
from pvstream.store.nights import night_notes
from pvstream.store.status import Unfitted, some_of
from pvstream.store.tables import Tables


def detect(once: bool, rebuild: bool, settings: Settings) -> None:
    tables = Tables(settings.home).create()
    note(f"Watching {settings.topics.readings} at {settings.servers}. Spark's log is in {tables.home / 'logs'}.")
    with suppress(KeyboardInterrupt):
        stream.detect(tables, settings, once, rebuild)


def describe_refit(tables: Tables, settings: Settings, as_of: int) -> str:
    kinds = model_counts(tables, settings.method, as_of)
    return f"{count(kinds['ra'], 'RA model')}, {kinds['knn']:,} by k-NN, {kinds['none']:,} with no model yet"


def warn_of_unfitted(tables: Tables) -> None:
    failures = Unfitted.load(tables.home).plants.items()
    warn([f"{plant} could not be fitted, and keeps the models that it had: {cause}" for plant, cause in failures])


def refit(as_of_flag: str | None, settings: Settings) -> None:
    as_of = tick_flag(as_of_flag, "--as-of", last_night(tick_of(datetime.now(UTC)), settings))
    tables = Tables(settings.home).require()
    if tables.dataset("arrays").count_rows() == 0:
        raise InputError(f"No arrays are registered in {tables.root}: run `pvstream register` or `pvstream load` first")
    tables.check_writer()
    with spark_session(tables.home, settings, "refit") as spark:
        judge = partial(
            nightly, spark, tables, settings, last_night(as_of, settings), partial(publish_events, settings)
        )
        try:
            fitted = night(spark, tables, settings, as_of)
        except Exception:
            with suppress(PvstreamError):  # it needs no models. If it fails too, the first cause is the one to tell.
                judge()
            raise
        sent = judge()
    warn([f"{some_of(plants)}: {why}" for why, plants in night_notes(tables).items() if why.startswith(FAILED)])
    if sent:
        say(f"The nightly clock raised {count(len(sent), 'alarm event')}.")
    if fitted:
        say(f"Stored model version {version_of(as_of)}: {describe_refit(tables, settings, as_of)}.")
        warn_of_unfitted(tables)
    else:
        say(f"The refit as of {iso(time_of(as_of))} is already stored; nothing changed.")
