"""Store plans as numbered versions, with their differences, and look up each turbine's current plan."""

import json
import logging
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import BaseModel, Field, ValidationError
from sqlalchemy import Connection, Row, bindparam, select, true

from service.storage.database import Database, storable, upsert
from service.storage.tables import calculations, plan_versions, turbine_counts, turbines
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


def changes_between(before: Plan | dict[str, Any], after: Plan) -> list[PlanChange]:
    old = before.model_dump(mode="json", by_alias=True) if isinstance(before, Plan) else before
    return list(_changes("", old, after.model_dump(mode="json", by_alias=True)))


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


class PlanRegistration(NamedTuple):
    versions: dict[str, int]
    taken: dict[str, str]
    """The turbines that another running worker serves, with its name."""


def register(
    connection: Connection, worker: str, plans: Mapping[str, Plan], problems: Mapping[str, str], now_ms: int
) -> PlanRegistration:
    """Make these the worker's turbines, and store each plan that has changed. Its other turbines are given up."""
    in_a_fleet = connection.dialect.name == "postgresql"
    if in_a_fleet:  # workers take turns, so that two never claim one turbine
        connection.exec_driver_sql("SELECT pg_advisory_xact_lock(0, 1)")
    connection.execute(turbines.update().where(turbines.c.worker == worker if in_a_fleet else true()), {"worker": None})
    known = {row.id: row for row in connection.execute(_CURRENT) if row.id in plans}
    running = leading_workers(connection, {row.worker for row in known.values() if row.worker})
    taken = {turbine: row.worker for turbine, row in known.items() if row.worker in running}
    versions = {
        turbine: _store_if_changed(connection, plan, known.get(turbine), now_ms)
        for turbine, plan in plans.items()
        if turbine not in taken
    }
    rows = [
        {
            "id": turbine,
            "worker": worker,
            "version": version,
            "plan_problem": storable(problems.get(turbine, "")) or None,
        }
        for turbine, version in versions.items()
    ]
    upsert(connection, turbines, rows)
    return PlanRegistration(versions, taken)


def served_by(connection: Connection, worker: str) -> set[str]:
    return set(connection.scalars(select(turbines.c.id).where(turbines.c.worker == worker)))


def stored_plan(connection: Connection, turbine: str, version: int) -> Plan:
    query = select(plan_versions.c.plan).filter_by(turbine=turbine, version=version)
    return Plan.model_validate_json(connection.execute(query).scalar_one())


class PlanVersion(NamedTuple):
    version: int
    stored_ms: int
    changes: list[dict[str, Any]]
    moved: dict[str, Any] | None
    """The change's effect on the results, once they have been calculated under this version."""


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


def _store_if_changed(connection: Connection, plan: Plan, current: Row[Any] | None, now_ms: int) -> int:
    text, version, changes = plan.model_dump_json(), 1, []
    if current:
        changes = [] if text == current.plan else changes_between(_parsed_or_raw(current.plan), plan)
        if not changes:
            return int(current.version)
        version, keys = current.version + 1, ", ".join(change.key for change in changes[:10])
        log.info("The plan of %s is now version %d: %s", current.id, version, keys, extra={"turbine": current.id})
    row = {"turbine": plan.turbine.id, "version": version, "stored_ms": now_ms, "plan": text}
    connection.execute(plan_versions.insert(), row | {"changes": [change.model_dump() for change in changes]})
    return version


def served_ids(connection: Connection) -> list[str]:
    """The turbines that any worker serves, in order of id."""
    return sorted(connection.scalars(_SERVED))


def turbine_overview(connection: Connection, turbine: str) -> Row[Any]:
    """Its row of `turbines`, joined with its row of `calculations` and its sources' newest stamps."""
    return connection.execute(_OVERVIEW, {"turbine": turbine}).one()


def fleet_overview(connection: Connection) -> dict[str, Row[Any]]:
    """The `turbine_overview` of every turbine that a worker serves."""
    return {row.id: row for row in connection.execute(_OVERVIEWS.where(turbines.c.worker.is_not(None)))}


class ServedTurbine(NamedTuple):
    id: str
    plan: Plan
    version: int
    worker: str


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
