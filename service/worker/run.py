"""Starts the parts of the service, and stops them in order."""

import asyncio
import gc
import logging
import signal
import socket
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

from ingest.mqtt.broker import Broker
from service.access.policy import Access
from service.api.app import create_app
from service.api.server import HttpServer, listening_socket, url_of
from service.calculation.calculator import Calculator
from service.calculation.views import ResultsCache
from service.health import own_health
from service.intake.intake import Intake
from service.live import Hub, Readings
from service.logs import set_up_logs
from service.notices.receivers import receivers_of
from service.plans.files import PlanFiles
from service.settings import Settings
from service.state import Service
from service.storage.database import Database
from service.storage.plans import Turbines
from service.worker.leading import Task, in_background, work
from stream_calc.errors import CallError

if sys.platform == "win32":
    from asyncio import SelectorEventLoop as new_event_loop  # aiomqtt and psycopg need it
else:
    import resource

    from uvloop import new_event_loop

log = logging.getLogger(__name__)


def run(settings: Settings, plan_paths: Sequence[Path], extra: Task | None = None, notice: str | None = None) -> None:
    """Serve until SIGINT or SIGTERM. `extra` starts once messages are taken in; if it fails, so does the service."""
    access, files, brokers = Access(settings), PlanFiles(plan_paths), _brokers(settings)
    receivers_of(settings)  # a wrong option is refused now, not when the first notice is due
    set_up_logs(settings.log_format, settings.worker)
    _tune_process()

    async def serve(store: Database, listener: socket.socket) -> None:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(16, "reader"))
        url = url_of("http", settings.host, listener.getsockname()[1], secure=bool(access.tls))
        async with Intake(store, files.plans.values(), settings.worker) as intake:
            service = _assembled(settings, access, store, intake, url, notice)
            async with in_background(*([service.link.run] if service.link else [])):
                await _until_stopped(service, listener, files, brokers, extra)

    with (
        Database.open(settings.db) as store,
        listening_socket(settings.host, settings.port) as listener,
        asyncio.Runner(loop_factory=new_event_loop) as runner,
    ):
        runner.run(serve(store, listener))
    log.info("Stopped")


def _assembled(
    settings: Settings, access: Access, store: Database, intake: Intake, url: str, notice: str | None
) -> Service:
    turbines, live = Turbines(store), Hub()
    readings, calculator = Readings(turbines, live), Calculator(store, turbines, live)
    intake.on_committed.append(readings.note)
    intake.on_stale.append(calculator.wake)
    service = Service(
        settings, access, store, intake, turbines, live, readings, calculator, ResultsCache(), url, notice
    )
    service.mqtt_url = settings.broker or ""
    if not store.file:
        from service.fleet import Link  # PostgreSQL's driver is optional

        service.link = Link(store, live, partial(own_health, service))
    return service


def _brokers(settings: Settings) -> list[Broker]:
    if settings.broker_fallback and not settings.broker:
        raise CallError("--broker-fallback names another node of a cluster. Name the first with --broker.")
    urls = [settings.broker, *settings.broker_fallback] if settings.broker else []
    return [
        Broker.from_url(url, ca=settings.broker_ca, cert=settings.broker_cert, key=settings.broker_key) for url in urls
    ]


def _tune_process() -> None:
    sys.setswitchinterval(0.001)  # the longest that a calculating thread keeps a message waiting, at each turn
    gc.set_threshold(20_000, 20, 20)  # messages make many short-lived objects, and hardly a cycle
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
    jobs = [asyncio.create_task(job) for job in (_signalled(), run_extra(), work(service, files, brokers, began))]
    log.info("The dashboard is at %s, and the API at %s/docs", service.url, service.url)
    done, _ = await asyncio.wait([http, *jobs], return_when=asyncio.FIRST_COMPLETED)
    server.should_exit = True
    for job in jobs:
        job.cancel()
    await asyncio.wait([http, *jobs])
    for task in done:
        task.result()


async def _signalled() -> None:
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
