"""Decide which file gives each turbine its plan. A turbine stays with its file for as long as that file names it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from service.plans.files import PlanFile
from service.storage.plans import PlanAssignment, PlanOwner


@dataclass
class Ownership:
    assigned: dict[str, PlanAssignment] = field(default_factory=dict)
    """The turbines that this worker is to serve."""
    refused: set[tuple[str, str]] = field(default_factory=set)
    """(turbine, path) for each file that has a turbine's id and is ignored."""
    problems: list[str] = field(default_factory=list)


def assign_turbines(
    files: Mapping[str, PlanFile], owners: Mapping[str, PlanOwner], refused_before: Collection[tuple[str, str]]
) -> Ownership:
    """`files` are the plan files that exist now. `owners` and `refused_before` are what the database remembers."""
    refused = {(turbine, found) for turbine, path in refused_before if (found := _locate(path, files))}
    own_paths = {turbine: _locate(owner.path, files) for turbine, owner in owners.items() if owner.is_ours}
    claims: dict[str, list[str]] = {turbine: [] for turbine in own_paths}
    for path, file in files.items():
        for turbine in file.plans:
            claims.setdefault(turbine, []).append(path)
    chosen = _choose_files(claims, files, owners, own_paths, refused)

    result = Ownership(problems=[file.problem for file in files.values() if file.problem])
    result.refused = {(turbine, path) for turbine, path in refused if files[path].problem}
    refusals: dict[str, str] = {}
    for turbine, paths in claims.items():
        for path in paths:
            if path != chosen.get(turbine):
                refusals[path] = _refusal(turbine, path, chosen.get(turbine), owners.get(turbine))
                result.refused.add((turbine, path))
                result.problems.append(refusals[path])

    for turbine, paths in claims.items():
        rival_refusals = [refusals[path] for path in paths if path != chosen.get(turbine)]
        own = own_paths.get(turbine)
        if found := chosen.get(turbine):
            problem = files[found].problem or " ".join(rival_refusals) or None
            result.assigned[turbine] = PlanAssignment(found, files[found].plans.get(turbine), problem)
        elif own and own in refusals and own not in chosen.values():  # its file now has another turbine's id
            result.assigned[turbine] = PlanAssignment(own, None, refusals[own])
        elif turbine in own_paths:
            last_path = own or owners[turbine].path
            missing = _missing(turbine, last_path, file_exists=bool(own))
            result.problems.append(missing)
            problem = " ".join([missing, *rival_refusals])
            result.assigned[turbine] = PlanAssignment(last_path, None, problem, is_missing=True)
    return result


def _choose_files(
    claims: Mapping[str, list[str]],
    files: Mapping[str, PlanFile],
    owners: Mapping[str, PlanOwner],
    own_paths: Mapping[str, str | None],
    refused: Collection[tuple[str, str]],
) -> dict[str, str]:
    """The file that gives each turbine its plan, if any may.

    `claims` lists the files that have each turbine's id. `own_paths` has the file that gave each of this worker's
    turbines its plan until now, or None if that file is gone.
    """
    changed_id = {path for turbine, path in own_paths.items() if path and turbine not in files[path].plans}
    chosen = {}
    for turbine, paths in claims.items():
        own, owner = own_paths.get(turbine), owners.get(turbine)
        if own and (own in paths or files[own].problem):
            chosen[turbine] = own
        elif allowed := [
            path
            for path in paths
            if not owner or _may_take(owner, files[path], turbine, (turbine, path) in refused, path in changed_id)
        ]:
            chosen[turbine] = _likeliest_original(turbine, allowed, refused)
    return chosen


def _locate(path: str | None, files: Collection[str]) -> str | None:
    """A remembered file among those present. A standby or a restored backup may have it in another folder."""
    if path is None or path in files:
        return path
    namesakes = [each for each in files if Path(each).name == Path(path).name]
    return namesakes[0] if len(namesakes) == 1 else None


def _may_take(owner: PlanOwner, file: PlanFile, turbine: str, was_refused: bool, has_changed_id: bool) -> bool:
    """Whether a file may have a turbine that its own file no longer gives, or that another worker has."""
    is_same_plan = file.plans[turbine].model_dump_json() == owner.plan_json
    if owner.is_ours:  # a renamed file may, but not a copy that stood beside the original
        return not was_refused and (is_same_plan or not has_changed_id)
    if owner.is_missing:  # a turbine is moved by copying its plan to the new worker, and removing it from the old
        return is_same_plan or not has_changed_id
    return not owner.is_running and (is_same_plan or not (was_refused or has_changed_id))


def _likeliest_original(turbine: str, paths: Iterable[str], refused: Collection[tuple[str, str]]) -> str:
    """The file that is named after the turbine, or else the shortest name: a copy's name is longer."""
    return min(paths, key=lambda path: (Path(path).stem != turbine, (turbine, path) in refused, len(path), path))


def _refusal(turbine: str, path: str, chosen: str | None, owner: PlanOwner | None) -> str:
    if chosen or not owner:
        return f'{chosen} and {path} both have turbine.id "{turbine}", so the second is ignored. Give each its own.'
    if owner.is_running and not owner.is_ours and not owner.is_missing:
        return f'The worker "{owner.worker}" already serves {turbine}. Keep its plan in one worker\'s folder only.'
    return (
        f'{path} is ignored, as its turbine.id "{turbine}" belongs to {owner.path}. '
        f"If it is meant to be the plan of {turbine}, rename it."
    )


def _missing(turbine: str, path: str | None, file_exists: bool) -> str:
    cause = f'{path} no longer has turbine.id "{turbine}"' if file_exists else f"{path or 'Its file'} is gone"
    return f"The plan of {turbine} is missing: {cause}."
