"""Watch the plan files, and read each one again when it, or a file that it names, has changed."""

import logging
import os
import tomllib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from ingest.files.text import decode
from ingest.plans.loading import load_turbine_plans, named_files, plans_in
from service.storage.database import storable
from stream_calc.errors import InputError
from stream_calc.plan import Plan

log = logging.getLogger(__name__)

Signatures: TypeAlias = dict[str, tuple[int, ...] | None]
"""For each path, the file's times, size and inode, or None if there is no such file."""


@dataclass
class PlanFile:
    signatures: Signatures = field(default_factory=dict, compare=False)
    plans: dict[str, Plan] = field(default_factory=dict)
    """By turbine. Empty if the file has a `problem`."""
    problem: str | None = None


class PlanFiles:
    """What a list of files and folders holds now. A bad file is noted, and stops no other from being read."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = [path.absolute() for path in paths]
        self.files: dict[str, PlanFile] = {}
        """By absolute path."""
        self.problems: list[str] = []
        self.saved: dict[str, tuple[Plan, str | None]] = {}
        """By turbine: the plan that is being saved in the dashboard, and who saves it."""
        self._given = paths
        self._folders: Signatures = {}
        self._last_seen: Signatures = {}
        self._read()

    @property
    def turbine_ids(self) -> set[str]:
        return {turbine for file in self.files.values() for turbine in file.plans}

    def poll(self) -> bool:
        """Read the files that have changed, and say whether a plan, a name or a problem did.

        A file is read once two polls in a row find it the same, since an editor may be half way through saving it.
        """
        as_read = self._folders | {
            path: signature for file in self.files.values() for path, signature in file.signatures.items()
        }
        seen = _signatures(as_read)
        is_stable, self._last_seen = seen == self._last_seen, seen
        if seen == as_read or not is_stable:
            return False
        before = self.files, self.problems
        self._read()
        return (self.files, self.problems) != before

    def _read(self) -> None:
        self._folders = _signatures(map(str, self._given))
        present: dict[str, Path] = {}
        problems = []
        for given in self._given:
            try:
                if self._folders[str(given)] is None:
                    raise InputError(f"{given}: there is no such plan or folder.")
                present |= {os.path.realpath(path): path for path in (plans_in(given) if given.is_dir() else [given])}
            except InputError as error:
                problems.append(str(error))
        names = {storable(str(path.absolute())): path for path in present.values()}
        self.files = {name: _refreshed(path, self.files.get(name, PlanFile())) for name, path in names.items()}
        self.problems = problems + [file.problem for file in self.files.values() if file.problem]


def _refreshed(path: Path, file: PlanFile) -> PlanFile:
    if file.signatures and file.signatures == _signatures(file.signatures):
        return file
    signatures = _signatures([str(path)])  # before the reading, so that a change during it is seen at the next poll
    signatures |= _signatures(_attachment_paths(path))
    try:
        plans = load_turbine_plans(path)
    except InputError as error:
        return PlanFile(signatures, problem=str(error))
    except Exception as error:  # a fault of ours in reading one file must not stop the other turbines either
        log.exception("Reading %s failed", path)
        return PlanFile(signatures, problem=f"{path} could not be read ({type(error).__name__}). See the log.")
    return PlanFile(signatures, {plan.turbine.id: plan for plan in plans})


def _attachment_paths(path: Path) -> list[str]:
    """Every text in the plan that may name a curve or table. The plan need not be valid."""
    try:
        with path.open("rb") as stream:
            plan = tomllib.loads(decode(stream.read(2**20)).replace("\xa0", " "))
    except (OSError, ValueError, RecursionError):
        return []
    tables = [table for name in ("site", "reference", "farm") if isinstance(table := plan.get(name), dict)]
    texts = [value for table in tables for value in table.values() if isinstance(value, str)]
    paths = [str(path.parent / text.replace("\\", "/")) for text in texts]
    with suppress(InputError):  # only a valid farm tells which files its overrides and its {id} name
        paths += map(str, named_files(path).values()) if "farm" in plan else ()
    return paths


def _signatures(paths: Iterable[str]) -> Signatures:
    return {path: _signature(path) for path in paths}


def _signature(path: str) -> tuple[int, ...] | None:
    try:
        found = os.stat(path)  # noqa: PTH116  (thousands at each poll)
    except (OSError, ValueError):
        return None
    return found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino
