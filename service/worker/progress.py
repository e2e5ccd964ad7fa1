"""Put each turbine's progress report in the outbox, once in each period that its plan asks for."""

import asyncio
from contextlib import suppress
from datetime import date
from hashlib import sha256

from service.calculation.views import stored_view
from service.clock import now_ms
from service.notices.receivers import receivers_of
from service.state import Service
from service.storage import outbox
from service.storage.alerts import open_alerts
from service.storage.database import DATABASE_ERRORS, Database
from service.storage.stale import stale_turbines
from stream_calc.progress import period_due, progress_report

_POLL_S = 3


async def send_progress_reports(service: Service) -> None:
    receivers = [each.name for each in receivers_of(service.settings)]
    done: dict[str, date] = {}
    while receivers:
        await asyncio.sleep(_POLL_S)
        for turbine in list(service.turbines.own.values()):
            period = period_due(turbine.plan, now_ms())
            if period and done.get(turbine.id) != period and service.calculator.is_idle(turbine.id):
                arguments = service.database, turbine.id, period, receivers, service.settings.worker
                with suppress(*DATABASE_ERRORS):  # the intake reports it
                    if await asyncio.to_thread(enqueue_once, *arguments):
                        done[turbine.id] = period


def enqueue_once(database: Database, turbine: str, period: date, receivers: list[str], worker: str) -> bool:
    """Whether the report is in the outbox now. That is the record, so no restart or other worker repeats it."""
    notice_id = f"progress-{sha256(turbine.encode()).hexdigest()[:16]}-{period}"
    with database.reading() as connection:
        if outbox.has_progress_report(connection, notice_id):
            return True
        view = stored_view(connection, turbine)
        if view is None or view.extent is None or turbine in stale_turbines(connection):
            return False
        results = view.results(now_ms())
        alerts = [*(each for each in results.alerts if each.resolved), *open_alerts(connection, turbine)]
    report = progress_report(view.plan, results.model_copy(update={"alerts": alerts}), period)
    if report is None:
        return False
    with database.writing() as connection:
        if not outbox.has_progress_report(connection, notice_id):
            notice = outbox.Notice(id=notice_id, event="progress", progress=report)
            outbox.enqueue(connection, notice, receivers, worker, now_ms())
    return True
