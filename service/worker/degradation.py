"""Keep the alerts that come from a whole test's results current: `degradation` and `output_step`.

Building a fleet's results after every segment would take a large share of a core. So each changed turbine is first
screened, which is cheap, and its results are built at once only if an alert may have opened or ended. The others take
turns in a slow round, which also keeps the alerts' figures current, and finds results that cannot be built.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from service.calculation.views import stored_view
from service.clock import now_ms
from service.state import Service
from service.storage.alerts import record_alerts, turbines_with_open_alerts
from service.storage.database import DATABASE_ERRORS
from service.storage.derived import calculation_revisions
from stream_calc.alerts.degradation import FROM_RESULTS, is_alarming
from stream_calc.running.view import CalculationView
from stream_calc.times import DAY_MS

log = logging.getLogger(__name__)

_SLICE_S = 0.05
_SCREENING_SHARE, _ROUND_SHARE = 0.1, 0.003
"""Of a core, as far as the longest pause allows."""
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 1, 30
_SHORTEST_MS = 28 * DAY_MS
"""A shorter test cannot touch the three months that a verdict needs."""


class _Screening(NamedTuple):
    """While it stays the same, a turbine can wait for its turn."""

    alarming_verdict: str | None = None
    past: int | None = None
    """Steps have no cheap test. They show over weeks, so each new day, late row or edit counts, but no one segment."""


_UNKNOWN = _Screening("unknown")


def _screen(view: CalculationView | None) -> _Screening:
    if view is None or not _is_long(view):
        return _Screening()
    verdict = view.degradation_verdict()
    return _Screening(
        verdict if is_alarming(view.plan, verdict) else None, view.digest_of_past() if view.plan.farm else None
    )


def _is_long(view: CalculationView) -> bool:
    return view.extent is not None and view.extent.to_ms - view.extent.from_ms >= _SHORTEST_MS


class _Watcher:
    """Its queues are dicts, which keep their order. Working on a turbine takes it out of the queue."""

    def __init__(self, service: Service, with_open_alerts: Iterable[str]) -> None:
        self._service = service
        self._screened_revisions: dict[str, int] = {}
        self._behind_alerts = dict.fromkeys(with_open_alerts, _UNKNOWN)
        """The screening of the results from which each turbine's alerts were last stored."""
        self._changed: dict[str, None] = {}
        self._urgent: dict[str, bool] = {}
        """Whether it is the verdict that has changed. Those come first."""
        self._waiting: dict[str, None] = {}
        """For the slow round."""

    async def run(self) -> None:
        screen_at_s = round_at_s = 0.0
        while True:
            if time.monotonic() >= screen_at_s:
                self._changed, spent_s = await asyncio.to_thread(self._changed_turbines), 0.0
                while self._changed:
                    spent_s += await self._work_and_rest(self._screen_turbine, list(self._changed))
                screen_at_s = time.monotonic() + _pause_s(spent_s, _SCREENING_SHARE)
            if self._urgent:
                urgent = sorted(self._urgent, key=self._urgent.__getitem__, reverse=True)
                await self._work_and_rest(self._update_alerts, urgent)
                continue
            if self._waiting and time.monotonic() >= round_at_s:
                spent_s = await self._work_and_rest(self._update_alerts, list(self._waiting))
                round_at_s = time.monotonic() + _pause_s(spent_s, _ROUND_SHARE)
            await asyncio.sleep(_SHORTEST_PAUSE_S)

    async def _work_and_rest(self, work: Callable[[str], None], turbines: Iterable[str]) -> float:
        """Rests as long as it has worked, so that the intake keeps its pace. Gives the CPU time."""
        spent_s = await asyncio.to_thread(self._work_for_a_slice, work, turbines)
        await asyncio.sleep(spent_s)
        return spent_s

    def _work_for_a_slice(self, work: Callable[[str], None], turbines: Iterable[str]) -> float:
        began_s = time.thread_time()
        for turbine in turbines:
            try:
                work(turbine)
            except DATABASE_ERRORS:
                raise
            except Exception:
                log.exception("The results of %s cannot be built", turbine, extra={"turbine": turbine})
                problem = "A fault in windwatch. The service's log has the details."
                self._service.calculator.result_problems[turbine] = problem
            if time.thread_time() - began_s > _SLICE_S:
                break
        return time.thread_time() - began_s

    def _changed_turbines(self) -> dict[str, None]:
        service = self._service
        with service.database.reading() as connection:
            revisions = calculation_revisions(connection)
        for turbine in self._screened_revisions.keys() - service.turbines.own.keys():
            del self._screened_revisions[turbine]  # it may return, with its alerts resolved by its retirement
            self._behind_alerts[turbine] = _UNKNOWN
        changed = [
            turbine
            for turbine, revision in revisions.items()
            if revision != self._screened_revisions.get(turbine)
            and turbine in service.turbines.own
            and service.calculator.is_idle(turbine)
        ]
        self._screened_revisions |= {turbine: revisions[turbine] for turbine in changed}
        return dict.fromkeys(changed)

    def _screen_turbine(self, turbine: str) -> None:
        self._waiting[turbine] = self._changed.pop(turbine)
        with self._service.database.reading() as connection:
            before, found = self._behind_alerts.get(turbine, _Screening()), _screen(stored_view(connection, turbine))
        if found != before or turbine in self._service.calculator.result_problems:
            self._urgent[turbine] = found.alarming_verdict != before.alarming_verdict

    def _update_alerts(self, turbine: str) -> None:
        service = self._service
        self._urgent.pop(turbine, None)
        self._waiting.pop(turbine, None)
        if turbine not in service.turbines.own:
            self._screened_revisions[turbine] = -1  # no revision, so it is screened again if it returns
            return
        with service.database.reading() as connection:
            view = stored_view(connection, turbine)
            alerts = view.results(now_ms(), in_brief=True).alerts if view and _is_long(view) else []
            screening = _screen(view)
        with service.database.writing() as connection:
            record_alerts(connection, turbine, [each for each in alerts if each.kind in FROM_RESULTS], "results")
        self._behind_alerts[turbine] = screening
        service.calculator.result_problems.pop(turbine, None)


def _pause_s(spent_s: float, share: float) -> float:
    return min(max(spent_s / share, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)


async def watch_degradation(service: Service) -> None:
    await _Watcher(service, await service.read(turbines_with_open_alerts, "results")).run()
