"""What a report is made from, and the software that computed it."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.segments import AssessedSegments

if TYPE_CHECKING:  # a report made from files needs no database
    from service.decisions.history import History

_ROOT = Path(__file__).parents[2]
_HASHED_SOURCES = ("stream_calc/**/*.py", "service/report/*.py", "service/decisions/*.py", "dashboard/report/*")


@cache
def software_version() -> str:
    """The build is a hash of the code behind the figures and the report, which may change within one version."""
    build = sha256()
    for pattern in _HASHED_SOURCES:
        for path in sorted(_ROOT.glob(pattern), key=Path.as_posix):
            build.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"windwatch {version('windwatch')}, build {build.hexdigest()[:8]}"


class IssueDetails(NamedTuple):
    """Who issued a result, when, and under which number."""

    number: int
    issued: datetime
    author: str
    note: str | None


@dataclass(frozen=True)
class ReportData:
    """All that a report shows."""

    plan: Plan
    results: Results
    segments: AssessedSegments
    issue_details: IssueDetails | None = None
    """None for a preliminary report."""
    notice: str | None = None
    """A warning that every reader must see, such as that the data is simulated."""
    history: "History | None" = None
    """None for a report that is made from files."""

    def of_warranty(self) -> "ReportData":
        """For a report of the IEC test alone."""
        return replace(self, results=self.results.model_copy(update={"standards": ["iec"]}))

    @cached_property
    def valid(self) -> AssessedSegments:
        return self.segments.take(self.segments.valid)

    @cached_property
    def in_test(self) -> AssessedSegments:
        return self.segments.take(self.segments.in_test)
