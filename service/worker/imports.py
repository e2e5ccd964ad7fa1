"""The background task that finishes agreed uploads, and withdrawals, which a stop or a crash has cut short.

Otherwise whoever stops the service would choose how much of a file counts.
"""

import asyncio
import logging

from service.api.decisions import announce, store_agreed
from service.clock import now_ms
from service.decisions.uploads import resume_storing, unfinished_imports
from service.state import Service
from service.storage.imports import withdraw_import

log = logging.getLogger(__name__)

_POLL_S = 10


async def finish_imports(service: Service) -> None:
    began_ms = now_ms()
    while True:
        for entry in await service.read(unfinished_imports):
            turbine = service.turbines.own.get(entry.turbine)
            if turbine and (entry.state == "failed" or entry.is_idle or entry.touched_ms < began_ms):
                log.info("Finishing import %d of %s, which was cut short", entry.id, turbine.id)
                if entry.state == "withdrawing":
                    await asyncio.to_thread(withdraw_import, service.database, turbine.plan, entry)
                else:
                    await asyncio.to_thread(resume_storing, service.database, entry)
                    await store_agreed(service, turbine, entry)
                announce(service, turbine.id)
        await asyncio.sleep(_POLL_S)
