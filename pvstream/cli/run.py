"""`run`'s supervisor: it starts the broker and the stream, replays day by day, and stops all that it started."""

import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from subprocess import Popen

from pvstream.cli import demo
from pvstream.cli.commands.flags import needs
from pvstream.cli.data import days_as_sent, delivery_of, open_folder, span, store_folder, warn
from pvstream.cli.jobs import describe_refit, warn_of_unfitted
from pvstream.cli.resume import Bookmark, bookmark
from pvstream.cli.terminal import count, note, say, show_event
from pvstream.detection.backtest import last_night
from pvstream.errors import InputError
from pvstream.java.jars import jars
from pvstream.java.runtime import java
from pvstream.kafka.broker import Broker
from pvstream.kafka.replay import Replay
from pvstream.kafka.topics import create_topics, read_events
from pvstream.records.alarm import RESOLVED, Event, in_order, latest
from pvstream.records.time import iso, tick_of, time_of
from pvstream.settings import Settings
from pvstream.simulation.fleet import Simulation
from pvstream.spark.detect import Detector, detector, only_detector
from pvstream.spark.nightly import nightly
from pvstream.spark.refit import night, refit
from pvstream.store.alarms import check_writable, save_events
from pvstream.store.folder import Folder
from pvstream.store.tables import Tables


@contextmanager
def _showing_alarms(settings: Settings, shown: list[Event], calls_only: bool) -> Iterator[None]:
    """Print each event on the alarm topic as it arrives; or only those of alarms that have asked for a person."""
    stop, seen = threading.Event(), {event.id for event in shown}
    calls = {event.data.alarm_id for event in shown if event.data.severity != "info"}

    def show() -> None:
        for events in read_events(settings, stop):
            for event in in_order(event for event in events if event.id not in seen):
                seen.add(event.id)
                if event.data.severity != "info":
                    calls.add(event.data.alarm_id)
                if event.data.alarm_id in calls or not calls_only:
                    show_event(event)

    with ThreadPoolExecutor(1) as pool:
        try:
            showing = pool.submit(show)  # Ctrl-C may come in here, with the thread already running
            yield
        finally:
            stop.set()
        showing.result()


def _replay(running: Detector, tables: Tables, folder: Folder, mark: Bookmark, stop: int, settings: Settings) -> None:
    """With a delivery, some of a day's readings come on the next, so only at the end have all been given."""
    replay = Replay(running.sink.publisher)
    unsent = max(mark.start, mark.sent_to) if mark.delivery else mark.replayed_to
    for first, end, readings in days_as_sent(folder, unsent, stop, mark.delivery, settings):
        if end <= mark.replayed_to:
            continue
        as_of = max(mark.start, last_night(first, settings))
        if refit(running.spark, tables, settings, as_of):
            warn_of_unfitted(tables)
        if as_of == last_night(as_of, settings):
            nightly(running.spark, tables, settings, as_of, running.sink.publisher.send_events)
        note(f"{time_of(first):%Y-%m-%d}: {describe_refit(tables, settings, as_of)}; {count(len(readings), 'reading')}")
        replay.publish(readings)
        if mark.delivery and end < stop:
            running.query.processAllAvailable()
        else:
            running.finish_replay_to(end, simulated_arrival=bool(mark.delivery))
            mark.sent_to = end
        mark.replayed_to = end
        mark.save(tables.home)


def _analyze(settings: Settings) -> None:
    from pvstream.cli.analyze import analyze_home

    note("Running the daily job: losses, recommendations and early warnings")
    warn(analyze_home(settings, publish=True).failures)


def _watch(running: Detector, tables: Tables, settings: Settings, shown: list[Event], serve: bool) -> None:
    """Go on as a live detector until Ctrl-C, with a refit each night, and for a console, the daily job."""
    note(f"Watching {settings.topics.readings} at {settings.servers}. Ctrl-C stops.")
    as_of = last_night(tick_of(datetime.now(UTC)), settings)
    with suppress(KeyboardInterrupt), _showing_alarms(settings, shown, calls_only=serve):
        while running.keep_watch():
            if as_of != (as_of := last_night(tick_of(datetime.now(UTC)), settings)):
                night(running.spark, tables, settings, as_of)
                nightly(running.spark, tables, settings, as_of, running.sink.publisher.send_events)
                if serve:
                    _analyze(settings)


