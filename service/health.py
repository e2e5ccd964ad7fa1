"""Whether a turbine's rows are arriving and its results are current. Its worker knows; other processes ask it."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from service.clock import now_ms
from service.state import Service
from service.storage.plans import ServedTurbine
from service.storage.workers import leading_workers
from stream_calc.plan import Plan
from stream_calc.plan.sources import Source

_LEAST_TIMEOUT_MS = 60_000
_REREAD_POLL_S = 0.02


class TurbineHealth(NamedTuple):
    caught_up: bool = False
    calculation_problem: str | None = None
    connected: bool = False
    intake_problem: str | None = None
    receiving: bool = False
    last_message_ms: int | None = None
    newest_ms: dict[str, int] | None = None
    """Each source's newest believable stamp among its recent messages."""


async def fetch_health(service: Service, turbine: ServedTurbine, wait_s: float) -> TurbineHealth:
    """Wait up to `wait_s` for the results to include every acknowledged row, whichever worker has the turbine."""
    if health := await own_health(service, turbine.id, wait_s):
        return health
    running = await service.read(leading_workers, [turbine.worker])
    if service.ask_other_worker and running:
        if answer := await service.ask_other_worker(turbine.id, wait_s):
            return TurbineHealth(*answer)
        problem = f'The worker "{turbine.worker}" does not answer.'
    else:
        problem = f'The worker "{turbine.worker}" is not running.'
    return TurbineHealth(calculation_problem=problem, intake_problem=problem)


async def own_health(service: Service, turbine_id: str, wait_s: float) -> TurbineHealth | None:
    """As `fetch_health`, for a turbine of this process. None for any other."""
    turbine = service.turbines.own.get(turbine_id)
    if turbine is None:
        return None
    caught_up = False
    with suppress(TimeoutError):
        async with asyncio.timeout(wait_s):
            while turbine_id in service.intake.to_reread and not service.intake.problem:
                await asyncio.sleep(_REREAD_POLL_S)
            if await service.intake.pack_now(turbine_id):
                caught_up = await service.calculator.catch_up(turbine_id)
    connected = bool(service.transport and service.transport.ready)
    heard_ms = {each.name: service.readings.heard_ms.get((turbine_id, each.name), 0) for each in turbine.plan.sources}
    recent = (
        now_ms() - heard_ms[each.name] < receiving_timeout_ms(turbine.plan, each) for each in turbine.plan.sources
    )
    return TurbineHealth(
        caught_up=caught_up,
        calculation_problem=service.calculator.problems.get(turbine_id),
        connected=connected,
        intake_problem=service.problem,
        receiving=connected and any(recent),
        last_message_ms=max(heard_ms.values()) or None,
        newest_ms=received_stamps(service, turbine),
    )


def received_stamps(service: Service, turbine: ServedTurbine) -> dict[str, int]:
    stamps = {each.name: service.readings.newest_ms.get((turbine.id, each.name)) for each in turbine.plan.sources}
    return {name: time_ms for name, time_ms in stamps.items() if time_ms}


def receiving_timeout_ms(plan: Plan, source: Source) -> float:
    """Long enough that a source may miss one row and still count as sending."""
    interval_ms = plan.segment_ms if source.kind == "segments" else source.sample_seconds * 1000
    return max(2.5 * interval_ms, _LEAST_TIMEOUT_MS)
