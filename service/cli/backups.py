"""`windwatch backup` and `windwatch restore`."""

from pathlib import Path
from typing import Annotated

import typer

from service.report.signing import save_signing_key
from service.settings import Settings
from service.storage.backups import back_up, private_signing_key, restore_backup


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")],
    db: Annotated[str, typer.Option(envvar="WINDWATCH_DB", help="The database, as a SQLAlchemy URL.")] = Settings().db,
    save_key: Annotated[
        Path | None, typer.Option(help="Also write the private key that signs bundles to this PEM file.")
    ] = None,
) -> None:
    """Copy the database into one file, even while the service runs. The file lacks the key that signs bundles."""
    if save_key:
        save_signing_key(private_signing_key(db), save_key)
        print(f"The signing key is in {save_key}. Keep it from the parties.")
    back_up(db, file)
    print(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB).")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A file written by `windwatch backup`.")],
    db: Annotated[str, typer.Option(envvar="WINDWATCH_DB", help="A new or empty database.")] = Settings().db,
) -> None:
    """Fill a new database from a backup."""
    restore_backup(file, db)
    print(f"Restored {file}. Start `windwatch serve` with the same --db.")
    print("A backup has no signing key. Give `serve` the saved one as --signing-key, or it makes a new one.")
