"""The parts of a running service, as routes and background tasks see them."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar, TypeVarTuple

from sqlalchemy import Connection

from ingest.mqtt.listener import Listener
from ingest.mqtt.subscriber import Subscriber
from service.access.policy import Access
from service.intake.intake import Intake
from service.live import Hub, Readings
from service.settings import Settings
from service.storage.database import Database
from service.storage.plans import ServedTurbine, Turbines

if TYPE_CHECKING:  # these import this module
    from service.calculation.calculator import Calculator
    from service.calculation.views import ResultsCache
    from service.fleet import Link

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")


@dataclass
class Service:
    settings: Settings
    access: Access
    store: Database
    intake: Intake
    turbines: Turbines
    live: Hub
    readings: Readings
    calculator: "Calculator"
    results: "ResultsCache"
    url: str
    notice: str | None = None
    """What every page should say of the data, such as that it is simulated."""
    link: "Link | None" = None
    """To the other processes of a fleet. There are none on SQLite."""
    transport: Listener | Subscriber | None = None
    """None while this process stands by."""
    mqtt_url: str = ""
    """Where devices publish. A broker's holds its password."""
    standing_by: bool = False
    plan_problems: list[str] = field(default_factory=list)
    turns_to_view: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(8))
    turn_to_report: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Viewers' statuses are made one at a time. Each busy thread would slow the one that commits messages."""

    async def read(self, reader: Callable[[Connection, *Arguments], Result], *arguments: *Arguments) -> Result:
        """Call `reader` in a thread, on one snapshot of the database."""

        def in_a_snapshot() -> Result:
            with self.store.reading() as connection:
                return reader(connection, *arguments)

        return await asyncio.to_thread(in_a_snapshot)

    def serve(self, own: dict[str, ServedTurbine]) -> None:
        """From now on these are the turbines that this process takes in and calculates."""
        changed = [turbine.id for turbine in own.values() if turbine != self.turbines.own.get(turbine.id)]
        self.turbines.own = own
        self.calculator.wake(changed)
        self.intake.set_plans(turbine.plan for turbine in own.values())
        if self.transport:
            self.transport.set_topics(self.topics)

    @property
    def topics(self) -> list[str]:
        return [*self.settings.broker_topic, *self.intake.decoder.topics]

    @property
    def problem(self) -> str | None:
        """Why this process takes in no messages, unless that is because it stands by."""
        if self.intake.problem or self.standing_by:
            return self.intake.problem
        return self.transport.problem if self.transport else "the service is starting"
