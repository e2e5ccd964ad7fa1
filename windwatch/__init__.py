"""The Python API: a test's results, segments and report, from files or from a running service.

    test = windwatch.analyse("plan.toml", "logger.dat")
    test = windwatch.connect("http://127.0.0.1:8000").turbine("t1")
    test.results.ter.value, test.segments, test.report("report.html")

The names in `__all__` are public. The packages behind them are not.
"""

import io
import os
import ssl
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias
from urllib.parse import quote

import httpx

from ingest.plans import load_turbine_plans, named_files
from service.cli.data_files import analyse_files, check_output, write_output
from service.cli.farm_files import FarmFile, analyse_farm_files
from stream_calc.analysis import Analysis
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source
from stream_calc.plan.table import suggestion
from stream_calc.results import Results
from stream_calc.standards.farm.totals import FarmTotals, farm_totals
from stream_calc.times import to_ms

if TYPE_CHECKING:
    import pandas

__all__ = [
    "Connection",
    "Farm",
    "FarmTotals",
    "InputError",
    "PerformanceTest",
    "Results",
    "ServiceError",
    "analyse",
    "analyse_farm",
    "connect",
]

FilePath: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = "FilePath | pandas.DataFrame"
DataBySource: TypeAlias = "Data | Mapping[str, Data | Sequence[Data]]"
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]

_TEXT_COLUMNS = ["state", "reasons", "time_class", "flags", "logbook", "counts_in", "category", "potential_from"]
_TIMEOUT_S = 300  # the report of a long test takes minutes


class ServiceError(Exception):
    """The service refused a request, or did not answer. `status` is the HTTP status, or None without an answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class PerformanceTest(ABC):
    """One turbine's test. `analyse` and `Connection.turbine` make one."""

    _protected: Sequence[Path] = ()
    """The files that were read, which a report must not overwrite."""

    @property
    @abstractmethod
    def results(self) -> Results:
        """The fields that `windwatch analyse --json` prints, as attributes."""

    @property
    def segments(self) -> "pandas.DataFrame":
        """The columns of segments.csv, indexed by each segment's start in UTC. This needs pandas."""
        if find_spec("pandas") is None:
            raise ImportError('segments is a pandas data frame. Install pandas: pip install "windwatch[pandas]"')
        import pandas

        texts = dict.fromkeys(_TEXT_COLUMNS, str)
        frame = pandas.read_csv(io.StringIO(self._segments_csv()), index_col="start", dtype=texts)
        frame = frame.fillna(dict.fromkeys(_TEXT_COLUMNS, ""))
        frame.index = pandas.to_datetime(frame.index, utc=True)
        return frame.astype({name: float for name in frame.columns if name not in _TEXT_COLUMNS})

    def report(self, path: FilePath) -> Path:
        """Write the report as one HTML file, and return its path."""
        check_output(_path(path), self._protected)
        write_output(_path(path), [self._report_html().encode()])
        return _path(path)

    @abstractmethod
    def _segments_csv(self) -> str: ...

    @abstractmethod
    def _report_html(self) -> str: ...


def analyse(
    plan: FilePath,
    *data: DataBySource,
    turbine: str | None = None,
    logbook: FilePath | None = None,
    date_order: DateOrder | None = None,
    as_of: datetime | None = None,
) -> PerformanceTest:
    """Calculate a test from files or data frames, as `windwatch analyse` does. Bad input raises `InputError`.

    Data belongs to the plan's first source, unless a mapping names another: `{"wind": "lidar.sta"}`.
    `turbine` chooses one of a farm's plan; `analyse_farm` gives them all.
    `date_order` is the logbook's. `as_of` gives the results as they stood then; without a zone, in the site's time.
    """
    plans = load_turbine_plans(_path(plan))
    chosen = _chosen(plans, turbine).turbine.id
    tests = _analysed_tests(plan, plans, data, logbook, date_order, as_of)
    [test] = [each for each in tests if each.results.turbine == chosen]
    return test


