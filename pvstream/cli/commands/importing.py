"""The commands that take in users' own files, and say how good readings are."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from pvstream.cli.commands.flags import Config, From, Home, To, needs, settings_of

app = Typer()


def _flag(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help)


@app.command("import")
def import_(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="CSV, logger, Excel or Parquet files, or folders.")],
    out: Annotated[Path, _flag("DATA", "The data folder to make, or to add to.")],
    timezone: Annotated[str | None, _flag("Z", "The zone of times that give none: Europe/Berlin, UTC, UTC+1.")] = None,
    arrays: Annotated[Path | None, _flag("ARRAYS.csv", "Nameplates, positions and zones, array by array.")] = None,
    pdc0: Annotated[str | None, _flag("W", "The nameplate of each array: 5000, or 5kW.")] = None,
    position: Annotated[str | None, _flag("LAT,LON", "Where the plant is, in degrees.")] = None,
    plant: Annotated[str | None, _flag("ID", "The plant's id, whatever the files say.")] = None,
    array: Annotated[str | None, _flag("ID", "The array's id, whatever the files say.")] = None,
    mapping: Annotated[Path | None, _flag("FILE", "The mapping.toml of an earlier import, corrected or not.")] = None,
    column: Annotated[
        list[str] | None, _flag("NAME=FIELD[:UNIT][@ARRAY]", "What a column is; NAME= drops it. May be repeated.")
    ] = None,
    wide: Annotated[bool, Option("--wide", help="Each column of power is an array of its own.")] = False,
    strings: Annotated[bool, Option("--strings", help="Also write each string or input, under its inverter.")] = False,
    power_unit: Annotated[str | None, _flag("UNIT", "W, kW or MW, whatever the files say.")] = None,
    dates: Annotated[str | None, _flag("ORDER", "day-first, month-first or year-first.")] = None,
    decimal: Annotated[str | None, _flag("MARK", "point or comma.")] = None,
    encoding: Annotated[str | None, _flag("NAME", "The code page of text files, such as cp1250.")] = None,
    config: Config = None,
) -> None:
    """Turn vendors' exports into a data folder, and report on their quality."""
    settings = settings_of(config)
    with needs("import"):
        from pvstream.cli import importing
        from pvstream.importers.options import Options

    options = Options(
        timezone,
        arrays,
        mapping,
        plant,
        array,
        pdc0,
        position,
        dates,
        decimal,
        encoding,
        power_unit,
        wide,
        tuple(column or ()),
        strings,
    )
    importing.import_(files, out, options, settings)


@app.command()
def quality(
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help="A data folder. By default, the home's history.")
    ] = None,
    plant: Annotated[str | None, _flag("ID", "Only this plant.")] = None,
    start: From = None,
    to: To = None,
    as_json: Annotated[bool, Option("--json", help="One JSON object for each array, a line each.")] = False,
    cleansed: Annotated[Path | None, _flag("F", "Save the readings as Parquet, flagged and with gaps filled.")] = None,
    home: Home = None,
    config: Config = None,
) -> None:
    """Report on each array's readings: availability, bad values, clocks and sensors."""
    settings = settings_of(config, home=home)
    with needs("import"):
        from pvstream.cli import importing

    importing.quality(data, plant, start, to, as_json, cleansed, settings)
