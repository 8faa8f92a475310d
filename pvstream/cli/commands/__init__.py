"""Each command and its flags. A command imports its work when called, so that --help is quick."""

import typer

from pvstream.cli.commands import collecting, console, daily, detector, importing, production, prognosis

app = typer.Typer(
    help="Fault detection for fleets of photovoltaic arrays.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for group in (detector, production, collecting, importing, daily, prognosis, console):
    app.add_typer(group.app)
