"""Peak memory and CPU time of every operation for three shapes of logger, and another turbine's wait meanwhile.

fast: a day of 8 channels at 50 Hz. wide: a day of 200 channels at 1 Hz. sparse: an hour of 200 signals at 1 Hz, each
value in a message with its own stamp. The plan reads every channel. One service does all of a shape's operations, and
its peak is reset before each.
"""

import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from multiprocessing import Pipe, Process
from multiprocessing.connection import Connection
from pathlib import Path
from select import select
from typing import Annotated, Any

import numpy as np
import orjson
import typer

from benchmarks.load import connect_device, send_load
from benchmarks.support import Cost, cost_of, cpu_s, peak_mb, print_table
from ingest import simulator
from ingest.mqtt.packets import PUBLISH, binary, packet
from stream_calc.channels import CHANNELS
from stream_calc.rows import Rows
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, to_iso
from tests.support.command import command_line, environment
from tests.support.service import Service, write_plan

_SCENARIO = simulator.Scenario(turbine_id="t1")
_SIGNALS = 200
_FILE_BYTES = 1_800_000_000  # an upload may have 2 GB
_MOST_MB, _LONGEST_WAIT_S = 500, 0.25
_OTHERS_STEP_S = 0.05
_TURBINE = "/turbines/t1"


class Shape(StrEnum):
    fast = "fast"
    wide = "wide"
    sparse = "sparse"


class Logger:
    """The rows of one shape, as files and as messages. Stamps have no zone, so that the plan's zone moves them."""

    def __init__(self, shape: Shape, length: float) -> None:
        self.shape, self.step_ms = shape, 20 if shape == Shape.fast else SECOND_MS
        self.end_ms = _SCENARIO.start_ms + round(length * (HOUR_MS if shape == Shape.sparse else DAY_MS))
        self.names = list(self._samples(_SCENARIO.start_ms, _SCENARIO.start_ms + SECOND_MS).fields)

    def _samples(self, from_ms: int, to_ms: int) -> Rows:
        rows = simulator.samples(_SCENARIO, from_ms, to_ms, self.step_ms)
        fields = dict(list(rows.fields.items())[:8])
        extra = 0 if self.shape == Shape.fast else _SIGNALS - len(fields)
        noise = np.random.default_rng(from_ms).normal(50, 2, (extra, len(rows))).round(2)
        return Rows(rows.source, rows.time_ms, fields | {f"signal_{n}": each for n, each in enumerate(noise)})

    def _tables(self) -> Iterator[tuple[list[str], Any]]:
        """Stamps and rows of values, ten minutes at a time. A sparse logger has a stamp for each value."""
        for from_ms in range(_SCENARIO.start_ms, self.end_ms, 10 * MINUTE_MS):
            rows = self._samples(from_ms, min(from_ms + 10 * MINUTE_MS, self.end_ms))
            offsets_ms = np.arange(0, SECOND_MS, SECOND_MS // _SIGNALS) if self.shape == Shape.sparse else 0
            stamps = (rows.time_ms[:, None] + offsets_ms).ravel().astype("datetime64[ms]").astype(str).tolist()
            yield stamps, np.column_stack(list(rows.fields.values()))

    def _lines(self) -> Iterator[str]:
        for stamps, table in self._tables():
            text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY).decode()[2:-2]
            cells = text.split("],[")
            if self.shape == Shape.sparse:
                values = enumerate(",".join(cells).split(","))
                cells = ["," * (n % _SIGNALS) + each + "," * (_SIGNALS - 1 - n % _SIGNALS) for n, each in values]
            yield "".join(f"{stamp},{each}\n" for stamp, each in zip(stamps, cells, strict=True))

    def write_files(self, folder: Path) -> list[Path]:
        paths: list[Path] = []
        for text in self._lines():
            if not paths or paths[-1].stat().st_size > _FILE_BYTES:
                paths.append(folder / f"rows-{len(paths)}.csv")
                paths[-1].write_text(",".join(["time", *self.names]) + "\n")
            with paths[-1].open("a") as file:
                file.write(text)
        return paths

    def payloads(self) -> Iterator[list[bytes]]:
        """A message for each value of a sparse logger, and for each second of another."""
        for stamps, table in self._tables():
            if self.shape == Shape.sparse:
                values = enumerate(zip(stamps, table.ravel().tolist(), strict=True))
                yield [orjson.dumps({"time": stamp, self.names[n % _SIGNALS]: each}) for n, (stamp, each) in values]
            else:
                names, size = ["time", *self.names], SECOND_MS // self.step_ms
                rows = [dict(zip(names, [a, *b], strict=True)) for a, b in zip(stamps, table.tolist(), strict=True)]
                yield [orjson.dumps(rows[at : at + size]) for at in range(0, len(rows), size)]

    def write_plan(self, folder: Path) -> Path:
        tables = f'[[sources]]\nname = "samples"\nsample_seconds = {self.step_ms / 1000}\ntime_zone = "UTC+00:00"\n'
        tables += '[[instruments]]\nchannel = "wind_speed_1_mps"\nslope = 1.0\n'
        tables += "".join(f'[[channels]]\nname = "{name}"\n' for name in self.names if name not in CHANNELS)
        return simulator.write_plan(_SCENARIO, folder, tables)


