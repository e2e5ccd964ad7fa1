"""Puts the plan files into effect, at the start and whenever they change."""

import asyncio
import logging
from contextlib import suppress

from service.plans.files import PlanFiles
from service.plans.versions import Registered, register, served_by
from service.state import Service, now_ms
from service.storage.database import DATABASE_ERRORS
from service.turbines import Turbine

log = logging.getLogger(__name__)

_FILES_A_SECOND = 200
"""A large fleet's files are looked at less often than once a second."""


class PlanKeeper:
    def __init__(self, service: Service, files: PlanFiles) -> None:
        self._service, self._files = service, files
        self._worker = service.settings.worker
        self._is_in_effect = False

    async def begin(self) -> None:
        """A standby's files may have changed while it waited."""
        self._is_in_effect = False
        for _ in range(2):
            await asyncio.to_thread(self._files.look)
        await self._put_into_effect()
        while not self._is_in_effect:
            await asyncio.sleep(1)
            await self._put_into_effect()

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(max(1, len(self._files.plans) / _FILES_A_SECOND))
            if await asyncio.to_thread(self._has_news) or not self._is_in_effect:
                await self._put_into_effect()

    def _has_news(self) -> bool:
        if self._files.look():
            return True
        with suppress(*DATABASE_ERRORS), self._service.store.reading() as connection:
            return served_by(connection, self._worker) != self._files.plans.keys()  # another worker has one of ours
        return False

    async def _put_into_effect(self) -> None:
        service, plans = self._service, self._files.plans
        try:
            versions, taken = await asyncio.to_thread(self._register)
        except DATABASE_ERRORS:  # the intake reports it
            self._is_in_effect = False
            return
        own = {
            turbine: Turbine(turbine, plans[turbine], version, self._worker) for turbine, version in versions.items()
        }
        if own != service.turbines.own or not self._is_in_effect:
            service.serve(own)
        self._is_in_effect = True
        problems = self._files.problems + [
            f'The worker "{worker}" already serves {turbine}. Keep its plan in one worker\'s folder only.'
            for turbine, worker in taken.items()
        ]
        for problem in problems:
            if problem not in service.plan_problems:
                log.error("A plan is not in effect: %s", problem)
        if problems != service.plan_problems:
            for turbine in own:
                service.live.status_changed(turbine)
        service.plan_problems = problems

    def _register(self) -> Registered:
        with self._service.store.writing() as connection:
            return register(connection, self._worker, self._files.plans, self._files.problem_of, now_ms())
