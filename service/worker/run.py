"""Start and stop a worker. It stands by until it gets the worker's lock, and takes in messages while it holds it."""

import asyncio
import ctypes
import gc
import hashlib
import logging
import platform
import signal
import socket
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeAlias

from ingest.mqtt.broker import Broker
from ingest.mqtt.listener import Listener
from ingest.mqtt.subscriber import Subscriber
from service.access.logins import Logins
from service.access.policy import Access
from service.api.app import create_app
from service.api.server import HttpServer, listening_socket, url_of
from service.calculation.calculator import Calculator
from service.calculation.views import ResultsCache
from service.health import own_health
from service.intake.intake import Intake
from service.live import LiveHub, ReadingFeed
from service.logs import set_up_logs
from service.notices.receivers import receivers_of
from service.plans.files import PlanFiles
from service.plans.updating import PlanUpdater, starting_plans
from service.report.signing import signing_key_of
from service.settings import Settings
from service.state import Service
from service.storage.database import ACTING_WORKER, DATABASE_ERRORS, Database, cause_of
from service.storage.mqtt_sessions import read_sessions
from service.storage.plans import Turbines
from service.storage.workers import disconnect_if_hung
from service.worker.alerts import send_heartbeats, watch_alerts
from service.worker.degradation import watch_degradation
from service.worker.imports import finish_imports
from service.worker.messages import look_after_messages
from service.worker.progress import send_progress_reports
from stream_calc.errors import CallError

if sys.platform == "win32":
    from asyncio import SelectorEventLoop as new_event_loop  # aiomqtt and psycopg need it
else:
    import resource

    from uvloop import new_event_loop

log = logging.getLogger(__name__)

_M_ARENA_MAX = -8  # from malloc.h

Task: TypeAlias = Callable[[Service], Awaitable[None]]

WHILE_LEADING: tuple[Task, ...] = (
    # Each starts once `service.turbines.own` is known, and is cancelled when this process stops or stands by.
    watch_alerts,
    look_after_messages,
    finish_imports,
    watch_degradation,
    send_progress_reports,
    send_heartbeats,
)

_RESTART_S = 2
_WATCH_S = 1


def run(settings: Settings, plan_paths: Sequence[Path], extra: Task | None = None, notice: str | None = None) -> None:
    """Serve until SIGINT or SIGTERM. `extra` starts once messages are taken in; if it fails, so does the service."""
    access, files, brokers = Access(settings), PlanFiles(plan_paths or [Path()]), settings.brokers()
    if settings.broker_fallback and not settings.broker:
        raise CallError("--broker-fallback names another node of a cluster. Name the first with --broker.")
    receivers_of(settings)  # a wrong option is refused now, not when the first notice is due
    set_up_logs(settings.log_format, settings.worker)
    _tune_process()

    async def serve(database: Database, listener: socket.socket) -> None:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(16, "reader"))
        database.hung_after_s = settings.takeover_seconds
        url = url_of("http", settings.host, listener.getsockname()[1], secure=bool(access.tls))
        plans = starting_plans(database, settings.worker, files, were_named=bool(plan_paths))
        async with Intake(database, plans, settings.worker) as intake:
            service = _build_service(settings, access, database, intake, url, notice)
            service.plan_files = files
            async with _linked_to_fleet(service):
                await _until_stopped(service, listener, files, brokers, extra)

    with (
        Database.open(settings.db) as database,
        listening_socket(settings.host, settings.port) as listener,
        asyncio.Runner(loop_factory=new_event_loop) as runner,
    ):
        runner.run(serve(database, listener))
    log.info("Stopped")


def _build_service(
    settings: Settings, access: Access, database: Database, intake: Intake, url: str, notice: str | None
) -> Service:
    turbines, live = Turbines(database), LiveHub()
    readings, calculator = ReadingFeed(turbines, live), Calculator(database, turbines, live)
    intake.on_committed.append(readings.on_committed)
    intake.on_stale.append(calculator.wake)
    key, logins = signing_key_of(database, settings.signing_key), Logins(access, database)
    service = Service(
        settings,
        access,
        database,
        intake,
        turbines,
        live,
        readings,
        calculator,
        ResultsCache(),
        key,
        logins,
        url,
        notice,
    )
    service.mqtt_url = settings.broker or ""
    return service


@asynccontextmanager
async def _linked_to_fleet(service: Service) -> AsyncIterator[None]:
    if service.database.file:  # SQLite has only one worker
        yield
        return
    from service.worker.fleet import FleetLink  # PostgreSQL's driver is optional

    link = FleetLink(service.database, service.live, partial(own_health, service))
    service.ask_other_worker = link.ask
    async with in_background(link.run):
        yield


def _tune_process() -> None:
    # A thread's wait for its turn starts afresh whenever numpy lets go of the interpreter for a moment. With a longer
    # interval, a job that works column by column would keep messages waiting until its end.
    sys.setswitchinterval(0.0002)
    gc.set_threshold(20_000, 20, 20)  # messages make many short-lived objects, and hardly a cycle
    if platform.libc_ver()[0] == "glibc":  # or each thread would keep the memory of the largest job that it has done
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    if sys.platform != "win32":  # each device and each viewer is an open file
        with suppress(ValueError, OSError):
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


