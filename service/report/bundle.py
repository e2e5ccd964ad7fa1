"""Write and open bundles: zip files that hold a result with all that it was computed from."""

import csv
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from itertools import count, groupby
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Annotated, Literal, NamedTuple, TypeVar
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter, ValidationError

from service.decisions.history import History
from service.report.data import IssueDetails, ReportData, software_version
from service.report.page import report_html
from service.report.readings_csv import from_csv, to_csv
from service.report.segments_csv import csv_lines
from service.report.signing import SIGNER_PATTERN, signer_of
from stream_calc.analysis import Analysis, analyse
from stream_calc.errors import InputError
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, to_iso, to_ms

MANIFEST, PLAN, LOGBOOK, RESULTS = "manifest.json", "plan.json", "logbook.json", "results.json"
SEGMENTS, REPORT = "segments.csv", "report.html"
HISTORY = "history.json"
"""Bundles of windwatch 0.1.0 have none."""
SIGNATURE = "manifest.sig"
"""Of the manifest's bytes, which hold the hash of every other file."""
FORMAT = 2

ENTRIES = TypeAdapter(list[Entry])


class ReadingsFile(BaseModel):
    path: str
    source: str
    rows: int


class Manifest(BaseModel):
    format: Literal[1, 2]
    signer: Annotated[str, Field(pattern=f"^{SIGNER_PATTERN}$")] | None = None
    """The public key of the signature. Format 1 has none."""
    turbine: str
    number: int
    issued: AwareDatetime
    """Also the `as_of` of the results."""
    author: str
    note: str | None
    notice: str | None = None
    """The report's warning to every reader."""
    software: str
    readings: list[ReadingsFile]
    """Of two readings with one stamp, the one that comes first here counts."""
    sha256: dict[str, str]

    @property
    def issue_details(self) -> IssueDetails:
        return IssueDetails(self.number, self.issued, self.author, self.note)


def write_bundle(
    file: IO[bytes],
    plan: Plan,
    logbook: Sequence[Entry],
    readings: Iterable[Rows],
    issue_details: IssueDetails,
    notice: str | None,
    history: History,
    key: Ed25519PrivateKey,
) -> ReportData:
    """`readings` come day by day, each chunk within one UTC day. The results are computed from the files as written."""
    hashes: dict[str, str] = {}
    with ZipFile(file, "w", ZIP_DEFLATED) as bundle:

        def add(path: str, text: str) -> None:
            content = text.encode(errors="replace")
            bundle.writestr(path, content)
            hashes[path] = sha256(content).hexdigest()

        files = []
        for day, chunks in groupby(filter(len, readings), key=lambda rows: int(rows.time_ms[0]) // DAY_MS):
            for number, rows in zip(count(1), chunks):
                path = f"readings/{to_iso(day * DAY_MS)[:10]}_{number}_{rows.source}.csv"
                files.append(ReadingsFile(path=path, source=rows.source, rows=len(rows)))
                add(path, to_csv(rows))
        add(PLAN, plan.model_dump_json(indent=1, by_alias=True))
        add(LOGBOOK, ENTRIES.dump_json(list(logbook), indent=1).decode())
        analysis = recompute(bundle.read, plan, logbook, files, to_ms(issue_details.issued))
        report = ReportData(plan, analysis.results, analysis.segments, issue_details, notice, history)
        add(HISTORY, history.model_dump_json(indent=1))
        add(RESULTS, report.results.model_dump_json(indent=1))
        add(SEGMENTS, segments_csv(plan, analysis))
        add(REPORT, report_html(report))
        about = {
            "format": FORMAT,
            "signer": signer_of(key.public_key()),
            "turbine": plan.turbine.id,
            "notice": notice,
            "software": software_version(),
            **issue_details._asdict(),
        }
        manifest = Manifest(**about, readings=files, sha256=hashes).model_dump_json(indent=1).encode()
        bundle.writestr(MANIFEST, manifest)
        bundle.writestr(SIGNATURE, key.sign(manifest))
    return report


def recompute(
    read: Callable[[str], bytes], plan: Plan, logbook: Sequence[Entry], files: Sequence[ReadingsFile], as_of_ms: int
) -> Analysis:
    def readings() -> Iterator[Rows]:
        for file in files:
            text = read(file.path).decode(errors="replace")
            try:
                yield from_csv(text, file.source)
            except InputError as error:
                raise InputError(f"{file.path}: {error}") from None

    with TemporaryFile() as scratch:
        return analyse(plan, readings, logbook, as_of_ms, scratch, is_watching=True)


def segments_csv(plan: Plan, analysis: Analysis) -> str:
    return "".join(csv_lines(plan, [analysis.segments], analysis.results.logbook))


Parsed = TypeVar("Parsed")

_LEFT_BY_FILE_MANAGERS = {"__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini"}


class BundleFiles(NamedTuple):
    """An open bundle: for each file's name, a function that reads it."""

    openers: Mapping[str, Callable[[], bytes]]

    def read(self, name: str) -> bytes:
        if name not in self.openers:
            raise InputError(f"{name}: it is missing")
        try:
            return self.openers[name]()
        except (BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
            raise InputError(f"{name}: it is damaged ({error})") from None

    def parsed(self, name: str, parse: Callable[[bytes], Parsed]) -> Parsed:
        try:
            return parse(self.read(name))
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(": ".join(filter(None, (name, ".".join(map(str, fault["loc"])), fault["msg"])))) from None
        except (ValueError, csv.Error) as error:
            raise InputError(f"{name}: it cannot be read ({error})") from None


@contextmanager
def open_bundle(path: Path) -> Iterator[BundleFiles]:
    if path.is_dir():
        files = (each for each in path.rglob("*") if each.is_file())
        yield _relative_to_manifest({each.relative_to(path).as_posix(): each.read_bytes for each in files})
        return
    try:
        archive = ZipFile(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except BadZipFile:
        raise InputError(f"{path} is no zip file, or is cut short. Download the bundle again.") from None
    with archive:
        names = [each.filename for each in archive.infolist() if not each.is_dir()]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{path} was altered: it holds {twice} twice.")
        yield _relative_to_manifest({name: partial(archive.read, name) for name in names})


def _relative_to_manifest(found: Mapping[str, Callable[[], bytes]]) -> BundleFiles:
    """Zipping a folder puts its name before every path, and some tools write a backslash for a slash."""
    openers = {name.replace("\\", "/"): each for name, each in found.items()}
    if len(openers) < len(found):
        raise InputError("The bundle was altered: it holds a file twice.")
    names = [name for name in openers if _LEFT_BY_FILE_MANAGERS.isdisjoint(name.split("/"))]
    folder = next((name.removesuffix(MANIFEST) for name in names if name.endswith(f"/{MANIFEST}")), "")
    if not all(name.startswith(folder) for name in names):
        folder = ""
    return BundleFiles({name.removeprefix(folder): openers[name] for name in names})
