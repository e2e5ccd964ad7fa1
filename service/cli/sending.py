"""Send data files to a service: `replay` over MQTT, and `upload` over HTTP."""

import asyncio
import ssl
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import httpx
import typer
from rich.console import Console
from rich.progress import Progress

from ingest.files import read_rows
from ingest.files.containers import read_errors
from ingest.mqtt.broker import Broker
from ingest.plans import load_plan
from ingest.replay import encoded_rows, topic_for
from ingest.replay import replay as publish_rows
from service.cli.data_files import print_note, source_option
from stream_calc.errors import CallError, ErrorCode, InputError

_CHUNK_BYTES = 2**20
_POLL_S = 0.25
_ADVICE = {401: " Here, give it as --token.", 404: " Check TURBINE and --url."}
_CHECK_S = 3600  # the service reads the whole file before it answers


def _positive(speed: float | None) -> float | None:
    if speed is not None and not speed > 0:
        raise typer.BadParameter("it must be above 0. Leave it out to send as fast as the rows are taken.")
    return speed


def replay(
    plan_path: Annotated[Path, typer.Argument(metavar="PLAN", help="The plan that describes the files.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Data files, sent in this order.")],
    broker: Annotated[
        str,
        typer.Option(
            envvar="WINDWATCH_BROKER", help="mqtt[s]://[user:password@]host:port of a broker or the listener."
        ),
    ],
    speed: Annotated[
        float | None, typer.Option(callback=_positive, help="Times real time. By default, as fast as rows are taken.")
    ] = None,
    source: Annotated[
        str | None, typer.Option(envvar="WINDWATCH_SOURCE", help="The plan's source. By default its first.")
    ] = None,
    broker_ca: Annotated[
        Path | None, typer.Option(envvar="WINDWATCH_BROKER_CA", help="The CA of its certificate, if not a public one.")
    ] = None,
    broker_cert: Annotated[
        Path | None, typer.Option(envvar="WINDWATCH_BROKER_CERT", help="A client certificate.")
    ] = None,
    broker_key: Annotated[
        Path | None, typer.Option(envvar="WINDWATCH_BROKER_KEY", help="Its key, if that is in another file.")
    ] = None,
) -> None:
    """Publish the rows of data files over MQTT. Sending a file twice is harmless."""
    address = Broker.from_url(broker, ca=broker_ca, cert=broker_cert, key=broker_key)
    plan = load_plan(plan_path)
    plan_source = source_option(plan, source)
    topic = topic_for(plan, plan_source)
    for path in files:  # so that a wrong name or table is found before anything is sent
        next(read_rows(path, plan_source, plan=plan), None)
    blocks = chain.from_iterable(read_rows(path, plan_source, plan=plan, note=print_note) for path in files)
    count = asyncio.run(publish_rows(address, topic, encoded_rows(plan_source, blocks), speed))
    print(f"Published {count:,} rows to {topic} at {address}.")


