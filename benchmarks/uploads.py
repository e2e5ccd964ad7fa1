"""An upload of 1 Hz samples, and one of ten times as many; and the bytes that a row takes at rest."""

import json
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.load import as_dicts, eight_channels
from benchmarks.support import Cost, against, cpu_s, peak_mb, print_table
from ingest.simulator import Scenario, write_plan
from tests.support.command import windwatch
from tests.support.service import Service
from tests.support.simulated import write_csv

_SCENARIO = Scenario(turbine_id="t1")


def upload_cost(folder: Path, plan: Path, rows: int) -> Cost:
    """The service's, from the first byte until the results are calculated."""
    file = write_csv(plan.with_suffix(".csv"), as_dicts(eight_channels(_SCENARIO, rows)))
    with Service(folder, plan) as service:
        began_s, began_cpu_s = time.monotonic(), cpu_s(service.process.pid)
        done = windwatch("upload", "t1", file, "--url", service.url)
        assert done.returncode == 0, done.stderr
        service.calculated("t1", rows)
        return Cost(time.monotonic() - began_s, cpu_s(service.process.pid) - began_cpu_s, peak_mb(service.process.pid))


def send_as_messages(folder: Path, plan: Path, rows: int) -> None:
    with Service(folder, plan) as service:
        service.publish(
            "wind/t1/samples", *(json.dumps(each).encode() for each in as_dicts(eight_channels(_SCENARIO, rows)))
        )
        service.calculated("t1", rows)


def bytes_a_row(folder: Path, rows: int) -> tuple[float, float]:
    """Of the raw rows' pages with their index, and of every page in use. The journal's freed pages are used again."""
    with closing(sqlite3.connect(folder / "windwatch.db")) as connection:
        query = "SELECT sum(pgsize * (name LIKE 'blocks%')), sum(pgsize) FROM dbstat"
        raw, everything = connection.execute(query).fetchone()
    return raw / rows, everything / rows


def main(hours: Annotated[int, typer.Option(min=1, help="In the smaller file.")] = 72) -> None:
    rows = hours * 3600
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plan = write_plan(_SCENARIO, folder)
        small, large = upload_cost(folder / "small", plan, rows), upload_cost(folder / "large", plan, 10 * rows)
        send_as_messages(folder / "messages", plan, rows)
        sizes = {
            "an upload": bytes_a_row(folder / "large", 10 * rows),
            "messages": bytes_a_row(folder / "messages", rows),
        }
    growth = against(large.wall_s / small.wall_s, 10), against(large.cpu_s / small.cpu_s, 10)
    print_table(
        ["rows uploaded", "seconds", "CPU seconds", "peak MB"],
        [[rows, *small], [10 * rows, *large], ["ratio", *growth, large.peak_mb / small.peak_mb]],
    )
    print_table(
        ["8 channels, from", "bytes a raw row", "with all that is derived"],
        [[way, against(raw, 30), everything] for way, (raw, everything) in sizes.items()],
    )


if __name__ == "__main__":
    typer.run(main)
