"""Issuing a test of 1 Hz samples: its CPU time against uploading them, and how much the database grows."""

import sqlite3
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.load import eight_channels
from benchmarks.support import Cost, against, cost_of, cpu_s, peak_mb, print_table
from ingest.simulator import Scenario, write_plan
from service.report.readings_csv import to_csv
from tests.support.command import command_line, environment, windwatch
from tests.support.service import Service

_SCENARIO = Scenario(turbine_id="t1")
_TURBINE = "/turbines/t1"


def write_samples(path: Path, rows: int) -> Path:
    with path.open("w") as file:
        for number, hour in enumerate(eight_channels(_SCENARIO, rows)):
            file.write("".join(list(to_csv(hour))[bool(number) :]).replace('"', ""))
    return path


def cost_in(service: Service, work: Callable[[], object]) -> Cost:
    pid = service.process.pid
    Path(f"/proc/{pid}/clear_refs").write_text("5")  # the peak becomes the present size
    began_s, began_cpu_s = time.monotonic(), cpu_s(pid)
    work()
    return Cost(time.monotonic() - began_s, cpu_s(pid) - began_cpu_s, peak_mb(pid))


def used_mb(database: Path) -> float:
    """Without free pages, which would hide growth."""
    with closing(sqlite3.connect(database)) as connection:
        return float(connection.execute("SELECT sum(pgsize) / 1e6 FROM dbstat").fetchone()[0])


def main(days: Annotated[int, typer.Option(min=1)] = 40) -> None:
    rows = days * 86_400
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        file, bundle = write_samples(folder / "rows.csv", rows), folder / "bundle"
        with Service(folder, write_plan(_SCENARIO, folder)) as service:
            service.http.timeout = None

            def upload() -> None:
                windwatch("upload", "t1", file, "--url", service.url).check_returncode()
                service.calculated("t1", rows)

            def download(route: str, path: Path) -> None:
                with service.http.stream("GET", f"{_TURBINE}/{route}") as answer, path.open("wb") as saved:
                    saved.writelines(answer.raise_for_status().iter_bytes())

            costs = {"upload": cost_in(service, upload)}
            before_mb = used_mb(folder / "windwatch.db")
            costs["issue"] = cost_in(service, lambda: service.post(f"{_TURBINE}/issued", {"author": "Benchmark"}))
            after_mb = used_mb(folder / "windwatch.db")
            costs["download the bundle"] = cost_in(service, lambda: download("issued/1/bundle", bundle))
            for route in ("readings.csv", "segments.csv", "tables.xlsx"):
                costs[route] = cost_in(service, lambda route=route: download(route, file))
        costs["verify"], bundle_mb = cost_of(command_line("verify", bundle), environment()), bundle.stat().st_size / 1e6
    print_table([f"{days} days", "seconds", "CPU seconds", "peak MB"], [[name, *each] for name, each in costs.items()])
    ratio, growth = against(costs["issue"].cpu_s / costs["upload"].cpu_s, 1), against(after_mb / before_mb - 1, 0.5)
    print_table(
        ["CPU, against the upload", "database, MB", "after issuing", "growth", "bundle, MB"],
        [[ratio, before_mb, after_mb, growth, bundle_mb]],
    )


if __name__ == "__main__":
    typer.run(main)
