"""The command line: arguments in, one call out."""

import logging
import os
import signal
import sys

from pvstream.errors import InputError, PvstreamError


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 on success, 2 on bad input, 130 when interrupted, and otherwise 1."""
    from pvstream.cli.commands import app

    handler = logging.StreamHandler()
    logging.getLogger("pvstream").addHandler(handler)
    logging.getLogger("pvstream").setLevel(logging.INFO)
    logging.getLogger().addHandler(logging.NullHandler())  # py4j logs a traceback there on Ctrl-C
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a service manager's stop is as orderly as Ctrl-C
    try:
        app(arguments, prog_name="pvstream")
    except PvstreamError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        logging.getLogger("pvstream").removeHandler(handler)
