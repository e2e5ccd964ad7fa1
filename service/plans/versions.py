"""Storing plans as numbered versions, and recording which worker serves each turbine."""

import json
import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError
from sqlalchemy import Connection, Row, select, true

from service.fleet.workers import leading_workers
from service.plans.changes import changes_between
from service.plans.tables import plan_versions, turbines
from service.storage.database import storable, upsert
from stream_calc.plan import Plan

log = logging.getLogger(__name__)

_CURRENT = select(turbines, plan_versions.c.plan).join(
    plan_versions, (plan_versions.c.turbine == turbines.c.id) & (plan_versions.c.version == turbines.c.version)
)


class Registered(NamedTuple):
    versions: dict[str, int]
    taken: dict[str, str]
    """The turbines that another running worker serves, with its name."""


def register(
    connection: Connection, worker: str, plans: Mapping[str, Plan], problems: Mapping[str, str], now_ms: int
) -> Registered:
    """Make these the worker's turbines, and store each plan that has changed. Its other turbines are given up."""
    in_a_fleet = connection.dialect.name == "postgresql"
    if in_a_fleet:  # workers take turns, so that two never claim one turbine
        connection.exec_driver_sql("SELECT pg_advisory_xact_lock(0, 1)")
    connection.execute(turbines.update().where(turbines.c.worker == worker if in_a_fleet else true()), {"worker": None})
    known = {row.id: row for row in connection.execute(_CURRENT) if row.id in plans}
    rivals = leading_workers(connection, {row.worker for row in known.values() if row.worker})
    taken = {turbine: row.worker for turbine, row in known.items() if row.worker in rivals}
    versions = {
        turbine: _version_of(connection, plan, known.get(turbine), now_ms)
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
    return Registered(versions, taken)


def served_by(connection: Connection, worker: str) -> set[str]:
    return set(connection.scalars(select(turbines.c.id).where(turbines.c.worker == worker)))


def stored_plan(connection: Connection, turbine: str, version: int) -> Plan:
    query = select(plan_versions.c.plan).filter_by(turbine=turbine, version=version)
    return Plan.model_validate_json(connection.execute(query).scalar_one())


def current_plan(connection: Connection, turbine: str) -> Plan:
    return Plan.model_validate_json(connection.execute(_CURRENT.where(turbines.c.id == turbine)).one().plan)


def _as_far_as_known(stored: str) -> Plan | dict[str, Any]:
    """A newer windwatch may refuse a plan that an older one stored. That must not keep the mended file out."""
    try:
        return Plan.model_validate_json(stored)
    except ValidationError:
        return dict(json.loads(stored))


def _version_of(connection: Connection, plan: Plan, current: Row[Any] | None, now_ms: int) -> int:
    text, version, changes = plan.model_dump_json(), 1, []
    if current:
        changes = [] if text == current.plan else changes_between(_as_far_as_known(current.plan), plan)
        if not changes:
            return int(current.version)
        version, keys = current.version + 1, ", ".join(change.key for change in changes[:10])
        log.info("The plan of %s is now version %d: %s", current.id, version, keys, extra={"turbine": current.id})
    row = {"turbine": plan.turbine.id, "version": version, "stored_ms": now_ms, "plan": text}
    connection.execute(plan_versions.insert(), row | {"changes": [change.model_dump() for change in changes]})
    return version
