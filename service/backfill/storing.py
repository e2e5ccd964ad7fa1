"""Storing a checked upload in the background, through any outage of the database."""

import asyncio
import logging
from contextlib import ExitStack, suppress

from service.pulse import take_pulse
from service.state import Service
from service.storage.database import DATABASE_ERRORS
from service.storage.imports import Import, end_import, store_import
from service.storage.staging import Staged
from stream_calc.plan import Plan

log = logging.getLogger(__name__)

INTERRUPTED = "It was interrupted, and the rows stored so far count. Upload the file again, or withdraw this import."
_RETRY_S = 1
_WORKER_S = 15


async def store_upload(service: Service, plan: Plan, entry: Import, staged: Staged, held: ExitStack) -> None:
    """`held` is let go at the end."""
    with held:
        try:
            while not await _stored(service, plan, entry, staged):
                await asyncio.sleep(_RETRY_S)
        except BaseException:
            log.warning("Import %d of %s is cut short. Upload the file again, or withdraw it", entry.id, entry.turbine)
            with suppress(*DATABASE_ERRORS):
                await asyncio.to_thread(end_import, service.store, entry, INTERRUPTED)
            raise
    log.info("Import %d of %s has ended: %r, %d rows", entry.id, entry.turbine, entry.name, entry.total)


async def _stored(service: Service, plan: Plan, entry: Import, staged: Staged) -> bool:
    steps = store_import(service.store, plan, entry, staged)
    try:
        await let_messages_go_first(service, entry.turbine)
        while await asyncio.to_thread(next, steps, None):
            pass
        await service.intake.settle(entry.turbine)  # messages that came meanwhile may have become repeats
        await asyncio.to_thread(end_import, service.store, entry)
    except DATABASE_ERRORS:
        return False
    return True


async def let_messages_go_first(service: Service, turbine_id: str) -> None:
    """Another worker may hold acknowledged rows unpacked. Asked for its pulse, it packs them."""
    if service.link and turbine_id not in service.turbines.own:
        turbine = await asyncio.to_thread(service.turbines.get, turbine_id)
        if turbine:
            await take_pulse(service, turbine, _WORKER_S)
