"""`Service` holds the parts of a running service, for the routes and the worker's background tasks."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, TypeVarTuple

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy import Connection

from ingest.mqtt.listener import Listener
from ingest.mqtt.subscriber import Subscriber
from service.access.logins import Logins
from service.access.policy import Access
from service.calculation.calculator import Calculator
from service.calculation.views import ResultsCache
from service.intake.intake import Intake
from service.live import LiveHub, ReadingFeed
from service.plans.files import PlanFiles
from service.settings import Settings
from service.storage.database import Database
from service.storage.plans import ServedTurbine, Turbines

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")


@dataclass
class Service:
    settings: Settings
    access: Access
    database: Database
    intake: Intake
    turbines: Turbines
    live: LiveHub
    readings: ReadingFeed
    calculator: Calculator
    results: ResultsCache
    signing_key: Ed25519PrivateKey
    logins: Logins
    url: str
    notice: str | None = None
    """A remark on the data that every page shows, such as that it is simulated."""
    ask_other_worker: Callable[[str, float], Awaitable[Any]] | None = None
    """Ask a turbine's worker for its health, waiting so many seconds. None on SQLite, which has only one worker."""
    transport: Listener | Subscriber | None = None
    """None while this process stands by."""
    mqtt_url: str = ""
    """Where devices publish. A broker's URL includes its password."""
    standing_by: bool = False
    plan_files: PlanFiles = field(default_factory=lambda: PlanFiles([]))
    plan_problems: list[str] = field(default_factory=list)
    view_slots: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(8))
    """Limits the requests that hold a database snapshot while they wait for a thread."""
    status_lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Viewers' statuses are built one at a time, as each busy thread slows the one that commits messages."""

    async def read(self, reader: Callable[[Connection, *Arguments], Result], *arguments: *Arguments) -> Result:
        """Call `reader` in a thread, on one snapshot of the database."""

        def in_a_snapshot() -> Result:
            with self.database.reading() as connection:
                return reader(connection, *arguments)

        return await asyncio.to_thread(in_a_snapshot)

    def serve(self, own: dict[str, ServedTurbine]) -> None:
        """Make these the turbines that this process takes in and calculates."""
        changed = [turbine.id for turbine in own.values() if turbine != self.turbines.own.get(turbine.id)]
        self.turbines.own = own
        self.calculator.wake(changed)
        self.intake.set_plans(turbine.plan for turbine in own.values())
        if self.transport:
            self.transport.set_topics(self.topics)

    def set_plan_problems(self, problems: list[str]) -> None:
        """Log the problems that are new, and send viewers a new status if the list has changed."""
        for problem in problems:
            if problem not in self.plan_problems:
                log.error("A plan is not in effect: %s", problem)
        if problems != self.plan_problems:
            for turbine in self.turbines.own:
                self.live.status_changed(turbine)
        self.plan_problems = problems

    @property
    def topics(self) -> list[str]:
        return [*self.settings.broker_topic, *self.intake.topics]

    @property
    def problem(self) -> str | None:
        """Why this process takes in no messages. Standing by is not a problem."""
        if self.intake.problem or self.standing_by:
            return self.intake.problem
        return self.transport.problem if self.transport else "the service is starting"