async def _until_stopped(
    service: Service, listener: socket.socket, files: PlanFiles, brokers: list[Broker], extra: Task | None
) -> None:
    began = asyncio.Event()

    async def run_extra() -> None:
        await began.wait()
        if extra:
            await extra(service)
        await asyncio.Event().wait()

    server = HttpServer(create_app(service), service.access.tls)
    gc.freeze()  # full collections then pass over the modules and the plans
    http = asyncio.create_task(server.serve([listener]))
    jobs = [
        asyncio.create_task(job)
        for job in (_wait_for_signal(), run_extra(), run_worker(service, files, brokers, began))
    ]
    log.info("The dashboard is at %s, and the API at %s/docs", service.url, service.url)
    done, _ = await asyncio.wait([http, *jobs], return_when=asyncio.FIRST_COMPLETED)
    server.should_exit = True
    for job in jobs:
        job.cancel()
    await asyncio.wait([http, *jobs])
    for task in done:
        task.result()


async def _wait_for_signal() -> None:
    """A second signal ends the process at once, which loses nothing that was acknowledged."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    signals = (signal.SIGINT, signal.SIGTERM)
    for each in signals:
        signal.signal(each, lambda *_: loop.call_soon_threadsafe(stop.set))
    try:
        await stop.wait()
        log.info("Stopping")
    finally:
        for each in signals:
            signal.signal(each, signal.SIG_DFL)


async def keep_running(task: Callable[[], Awaitable[None]]) -> None:
    """Run a task, and start it again whenever it fails."""
    last_cause = None
    while True:
        try:
            return await task()
        except Exception as error:
            if (cause := cause_of(error)) != last_cause:
                is_our_fault = not isinstance(error, DATABASE_ERRORS)
                log.error("A background task failed, and starts again: %s", cause, exc_info=is_our_fault)
            last_cause = cause
        await asyncio.sleep(_RESTART_S)


async def run_worker(service: Service, files: PlanFiles, brokers: list[Broker], began: asyncio.Event) -> None:
    """Alternate between standing by and leading, until cancelled. `began` is set when messages are first taken in."""
    plan_updater = PlanUpdater(
        service.database, service.settings.worker, files, service.turbines, service.serve, service.set_plan_problems
    )
    ACTING_WORKER.set(service.settings.worker)  # for this task, and the tasks and threads that it starts

    async def lead() -> None:
        await plan_updater.begin()
        tasks = [partial(task, service) for task in WHILE_LEADING]
        async with (
            in_background(plan_updater.follow, service.calculator.run, *tasks),
            _taking_messages(service, brokers),
        ):
            began.set()
            await asyncio.Event().wait()

    while True:
        await _until_leading(service)
        jobs = [asyncio.create_task(lead()), asyncio.create_task(service.intake.wait_for_standby())]
        try:
            done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for job in jobs:
                job.cancel()
            await asyncio.wait(jobs)
        for job in done:
            job.result()
        service.serve({})


async def _until_leading(service: Service) -> None:
    worker, limit_s = service.settings.worker, service.settings.takeover_seconds

    async def stand_by() -> None:
        await service.intake.wait_for_standby()
        service.standing_by = True
        log.info('Standing by: another process is the worker "%s"', worker)
        while True:
            with suppress(*DATABASE_ERRORS):  # the intake reports it
                if await service.read(disconnect_if_hung, worker, limit_s):
                    log.warning('The worker "%s" has hung for %g s, so its connections were closed', worker, limit_s)
            await asyncio.sleep(_WATCH_S)

    async with in_background(stand_by):
        await service.intake.wait_to_lead()
    if service.standing_by:
        log.info('Taking over as the worker "%s"', service.settings.worker)
    service.standing_by = False


@asynccontextmanager
async def in_background(*jobs: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    """Keep the jobs running for as long as the block lasts."""
    tasks = [asyncio.create_task(keep_running(job)) for job in jobs]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


@asynccontextmanager
async def _taking_messages(service: Service, brokers: list[Broker]) -> AsyncIterator[None]:
    settings, intake, access = service.settings, service.intake, service.access
    transport: Listener | Subscriber
    if brokers:
        transport = Subscriber(intake, brokers[0], _client_id(service), service.topics, brokers[1:])
    else:
        transport = Listener(
            intake,
            settings.host,
            settings.mqtt_port,
            admit=access.admit_device,
            note_wrong_password=access.wrong_passwords.note,
            stored_sessions=await service.read(read_sessions, settings.worker),
            tls=access.tls,
        )
    async with transport:
        service.transport, intake.decoder.publish = transport, transport.publish
        if isinstance(transport, Listener):
            service.mqtt_url = url_of("mqtt", settings.host, transport.port, secure=bool(access.tls))
            log.info("Listening for MQTT at %s", service.mqtt_url)
        try:
            yield
        finally:
            transport.stop_reading()
            await intake.flush()
            service.transport = None


def _client_id(service: Service) -> str:
    """The same for a worker and its standby, and within the 23 characters that every broker must accept."""
    return "windwatch" + hashlib.sha256(f"{service.database.uuid} {service.settings.worker}".encode()).hexdigest()[:14]
