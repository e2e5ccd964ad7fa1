"""The CPU that one message costs windwatch, beside two subscribers that store nothing."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from benchmarks.load import Message, as_dicts, eight_channels, send_load
from benchmarks.peers import node_red
from benchmarks.support import against, cpu_s, peak_mb, print_table
from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import publish_all
from ingest.simulator import Scenario, write_plan
from service.storage.counts import total_rows
from service.storage.database import Database
from service.storage.journal import workers_with_entries
from service.storage.stale import stale_turbines
from tests.support.mosquitto import Mosquitto
from tests.support.service import Service
from tests.support.waiting import eventually

_PATIENCE_S = 1800


class Figures(NamedTuple):
    cpu_us: float
    messages_a_second: float
    peak_mb: float


@dataclass
class Load:
    warm_up: list[Message]
    measured: list[Message]
    rate: float | None

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.warm_up), len(self.warm_up) + len(self.measured)

    def measure(self, url: str, pid: int, has_done: Callable[[int], bool]) -> Figures:
        port = Broker.from_url(url).port
        send_load(port, self.warm_up, None)
        eventually(lambda: has_done(self.counts[0]), _PATIENCE_S)
        began_s, began_cpu_s = time.monotonic(), cpu_s(pid)
        send_load(port, self.measured, self.rate)
        eventually(lambda: has_done(self.counts[1]), _PATIENCE_S)
        count = len(self.measured)
        return Figures((cpu_s(pid) - began_cpu_s) / count * 1e6, count / (time.monotonic() - began_s), peak_mb(pid))


def fleet(folder: Path, turbines: int, seconds: int) -> list[Message]:
    """Write the plans, and give each second's messages in turn."""
    folder.mkdir()
    streams = []
    for number in range(turbines):
        scenario = Scenario(seed=number, turbine_id=f"t{number}")
        write_plan(scenario, folder)
        rows = as_dicts(eight_channels(scenario, seconds))
        streams.append([(f"wind/t{number}/samples", json.dumps(row).encode()) for row in rows])
    return [message for second in zip(*streams, strict=True) for message in second]


def of_windwatch(load: Load, folder: Path, plans: Path, broker: str | None = None) -> Figures:
    with Service(folder, plans, broker=broker) as service:
        return load.measure(service.mqtt_url, service.process.pid, partial(has_aggregated, service))


def has_aggregated(service: Service, rows: int) -> bool:
    """Read from the database, so that asking costs the service nothing."""
    with Database(service.db) as store, store.reading() as connection:
        is_packed = not workers_with_entries(connection)
        return is_packed and total_rows(connection) == rows and not stale_turbines(connection)


def of_peer(load: Load, broker: Mosquitto, command: Sequence[str]) -> Figures:
    log = broker.folder / "peer.log"
    publish_all(broker.url, [("wind/ready/samples", b"{}")], retain=True)
    with log.open("w") as output, subprocess.Popen(command, stdout=output) as process:
        try:
            eventually(lambda: "subscribed" in log.read_text())
            return load.measure(broker.url, process.pid, lambda count: f"counted {count}." in log.read_text())
        finally:
            process.kill()


def main(
    turbines: int = 100,
    seconds: Annotated[int, typer.Option(help="Of 1 Hz data for each turbine.")] = 3600,
    warm_up: Annotated[int, typer.Option(help="Seconds of data that are sent first, and not measured.")] = 610,
    rate: Annotated[float | None, typer.Option(help="Messages a second; by default as fast as they are taken.")] = None,
    node_red_folder: Annotated[Path | None, typer.Option(help="Where npm puts Node-RED, or has put it.")] = None,
) -> None:
    """Every message is one row of 8 channels, at QoS 1. The broker's and the publisher's CPU is not counted."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        program = node_red.install(node_red_folder or folder / "npm")
        messages = fleet(folder / "plans", turbines, warm_up + seconds)
        load = Load(messages[: turbines * warm_up], messages[turbines * warm_up :], rate)
        brokers = (Mosquitto(folder / f"broker-{each}", "max_inflight_messages 2000") for each in range(3))
        listening = of_windwatch(load, folder / "listening", folder / "plans")
        with next(brokers) as broker:
            subscribed = of_windwatch(load, folder / "subscribed", folder / "plans", broker.url)
        with next(brokers) as broker:
            flow = of_peer(load, broker, node_red.command(program, broker.folder, broker.port, load.counts))
        with next(brokers) as broker:
            arguments = map(str, (broker.port, *load.counts))
            bare = of_peer(load, broker, [sys.executable, "-m", "benchmarks.peers.bare_subscriber", *arguments])
    print(f"{len(load.measured):,} messages for {turbines} turbines\n")

    def ratios(own: Figures) -> list[str]:
        """The target is Node-RED's half at full speed, and 0.4 of bare aiomqtt at a steady rate."""
        to_flow, to_bare = own.cpu_us / flow.cpu_us, own.cpu_us / bare.cpu_us
        return [f"{to_flow:.2f}", against(to_bare, 0.4)] if rate else [against(to_flow, 0.5), f"{to_bare:.2f}"]

    print_table(
        ["program", "CPU a message, us", "messages a second", "peak MB", "to Node-RED", "to bare aiomqtt"],
        [
            ["windwatch, listener", *listening, *ratios(listening)],
            ["windwatch, Mosquitto", *subscribed, *ratios(subscribed)],
            ["Node-RED 4, statistics only", *flow, "", ""],
            ["bare aiomqtt, JSON only", *bare, "", ""],
        ],
    )


if __name__ == "__main__":
    typer.run(main)