class Subject:
    """A service with the logger's turbine, and the operations on it."""

    def __init__(self, folder: Path, logger: Logger) -> None:
        self.folder, self.logger, self.plan = folder, logger, logger.write_plan(folder)
        self.service = Service(folder / "service", self.plan, write_plan(folder, "other"))
        self.service.http.timeout = None
        self._files: list[Path] = []
        self._imports: list[int] = []

    @property
    def files(self) -> list[Path]:
        self._files = self._files or self.logger.write_files(self.folder)
        return self._files

    def intake(self) -> None:
        for payloads in self.logger.payloads():
            send_load(self.service.mqtt_port, [("wind/t1/samples", each) for each in payloads], None)
        self._wait()

    def upload(self) -> None:
        for path in self.files:
            self._store(path)

    def preview(self) -> None:
        self._send(self.files[0], preview=True, **({"replaces": self._imports[0]} if self._imports else {}))

    def replace(self) -> None:
        self._store(self.files[0], replaces=self._imports.pop(0))

    def withdraw(self) -> None:
        self.service.post(f"{_TURBINE}/imports/{self._imports[-1]}/withdraw")
        self._wait_for_import(self._imports.pop(), "withdrawn")

    def sector(self) -> None:
        self._edit("[[20, 110]]", "[[20, 120]]")

    def calibration(self) -> None:
        self._edit("slope = 1.0\n", "slope = 1.01\n")

    def recount(self) -> None:
        self._edit('name = "samples"\n', 'name = "samples"\nstamp = "end"\n')

    def reread(self) -> None:
        self._edit("UTC+00:00", "UTC+01:00")

    def commissioning(self) -> None:
        self.service.get(f"{_TURBINE}/commissioning")

    def charts(self) -> None:
        period = {"from": to_iso(_SCENARIO.start_ms), "to": to_iso(_SCENARIO.start_ms + 6 * HOUR_MS)}
        for query in ({}, period):
            self.service.get(f"{_TURBINE}/charts/series", channel=self.logger.names, **query)

    def segment(self) -> None:
        self.service.get(f"{_TURBINE}/segments/{to_iso(_SCENARIO.start_ms)}")

    def gaps(self) -> None:
        self.service.get(f"{_TURBINE}/gaps")

    def conflicts(self) -> None:
        """It first sends a row that contradicts the first one."""
        self.service.publish("wind/t1/samples", {"time": to_iso(_SCENARIO.start_ms), "wind_speed_1_mps": 33})
        assert self.service.get(f"{_TURBINE}/conflicts")["total"]

    def export(self) -> None:
        for name in ("readings.csv", "segments.csv", "tables.xlsx", "report"):
            self._download(name).unlink()

    def issue(self) -> None:
        self.service.post(f"{_TURBINE}/issued", {"author": "Benchmark"})
        self._download("issued/1/bundle")

    def commands(self) -> dict[str, Callable[[], list[Any]]]:
        """The operations that run in a process of their own."""
        return {
            "analyse": lambda: ["analyse", self.plan, *self.files],
            "verify": lambda: ["verify", self.folder / "bundle"],
            "backup": lambda: ["backup", self.folder / "backup", "--db", self.service.db],
            "restore": lambda: ["restore", self.folder / "backup", "--db", f"sqlite:///{self.folder / 'restored'}"],
        }

    def _send(self, path: Path, **query: Any) -> Any:
        with path.open("rb") as file:
            return self.service.http.post(f"{_TURBINE}/imports", params=query, content=file).raise_for_status().json()

    def _store(self, path: Path, **query: Any) -> None:
        self._imports.append(self._send(path, **query)["id"])
        self._wait_for_import(self._imports[-1], "done")

    def _download(self, route: str) -> Path:
        path = self.folder / Path(route).name
        with self.service.http.stream("GET", f"{_TURBINE}/{route}") as answer, path.open("wb") as file:
            file.writelines(answer.raise_for_status().iter_bytes())
        return path

    def _edit(self, old: str, new: str) -> None:
        version, text = self.service.status("t1")["plan"]["version"], self.plan.read_text()
        assert old in text
        self.plan.write_text(text.replace(old, new))
        while self.service.get(f"{_TURBINE}/plan")["version"] == version:
            time.sleep(0.5)
        self._wait()

    def _wait_for_import(self, number: int, state: str) -> None:
        while (found := self.service.get(f"{_TURBINE}/imports/{number}"))["state"] != state:
            assert not found["problem"], found["problem"]
            time.sleep(0.5)
        self._wait()

    def _wait(self) -> None:
        """Each status waits a few seconds for the calculation."""
        while (answer := self.service.http.get(f"{_TURBINE}/status")).status_code == 503 or not (
            calculation := answer.raise_for_status().json()["calculation"]
        )["caught_up"]:
            assert answer.is_error or not calculation["problem"], calculation["problem"]
            time.sleep(0.5)


