"""Kills a worker and then a broker node under load, and checks that no acknowledged row is lost.

Three NATS JetStream nodes, PostgreSQL, two workers and a standby, all on loopback. It exits with 1 if a row is lost
or a result differs from that of `analyse`.
"""

import asyncio
import json
import logging
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from typing import Any

import typer

from benchmarks.nats import Node, cluster
from benchmarks.support import print_table
from ingest import simulator
from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from stream_calc.errors import InputError
from tests.support.command import analyse_json
from tests.support.postgres import Postgres
from tests.support.results import assert_same_results
from tests.support.service import Service
from tests.support.simulated import START_MS, as_messages, simulated_plan, write_csv
from tests.support.waiting import eventually

_CHUNK = 10
_PATIENCE_S = 180


class Logger:
    """Sends each row once it is due, and again through the next node until some node has acknowledged it."""

    def __init__(self, turbine: str, seed: int, rows: int) -> None:
        self.turbine, self.acknowledged = turbine, 0
        self.rows = as_messages(simulator.samples(simulator.Scenario(seed=seed), START_MS, START_MS + rows * 1000))

    async def send(self, nodes: list[Node], rows_a_second: float) -> None:
        began_s = time.monotonic()
        for node in cycle(nodes):
            if self.acknowledged == len(self.rows):
                return
            assert time.monotonic() - began_s < len(self.rows) / rows_a_second + _PATIENCE_S, "the cluster is stuck"
            try:
                await self._send_through(node, began_s, rows_a_second)
            except (InputError, TimeoutError):
                await asyncio.sleep(0.2)

    async def _send_through(self, node: Node, began_s: float, rows_a_second: float) -> None:
        async with asyncio.timeout(10) as limit, Publisher(Broker.from_url(node.url), patience_s=0) as publisher:
            while chunk := self.rows[self.acknowledged : self.acknowledged + _CHUNK]:
                await asyncio.sleep(began_s + self.acknowledged / rows_a_second - time.monotonic())
                limit.reschedule(asyncio.get_running_loop().time() + 10)
                for row in chunk:
                    await publisher.publish(_topic(self.turbine), json.dumps(row).encode())
                await publisher.flush()
                self.acknowledged += len(chunk)


def main(
    turbines: int = typer.Option(10, help="For each of the two workers."),
    rows: int = typer.Option(4500, help="For each turbine, one to a message."),
    seconds: int = typer.Option(90, help="How long the load lasts."),
    nats_server: str = "nats-server",
) -> None:
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as running:
        folder = Path(scratch)
        nodes = [running.enter_context(node) for node in cluster(folder, nats_server)]
        db = running.enter_context(Postgres(durable=True)).new_database()
        plans = {
            f"{worker}-{number}": _plan(folder / f"{worker}-plans", f"{worker}-{number}")
            for worker in ("north", "south")
            for number in range(turbines)
        }
        north, south, standby = (
            running.enter_context(_process(folder / name, folder / f"{worker}-plans", worker, db, nodes))
            for name, worker in (("north", "north"), ("south", "south"), ("standby", "north"))
        )
        loggers = [Logger(turbine, seed, rows) for seed, turbine in enumerate(plans)]
        with ThreadPoolExecutor(1) as thread:
            load = thread.submit(asyncio.run, _send_all(loggers, nodes, rows / seconds))
            figures = _make_faults(loggers, north, standby, south, nodes)
            load.result()
        figures += _check(loggers, plans, [south, standby], folder)
    print_table(("fleet", "measured"), figures)


def _topic(turbine: str) -> str:
    return turbine.replace("-", "/")


def _plan(folder: Path, turbine: str) -> Path:
    return simulated_plan(folder, turbine, f'[[sources]]\nname = "samples"\ntopic = "{_topic(turbine)}"\n')


def _process(folder: Path, plans: Path, worker: str, db: str, nodes: list[Node]) -> Service:
    fallbacks = [word for node in nodes[1:] for word in ("--broker-fallback", node.url)]
    return Service(
        folder, plans, "--worker", worker, "--broker-topic", f"{worker}/+", *fallbacks, db=db, broker=nodes[0].url
    )


async def _send_all(loggers: list[Logger], nodes: list[Node], rows_a_second: float) -> None:
    orders = [nodes[first:] + nodes[:first] for first in range(len(nodes))]
    await asyncio.gather(*(each.send(order, rows_a_second) for each, order in zip(loggers, cycle(orders))))


def _make_faults(
    loggers: list[Logger], north: Service, standby: Service, south: Service, nodes: list[Node]
) -> list[tuple[str, Any]]:
    total = sum(len(each.rows) for each in loggers)

    def acknowledged() -> int:
        return sum(each.acknowledged for each in loggers)

    def seconds_to_recover(fault: Callable[[], None]) -> float:
        """Until rows that were sent after the fault are stored, for every turbine."""
        fault()
        began_s, sent = time.monotonic(), {each.turbine: each.acknowledged + _CHUNK for each in loggers}
        assert acknowledged() < total, "the load was over before the fault; give more --seconds"
        for turbine, rows in sent.items():
            eventually(lambda t=turbine, n=rows: south.status(t)["ingest"]["rows"] > n, _PATIENCE_S)
        return time.monotonic() - began_s

    eventually(lambda: acknowledged() > total / 5, 600)
    worker_s = seconds_to_recover(north.kill)
    assert standby.get("/health")["status"] == "ok"
    eventually(lambda: acknowledged() > total / 2, 600)
    last_joined = standby.log.read_text().rpartition("Subscribed at the broker at ")[2].split()[0]
    node_s = seconds_to_recover(next(node for node in nodes if node.url == last_joined).kill)
    return [
        ("seconds from kill -9 of a worker until all turbines advance", worker_s),
        ("the same for the broker node that its standby uses", node_s),
    ]


def _check(loggers: list[Logger], plans: dict[str, Path], left: list[Service], folder: Path) -> list[tuple[str, Any]]:
    repeats = 0
    for logger in loggers:
        expected = analyse_json(plans[logger.turbine], write_csv(folder / "rows.csv", logger.rows))
        for service in left:
            assert_same_results(service.calculated(logger.turbine, rows=logger.acknowledged), expected)
        repeats += left[0].status(logger.turbine)["ingest"]["duplicates"]
    return [
        ("rows that the cluster acknowledged", sum(each.acknowledged for each in loggers)),
        ("rows stored", left[0].get("/health")["rows"]),
        ("rows that came twice, and were counted once", repeats),
        ("turbines whose results equal those of analyse, from both processes", len(loggers)),
    ]


if __name__ == "__main__":
    typer.run(main)
