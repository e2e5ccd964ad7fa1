"""Store plans as numbered versions, with their differences, and look up each turbine's current plan."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import BaseModel, Field, ValidationError
from sqlalchemy import Column, ColumnElement, Connection, Row, bindparam, func, select, true

from service.storage.database import Database, storable, upsert
from service.storage.history import Event, append
from service.storage.reread_marks import freeze_other_readers
from service.storage.stale import store_neighbours
from service.storage.tables import calculations, plan_versions, refused_plan_files, turbine_counts, turbines
from service.storage.workers import leading_workers
from stream_calc.plan import Plan

log = logging.getLogger(__name__)

_CURRENT = select(turbines, plan_versions.c.plan).join(
    plan_versions, (plan_versions.c.turbine == turbines.c.id) & (plan_versions.c.version == turbines.c.version)
)

_SERVED = select(*turbines.c["id", "version", "worker"]).where(turbines.c.worker.is_not(None))

_OVERVIEWS = (
    select(turbines, calculations, turbine_counts.c.newest_ms)
    .outerjoin_from(turbines, calculations, calculations.c.turbine == turbines.c.id)
    .outerjoin_from(turbines, turbine_counts, turbine_counts.c.turbine == turbines.c.id)
)
_OVERVIEW = _OVERVIEWS.where(turbines.c.id == bindparam("turbine"))


class PlanChange(BaseModel):
    key: str = Field(description="Like `rules.min_run_minutes` or `instruments.2.slope`. Tables count from 1.")
    before: Any
    after: Any


def changes_between(before: Plan | dict[str, Any], after: Plan | dict[str, Any]) -> list[PlanChange]:
    return list(_changes("", _as_json(before), _as_json(after)))


def _as_json(plan: Plan | dict[str, Any]) -> dict[str, Any]:
    return plan.model_dump(mode="json", by_alias=True) if isinstance(plan, Plan) else plan


def _changes(key: str, before: Any, after: Any) -> Iterator[PlanChange]:
    if before == after:
        return
    old, new = _children(before), _children(after)
    if old is None or new is None:
        yield PlanChange(key=key, before=before, after=after)
    else:
        for name in old | new:
            yield from _changes(f"{key}.{name}" if key else name, old.get(name), new.get(name))


def _children(value: Any) -> dict[str, Any] | None:
    """The items of a table, or of a list of tables. None for anything else: a list of numbers is one value."""
    if isinstance(value, list) and all(isinstance(each, dict) for each in value):
        return {str(number): each for number, each in enumerate(value, 1)}
    return value if isinstance(value, dict) else None


class ServedTurbine(NamedTuple):
    id: str
    plan: Plan
    version: int
    worker: str


class PlanOwner(NamedTuple):
    """Who has a turbine that is not retired, as one worker sees it."""

    worker: str
    is_ours: bool
    is_running: bool
    path: str | None
    is_missing: bool
    plan_json: str


class PlanAssignment(NamedTuple):
    path: str | None
    plan: Plan | None
    """None if the turbine stays on its stored version."""
    problem: str | None = None
    is_missing: bool = False
    author: str | None = None
    """Who saved this plan in the dashboard."""


def lock_turbines(connection: Connection) -> None:
    """Make workers take turns until the transaction ends, so that two never claim one turbine."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SELECT pg_advisory_xact_lock(0, 1)")


def _of_worker(connection: Connection, column: Column[str], worker: str) -> ColumnElement[bool]:
    """SQLite has one worker, whatever it was called before."""
    return column == worker if connection.dialect.name == "postgresql" else true()


def plan_owners(connection: Connection, worker: str) -> dict[str, PlanOwner]:
    is_ours = _of_worker(connection, turbines.c.worker, worker).label("is_ours")
    rows = connection.execute(_CURRENT.add_columns(is_ours).where(turbines.c.worker.is_not(None))).all()
    running = leading_workers(connection, {row.worker for row in rows})
    return {
        row.id: PlanOwner(row.worker, row.is_ours, row.worker in running, row.plan_file, row.plan_missing, row.plan)
        for row in rows
    }


def refused_files(connection: Connection, worker: str) -> set[tuple[str, str]]:
    query = select(refused_plan_files).where(_of_worker(connection, refused_plan_files.c.worker, worker))
    return {(row.turbine, row.path) for row in connection.execute(query)}