OPERATIONS = (
    *("analyse", "load", "sector", "calibration", "recount", "commissioning", "charts", "segment", "gaps", "conflicts"),
    *("export", "issue", "verify", "backup", "restore", "preview", "replace", "withdraw", "reread"),
)
"""In the order in which they run. `load` is the upload or the intake, and is followed by the calculation."""
_NEEDS = {"verify": "issue", "restore": "backup"}


def _send_until_told(port: int, parent: Connection) -> None:
    """Send 20 messages a second, whether or not the earlier ones are acknowledged, and report each one's wait."""
    sent_s: list[float] = []
    waits_s: list[float] = []
    with connect_device(port, "other") as device:
        while len(waits_s) < len(sent_s) or not (sent_s and parent.poll()):
            if not sent_s or (time.monotonic() >= sent_s[-1] + _OTHERS_STEP_S and not parent.poll()):
                payload = orjson.dumps({"time": time.time_ns() // 10**6, "power_kw": 5})
                packet_id = (len(sent_s) % 65_535 + 1).to_bytes(2)
                device.sendall(packet(PUBLISH | 0x02, binary(b"wind/other/samples") + packet_id + payload))
                sent_s.append(time.monotonic())
            if select([device], [], [], _OTHERS_STEP_S / 5)[0]:
                assert device.recv(4, socket.MSG_WAITALL), "the service closed the connection"
                waits_s.append(time.monotonic() - sent_s[len(waits_s)])
    parent.send(waits_s)


@contextmanager
def other_turbine(port: int) -> Iterator[list[float]]:
    """The list is filled on leaving. The sender is a process, so that the work of this one does not delay it."""
    waits_s: list[float] = []
    ours, theirs = Pipe()
    sender = Process(target=_send_until_told, args=(port, theirs), daemon=True)
    sender.start()
    theirs.close()
    yield waits_s
    ours.send("stop")
    waits_s += ours.recv()
    sender.join()


def measure(subject: Subject, name: str) -> tuple[Cost, float]:
    """The cost of an operation, and the time within which 99 % of the other turbine's messages are acknowledged."""
    pid, command = subject.service.process.pid, subject.commands().get(name)
    if name in ("analyse", "upload", "preview"):
        _ = subject.files  # writing them is no part of the operation
    Path(f"/proc/{pid}/clear_refs").write_text("5")  # the peak becomes the present size
    with other_turbine(subject.service.mqtt_port) as waits_s:
        if command:
            cost = cost_of(command_line(*command()), environment())
        else:
            began_s, began_cpu_s = time.monotonic(), cpu_s(pid)
            getattr(subject, name)()
            cost = Cost(time.monotonic() - began_s, cpu_s(pid) - began_cpu_s, peak_mb(pid))
    return cost, float(np.quantile(waits_s, 0.99))


def steps_for(wanted: list[str], by_messages: bool) -> Iterator[str]:
    """The wanted operations, after those that they need."""
    names = {*wanted, *(_NEEDS[each] for each in wanted if each in _NEEDS)}
    for name in OPERATIONS:
        if name == "load" and names != {"analyse"}:
            yield "intake" if by_messages else "upload"
        if name == "replace" and by_messages and names & {"replace", "withdraw"}:
            yield "upload"
        if name in names and name != "load" and (name != "reread" or by_messages):
            yield name


def main(
    shape: Annotated[list[Shape] | None, typer.Option(help="By default, all three.")] = None,
    length: Annotated[float, typer.Option(min=0, help="As a multiple of the shape's day or hour.")] = 1,
    operation: Annotated[list[str] | None, typer.Option(help=f"By default, all: {', '.join(OPERATIONS)}.")] = None,
    messages: Annotated[bool, typer.Option(help="Load a dense shape from messages too, which allows reread.")] = False,
) -> None:
    if unknown := set(operation or ()) - set(OPERATIONS):
        raise typer.BadParameter(f"there is no operation {unknown.pop()}")
    table = []
    for each in shape or Shape:
        with tempfile.TemporaryDirectory() as folder:
            subject = Subject(Path(folder), Logger(each, length))
            with subject.service:
                for name in steps_for(operation or list(OPERATIONS), messages or each == Shape.sparse):
                    cost, wait_s = measure(subject, name)
                    is_met = cost.peak_mb <= _MOST_MB and wait_s <= _LONGEST_WAIT_S
                    table.append([each, name, *cost, wait_s, "" if is_met else "MISSES"])
                    typer.echo(f"{each} {name}: {cost.cpu_s:.1f} s, {cost.peak_mb:.0f} MB, {wait_s:.2f} s", err=True)
    target = f"{_MOST_MB} MB, {_LONGEST_WAIT_S} s"
    print_table(["shape", "operation", "seconds", "CPU seconds", "peak MB", "99 % acknowledged, s", target], table)


if __name__ == "__main__":
    typer.run(main)
