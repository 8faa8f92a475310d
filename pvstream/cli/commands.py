"""Each command and its flags. A command imports its work when called, so that --help is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from pvstream.settings import Settings

app = typer.Typer(
    help="Fault detection for fleets of photovoltaic arrays.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Data = Annotated[Path, Argument(metavar="DATA", help="A data folder: arrays.csv and readings/.")]
Home = Annotated[str | None, Option(metavar="DIR", help="Where tables, checkpoints and logs are kept.")]
Kafka = Annotated[str | None, Option(metavar="HOST:PORT", help="Your Kafka. By default, the local broker.")]
Master = Annotated[str | None, Option(metavar="URL", help="The Spark master. By default, this machine.")]
Config = Annotated[Path | None, Option(metavar="FILE", help="A TOML file of settings.")]
Method = Annotated[str | None, Option(metavar="M", help="witness (the default) or paper.")]
Port = Annotated[int | None, Option(metavar="N", help="The local broker's port.")]
From = Annotated[str | None, Option("--from", metavar="T", help="Start at this time (ISO 8601, UTC unless stated).")]
To = Annotated[str | None, Option(metavar="T", help="Stop before this time.")]


def _settings(config: Path | None, **flags: Any) -> "Settings":
    from pvstream.settings import load

    return load(config, **flags)


@app.command()
def run(
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help="A data folder. By default, a simulated fleet.")
    ] = None,
    start: From = None,
    to: To = None,
    once: Annotated[bool, Option("--once", help="Exit when the last reading is judged.")] = False,
    out: Annotated[Path | None, Option(metavar="F", help="Save what the alarm topic holds.")] = None,
    method: Method = None,
    port: Port = None,
    home: Home = None,
    kafka: Kafka = None,
    master: Master = None,
    config: Config = None,
) -> None:
    """Everything on one machine: broker, history, refits, stream and replay."""
    settings = _settings(config, home=home, kafka=kafka, master=master, method=method, broker_port=port)
    from pvstream.cli.run import run

    run(data, start, to, once, out, settings)


@app.command()
def broker(port: Port = None, home: Home = None, config: Config = None) -> None:
    """Run a local Kafka, with the topics made, until Ctrl-C."""
    from pvstream.cli import services

    services.broker(_settings(config, home=home, broker_port=port))


@app.command()
def register(arrays: Annotated[Path, Argument(metavar="ARRAYS.csv")], home: Home = None, config: Config = None) -> None:
    """Add or change arrays. A running detector picks them up."""
    from pvstream.cli import data

    data.register_file(arrays, _settings(config, home=home))


@app.command()
def load(data: Data, to: To = None, home: Home = None, config: Config = None) -> None:
    """Register a folder's arrays and store its readings as history."""
    from pvstream.cli.data import load

    load(data, to, _settings(config, home=home))


@app.command()
def replay(
    data: Data,
    start: From = None,
    to: To = None,
    speed: Annotated[
        float | None, Option(metavar="X", min=1e-3, help="Times real time. By default, full speed.")
    ] = None,
    home: Home = None,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Publish a folder's readings to Kafka."""
    from pvstream.cli import services

    services.replay(data, start, to, speed, _settings(config, home=home, kafka=kafka))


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
    settings = _settings(config, home=home, kafka=kafka, master=master, method=method)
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
    settings = _settings(config, home=home, master=master)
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

    list_alarms(follow, as_json, _settings(config, home=home, kafka=kafka))


@app.command()
def status(home: Home = None, kafka: Kafka = None, config: Config = None) -> None:
    """Say how the detector is doing. Exits with 1 if it is dead, late, or has stale models."""
    from pvstream.cli.status import status

    status(_settings(config, home=home, kafka=kafka))


@app.command()
def backtest(
    data: Data,
    out: Annotated[Path, Option(metavar="F", help="The file of alarms to write.")],
    method: Method = None,
    start: From = None,
    to: To = None,
    home: Home = None,
    config: Config = None,
) -> None:
    """What `run` would have raised, refits included. Needs no Java."""
    settings = _settings(config, home=home, method=method)
    from pvstream.cli.backtest import backtest

    backtest(data, out, start, to, settings)


@app.command()
def simulate(
    out: Annotated[Path, Argument(metavar="OUT", help="The data folder to write.")],
    arrays: Annotated[int, Option(metavar="N", min=1)] = 30,
    days: Annotated[int, Option(metavar="D", min=1, max=3660)] = 30,
    seed: Annotated[int, Option(metavar="S", min=0)] = 0,
) -> None:
    """Write a simulated data folder, with its faults in events.csv."""
    from pvstream.cli import data

    data.simulate(out, arrays, days, seed)
