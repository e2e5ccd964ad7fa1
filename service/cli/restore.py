from pathlib import Path
from typing import Annotated

import typer

from service.settings import Settings
from service.storage.backups import restore_backup


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file written by `windwatch backup`.")],
    db: Annotated[str, typer.Option(envvar="WINDWATCH_DB", help="A new or empty database.")] = Settings().db,
) -> None:
    """Fill a new database from a backup."""
    restore_backup(file, db)
    print(f"Restored {file}. Start `windwatch serve` with the same --db.")
