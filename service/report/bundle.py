"""Write and open bundles: zip files that hold a result with all that it was computed from."""

import csv
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import IO, Annotated, Literal, NamedTuple, TypeVar
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter, ValidationError

from service.decisions.history import History
from service.report.bundle_readings import BLOCKS_SUFFIX, Piece, ReadingsFile, scratch_readings
from service.report.data import IssueDetails, ReportData, software_version
from service.report.page import report_html
from service.report.segments_csv import csv_lines
from service.report.signing import SIGNER_PATTERN, signer_of
from service.storage.issued_results import BlockInFile
from service.storage.jobs import Progress
from stream_calc.analysis import Analysis, analyse_stored
from stream_calc.errors import InputError
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.standards.model import Now
from stream_calc.times import to_ms

MANIFEST, PLAN, LOGBOOK, RESULTS = "manifest.json", "plan.json", "logbook.json", "results.json"
SEGMENTS, REPORT = "segments.csv", "report.html"
HISTORY = "history.json"
"""Bundles of windwatch 0.1.0 have none."""
SIGNATURE = "manifest.sig"
"""Of the manifest's bytes, which hold the hash of every other file."""
FORMAT = 2

ENTRIES = TypeAdapter(list[Entry])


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
    """Of two readings in CSV with one stamp, the one that comes first here counts."""
    sha256: dict[str, str]

    @property
    def issue_details(self) -> IssueDetails:
        return IssueDetails(self.number, self.issued, self.author, self.note)


def write_bundle(
    file: IO[bytes],
    plan: Plan,
    logbook: Sequence[Entry],
    readings: Iterable[tuple[ReadingsFile, Iterable[Piece]]],
    issue_details: IssueDetails,
    notice: str | None,
    history: History,
    key: Ed25519PrivateKey,
    progress: Progress,
) -> tuple[ReportData, list[BlockInFile]]:
    """The results are computed from the files as written. Also gives where in `file` the stored blocks lie."""
    hashes: dict[str, str] = {}
    file_blocks, files = [], []
    with ZipFile(file, "w", ZIP_DEFLATED) as bundle:

        def add_pieces(path: str, pieces: Iterable[Piece]) -> None:
            member, hashed = ZipInfo(path, issue_details.issued.timetuple()[:6]), sha256()
            member.compress_type = ZIP_STORED if path.endswith(BLOCKS_SUFFIX) else ZIP_DEFLATED
            with bundle.open(member, "w", force_zip64=member.compress_type == ZIP_STORED) as opened:
                for content, block_id in pieces:
                    if block_id is not None:
                        file_blocks.append(BlockInFile(block_id, file.tell(), len(content)))
                    opened.write(content)
                    hashed.update(content)
            hashes[path] = hashed.hexdigest()

        def add(path: str, text: str) -> None:
            add_pieces(path, [Piece(text.encode(errors="replace"))])

        for each, pieces in readings:
            files.append(each)
            add_pieces(each.path, pieces)
        add(PLAN, plan.model_dump_json(indent=1, by_alias=True))
        add(LOGBOOK, ENTRIES.dump_json(list(logbook), indent=1).decode())
        written = BundleFiles({each.path: partial(bundle.open, each.path) for each in files})
        analysis, _ = recompute(written, plan, logbook, files, to_ms(issue_details.issued), progress)
        progress("Writing the report", 0)
        report = ReportData(plan, analysis.results, analysis.segments, issue_details, notice, history)
        add(HISTORY, history.model_dump_json(indent=1))
        add(RESULTS, report.results.model_dump_json(indent=1))
        add_pieces(SEGMENTS, (Piece(text.encode(errors="replace")) for text in segments_csv(plan, analysis)))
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
    return report, file_blocks


def recompute(
    contents: "BundleFiles",
    plan: Plan,
    logbook: Sequence[Entry],
    files: Sequence[ReadingsFile],
    as_of_ms: int,
    progress: Progress,
    csv_folder: Path | None = None,
) -> tuple[Analysis, list[int]]:
    """The results, and the rows that each file has. With `csv_folder`, the readings are also saved there."""
    counts, done, total = [], 0, max(sum(each.rows for each in files), 1)
    with scratch_readings(plan) as readings:
        for file in files:
            before = done
            with contents.opened(file.path) as content:
                for rows in readings.load(file, content):
                    done += rows
                    progress("Checking the readings", min(done / total, 1))
            counts.append(done - before)
        if csv_folder:
            readings.save_as_csv(csv_folder, progress)
        return analyse_stored(plan, readings.store(progress), logbook, Now(as_of_ms, is_watching=True)), counts


def segments_csv(plan: Plan, analysis: Analysis) -> Iterator[str]:
    return csv_lines(plan, [analysis.segments], analysis.results.logbook)


Parsed = TypeVar("Parsed")

_LEFT_BY_FILE_MANAGERS = {"__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini"}


class BundleFiles(NamedTuple):
    """An open bundle: for each file's name, a function that opens it."""

    openers: Mapping[str, Callable[[], IO[bytes]]]

    @contextmanager
    def opened(self, name: str) -> Iterator[IO[bytes]]:
        """Whatever is wrong with the file, or with what it holds, becomes an error that names it."""
        if name not in self.openers:
            raise InputError(f"{name}: it is missing")
        try:
            with self.openers[name]() as content:
                yield content
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except (BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
            raise InputError(f"{name}: it is damaged ({error})") from None
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(": ".join(filter(None, (name, ".".join(map(str, fault["loc"])), fault["msg"])))) from None
        except (ValueError, csv.Error) as error:
            raise InputError(f"{name}: it cannot be read ({error})") from None

    def read(self, name: str) -> bytes:
        return self.parsed(name, bytes)

    def parsed(self, name: str, parse: Callable[[bytes], Parsed]) -> Parsed:
        with self.opened(name) as content:
            return parse(content.read())


@contextmanager
def open_bundle(path: Path) -> Iterator[BundleFiles]:
    if path.is_dir():
        files = (each for each in path.rglob("*") if each.is_file())
        yield _relative_to_manifest({each.relative_to(path).as_posix(): partial(_open_file, each) for each in files})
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
        yield _relative_to_manifest({name: partial(archive.open, name) for name in names})


def _open_file(path: Path) -> IO[bytes]:
    return path.open("rb")


def _relative_to_manifest(found: Mapping[str, Callable[[], IO[bytes]]]) -> BundleFiles:
    """Zipping a folder puts its name before every path, and some tools write a backslash for a slash."""
    openers = {name.replace("\\", "/"): each for name, each in found.items()}
    if len(openers) < len(found):
        raise InputError("The bundle was altered: it holds a file twice.")
    names = [name for name in openers if _LEFT_BY_FILE_MANAGERS.isdisjoint(name.split("/"))]
    folder = next((name.removesuffix(MANIFEST) for name in names if name.endswith(f"/{MANIFEST}")), "")
    if not all(name.startswith(folder) for name in names):
        folder = ""
    return BundleFiles({name.removeprefix(folder): openers[name] for name in names})
