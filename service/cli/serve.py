"""The commands that take the service's settings: `serve`, `demo` and `test-notice`."""

import asyncio
import inspect
import socket
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, get_origin

import typer
from pydantic import ValidationError

from service.settings import Settings


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `settings` parameter by one option for each field.

    `settings.model_fields_set` holds the fields that differ from their defaults.
    """
    defaults = Settings().model_dump()

    @wraps(command)
    def call(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in defaults}
        changed = {name: value for name, value in given.items() if value not in (None, defaults[name])}
        command(settings=_validated(changed), **arguments)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "settings"]
    parameters = [*own, *(_option(name, default) for name, default in defaults.items())]
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in parameters}
    return call


def _flag(name: object) -> str:
    return f"--{name}".replace("_", "-")


def _option(name: str, default: object) -> inspect.Parameter:
    field = Settings.model_fields[name]
    kind = list[str] if get_origin(field.annotation) is list else field.annotation  # `Settings` checks the items
    option = typer.Option(_flag(name), envvar=f"WINDWATCH_{name.upper()}", help=field.description)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None if default == [] else default,
        annotation=Annotated[kind, option],
    )


def _validated(values: dict[str, Any]) -> Settings:
    try:
        return Settings(**values)
    except ValidationError as error:
        fault = error.errors()[0]
        hint = _flag(fault["loc"][0]) if fault["loc"] else None
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "string_pattern_mismatch":
            cause = f"{fault['input']!r} has the wrong form. {Settings.model_fields[str(fault['loc'][0])].description}"
        raise typer.BadParameter(cause, param_hint=hint) from None


@with_settings
def serve(
    settings: Settings,
    plans: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[PLAN]...",
            help="One for each turbine. A folder stands for its *.toml files. By default the current folder.",
        ),
    ] = None,
) -> None:
    """Take in readings over MQTT, and serve the results, the dashboard and the API.

    With no plan yet, the dashboard opens on New test, which makes one.
    """
    from service.worker.run import run  # slow to import, and --help does not need it

    run(settings, plans or [])


@with_settings
def demo(settings: Settings) -> None:
    """Run a simulated test, with no set-up. Its data is thrown away at the end, unless you give --db."""
    from service.access.policy import Access
    from service.state import Service
    from service.worker import demo  # slow to import, and --help does not need it
    from service.worker.run import run

    Access(settings)  # refuses an open address before any work is done
    print("All data in this demo is simulated. Making its history...", flush=True)
    with TemporaryDirectory(prefix="windwatch-demo-") as folder:
        changes: dict[str, object] = {"port": _free_port(settings.host, settings.port, "the dashboard")}
        if not settings.broker:
            changes["mqtt_port"] = _free_port(settings.host, settings.mqtt_port, "MQTT")
        if "db" not in settings.model_fields_set:
            changes["db"] = f"sqlite:///{Path(folder, 'demo.db')}"
        settings = settings.model_copy(update=changes)
        scenarios, plans, from_ms = demo.prepare(settings.db, Path(folder))

        async def stream_samples(service: Service) -> None:
            print(f"\nOpen {service.url} in a browser. Ctrl+C ends the demo.\n", flush=True)
            await demo.stream(service, scenarios, from_ms)

        run(settings, plans, extra=stream_samples, notice=demo.NOTICE)


def _free_port(host: str, port: int, purpose: str) -> int:
    """That port; or if it is taken, 0, which leaves the choice to the system."""
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError:
        print(f"Port {port} is taken, so {purpose} gets another.", flush=True)
        return 0
    return port


@with_settings
def test_notice(settings: Settings) -> None:
    """Send a test notice to each receiver, and say how it went. It takes the options and variables of `serve`."""
    from service.notices.common import NotDelivered
    from service.notices.receivers import example_notice, receivers_of  # slow to import, and --help does not need it

    receivers, notice, failures = receivers_of(settings), example_notice(), 0
    if not receivers:
        raise typer.BadParameter("give --webhook, --slack-webhook, --teams-webhook, --email-to or --alert-topic")
    for receiver in receivers:
        try:
            asyncio.run(receiver.send(notice))
            print(f"{receiver.name}: delivered")
        except NotDelivered as error:
            print(f"{receiver.name}: failed: {error}")
            failures += 1
    raise typer.Exit(1 if failures else 0)
