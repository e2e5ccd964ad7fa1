"""From a publish to the WebSocket, with every turbine at 1 Hz, before and while all their segments close.

Each turbine has its own MQTT connection, a day of history and a nearly full segment. Their messages are spread over
the second. The load and the viewers share the machine with the service, so their own delays are counted too.
"""

import asyncio
import resource
import socket
import tempfile
import time
from contextlib import AsyncExitStack
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import typer
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.load import connect_device
from benchmarks.support import against, cpu_s, peak_mb, print_table
from ingest import simulator
from ingest.mqtt import packets
from ingest.mqtt.broker import Broker
from ingest.mqtt.publisher import Publisher
from stream_calc.times import DAY_MS, MINUTE_MS, SECOND_MS
from tests.support.service import Service
from tests.support.simulated import as_messages, simulated_plan
from tests.support.waiting import eventually

_SEGMENT_MS = 10 * MINUTE_MS
_CLOSING_S = 20
_PUBLISH_AT_QOS_1 = packets.PUBLISH | 0x02


class Run:
    def __init__(self, turbines: int, viewers: int, lead_s: float) -> None:
        self.turbines = [f"t{number:05}" for number in range(turbines)]
        self.watched = [self.turbines[number * turbines // viewers] for number in range(viewers)]
        self.edge_s = ceil((time.time() + lead_s) / 60) * 60
        self.start_ms = self.edge_s * SECOND_MS - _SEGMENT_MS
        end_ms = (self.edge_s + _CLOSING_S) * SECOND_MS
        self.samples = as_messages(simulator.samples(simulator.Scenario(), self.start_ms, end_ms))
        self.sent_s: dict[tuple[str, str], float] = {}
        self.delays: list[tuple[float, float]] = []
        """When each reading was sent, and how long it took."""
        self.closed_s: list[float] = []

    def write_plans(self, folder: Path) -> None:
        """The offset puts the segments' edge at the minute chosen."""
        for turbine in self.turbines:
            simulated_plan(folder, turbine, f"[rules]\nsegment_offset_minutes = {self.edge_s // 60 % 10}\n")

    def due_rows(self) -> int:
        return int(time.time()) - self.start_ms // SECOND_MS

    def send_history(self, service: Service) -> int:
        """Gives the number of samples that each turbine has sent."""
        day = as_messages(simulator.records(simulator.Scenario(), self.start_ms - DAY_MS, self.start_ms))
        count = self.due_rows()
        for source, rows in (("segments", day), ("samples", self.samples[:count])):
            payload = orjson.dumps(rows)
            asyncio.run(self._send_to_all(service, source, payload))
            eventually(lambda: service.get("/health") and _metric(service, "calculation_backlog") == 0, 600)
        return count

    async def _send_to_all(self, service: Service, source: str, payload: bytes) -> None:
        async with Publisher(Broker.from_url(service.mqtt_url), window=4) as publisher:
            for turbine in self.turbines:
                await publisher.publish(f"wind/{turbine}/{source}", payload)

    async def stream(self, service: Service, sent: int) -> None:
        async with AsyncExitStack() as stack:
            url = f"ws://127.0.0.1:{service.port}/api/v1/live?turbine="
            viewers = (connect(url + each, proxy=None, open_timeout=120) for each in self.watched)
            watching = [asyncio.create_task(self._watch(await stack.enter_async_context(each))) for each in viewers]
            devices = [stack.enter_context(connect_device(service.mqtt_port, turbine)) for turbine in self.turbines]
            due = self.due_rows() + 2  # these take a moment to send
            if due > 600 - _CLOSING_S:
                for task in watching:
                    task.cancel()
                raise SystemExit("The history was not stored in time. Give more --lead-seconds.")
            await self._send_to_all(service, "samples", orjson.dumps(self.samples[sent:due]))
            await asyncio.to_thread(self._send_live, devices, due)
            expected = len(self.watched) * (len(self.samples) - due)
            for _ in range(60):
                if len(self.delays) < expected or len(self.closed_s) < len(self.watched):
                    await asyncio.sleep(1)
            for task in watching:
                task.cancel()
            assert len(self.delays) == expected, f"{len(self.delays)} of {expected} readings reached the viewers"
            assert len(self.closed_s) >= len(self.watched), "a viewer was not sent the closed segment"

    def _send_live(self, devices: list[socket.socket], first: int) -> None:
        """On bare sockets, so that the load takes little of the machine. A sender that is held up counts as a delay."""
        topics = [packets.binary(f"wind/{turbine}/samples".encode()) for turbine in self.turbines]
        for place, row in enumerate(self.samples[first:], first):
            rest = place.to_bytes(2) + orjson.dumps(row)
            for number, (turbine, topic, device) in enumerate(zip(self.turbines, topics, devices, strict=True)):
                due_s = self.start_ms / SECOND_MS + place + number / len(devices)
                if (early_s := due_s - time.time()) > 0.001:
                    time.sleep(early_s)
                self.sent_s[turbine, row["time"]] = min(due_s, time.time())
                device.sendall(packets.packet(_PUBLISH_AT_QOS_1, topic + rest))

    async def _watch(self, viewer: ClientConnection) -> None:
        async for text in viewer:
            message: dict[str, Any] = orjson.loads(text)
            if message["type"] == "reading":
                if sent_s := self.sent_s.get((message["turbine"], message["data"]["time"])):  # else it is history
                    self.delays.append((sent_s, time.time() - sent_s))
            elif message["type"] == "segment" and message["data"]["end"] == self.samples[600]["time"]:
                self.closed_s.append(time.time() - self.edge_s)

    def figures(self, name: str, from_s: float, to_s: float) -> tuple[object, ...]:
        delays_ms = np.array([1000 * delay_s for sent_s, delay_s in self.delays if from_s <= sent_s < to_s])
        median_ms, high_ms, most_ms = np.percentile(delays_ms, [50, 99, 100]).tolist()
        return name, len(delays_ms), median_ms, against(high_ms, 250), most_ms


def _metric(service: Service, name: str) -> float:
    lines = service.http.get(f"{service.url}/metrics").text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"windwatch_{name} "))


def main(
    turbines: int = 1000,
    viewers: int = 50,
    lead_seconds: int = typer.Option(150, min=30, max=500, help="From the start until segments close, at least."),
) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    run = Run(turbines, viewers, lead_seconds)
    with tempfile.TemporaryDirectory() as scratch:
        run.write_plans(Path(scratch) / "plans")
        with Service(Path(scratch), Path(scratch) / "plans") as service:
            sent = run.send_history(service)
            began_s, before_s = time.time(), cpu_s(service.process.pid)
            asyncio.run(run.stream(service, sent))
            cores = (cpu_s(service.process.pid) - before_s) / (time.time() - began_s)
            memory_mb = peak_mb(service.process.pid)
    periods = [
        run.figures("the 20 s before segments close", run.edge_s - 20, run.edge_s),
        run.figures(f"the {_CLOSING_S} s in which they close", run.edge_s, run.edge_s + _CLOSING_S),
        run.figures("the first 5 s of those", run.edge_s, run.edge_s + 5),
    ]
    print_table(("publish to WebSocket", "readings", "median ms", "99 % ms", "most ms"), periods)
    whole = [
        ("peak memory, MB", against(memory_mb, 500)),
        ("cores used by the service", cores),
        ("seconds until every viewer has the closed segment", max(run.closed_s)),
    ]
    print_table((f"{turbines:,} turbines, {viewers} viewers", "measured"), whole)


if __name__ == "__main__":
    typer.run(main)
