"""The commands that feed, run and watch the detector."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from pvstream.cli.commands.flags import Config, Data, From, Home, Kafka, Master, Method, Port, To, settings_of

app = Typer()
Deliver = Annotated[
    list[str] | None,
    Option(
        metavar="RULE",
        help="Send as loggers do, such as every=60 or array=a2,lag=15. A rule takes every=MINUTES, "
        "by=inverter|plant|fleet, lag=MINUTES, down=FROM/TO, plant=ID and array=ID. May be repeated.",
    ),
]


@app.command()
def run(
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help="A data folder. By default, a simulated fleet.")
    ] = None,
    start: From = None,
    to: To = None,
    once: Annotated[bool, Option("--once", help="Exit when the last reading is judged.")] = False,
    out: Annotated[Path | None, Option(metavar="F", help="Save what the alarm topic holds.")] = None,
    serve: Annotated[bool, Option("--serve", help="Also open the console, and run the daily job.")] = False,
    deliver: Deliver = None,
    method: Method = None,
    port: Port = None,
    home: Home = None,
    kafka: Kafka = None,
    master: Master = None,
    config: Config = None,
) -> None:
    """Everything on one machine: broker, history, refits, stream and replay."""
    settings = settings_of(config, home=home, kafka=kafka, master=master, method=method, broker_port=port)
    from pvstream.cli.compiling import compiling

    with compiling() as compiler:
        from pvstream.cli.run import run

        run(data, start, to, once, out, settings, serve, deliver or [], compiler)


@app.command()
def broker(port: Port = None, home: Home = None, config: Config = None) -> None:
    """Run a local Kafka, with the topics made, until Ctrl-C."""
    from pvstream.cli import services

    services.broker(settings_of(config, home=home, broker_port=port))


@app.command()
def register(arrays: Annotated[Path, Argument(metavar="ARRAYS.csv")], home: Home = None, config: Config = None) -> None:
    """Add or change arrays. A running detector picks them up."""
    from pvstream.cli import data

    data.register_file(arrays, settings_of(config, home=home))


@app.command()
def load(data: Data, to: To = None, home: Home = None, config: Config = None) -> None:
    """Register a folder's arrays and store its readings as history."""
    from pvstream.cli.data import load

    load(data, to, settings_of(config, home=home))


@app.command()
def replay(
    data: Data,
    start: From = None,
    to: To = None,
    speed: Annotated[
        float | None, Option(metavar="X", min=1e-3, help="Times real time. By default, full speed.")
    ] = None,
    deliver: Deliver = None,
    home: Home = None,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Publish a folder's readings to Kafka."""
    from pvstream.cli import services

    services.replay(data, start, to, speed, deliver or [], settings_of(config, home=home, kafka=kafka))


@app.command()
def detect(
    once: Annotated[bool, Option("--once", help="Take what the topic holds, then exit.")] = False,
    rebuild: Annotated[bool, Option("--rebuild", help="Set the checkpoint aside and go on from the tables.")] = False,
    method: Method = None,
    home: Home = None,
    kafka: Kafka = None,
    master: Master = None,
    config: Config = None,
) -> None:
    """The streaming job: readings from Kafka to alarms."""
    settings = settings_of(config, home=home, kafka=kafka, master=master, method=method)
    from pvstream.cli import jobs

    jobs.detect(once, rebuild, settings)


@app.command()
def refit(
    as_of: Annotated[
        str | None, Option(metavar="T", help="Learn from readings before this. By default, last night.")
    ] = None,
    home: Home = None,
    master: Master = None,
    config: Config = None,
) -> None:
    """The nightly job: look after the tables, and fit every array's models."""
    settings = settings_of(config, home=home, master=master)
    from pvstream.cli import jobs

    jobs.refit(as_of, settings)


@app.command()
def alarms(
    follow: Annotated[bool, Option("--follow", help="Print each event as it is stored, until Ctrl-C.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print the stored events, one a line.")] = False,
    home: Home = None,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """List alarms."""
    from pvstream.cli.alarms import list_alarms

    list_alarms(follow, as_json, settings_of(config, home=home, kafka=kafka))


@app.command()
def status(home: Home = None, kafka: Kafka = None, config: Config = None) -> None:
    """Say how the detector is doing. Exits with 1 if it is dead, late, or has stale models."""
    from pvstream.cli.status import status

    status(settings_of(config, home=home, kafka=kafka))


@app.command()
def backtest(
    data: Data,
    out: Annotated[Path | None, Option(metavar="F", help="The file of alarms to write.")] = None,
    trial: Annotated[
        bool, Option("--trial", help="Then add known faults to a copy, and say how many are found and how soon.")
    ] = False,
    method: Method = None,
    start: From = None,
    to: To = None,
    home: Home = None,
    master: Annotated[str | None, Option(metavar="URL", help="Share the plants out on this Spark master.")] = None,
    config: Config = None,
) -> None:
    """What `run` would have raised, refits included. Needs no Java without --master."""
    settings = settings_of(config, home=home, method=method, master=master)
    from pvstream.cli.backtest import backtest

    backtest(data, out, start, to, settings, trial, spark=master is not None)


@app.command()
def simulate(
    out: Annotated[Path, Argument(metavar="OUT", help="The data folder to write.")],
    arrays: Annotated[int, Option(metavar="N", min=1)] = 30,
    days: Annotated[int, Option(metavar="D", min=1, max=3660)] = 30,
    seed: Annotated[int, Option(metavar="S", min=0)] = 0,
    deliver: Deliver = None,
) -> None:
    """Write a simulated data folder, with its faults in events.csv."""
    from pvstream.cli import data

    data.simulate(out, arrays, days, seed, deliver or [])
