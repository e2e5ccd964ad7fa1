"""The service's CPU time for edits of a plan with 40 days of samples at 1 Hz, against that of a calibration edit.

Each edit is made and undone several times, and the median counts. ASTM E1240 leaves out single samples by direction,
so a sector edit reads the segments that have a sample in the directions that it changes; their share is printed too.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import typer

from benchmarks.load import eight_channels
from benchmarks.support import against, cpu_s, print_table
from ingest import simulator
from ingest.plans import load_plan
from service.storage.database import Database
from service.storage.imports import import_rows
from stream_calc.times import DAY_MS, MINUTE_MS, SECOND_MS
from tests.support.service import Service
from tests.support.waiting import eventually

_SCENARIO = simulator.Scenario(turbine_id="t1")
_TABLES = '[test]\ntitle = "Before"\n[rules]\nmin_run_minutes = 60\n'
_TABLES += '[[instruments]]\nchannel = "wind_speed_1_mps"\nslope = 1.0\n'
_EDITS = {
    "a calibration": ("slope = 1.0\n", "slope = 1.01\n", (0, 360)),
    "a sector's edge, by 10 degrees": ("[[20, 110]]", "[[20, 120]]", (110, 120)),
    "a new sector of 30 degrees": ("[[20, 110]]", "[[20, 110], [320, 350]]", (320, 350)),
    "the same in the prevailing wind": ("[[20, 110]]", "[[20, 110], [230, 260]]", (230, 260)),
    "a rule": ("min_run_minutes = 60", "min_run_minutes = 30", (0, 0)),
    "the title": ("Before", "After", (0, 0)),
}


def edit_s(service: Service, path: Path, text: str) -> float:
    """From writing the file until the results under it are served."""
    version, began_s = service.get("/turbines/t1/plan")["version"], cpu_s(service.process.pid)
    path.write_text(text)
    time.sleep(2)  # the file must rest for a second, and asking meanwhile would cost CPU time
    while service.status("t1")["calculation"]["plan_version"] == version:
        time.sleep(1)
    return cpu_s(service.process.pid) - began_s


def main(days: int = typer.Option(40, min=1), rounds: int = typer.Option(2, min=1)) -> None:
    seconds = days * DAY_MS // SECOND_MS
    with tempfile.TemporaryDirectory() as folder:
        path = simulator.write_plan(_SCENARIO, Path(folder), _TABLES)
        service, text = Service(Path(folder), path), path.read_text()
        with Database.open(service.db) as database:
            import_rows(database, load_plan(path), "samples", "samples", eight_channels(_SCENARIO, seconds))
        with service:
            eventually(lambda: service.http.get("/turbines/t1/status").is_success, 600)
            service.calculated("t1")
            spent_s = {
                name: statistics.median(edit_s(service, path, each) for each in [text.replace(old, new), text] * rounds)
                for name, (old, new, _) in _EDITS.items()
            }
    directions = [each.fields["wind_direction_deg"] for each in eight_channels(_SCENARIO, seconds)]
    by_segment = np.concatenate(directions).reshape(-1, 10 * MINUTE_MS // SECOND_MS)
    table = []
    for name, (_, _, (from_deg, to_deg)) in _EDITS.items():
        share = ((by_segment >= from_deg) & (by_segment < to_deg)).any(axis=1).mean()
        ratio = spent_s[name] / spent_s["a calibration"]
        table.append([name, f"{share:.0%}", spent_s[name], against(ratio, 0.2) if 0 < to_deg < 360 else ratio])
    print_table(["an edit of", "segments to read", "CPU seconds", "against a calibration"], table)


if __name__ == "__main__":
    typer.run(main)
