"""What a message, a status query and a restart cost with a long history, against two days. All in CPU time.

The history is ten-minute records and a last day of samples at 1 Hz; with --all-samples it is at 1 Hz throughout.
Both services run side by side and take turns, so that they meet the same machine.
"""

import statistics
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import orjson
import typer

from benchmarks.support import against, cpu_s, print_table
from ingest import simulator
from ingest.plans import load_plan
from service.storage.database import Database
from service.storage.imports import import_rows
from stream_calc.times import DAY_MS, MINUTE_MS, to_iso
from tests.support.service import Service
from tests.support.simulated import as_messages, simulated_plan
from tests.support.waiting import eventually

_SCENARIO = simulator.Scenario(start_ms=1_672_531_200_000, stops_a_month=2, loss_percent_a_year=1)  # from 2023
_END_MS = _SCENARIO.start_ms + 745 * DAY_MS
_SEGMENT_MS = 10 * MINUTE_MS
_QUERIES = 10


def _service_with_history(folder: Path, days: int, all_samples: bool) -> Service:
    path = simulated_plan(folder, "t1")
    service, plan = Service(folder, path), load_plan(path)
    start_ms = _END_MS - days * DAY_MS
    sampled_ms = start_ms if all_samples else _END_MS - DAY_MS
    with Database.open(service.db) as store:
        if sampled_ms > start_ms:
            import_rows(store, plan, "segments", "records", [simulator.records(_SCENARIO, start_ms, sampled_ms)])
        for day_ms in range(sampled_ms, _END_MS, DAY_MS):
            import_rows(store, plan, "samples", "samples", [simulator.samples(_SCENARIO, day_ms, day_ms + DAY_MS)])
    return service


class Subject:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.spent_s = {"messages": 0.0, "first status": 0.0, "status": 0.0}
        self.restarts_s: list[float] = []

    @contextmanager
    def _counting(self, name: str) -> Iterator[None]:
        before_s = cpu_s(self.service.process.pid)
        yield
        self.spent_s[name] += cpu_s(self.service.process.pid) - before_s

    def take_a_segment(self, start_ms: int, payloads: list[bytes]) -> None:
        with self._counting("messages"):
            self.service.publish("wind/t1/samples", *payloads)
            assert self.service.get("/turbines/t1/segments", **{"from": to_iso(start_ms)})["total"] == 1
        with self._counting("first status"):
            self.service.status("t1")
        with self._counting("status"):
            for _ in range(_QUERIES):
                self.service.status("t1")

    def restart(self) -> None:
        self.service.restart()
        self.wait_until_caught_up()
        self.restarts_s.append(cpu_s(self.service.process.pid))

    def wait_until_caught_up(self) -> None:
        def caught_up() -> bool:
            answer = self.service.http.get("/turbines/t1/status")
            return bool(answer.is_success and answer.json()["calculation"]["caught_up"])

        eventually(caught_up, 3600)


def main(
    days: int = typer.Option(730, min=2, max=745, help="The long history."),
    segments: int = typer.Option(150, help="Of 600 messages each. Over 144 includes the day's summing up."),
    all_samples: bool = False,
) -> None:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as running:
        services = [
            _service_with_history(Path(scratch, name), each, all_samples) for name, each in (("a", 2), ("b", days))
        ]
        short, long = subjects = [Subject(running.enter_context(service)) for service in services]
        for subject in subjects:
            subject.wait_until_caught_up()
        for _ in range(3):
            for subject in subjects:
                subject.restart()
        for start_ms in range(_END_MS, _END_MS + segments * _SEGMENT_MS, _SEGMENT_MS):
            rows = as_messages(simulator.samples(_SCENARIO, start_ms, start_ms + _SEGMENT_MS))
            for subject in subjects:
                subject.take_a_segment(start_ms, [orjson.dumps(row) for row in rows])

    def row(name: str, cost: Callable[[Subject], float], at_most: float) -> tuple[object, ...]:
        return name, cost(short), cost(long), against(cost(long) / cost(short), at_most)

    table = [
        row(
            "a message, with its share of a closing, us", lambda each: each.spent_s["messages"] / segments / 600e-6, 1.2
        ),
        row("a status query, ms", lambda each: 1000 * each.spent_s["status"] / segments / _QUERIES, 1.5),
        row(
            "the first after a segment has closed, ms", lambda each: 1000 * each.spent_s["first status"] / segments, 1.2
        ),
        row("a restart, up to the first status, s", lambda each: statistics.median(each.restarts_s), 3),
    ]
    print_table(("CPU time of", "2 days", f"{days} days", "ratio"), table)


if __name__ == "__main__":
    typer.run(main)
