"""The commands that take alarms to dispatchers, and a checkout to production."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from pvstream.cli.commands.flags import Config, From, Home, Kafka, Master, To, settings_of

app = Typer()


@app.command()
def notify(
    webhook: Annotated[
        str | None, Option(metavar="URL", help="Send here, and not to the settings' destinations.")
    ] = None,
    once: Annotated[bool, Option("--once", help="Carry what the topic holds, then exit.")] = False,
    kept: Annotated[bool, Option("--kept", help="Only list what is undelivered. Exits with 1 if any failed.")] = False,
    resend: Annotated[bool, Option("--resend", help="Only queue again what was refused.")] = False,
    home: Home = None,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Carry alarms to webhooks, Alertmanager, PagerDuty and e-mail."""
    settings = settings_of(config, home=home, kafka=kafka)
    from pvstream.cli import notify

    if resend:
        notify.resend(settings)
    if kept:
        notify.show_kept(settings)
    elif once or not resend:
        notify.notify(webhook, once, settings)


@app.command()
def silence(
    plant: Annotated[str | None, Argument(metavar="[PLANT]", help="Without it, silences are listed.")] = None,
    array: Annotated[str | None, Argument(metavar="[ARRAY]", help="By default, the whole plant.")] = None,
    start: From = None,
    to: To = None,
    reason: Annotated[str, Option(metavar="TEXT")] = "",
    end: Annotated[str | None, Option(metavar="ID", help="End this silence now.")] = None,
    home: Home = None,
    config: Config = None,
) -> None:
    """Plan maintenance, in which `notify` tells nobody of an alarm."""
    settings = settings_of(config, home=home)
    from pvstream.cli import notify

    if plant is None or end is not None:
        notify.list_silences(end, settings)
    else:
        notify.silence(plant, array, start, to, reason, settings)


@app.command()
def doctor(
    repair: Annotated[bool, Option("--repair", help="Set damaged files aside, and go on without them.")] = False,
    home: Home = None,
    kafka: Kafka = None,
    master: Master = None,
    config: Config = None,
) -> None:
    """Check the settings, Java, jars, Kafka and tables, and say how to mend each."""
    from pvstream.cli.doctor import doctor

    doctor(config, repair, home=home, kafka=kafka, master=master)


@app.command()
def fetch(
    out: Annotated[Path | None, Option(metavar="DIR", help="By default, where the jobs will look.")] = None,
    s3: Annotated[bool, Option("--s3", help="The large jars for a home on S3 too.")] = False,
    home: Home = None,
    config: Config = None,
) -> None:
    """Fetch the jars now, for a machine with no network."""
    settings = settings_of(config, home=home, jars=out and str(out))
    from pvstream.cli import production

    production.fetch(s3, settings)


@app.command()
def claim(home: Home = None, config: Config = None) -> None:
    """Make this machine the one that writes a home on S3."""
    from pvstream.cli import production

    production.claim(settings_of(config, home=home))


@app.command()
def schema(record: Annotated[Literal["reading", "alarm"], Argument(metavar="reading|alarm")]) -> None:
    """Print the JSON Schema of a topic's messages."""
    from pvstream.records.json_schema import json_schema

    print(json_schema(record))