def store_refused_files(connection: Connection, worker: str, refused: Iterable[tuple[str, str]]) -> None:
    connection.execute(refused_plan_files.delete().where(_of_worker(connection, refused_plan_files.c.worker, worker)))
    rows = [{"worker": worker, "turbine": turbine, "path": path} for turbine, path in refused]
    upsert(connection, refused_plan_files, rows)


def register(
    connection: Connection, worker: str, assigned: Mapping[str, PlanAssignment], now_ms: int
) -> dict[str, ServedTurbine]:
    """Make these the worker's turbines, and give their plans in force. Call `lock_turbines` first."""
    connection.execute(select(turbines.c.id).with_for_update())  # or a version could be agreed meanwhile
    known = {row.id: row for row in connection.execute(_CURRENT) if row.id in assigned}
    own, rows = {}, []
    for turbine, each in assigned.items():
        versions = _store_if_changed(connection, each, known.get(turbine), now_ms)
        plan = (
            each.plan
            if each.plan and not versions.proposed_version
            else stored_plan(connection, turbine, versions.version)
        )
        own[turbine] = ServedTurbine(turbine, plan, versions.version, worker)
        file = {"plan_file": each.path, "plan_missing": each.is_missing}
        problem = storable(each.problem or "") or None
        rows.append({"id": turbine, "worker": worker, "plan_problem": problem} | versions._asdict() | file)
    upsert(connection, turbines, rows)
    store_neighbours(connection, [each.plan for each in own.values()])
    return own


def put_into_force(connection: Connection, plan: Plan, version: int) -> None:
    """Store that the parties have agreed this version. The turbine's worker follows at its next poll."""
    versions = _Versions(version, plan_agreed=bool(plan.test.parties))
    connection.execute(turbines.update().filter_by(id=plan.turbine.id), versions._asdict())
    freeze_other_readers(connection, plan.turbine.id)


def can_retire(connection: Connection, turbine: str) -> bool:
    """Not while a running worker has a file for it. A refused copy counts, as it would bring the turbine back."""
    row = connection.execute(select(turbines).filter_by(id=turbine)).one()
    is_abandoned = connection.dialect.name == "postgresql" and not leading_workers(connection, [row.worker])
    has_copy = connection.scalar(select(refused_plan_files.c.path).filter_by(turbine=turbine).limit(1))
    return bool(row.worker) and (is_abandoned or (row.plan_missing and not has_copy))


def retire(connection: Connection, turbine: str) -> None:
    """Stop serving a turbine, and keep its data. Call `lock_turbines` and `can_retire` first."""
    cleared = {"worker": None, "plan_file": None, "plan_missing": False, "plan_problem": None}
    connection.execute(turbines.update().filter_by(id=turbine).values(cleared))


def retired_ids(connection: Connection) -> set[str]:
    return set(connection.scalars(select(turbines.c.id).where(turbines.c.worker.is_(None))))


def served_by(connection: Connection, worker: str) -> dict[str, int]:
    """The version in force of each of the worker's turbines."""
    return dict(connection.execute(select(*turbines.c["id", "version"]).where(turbines.c.worker == worker)).all())


def _stored_text(connection: Connection, turbine: str, version: int) -> str:
    return str(connection.scalar(select(plan_versions.c.plan).filter_by(turbine=turbine, version=version)))


def stored_plan(connection: Connection, turbine: str, version: int) -> Plan:
    return Plan.model_validate_json(_stored_text(connection, turbine, version))


def stored_plan_json(connection: Connection, turbine: str, version: int) -> dict[str, Any]:
    """With the keys that `PlanChange` has, also if this windwatch would refuse the plan."""
    return _as_json(_parsed_or_raw(_stored_text(connection, turbine, version)))


class PlanVersion(NamedTuple):
    version: int
    stored_ms: int
    changes: list[dict[str, Any]]
    moved: dict[str, Any] | None
    """The change's effect on the results, once they have been calculated under this version."""
    based_on: int | None
    """The version that was in force when this one was stored. `changes` start from it."""


def stored_versions(connection: Connection, turbine: str, **wanted: int) -> list[PlanVersion]:
    """Newest first."""
    query = select(*plan_versions.c[PlanVersion._fields]).filter_by(turbine=turbine, **wanted)
    return [PlanVersion(*row) for row in connection.execute(query.order_by(plan_versions.c.version.desc()))]


def record_plan_effect(connection: Connection, turbine: str, version: int, effect: Mapping[str, Any]) -> None:
    connection.execute(plan_versions.update().filter_by(turbine=turbine, version=version).values(moved=effect))