class Farm(NamedTuple):
    """A farm's totals, and each turbine's test by its name."""

    totals: FarmTotals
    """What `windwatch analyse --json` prints as `farm`."""
    turbines: dict[str, PerformanceTest]


def analyse_farm(
    plan: FilePath,
    *data: DataBySource,
    logbook: FilePath | None = None,
    date_order: DateOrder | None = None,
    as_of: datetime | None = None,
) -> Farm:
    """Calculate every turbine of a farm's plan, reading the data once. The arguments are those of `analyse`."""
    plans = load_turbine_plans(_path(plan))
    if not (name := plans[0].farm_id):
        raise InputError("the plan is of one turbine. Use analyse, or list the turbines in [farm].")
    tests = {each.results.turbine: each for each in _analysed_tests(plan, plans, data, logbook, date_order, as_of)}
    return Farm(farm_totals(name, {turbine: each.results.losses for turbine, each in tests.items()}), tests)


def _analysed_tests(
    plan: FilePath,
    plans: Sequence[Plan],
    data: Sequence[DataBySource],
    logbook: FilePath | None,
    date_order: DateOrder | None,
    as_of: datetime | None,
) -> Iterator[PerformanceTest]:
    if not data:
        raise InputError("there is no data. Give the plan, then at least one file or data frame.")
    first, logbook_path = plans[0], None if logbook is None else _path(logbook)
    as_of_ms = None if as_of is None else to_ms(as_of, first.zone)
    with TemporaryDirectory() as folder:
        inputs = [
            (source, _as_file(each, source, Path(folder, f"data frame {number}")))
            for number, (source, each) in enumerate(_by_source(plans, data), 1)
        ]
        files = [FarmFile(source.name, path) for source, path in inputs]
        data_paths = [path for each in files for path in each.paths(plans)]
        read = [_path(plan), *named_files(_path(plan)).values(), logbook_path, *data_paths]
        protected = [path.resolve() for path in read if path]
        if first.farm_id:
            for own, found in analyse_farm_files(plans, files, logbook_path, date_order, as_of_ms):
                yield _AnalysedTest(own, found, protected)
        else:
            yield _AnalysedTest(first, analyse_files(first, inputs, logbook_path, date_order, as_of_ms), protected)


def _path(given: FilePath) -> Path:
    """A notebook has no shell to expand `~`."""
    return Path(given).expanduser()


def _chosen(plans: Sequence[Plan], turbine_id: str | None) -> Plan:
    by_id = {plan.turbine.id: plan for plan in plans}
    if turbine_id is None and len(plans) > 1:
        raise InputError(
            f'the plan is of a farm. Choose a turbine, like turbine="{plans[0].turbine.id}", or use analyse_farm.'
        )
    if turbine_id is not None and turbine_id not in by_id:
        raise InputError(f'the plan has no turbine "{turbine_id}"; {suggestion(turbine_id, by_id)}')
    return plans[0] if turbine_id is None else by_id[turbine_id]


def _by_source(plans: Sequence[Plan], data: Sequence[DataBySource]) -> Iterator[tuple[Source, Data]]:
    sources: dict[str | None, Source] = {each.name: each for plan in reversed(plans) for each in plan.sources}
    for item in data:
        for name, given in item.items() if isinstance(item, Mapping) else [(None, item)]:
            for each in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
                yield sources.get(name) or plans[0].source(name), each


def _as_file(data: Data, source: Source, path: Path) -> Path:
    """A data frame goes through the files' reader, so that names, units and zones mean the same in both."""
    if isinstance(data, str | os.PathLike):
        return _path(data)
    if not hasattr(data, "to_csv"):
        raise TypeError(f"data is a path or a pandas data frame, not {type(data).__name__}")
    is_unnamed_time = data.index.names == [None] and data.index.dtype.kind == "M" and source.time_column not in data
    frame = data.rename_axis(source.time_column) if is_unnamed_time else data
    frame.to_csv(
        path,
        index=any(name is not None and name not in frame for name in frame.index.names),
        sep=";" if source.decimal == "," else ",",
        decimal=source.decimal or ".",
        date_format="%Y-%m-%dT%H:%M:%S.%f%z",
    )
    return path


