"""Put the plan files into effect: store each change as a new version, and alert on a plan that is not in effect."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sqlalchemy import Connection

from service.clock import now_ms
from service.plans.files import PlanFiles
from service.plans.ownership import Ownership, assign_turbines
from service.storage.alerts import record_worker_fault
from service.storage.database import DATABASE_ERRORS, Database
from service.storage.plans import (
    PlanOwner,
    ServedTurbine,
    Turbines,
    changes_between,
    current_plan,
    lock_turbines,
    plan_owners,
    refused_files,
    register,
    served_by,
    store_refused_files,
)
from stream_calc.errors import InputError
from stream_calc.plan import Plan

_FILES_A_SECOND = 200
"""Limits the polling, so a large fleet's files are checked less often than once a second."""


def starting_plans(database: Database, worker: str, files: PlanFiles, *, were_named: bool = True) -> list[Plan]:
    """The plans that this worker would serve. An empty folder gives none.

    It raises InputError if paths that the user named give only problems, and never gave a plan.
    """
    with database.explaining_errors(), database.reading() as connection:
        owners = plan_owners(connection, worker)
        has_only_problems = were_named and files.problems and not files.turbine_ids
        if has_only_problems and not any(_was_among(owner, files) for owner in owners.values()):
            raise InputError(files.problems[0])
        assigned = assign_turbines(files.files, owners, refused_files(connection, worker)).assigned
        return [each.plan or current_plan(connection, turbine) for turbine, each in assigned.items()]


def _was_among(owner: PlanOwner, files: PlanFiles) -> bool:
    """Whether this worker has served the turbine from one of these files or folders."""
    if owner.path is None:  # stored by a release that did not note the file
        return owner.is_ours and bool(files.files)
    names = {Path(path).name for path in files.files}
    path = Path(owner.path)
    return owner.is_ours and (path.name in names or path in files.paths or path.parent in files.paths)


class PlanUpdater:
    """Follows the files, and calls `serve` with the turbines that this worker may have."""

    def __init__(
        self,
        database: Database,
        worker: str,
        files: PlanFiles,
        turbines: Turbines,
        serve: Callable[[dict[str, ServedTurbine]], None],
        report_problems: Callable[[list[str]], None],
    ) -> None:
        self._database, self._worker, self._files, self._turbines = database, worker, files, turbines
        self._serve, self._report_problems = serve, report_problems
        self._is_in_effect = False
        self._served_versions: dict[str, int] = {}

    async def begin(self) -> None:
        """Put the plans into effect, reading the files again first: they may have changed during standby."""
        self._is_in_effect = False
        for _ in range(2):  # a changed file is read at its second poll
            await asyncio.to_thread(self._files.poll)
        await self._put_into_effect()
        while not self._is_in_effect:
            await asyncio.sleep(1)
            await self._put_into_effect()

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(max(1, len(self._files.files) / _FILES_A_SECOND))
            if await asyncio.to_thread(self._has_changes) or not self._is_in_effect:
                await self._put_into_effect()

    def _has_changes(self) -> bool:
        if self._files.poll():
            return True
        with suppress(*DATABASE_ERRORS), self._database.reading() as connection:
            served = served_by(connection, self._worker)
            # A version has been agreed, a turbine has been retired or has moved away, or one of our files waits for
            # another worker to let go.
            return served != self._served_versions or not self._files.turbine_ids <= served.keys()
        return False

    async def _put_into_effect(self) -> None:
        try:
            own, problems = await asyncio.to_thread(self._register)
        except DATABASE_ERRORS:  # the intake reports it
            self._is_in_effect = False
            return
        if own != self._turbines.own or not self._is_in_effect:
            self._serve(own)
        self._is_in_effect = True
        self._served_versions = {each.id: each.version for each in own.values()}
        self._report_problems(list(dict.fromkeys([*self._files.problems, *problems])))

    def _register(self) -> tuple[dict[str, ServedTurbine], list[str]]:
        with self._database.writing() as connection:
            lock_turbines(connection)
            owners, refused = plan_owners(connection, self._worker), refused_files(connection, self._worker)
            ownership = assign_turbines(self._files.files, owners, refused)
            store_refused_files(connection, self._worker, ownership.refused)
            for turbine, (plan, author) in self._files.saved.copy().items():
                if (each := ownership.assigned.get(turbine)) and each.plan and not changes_between(plan, each.plan):
                    ownership.assigned[turbine] = each._replace(author=author)
            own = register(connection, self._worker, ownership.assigned, now_ms())
            _record_alerts(connection, own, ownership)
        return own, ownership.problems


def _record_alerts(connection: Connection, own: dict[str, ServedTurbine], ownership: Ownership) -> None:
    plans = {turbine: each.plan for turbine, each in own.items()}
    faulty = {turbine: each for turbine, each in ownership.assigned.items() if each.problem}
    missing = {turbine: each.problem or "" for turbine, each in faulty.items() if each.is_missing}
    refused = {turbine: each.problem or "" for turbine, each in faulty.items() if not each.is_missing}
    record_worker_fault(connection, "plan_missing", plans, missing)
    record_worker_fault(connection, "plan_refused", plans, refused)
