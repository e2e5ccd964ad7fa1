"""Watch the plan files, and put each change into effect. A file that turns bad keeps its last good plan."""

import asyncio
import logging
import os
import tomllib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from ingest.files.sheet import decode
from ingest.plans import load_plan, plan_paths
from service.clock import now_ms
from service.state import Service
from service.storage.database import DATABASE_ERRORS
from service.storage.plans import Registered, ServedTurbine, register, served_by
from stream_calc.errors import InputError
from stream_calc.plan import Plan

Stamps: TypeAlias = dict[str, tuple[int, ...] | None]
"""For each path, what changes when the file does; None if there is no such file."""


@dataclass
class PlanFile:
    stamps: Stamps = field(default_factory=dict)
    plan: Plan | None = None
    problem: str | None = None


class PlanFiles:
    """Raises InputError if a plan is bad from the start."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._files: dict[Path, PlanFile] = {}
        self._folders: Stamps = {}
        self._last_seen: Stamps = {}
        self.plans: dict[str, Plan] = {}
        self.problems: list[str] = []
        self.problem_of: dict[str, str] = {}
        """For a turbine that runs under an older plan than its file's."""
        self._read()
        if self.problems:
            raise InputError(self.problems[0])

    def look(self) -> bool:
        """Read what has changed, once two looks in a row find it the same: an editor may be half way through."""
        as_read = self._folders | {path: stamp for file in self._files.values() for path, stamp in file.stamps.items()}
        seen = _stamps(as_read)
        is_at_rest, self._last_seen = seen == self._last_seen, seen
        if seen == as_read or not is_at_rest:
            return False
        before = self.plans, self.problems
        self._read()
        return (self.plans, self.problems) != before

    def _read(self) -> None:
        self._folders, self.problems, self.problem_of = _stamps(map(str, self._paths)), [], {}
        try:
            present = plan_paths(self._paths)
            if gone := [path for path in self._paths if not path.exists() and path not in self._files]:
                raise InputError(f"{gone[0]}: there is no such plan or folder.")
        except InputError as error:  # a folder that is suddenly empty is more likely an accident than a wish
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
                    self.problem_of[turbine] = problem
            if problem:
                self.problems.append(problem)
        self.plans = plans


def _refreshed(path: Path, file: PlanFile) -> PlanFile:
    if file.stamps and file.stamps == _stamps(file.stamps):
        return file
    stamps = _stamps([str(path)])  # before the reading, so that a change during it is seen at the next look
    stamps |= _stamps(_named_in(path))
    try:
        return PlanFile(stamps, load_plan(path))
    except InputError as error:
        return PlanFile(stamps, file.plan, str(error))


def _named_in(path: Path) -> list[str]:
    """What may be the names of a plan's curve and tables."""
    try:
        with path.open("rb") as stream:
            plan = tomllib.loads(decode(stream.read(2**20)).replace("\xa0", " "))
    except (OSError, ValueError, RecursionError):
        return []
    tables = [table for name in ("site", "reference") if isinstance(table := plan.get(name), dict)]
    texts = [value for table in tables for value in table.values() if isinstance(value, str)]
    return [str(path.parent / text.replace("\\", "/")) for text in texts]


def _stamps(paths: Iterable[str]) -> Stamps:
    return {path: _stamp(path) for path in paths}


def _stamp(path: str) -> tuple[int, ...] | None:
    try:
        found = os.stat(path)  # noqa: PTH116  (thousands at each look)
    except (OSError, ValueError):
        return None
    return found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino


log = logging.getLogger(__name__)

_FILES_A_SECOND = 200
"""A large fleet's files are looked at less often than once a second."""


class PlanUpdater:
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
            turbine: ServedTurbine(turbine, plans[turbine], version, self._worker)
            for turbine, version in versions.items()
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
