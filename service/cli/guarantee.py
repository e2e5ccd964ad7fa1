"""`windwatch guarantee`"""

from pathlib import Path
from typing import Annotated

import typer

from ingest.files.guarantee_table import read_medians
from ingest.plans import load_plan
from service.plain_text import block
from service.summary_sections import guarantee_lines
from stream_calc.errors import InputError
from stream_calc.standards.guarantee import steps
from stream_calc.standards.section import Unavailable


def guarantee(
    plan: Annotated[Path, typer.Argument(help="The plan, with the rotor's size and its [guarantee] table.")],
    table: Annotated[Path, typer.Argument(help="The medians of each wind speed bin, one bin a row.")],
    density: Annotated[
        float | None, typer.Option(min=0.6, max=1.6, help="The air density in kg/m3, if the table gives none.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every step as JSON.")] = False,
) -> None:
    """Work out the guaranteed mean power from a table of bins."""
    agreed = load_plan(plan)
    try:
        found = steps.guarantee(read_medians(table, density), agreed)
    except Unavailable as lack:
        raise InputError(f"{table} and {plan} give no guarantee. {lack}") from None
    print(found.model_dump_json(indent=2) if as_json else block(guarantee_lines(found)))
