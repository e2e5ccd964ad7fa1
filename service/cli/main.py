"""The entry point. Only the subcommand that is called gets imported, so that each starts quickly."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from stream_calc.errors import CallError, InputError

COMMANDS = {
    "demo": "serve",
    "serve": "serve",
    "analyse": "analyse",
    "init": "setup",
    "check": "setup",
    "compare": "studies",
    "correlate": "studies",
    "calibrate": "studies",
    "guarantee": "studies",
    "baseline": "baseline",
    "replay": "sending",
    "upload": "sending",
    "backup": "backups",
    "restore": "backups",
    "verify": "verify",
    "test-notice": "serve",
}
"""Each command, and the module that has a function of its name."""


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"windwatch {version('windwatch')}")
        raise typer.Exit


def _windwatch(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Live monitor for wind-turbine performance tests."""


def main() -> None:
    gc.set_threshold(200_000, 20, 20)  # imports and files make many objects, and hardly a cycle
    atexit.register(gc.freeze)  # spares the last collections, of memory that the system takes back anyway
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny, and idle threads spin
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # users' names may not fit the console's code page
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_windwatch)
    for command in [each for each in COMMANDS if each in sys.argv[1:2]] or COMMANDS:
        module = import_module(f"service.cli.{COMMANDS[command]}")
        app.command(command)(getattr(module, command.replace("-", "_")))
    try:
        app(prog_name="windwatch")
    except InputError as error:
        print(f"windwatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, CallError) else 1)
