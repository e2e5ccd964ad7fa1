"""`windwatch replay`: send data files over MQTT, as their logger would have."""

import asyncio
import sys
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

import ingest.replay
from ingest.files import read_rows
from ingest.mqtt.broker import Broker
from ingest.plans import load_plan
from service.cli.sources import called_source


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
    described = called_source(plan, source)
    topic = ingest.replay.topic_for(plan, described)
    for path in files:  # so that a wrong name or table is found before anything is sent
        next(read_rows(path, described, plan=plan), None)
    blocks = chain.from_iterable(read_rows(path, described, plan=plan, note=_note) for path in files)
    count = asyncio.run(ingest.replay.replay(address, topic, ingest.replay.encoded_rows(described, blocks), speed))
    print(f"Published {count:,} rows to {topic} at {address}.")


def _note(text: str) -> None:
    print(f"windwatch: {text}", file=sys.stderr)