def current_plan(connection: Connection, turbine: str) -> Plan:
    return Plan.model_validate_json(connection.execute(_CURRENT.where(turbines.c.id == turbine)).one().plan)


def _parsed_or_raw(stored: str) -> Plan | dict[str, Any]:
    """A newer windwatch may refuse a plan that an older one stored. The corrected file must still replace it."""
    try:
        return Plan.model_validate_json(stored)
    except ValidationError:
        return dict(json.loads(stored))


class _Versions(NamedTuple):
    """Columns of `turbines`."""

    version: int
    plan_agreed: bool = False
    proposed_version: int | None = None


def _changes_from(stored: str, plan: Plan) -> list[PlanChange]:
    return [] if plan.model_dump_json() == stored else changes_between(_parsed_or_raw(stored), plan)


def _store_if_changed(
    connection: Connection, assigned: PlanAssignment, current: Row[Any] | None, now_ms: int
) -> _Versions:
    """A changed plan takes effect at once, unless the parties have agreed the one in force. Then it is proposed."""
    plan, author = assigned.plan, assigned.author
    if current is None:
        assert plan is not None
        return _Versions(_store_version(connection, plan, None, [], False, now_ms, author))
    versions = _Versions(current.version, current.plan_agreed, current.proposed_version)
    if plan is None:
        return versions
    changes, waiting = _changes_from(current.plan, plan), versions.proposed_version
    if waiting and not _changes_from(_stored_text(connection, current.id, waiting), plan):
        return versions
    if waiting and not changes:
        append(connection, current.id, [Event("plan", str(waiting), "dropped", now_ms, author)])
    if not changes:
        return versions._replace(proposed_version=None)
    must_wait = versions.plan_agreed and isinstance(_parsed_or_raw(current.plan), Plan)
    version = _store_version(connection, plan, current.version, changes, must_wait, now_ms, author)
    news = "has a proposed version" if must_wait else "is now version"
    keys = ", ".join(change.key for change in changes[:10])
    log.info("The plan of %s %s %d: %s", current.id, news, version, keys, extra={"turbine": current.id})
    return versions._replace(proposed_version=version) if must_wait else _Versions(version)


def _store_version(
    connection: Connection,
    plan: Plan,
    based_on: int | None,
    changes: list[PlanChange],
    must_wait: bool,
    now_ms: int,
    author: str | None,
) -> int:
    turbine = plan.turbine.id
    version = 1 + (connection.scalar(select(func.max(plan_versions.c.version)).filter_by(turbine=turbine)) or 0)
    row = {"turbine": turbine, "version": version, "stored_ms": now_ms, "plan": plan.model_dump_json()}
    connection.execute(
        plan_versions.insert(), row | {"based_on": based_on, "changes": [each.model_dump() for each in changes]}
    )
    append(
        connection,
        turbine,
        [Event("plan", str(version), "proposed" if must_wait else "done", now_ms, author, holds=not must_wait)],
    )
    return version


def turbine_overview(connection: Connection, turbine: str) -> Row[Any]:
    """Its row of `turbines`, joined with its row of `calculations` and its sources' newest stamps."""
    return connection.execute(_OVERVIEW, {"turbine": turbine}).one()


def fleet_overview(connection: Connection) -> dict[str, Row[Any]]:
    """The `turbine_overview` of every turbine that a worker serves."""
    return {row.id: row for row in connection.execute(_OVERVIEWS.where(turbines.c.worker.is_not(None)))}


class Turbines:
    """Looks up any turbine of the fleet, with its current plan."""

    def __init__(self, database: Database) -> None:
        self.own: dict[str, ServedTurbine] = {}
        """The turbines that this process takes in and calculates: none while it stands by."""
        self._database = database
        self._plan = lru_cache(1000)(self._read_plan)

    def get(self, turbine_id: str) -> ServedTurbine | None:
        """None if no worker serves it. For another worker's turbine this reads the database."""
        if own := self.own.get(turbine_id):
            return own
        with self._database.reading() as connection:
            row = connection.execute(_SERVED.where(turbines.c.id == storable(turbine_id))).first()
        return ServedTurbine(row.id, self._plan(row.id, row.version), row.version, row.worker) if row else None

    def _read_plan(self, turbine_id: str, version: int) -> Plan:
        with self._database.reading() as connection:
            return stored_plan(connection, turbine_id, version)