def _fetch_jars(pool: ThreadPoolExecutor, settings: Settings) -> None:
    """Beside other work. Kafka's and Spark's own starts wait for this, and report a failure."""
    pool.submit(jars, "spark", settings)
    if not settings.kafka:
        pool.submit(jars, "broker", settings)


def _wait_for(compiler: Popen[bytes]) -> None:
    """Otherwise each of Spark's workers would compile the kernel too."""
    if compiler.poll() is None:
        note("Waiting for the detector to be compiled, which is slow only the first time")
        compiler.wait()


def _on_topic(settings: Settings) -> list[Event]:
    return in_order(event for events in read_events(settings) for event in events)


def _store_history(tables: Tables, folder: Folder, mark: Bookmark) -> None:
    if mark.replayed_to:
        note(f"Resuming at {iso(time_of(mark.replayed_to))}")
        store_folder(tables, folder, 0)  # the registry may have changed
        return
    stored = store_folder(tables, folder, mark.start)
    note(f"Registered {count(len(folder.arrays), 'array')} and stored {count(stored, 'reading')} as history")
    mark.replayed_to = mark.start


def _sum_up(events: list[Event], simulation: Simulation | None) -> None:
    if simulation:
        demo.compare(simulation, events)
    else:
        alarms = latest(events)
        say(f"{count(len(alarms), 'alarm')}, {sum(event.type != RESOLVED for event in alarms):,} still open.")


def run(
    data: Path | None,
    start: str | None,
    to: str | None,
    once: bool,
    out: Path | None,
    settings: Settings,
    serve: bool,
    deliver: Sequence[str],
    compiler: Popen[bytes],
) -> None:
    if serve and once:
        raise InputError("--once exits and --serve stays: give one of them")
    java()
    with ExitStack() as stack:
        if serve:  # a missing extra or a taken port is told now, not after the replay
            with needs("console"):
                from pvstream.cli.console import console, show_in_browser
                from pvstream.console.server import listen
            listener = stack.enter_context(listen(settings.console))
        _fetch_jars(stack.enter_context(ThreadPoolExecutor()), settings)
        simulation = None
        if data is None:
            note("Simulating a fleet")
            simulation, data = demo.demo_fleet(worn=serve), Path(stack.enter_context(tempfile.TemporaryDirectory()))
            demo.write_demo(simulation, data)
            start = start or iso(time_of(simulation.faulty_from))
        folder = stack.enter_context(open_folder(data))
        first, stop = span(folder, start, to)
        delivery = delivery_of(folder, deliver)
        if out:
            check_writable(out)
        home = Tables(settings.home).create().home
        with only_detector(home):
            source = "the simulated fleet" if simulation else str(data.resolve())
            mark = bookmark(home, source, first, stop, settings, delivery)
        tables = Tables(settings.home).create()

        if not settings.kafka:
            note("Starting Kafka")
            stack.enter_context(Broker(home, settings))
        create_topics(settings, simulated_arrival=bool(delivery))
        mark.save(home)
        _store_history(tables, folder, mark)
        if serve:
            serving = stack.enter_context(console(settings, listener, replaying_to=stop))
            note("It shows the history now. The alarms follow, and then the daily job's results.")
            show_in_browser(serving)
        note(f"Starting Spark; logs are in {home / 'logs'}")
        running = stack.enter_context(detector(tables, settings))
        if out:
            stack.callback(lambda: save_events(out, _on_topic(settings)))
        _wait_for(compiler)
        with _showing_alarms(settings, [], calls_only=serve):
            _replay(running, tables, folder, mark, stop, settings)

        events = _on_topic(settings)
        _sum_up(events, simulation)
        if serve:
            _analyze(settings)
            say(f"The console has all the results: {serving.url}", "bold")
        if not once:
            _watch(running, tables, settings, events, serve)
