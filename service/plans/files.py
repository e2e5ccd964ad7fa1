"""Watch the plan files, and put each change into effect. A file that turns bad keeps its last good plan."""

import asyncio
import os
import tomllib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from ingest.files.sheet import decode
from ingest.plans import load_plan, plan_paths
from service.clock import now_ms
from service.storage.database import DATABASE_ERRORS, Database
from service.storage.plans import PlanRegistration, ServedTurbine, Turbines, register, served_by
from stream_calc.errors import InputError
from stream_calc.plan import Plan

Signatures: TypeAlias = dict[str, tuple[int, ...] | None]
"""For each path, the file's times, size and inode, or None if there is no such file."""

_FILES_A_SECOND = 200
"""Limits the polling, so a large fleet's files are checked less often than once a second."""


@dataclass
class PlanFile:
    signatures: Signatures = field(default_factory=dict)
    plan: Plan | None = None
    problem: str | None = None


class PlanFiles:
    """The plans in a list of files and folders. It raises InputError if one is bad from the start."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._files: dict[Path, PlanFile] = {}
        self._folders: Signatures = {}
        self._last_seen: Signatures = {}
        self.plans: dict[str, Plan] = {}
        self.problems: list[str] = []
        self.problem_by_turbine: dict[str, str] = {}
        """Why a turbine's file, as it is now, is not in effect."""
        self._read()
        if self.problems:
            raise InputError(self.problems[0])

    def poll(self) -> bool:
        """Read the files that have changed, and say whether a plan or problem did.

        A file is read once two polls in a row find it the same, since an editor may be half way through saving it.
        """
        as_read = self._folders | {
            path: signature for file in self._files.values() for path, signature in file.signatures.items()
        }
        seen = _signatures(as_read)
        is_stable, self._last_seen = seen == self._last_seen, seen
        if seen == as_read or not is_stable:
            return False
        before = self.plans, self.problems
        self._read()
        return (self.plans, self.problems) != before

    def _read(self) -> None:
        self._folders = _signatures(map(str, self._paths))
        self.problems, self.problem_by_turbine = [], {}
        try:
            present = plan_paths(self._paths)
            if gone := [path for path in self._paths if not path.exists() and path not in self._files]:
                raise InputError(f"{gone[0]}: there is no such plan or folder.")
        except InputError as error:  # a folder that is suddenly empty is probably an accident, so keep its plans
            self.problems.append(str(error))
            present = list(self._files)
        # Those known before come first, so that a copy of a plan cannot take its turbine away.
        present.sort(key=lambda path: path not in self._files)
        self._files = {path: _refreshed(path, self._files.get(path, PlanFile())) for path in present}
        self._collect()

    def _collect(self) -> None:
        plans: dict[str, Plan] = {}
        paths: dict[str, Path] = {}
        for path, file in self._files.items():
            problem = file.problem
            if file.plan:
                turbine = file.plan.turbine.id
                plans.setdefault(turbine, file.plan)
                if paths.setdefault(turbine, path) != path:
                    problem = f'{paths[turbine]} and {path} both have turbine.id "{turbine}". Give each its own.'
                if problem:
                    self.problem_by_turbine[turbine] = problem
            if problem:
                self.problems.append(problem)
        self.plans = plans


def _refreshed(path: Path, file: PlanFile) -> PlanFile:
    if file.signatures and file.signatures == _signatures(file.signatures):
        return file
    signatures = _signatures([str(path)])  # before the reading, so that a change during it is seen at the next poll
    signatures |= _signatures(_attachment_paths(path))
    try:
        return PlanFile(signatures, load_plan(path))
    except InputError as error:
        return PlanFile(signatures, file.plan, str(error))


def _attachment_paths(path: Path) -> list[str]:
    """Every text in the plan that may name a curve or table. The plan need not be valid."""
    try:
        with path.open("rb") as stream:
            plan = tomllib.loads(decode(stream.read(2**20)).replace("\xa0", " "))
    except (OSError, ValueError, RecursionError):
        return []
    tables = [table for name in ("site", "reference") if isinstance(table := plan.get(name), dict)]
    texts = [value for table in tables for value in table.values() if isinstance(value, str)]
    return [str(path.parent / text.replace("\\", "/")) for text in texts]


def _signatures(paths: Iterable[str]) -> Signatures:
    return {path: _signature(path) for path in paths}


def _signature(path: str) -> tuple[int, ...] | None:
    try:
        found = os.stat(path)  # noqa: PTH116  (thousands at each poll)
    except (OSError, ValueError):
        return None
    return found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino


class PlanUpdater:
    """Stores each changed plan as a new version, and calls `serve` with the turbines that this worker may have."""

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

    async def begin(self) -> None:
        """Put the plans into effect, reading the files again first: they may have changed during standby."""
        self._is_in_effect = False
        for _ in range(2):
            await asyncio.to_thread(self._files.poll)
        await self._put_into_effect()
        while not self._is_in_effect:
            await asyncio.sleep(1)
            await self._put_into_effect()

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(max(1, len(self._files.plans) / _FILES_A_SECOND))
            if await asyncio.to_thread(self._has_changes) or not self._is_in_effect:
                await self._put_into_effect()

    def _has_changes(self) -> bool:
        if self._files.poll():
            return True
        with suppress(*DATABASE_ERRORS), self._database.reading() as connection:
            return served_by(connection, self._worker) != self._files.plans.keys()  # another worker has one of ours
        return False

    async def _put_into_effect(self) -> None:
        plans = self._files.plans
        try:
            versions, taken = await asyncio.to_thread(self._register)
        except DATABASE_ERRORS:  # the intake reports it
            self._is_in_effect = False
            return
        own = {
            turbine: ServedTurbine(turbine, plans[turbine], version, self._worker)
            for turbine, version in versions.items()
        }
        if own != self._turbines.own or not self._is_in_effect:
            self._serve(own)
        self._is_in_effect = True
        problems = self._files.problems + [
            f'The worker "{worker}" already serves {turbine}. Keep its plan in one worker\'s folder only.'
            for turbine, worker in taken.items()
        ]
        self._report_problems(problems)

    def _register(self) -> PlanRegistration:
        with self._database.writing() as connection:
            return register(connection, self._worker, self._files.plans, self._files.problem_by_turbine, now_ms())
