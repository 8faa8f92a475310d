"""The command that brings live readings in."""

from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from pvstream.cli.commands.flags import Config, Home, Kafka, needs, settings_of
from pvstream.errors import InputError

app = Typer()


@app.command()
def collect(
    watch: Annotated[
        str | None, Option(metavar="DIR", help="Read the exports here, not the settings' sources.")
    ] = None,
    timezone: Annotated[str, Option(metavar="Z", help="The zone of times in DIR that give none.")] = "",
    mapping: Annotated[str, Option(metavar="FILE", help="The mapping.toml of an import of such files.")] = "",
    arrays: Annotated[str, Option(metavar="ARRAYS.csv", help="The arrays' ids, nameplates and zones.")] = "",
    plant: Annotated[str, Option(metavar="ID", help="The plant's id, whatever the files say.")] = "",
    array: Annotated[str, Option(metavar="ID", help="The array's id, whatever the files say.")] = "",
    strings: Annotated[bool, Option("--strings", help="Also send the files' strings or inputs as arrays.")] = False,
    once: Annotated[bool, Option("--once", help="Send what there is now, then exit.")] = False,
    check: Annotated[bool, Option("--check", help="Only print what would be sent, and rows for arrays.csv.")] = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="With --check, save those rows here.")] = None,
    home: Home = None,
    kafka: Kafka = None,
    config: Config = None,
) -> None:
    """Publish readings from SunSpec devices, MQTT and folders of exports."""
    folder = {"timezone": timezone, "mapping": mapping, "arrays": arrays, "plant": plant, "array": array}
    if watch is None and (given := [name for name, value in (folder | {"strings": strings}).items() if value]):
        raise InputError(f"--{given[0]} goes with --watch DIR")
    if out and not check:
        raise InputError("--out goes with --check")
    only = {"sunspec": [], "mqtt": [], "folders": [folder | {"path": watch, "strings": strings}]}
    settings = settings_of(config, home=home, kafka=kafka, collect=None if watch is None else only)
    with needs("collect"):
        from pvstream.cli import collect

        if check:
            collect.check(out, settings)
        else:
            collect.collect(once, settings)
