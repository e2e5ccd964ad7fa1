"""The fleet's turbines, each under its current plan."""

from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import select

from service.plans.tables import turbines
from service.plans.versions import stored_plan
from service.storage.database import Store, storable
from stream_calc.plan import Plan

_SERVED = select(*turbines.c["id", "version", "worker"]).where(turbines.c.worker.is_not(None))


class Turbine(NamedTuple):
    id: str
    plan: Plan
    version: int
    worker: str


class Turbines:
    def __init__(self, store: Store) -> None:
        self.own: dict[str, Turbine] = {}
        """Those that this process takes in and calculates: none while it stands by."""
        self._store = store
        self._plan = lru_cache(1000)(self._read_plan)

    def get(self, turbine_id: str) -> Turbine | None:
        """For another worker's turbine it reads the database."""
        if own := self.own.get(turbine_id):
            return own
        with self._store.reading() as connection:
            row = connection.execute(_SERVED.where(turbines.c.id == storable(turbine_id))).first()
        return Turbine(row.id, self._plan(row.id, row.version), row.version, row.worker) if row else None

    def _read_plan(self, turbine_id: str, version: int) -> Plan:
        with self._store.reading() as connection:
            return stored_plan(connection, turbine_id, version)
