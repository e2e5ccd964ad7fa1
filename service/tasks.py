"""What runs beside the intake and the calculation."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeAlias

from service.alerting.verdicts import follow_verdicts
from service.alerting.watch import beat, watch_alerts
from service.state import Service
from service.storage.database import DATABASE_ERRORS, cause_of

log = logging.getLogger(__name__)

Task: TypeAlias = Callable[[Service], Awaitable[None]]

WHILE_LEADING: tuple[Task, ...] = (
    # Each starts once `service.turbines.own` is known, and is cancelled when this process stops or stands by.
    watch_alerts,
    follow_verdicts,
    beat,
)

_RESTART_S = 2


async def keep_running(task: Callable[[], Awaitable[None]]) -> None:
    """Start it again whenever it fails. One that returns is done."""
    last_cause = None
    while True:
        try:
            return await task()
        except Exception as error:
            if (cause := cause_of(error)) != last_cause:
                is_our_fault = not isinstance(error, DATABASE_ERRORS)
                log.error("A background task failed, and starts again: %s", cause, exc_info=is_our_fault)
            last_cause = cause
        await asyncio.sleep(_RESTART_S)
