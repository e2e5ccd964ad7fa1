"""Storing the degradation alert. It needs a turbine's whole results, which no step builds."""

import asyncio
import time

from sqlalchemy import select

from service.alerting.record import record_alerts
from service.calculation.table import calculations
from service.calculation.views import view_of
from service.state import Service, now_ms
from stream_calc.times import DAY_MS

_SHARE_OF_A_CORE = 0.003
_TURN_S = 0.05
_PAUSE_S = (1, 30)
_SHORTEST_MS = 28 * DAY_MS
"""A shorter test cannot touch the three months that a verdict needs."""


async def follow_verdicts(service: Service) -> None:
    """A few turbines at a time, the longest unseen first. In a large fleet, a round takes hours."""
    seen: dict[str, int] = {}
    while True:
        spent_s = await asyncio.to_thread(_review_some, service, seen)
        await asyncio.sleep(min(max(spent_s / _SHARE_OF_A_CORE, _PAUSE_S[0]), _PAUSE_S[1]))


def _review_some(service: Service, seen: dict[str, int]) -> float:
    """Gives the CPU time that it took. `seen` holds the revisions that were reviewed, the oldest first."""
    began_s = time.thread_time()
    with service.store.reading() as connection:
        revisions = dict(connection.execute(select(calculations.c.turbine, calculations.c.revision)).all())
    for turbine in [*(revisions.keys() - seen.keys()), *seen]:
        is_ready = turbine in service.turbines.own and service.calculator.is_idle(turbine)
        if is_ready and (revision := revisions.get(turbine)) not in (None, seen.get(turbine)):
            seen.pop(turbine, None)
            seen[turbine] = -1  # if its results cannot be built, the others come first
            _review(service, turbine)
            seen[turbine] = revision or 0
            if time.thread_time() - began_s > _TURN_S:
                break
    return time.thread_time() - began_s


def _review(service: Service, turbine: str) -> None:
    with service.store.reading() as connection:
        view = view_of(connection, turbine)
        is_long = view and view.extent and view.extent.to_ms - view.extent.from_ms >= _SHORTEST_MS
        alerts = view.results(now_ms()).alerts if view and is_long else []
    with service.store.writing() as connection:
        record_alerts(connection, turbine, [each for each in alerts if each.kind == "degradation"], "results")