class _AnalysedTest(PerformanceTest):
    def __init__(self, plan: Plan, found: Analysis, protected: Sequence[Path]) -> None:
        self._plan, self._found, self._protected = plan, found, protected

    def __repr__(self) -> str:
        return f"<windwatch test of {self._plan.turbine.id}: {self.results.segments.valid} valid segments>"

    @property
    def results(self) -> Results:
        return self._found.results

    def _segments_csv(self) -> str:
        from service.report.segments_csv import csv_lines

        return "".join(csv_lines(self._plan, [self._found.segments], self.results.logbook))

    def _report_html(self) -> str:
        from service.report.data import ReportData
        from service.report.page import report_html  # plotly is slow to import

        return report_html(ReportData(self._plan, self.results, self._found.segments))


class Connection:
    """A running service. It only reads, and holds nothing open between requests."""

    def __init__(self, url: str, token: str | None = None) -> None:
        if token and not (token.isascii() and token.strip().isprintable()):
            raise InputError("the token holds a character that no token has.")
        self._url = (url if "://" in url else f"http://{url}").rstrip("/")
        self._headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self._tls = ssl.create_default_context()

    def turbine(self, turbine_id: str) -> PerformanceTest:
        """That turbine's test. Each use of it asks the service again. An unknown turbine raises `ServiceError`."""
        route = f"/turbines/{quote(turbine_id, safe='')}"
        self._get(f"{route}/plan", "application/json")
        return _ServedTest(self, route)

    def farm(self, farm_id: str) -> Farm:
        """The totals as they are now, and each turbine's test."""
        route = f"/farms/{quote(farm_id, safe='')}"
        totals = FarmTotals.model_validate_json(self._get(route, "application/json"))
        return Farm(totals, {each: self.turbine(each) for each in totals.turbines})

    def _get(self, route: str, media_type: str) -> str:
        try:
            answer = httpx.get(
                f"{self._url}/api/v1{route}",
                headers=self._headers,
                timeout=_TIMEOUT_S,
                verify=self._tls,
                trust_env=False,
            )
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise ServiceError(f"cannot reach the service ({str(error) or type(error).__name__}).") from None
        kind = answer.headers.get("content-type", "")
        if kind.startswith("application/problem+json"):
            raise ServiceError(answer.json()["detail"], answer.status_code)
        if not (answer.is_success and kind.startswith(media_type)):
            cause = f"the answer was {answer.status_code} {answer.reason_phrase}, not windwatch's. Check the address."
            raise ServiceError(cause, answer.status_code)
        if answer.headers.get("Windwatch-Caught-Up") == "false":
            warnings.warn("The service is still calculating, so these figures lack some rows.", stacklevel=4)
        return answer.text


def connect(url: str = "http://127.0.0.1:8000", token: str | None = None) -> Connection:
    """A running service. `token` is needed where the service has tokens; a viewer's will do."""
    return Connection(url, token)


class _ServedTest(PerformanceTest):
    def __init__(self, connection: Connection, route: str) -> None:
        self._connection, self._route = connection, route

    def __repr__(self) -> str:
        return f"<windwatch test at {self._route}>"

    @property
    def results(self) -> Results:
        return Results.model_validate_json(self._get("results", "application/json"))

    def _segments_csv(self) -> str:
        return self._get("segments.csv", "text/csv")

    def _report_html(self) -> str:
        return self._get("report", "text/html")

    def _get(self, name: str, media_type: str) -> str:
        return self._connection._get(f"{self._route}/{name}", media_type)
