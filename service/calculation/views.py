"""Read a turbine's stored calculation. Results are built from it on demand, and cached until it changes."""

import logging
import threading
import time
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from math import inf
from typing import NamedTuple

from sqlalchemy import Connection

from service.clock import now_ms
from service.storage.alerts import with_acknowledgements
from service.storage.database import DATABASE_ERRORS
from service.storage.derived import TurbineStore
from stream_calc.pieces import BlockSize
from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.rows import Rows
from stream_calc.running.step import advance
from stream_calc.running.view import CalculationView
from stream_calc.segments.forming import GRACE_MS
from stream_calc.segments.table import start_of
from stream_calc.standards.acceptance import AcceptanceVerdict
from stream_calc.standards.duration.degradation import DegradationVerdict
from stream_calc.standards.duration.trend import Trend
from stream_calc.standards.farm.losses import Losses
from stream_calc.standards.farm.neighbours import Neighbours
from stream_calc.standards.iec.warranty import WarrantyVerdict
from stream_calc.times import Span, to_datetime

log = logging.getLogger(__name__)

_CACHED_TURBINES = 200


def stored_view(connection: Connection, turbine_id: str) -> CalculationView | None:
    """The turbine's stored calculation, or None before the first."""
    return CalculationView.of(TurbineStore(connection, turbine_id))


class _EmptyStore:
    def __init__(self) -> None:
        self.blobs: dict[str, bytes] = {}

    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        return {key: self.blobs[key] for key in keys if key in self.blobs}

    def rows(self, span: Span) -> Iterable[Rows]:
        return ()

    def sizes(self, span: Span) -> list[BlockSize]:
        return []

    def first_stamp_ms(self, from_ms: int) -> int | None:
        return None

    def of_neighbour(self, turbine: str) -> "_EmptyStore":
        return self


def empty_view(plan: Plan) -> CalculationView:
    """The calculation of a turbine that has no rows."""
    store = _EmptyStore()
    store.blobs = {key: blob for key, blob in advance(plan, (), store, (), now_ms()).writes.items() if blob is not None}
    view = CalculationView.of(store)
    assert view is not None
    view.revision = 0  # below every stored revision, so that its cached results are never taken for theirs
    return view


class _CachedResults(NamedTuple):
    revision: int
    until_ms: int
    """Unknown time runs on without a new revision, one segment at a time."""
    in_brief: bool
    results: Results


class AnnualFigures(NamedTuple):
    """The headline figures that need the full results, which no step builds."""

    revision: int | None = None
    aer: float | None = None
    degradation: DegradationVerdict | None = None
    trend: Trend | None = None
    steps_percent: float | None = None
    built_s: float = -inf
    acceptance: AcceptanceVerdict | None = None
    warranty: WarrantyVerdict | None = None
    ter_uncertainty_percent: float | None = None
    pending_h: float | None = None
    is_ter_withheld: bool = False
    own_reference: str | None = None
    farm: str | None = None
    losses: Losses | None = None
    neighbours: Neighbours | None = None
    until_ms: float = inf
    """The acceptance verdict can turn without a new revision: as unknown time runs on, or the test ends."""


def _current_until_ms(plan: Plan, time_ms: int) -> int:
    return start_of(plan, time_ms - GRACE_MS) + plan.segment_ms + GRACE_MS


class ResultsCache:
    def __init__(self) -> None:
        self._cached: OrderedDict[str, _CachedResults] = OrderedDict()
        self._building: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
        self._lock = threading.Lock()
        self._annual: dict[str, AnnualFigures] = {}

    def results(self, connection: Connection, turbine_id: str, view: CalculationView) -> Results:
        """The results stamped with the present time, and with acknowledged alerts marked."""
        results = self.as_calculated(turbine_id, view)
        alerts = with_acknowledgements(connection, turbine_id, results.alerts)
        return results.model_copy(update={"as_of": to_datetime(now_ms() // 1000 * 1000), "alerts": alerts})

    def as_calculated(self, turbine_id: str, view: CalculationView, *, in_brief: bool = False) -> Results:
        """With `in_brief`, long lists may be empty."""
        with self._building[turbine_id]:  # concurrent requests build them only once
            cached = self._cached.get(turbine_id)
            time_ms = now_ms()
            is_current = cached and cached.revision == view.revision and time_ms < cached.until_ms
            if cached is None or not is_current or (cached.in_brief and not in_brief):
                until_ms = _current_until_ms(view.plan, time_ms)
                cached = _CachedResults(view.revision, until_ms, in_brief, view.results(time_ms, in_brief=in_brief))
            with self._lock:
                self._cached[turbine_id] = cached
                self._cached.move_to_end(turbine_id)
                if len(self._cached) > _CACHED_TURBINES:
                    self._cached.popitem(last=False)
        return cached.results

    def annual_figures(
        self, connection: Connection, revisions: Mapping[str, int], within_s: float | None
    ) -> Mapping[str, AnnualFigures]:
        """The turbines' figures. Outdated ones are rebuilt, oldest first, for up to `within_s`."""
        end_s = time.monotonic() + (within_s or inf)
        known = {turbine: self._annual.get(turbine, AnnualFigures()) for turbine in revisions}
        for turbine in sorted(known, key=lambda each: known[each].built_s):
            is_current = known[turbine].revision == revisions[turbine] and now_ms() < known[turbine].until_ms
            if not is_current and time.monotonic() < end_s:
                self._annual[turbine] = known[turbine] = self._build_annual_figures(connection, turbine)
        return known

    def _build_annual_figures(self, connection: Connection, turbine_id: str) -> AnnualFigures:
        try:
            if view := stored_view(connection, turbine_id):
                until_ms = _current_until_ms(view.plan, now_ms())
                results = self.as_calculated(turbine_id, view, in_brief=True)
                aer, degradation = results.aer, results.degradation
                return AnnualFigures(
                    view.revision,
                    aer.value if aer else None,
                    degradation.verdict if degradation else None,
                    built_s=time.monotonic(),
                    trend=degradation.trend if degradation else None,
                    steps_percent=degradation.steps_percent if degradation else None,
                    acceptance=results.acceptance.verdict if results.acceptance else None,
                    warranty=results.warranty.verdict if results.warranty else None,
                    ter_uncertainty_percent=results.ter.uncertainty.total_percent if results.ter else None,
                    pending_h=results.segments.pending_h,
                    is_ter_withheld=bool(results.mismatches),
                    farm=view.plan.farm_id,
                    own_reference=results.own_reference,
                    losses=results.losses,
                    neighbours=results.neighbours,
                    until_ms=until_ms if results.acceptance else inf,
                )
        except DATABASE_ERRORS:
            raise
        except Exception:  # the other turbines are still listed
            log.exception("The results of %s cannot be built", turbine_id, extra={"turbine": turbine_id})
        return AnnualFigures(built_s=time.monotonic())
