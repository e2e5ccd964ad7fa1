"""The bundle: a zip file that holds a result with all that it was computed from. docs/record.md gives the format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from hashlib import sha256
from itertools import count, groupby
from tempfile import TemporaryFile
from typing import IO, Literal
from zipfile import ZIP_DEFLATED, ZipFile

from pydantic import AwareDatetime, BaseModel, TypeAdapter

from service.readings_csv import from_csv, to_csv
from service.report.page import report_html
from service.report.record import Imprint, Record
from service.report.software import software
from service.segment_table import csv_lines
from stream_calc.analysis import Analysis, analyse
from stream_calc.errors import InputError
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, to_iso, to_ms

MANIFEST, PLAN, LOGBOOK, RESULTS = "manifest.json", "plan.json", "logbook.json", "results.json"
SEGMENTS, REPORT = "segments.csv", "report.html"

ENTRIES = TypeAdapter(list[Entry])


class ReadingsFile(BaseModel):
    path: str
    source: str
    rows: int


class Manifest(BaseModel):
    format: Literal[1] = 1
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
    def imprint(self) -> Imprint:
        return Imprint(self.number, self.issued, self.author, self.note)


def write_bundle(
    file: IO[bytes],
    plan: Plan,
    logbook: Sequence[Entry],
    readings: Iterable[Rows],
    imprint: Imprint,
    notice: str | None,
) -> Record:
    """`readings` come day by day, each chunk within one UTC day. The results are computed from the files as written."""
    hashes: dict[str, str] = {}
    with ZipFile(file, "w", ZIP_DEFLATED) as bundle:

        def add(path: str, text: str) -> None:
            content = text.encode(errors="replace")
            bundle.writestr(path, content)
            hashes[path] = sha256(content).hexdigest()

        files = []
        for day, chunks in groupby(filter(len, readings), key=lambda rows: int(rows.time_ms[0]) // DAY_MS):
            for turn, rows in zip(count(1), chunks):
                path = f"readings/{to_iso(day * DAY_MS)[:10]}_{turn}_{rows.source}.csv"
                files.append(ReadingsFile(path=path, source=rows.source, rows=len(rows)))
                add(path, to_csv(rows))
        add(PLAN, plan.model_dump_json(indent=1, by_alias=True))
        add(LOGBOOK, ENTRIES.dump_json(list(logbook), indent=1).decode())
        analysis = recompute(bundle.read, plan, logbook, files, to_ms(imprint.issued))
        record = Record(plan, analysis.results, analysis.segments, imprint, notice)
        add(RESULTS, record.results.model_dump_json(indent=1))
        add(SEGMENTS, segments_csv(plan, analysis))
        add(REPORT, report_html(record))
        about = {"turbine": plan.turbine.id, "notice": notice, "software": software(), **imprint._asdict()}
        bundle.writestr(MANIFEST, Manifest(**about, readings=files, sha256=hashes).model_dump_json(indent=1))
    return record


def recompute(
    read: Callable[[str], bytes], plan: Plan, logbook: Sequence[Entry], files: Sequence[ReadingsFile], as_of_ms: int
) -> Analysis:
    def readings() -> Iterator[Rows]:
        for file in files:
            try:
                yield from_csv(read(file.path).decode(errors="replace"), file.source)
            except InputError as error:
                raise InputError(f"{file.path}: {str(error).removeprefix(f'{file.path}: ')}") from None

    with TemporaryFile() as scratch:
        return analyse(plan, readings, logbook, as_of_ms, scratch)


def segments_csv(plan: Plan, analysis: Analysis) -> str:
    return "".join(csv_lines(plan, [analysis.segments], analysis.results.logbook))
