"""`windwatch backup` and `windwatch restore`."""

from pathlib import Path
from typing import Annotated

import typer

from service.settings import Settings
from service.storage.backups import back_up, restore_backup


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")],
    db: Annotated[str, typer.Option(envvar="WINDWATCH_DB", help="The database, as a SQLAlchemy URL.")] = Settings().db,
) -> None:
    """Copy the database into one file, even while the service runs."""
    back_up(db, file)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB).")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file written by `windwatch backup`.")],
    db: Annotated[str, typer.Option(envvar="WINDWATCH_DB", help="A new or empty database.")] = Settings().db,
) -> None:
    """Fill a new database from a backup."""
    restore_backup(file, db)
    print(f"Restored {file}. Start `windwatch serve` with the same --db.")
