"""`windwatch verify`: check an issued bundle's signature and hashes, and calculate its results again."""

import json
from collections import Counter
from collections.abc import Iterator
from functools import cache
from hashlib import file_digest
from pathlib import Path
from typing import Annotated

import typer
from pydantic import JsonValue
from rich.console import Console
from rich.progress import Progress

from ingest.errors import printable
from service.report.data import software_version
from service.report.signing import read_signer
from service.report.verification import Verification, is_headline, verify_bundle
from stream_calc.errors import InputError
from stream_calc.times import to_iso, to_ms

EXIT_NOT_REPEATED = 3


def verify(
    bundle: Annotated[Path, typer.Argument(help="An issued bundle, or the folder that it was unpacked into.")],
    signer: Annotated[
        list[str] | None,
        typer.Option(help="The public key that must have signed it, or a file with that key. Repeat it to allow more."),
    ] = None,
    readings: Annotated[
        Path | None, typer.Option(help="Also save the bundle's readings as CSV files, in this new folder.")
    ] = None,
) -> None:
    """Check an issued result: its signature, its hashes, and every figure, computed again from its readings.

    Exits with 0 if it is verified, 1 if it is damaged, altered or not from --signer, and 3 if its files are whole but
    another release issued it, and this one computes other figures.
    """
    signers = [read_signer(each) for each in signer or ()]
    if readings and readings.exists():
        raise InputError(f"{readings} exists already. Give --readings a new folder.")
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:
        bar_of = cache(lambda step: bars.add_task(step, total=1))

        def show(step: str, share: float) -> None:
            bars.update(bar_of(step), completed=share)
            for earlier in bars.task_ids[:-1]:
                bars.update(earlier, completed=1)

        found = verify_bundle(bundle, signers, show, readings)
    manifest, results = found.manifest, found.results
    issued, software = to_iso(to_ms(manifest.issued)), printable(manifest.software)
    print(printable(f"Result no. {manifest.number} of {manifest.turbine}, issued {issued} by {manifest.author}."))
    if bundle.is_file():
        with bundle.open("rb") as file:
            print(f"SHA-256 {file_digest(file, 'sha256').hexdigest()}")
    is_same_build = manifest.software == software_version()
    builds = f"It was issued with {software}, and this is {software_version()}."
    if found.faults or results is None:
        lines = [f"{bundle} does not verify:", *found.faults, *([] if is_same_build else [builds])]
        raise InputError("\n  ".join(map(printable, lines)))
    print(_signature_line(manifest.signer, is_required=bool(signers)))
    if found.moved_results or found.moved_segments.total:
        print(f"Its files are whole: every hash holds.\n{builds}\nThe corrected method gives other figures:")
        for line in _moved_figures(found, results.unavailable):
            print(f"  {printable(line)}")
        doubt = ", though they are as signed" if signers else ", or tell them from altered ones"
        print(
            f"This release cannot confirm the issued figures{doubt}.\n"
            f"To repeat the original calculation, verify the bundle with {software}."
        )
        raise typer.Exit(EXIT_NOT_REPEATED)
    ter = f"TER {results.ter.value:.5f}" if results.ter else "no TER"
    rows = sum(each.rows for each in manifest.readings)
    print(f"Verified: every hash holds, and its {rows:,} rows of readings give the same results ({ter}).")
    if not is_same_build:
        print(f"Of the report, the headline figures were checked. To check all its text, verify with {software}.")


def _signature_line(signer: str | None, *, is_required: bool) -> str:
    if signer is None:
        return "Unsigned: it has format 1. Compare its SHA-256 with the one that you kept."
    if is_required:
        return f"Signed by {signer}, as required."
    return f"Signed by {signer}.\nAnyone can sign with a key of their own: require the service's with --signer."


def _moved_figures(found: Verification, null_reasons: dict[str, str]) -> Iterator[str]:
    """Each headline figure, and then the first of the other values in each result."""
    for each in filter(is_headline, found.moved_results):
        reason = f". {null_reasons[each.place]}" if each.place in null_reasons else ""
        yield f"{each.place}: issued {_shown(each.issued)}, now {_shown(each.now)}{reason}"
    others = [
        (each.place.partition(".")[0].partition("[")[0], each) for each in found.moved_results if not is_headline(each)
    ]
    counts = Counter(name for name, _ in others) + Counter({"segments.csv": found.moved_segments.total})
    firsts = dict(reversed([*others, *(("segments.csv", each) for each in found.moved_segments.first)]))
    for name, count in counts.items():
        first, more = firsts[name], f" (and {count - 1:,} more in {name})" if count > 1 else ""
        yield f"{first.place}: issued {_shown(first.issued)}, now {_shown(first.now)}{more}"


def _shown(value: JsonValue) -> str:
    if isinstance(value, dict):
        return _shown(value["value"]) if "value" in value else "a result"
    if isinstance(value, list):
        return f"{len(value)} rows"
    return f"{value:.7g}" if isinstance(value, float) else json.dumps(value)[:60]
