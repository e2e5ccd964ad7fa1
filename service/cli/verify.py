"""`windwatch verify`: check an issued bundle's hashes, and calculate its results again."""

from hashlib import file_digest
from pathlib import Path
from typing import Annotated

import typer

from service.report.data import software_version
from service.report.verification import verify_bundle
from stream_calc.errors import InputError
from stream_calc.times import to_iso, to_ms


def verify(
    bundle: Annotated[Path, typer.Argument(help="An issued bundle, or the folder that it was unpacked into.")],
) -> None:
    """Check an issued result: its hashes, and every figure, computed again from its readings."""
    manifest, faults, results = verify_bundle(bundle)
    issued = to_iso(to_ms(manifest.issued))
    print(f"Result no. {manifest.number} of {manifest.turbine}, issued {issued} by {manifest.author}.")
    if bundle.is_file():
        with bundle.open("rb") as file:
            print(f"SHA-256 {file_digest(file, 'sha256').hexdigest()}")
    if faults or results is None:
        if manifest.software != software_version():
            faults.append(f"It was issued with {manifest.software}, and this is {software_version()}.")
        raise InputError("\n  ".join([f"{bundle} does not verify:", *faults]))
    ter = f"TER {results.ter.value:.5f}" if results.ter else "no TER"
    rows = sum(each.rows for each in manifest.readings)
    print(f"Verified: every hash holds, and its {rows:,} rows of readings give the same results ({ter}).")
    if manifest.software != software_version():
        print(f"Of the report, only the hash was checked. To check its text too, verify with {manifest.software}.")
