"""`windwatch serve`."""

from pathlib import Path
from typing import Annotated

import typer

from service.cli.options import with_settings
from service.settings import Settings


@with_settings
def serve(
    plans: Annotated[
        list[Path],
        typer.Argument(metavar="PLAN...", help="One for each turbine. A folder stands for its *.toml files."),
    ],
    settings: Settings,
) -> None:
    """Take in readings over MQTT, and serve the results, the dashboard and the API."""
    from service.run import run  # slow to import, and --help does not need it

    run(settings, plans)