def upload(
    turbine: Annotated[str, typer.Argument(metavar="TURBINE", help="The plan's turbine.id, or a turbine of a farm.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Data files, each an import of its own.")],
    url: Annotated[str, typer.Option(envvar="WINDWATCH_URL", help="The running service.")] = "http://127.0.0.1:8000",
    token: Annotated[str | None, typer.Option(envvar="WINDWATCH_TOKEN", help="An operator's token.")] = None,
    source: Annotated[
        str | None,
        typer.Option(envvar="WINDWATCH_SOURCE", help="The source that describes the rows; the plan's first."),
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Count the rows, and store nothing.")] = False,
) -> None:
    """Back-fill the running service from files."""
    options = {"preview": str(preview).lower()} | ({"source": source} if source else {})
    try:
        with _client(url, token) as client:
            is_farm = client.get(f"/api/v1/farms/{quote(turbine, safe='')}/turbines").is_success
            for file in files:
                _send(client, turbine, file, options, is_farm=is_farm)
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        advice = (
            "For a private CA or a self-signed certificate, set SSL_CERT_FILE to its PEM file."
            if "CERTIFICATE_VERIFY_FAILED" in str(error)
            else "Check that it runs, and check --url. Sending a file again is harmless."
        )
        raise InputError(f"cannot reach the service ({str(error) or type(error).__name__}). {advice}") from None


def _client(url: str, token: str | None) -> httpx.Client:
    if token and not (token.isascii() and token.isprintable()):
        raise typer.BadParameter("it holds a character that no token has", param_hint="--token")
    return httpx.Client(
        base_url=url if "://" in url else f"http://{url}",
        headers={"Authorization": f"Bearer {token.strip()}"} if token else {},
        timeout=httpx.Timeout(60, read=_CHECK_S),
        verify=ssl.create_default_context(),
        trust_env=False,
    )


def _imports_route(name: str, kind: str = "turbines") -> str:
    return f"/api/v1/{kind}/{quote(name, safe='')}/imports"


def _send(client: httpx.Client, target: str, file: Path, options: dict[str, str], *, is_farm: bool) -> None:
    route = _imports_route(target, "farms" if is_farm else "turbines")
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        with read_errors(str(file)), file.open("rb") as stream:
            bar = progress.add_task("Sending", total=file.stat().st_size or None)

            def chunks() -> Iterator[bytes]:
                while chunk := stream.read(_CHUNK_BYTES):
                    progress.advance(bar, len(chunk))
                    yield chunk
                progress.update(bar, description="Checking")

            name = file.name.encode(errors="replace").decode()
            answer = _import_from(client.post(route, params=options | {"name": name}, content=chunks()))
        entries = answer["items"] if is_farm else [answer]
        for number, entry in enumerate(entries):
            turbine = entry.get("turbine", target)
            while entries[number]["state"] == "storing":
                progress.update(bar, description="Storing", total=entry["total"], completed=entries[number]["stored"])
                time.sleep(_POLL_S)
                response = client.get(f"{_imports_route(turbine)}/{entry['id']}")
                if response.status_code != httpx.codes.SERVICE_UNAVAILABLE:  # the import outlasts an outage
                    entries[number] = entry | _import_from(response)
    for entry in entries:
        print(f"{entry['turbine']}, " if is_farm else "", end="")
        _print_import(entry)
    for note in answer["notes"] if is_farm else ():
        print(note)


def _import_from(response: httpx.Response) -> dict[str, Any]:
    kind = response.headers.get("content-type", "")
    if kind.startswith("application/problem+json"):
        detail = response.json()["detail"].rstrip(".")
        if response.json().get("code") == ErrorCode.UNKNOWN_SOURCE:
            raise CallError(f"--{detail}.")
        raise InputError(f"{detail}.{_ADVICE.get(response.status_code, '')}")
    if not response.is_success or not kind.startswith("application/json"):
        raise InputError(
            f"the answer was {response.status_code} {response.reason_phrase}, not windwatch's. Check --url."
        )
    entry: dict[str, Any] = response.json()
    return entry


def _print_import(entry: dict[str, Any]) -> None:
    counts = "{new:,} new, {merged:,} merged, {repeated:,} repeated, {conflicting:,} conflicting.".format_map(entry)
    match entry["state"]:
        case "preview":
            outcome = f"{counts} Nothing was stored."
        case "done":
            outcome = f"{counts} Stored as import {entry['id']}."
        case "proposed":
            outcome = f"Proposed as import {entry['id']}. It waits for the consent of {', '.join(entry['awaiting'])}."
        case _:
            problem = entry["problem"] or "it was withdrawn meanwhile."
            raise InputError(f"{entry['name']}, import {entry['id']}: {problem}")
    print(
        "{name}: {total:,} rows of {source}, {first} to {last}".format_map(entry), outcome, *entry["notes"], sep="\n  "
    )
