"""`windwatch init`: a first plan from the user's own files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ingest.drafting import draft_plan

_FILES = (
    "A data file. Add a reference curve, an IEA Task 43 mast description or calibration certificates if you have them."
)


def init(files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=_FILES)]) -> None:
    """Print a commented plan for a data file, with its guesses marked."""
    sys.stdout.buffer.write(draft_plan(files).encode())  # TOML is UTF-8, whatever the console's code page
