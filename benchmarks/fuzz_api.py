"""Runs schemathesis on every route of a real service that holds a few days of data. It exits with 1 on a finding."""

import subprocess
import sys
import tempfile
from pathlib import Path

import typer

from ingest.simulator import CupFault
from tests.support.command import environment
from tests.support.service import Service
from tests.support.simulated import simulated_plan, simulated_records, write_csv

_CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
_CONFIGURATION = """\
[parameters]
"path.id" = "t1"
"path.number" = 1
"path.entry" = "{entry}"
"query.turbine" = "t1"
"body.turbine" = "t1"

[phases.fuzzing.extra-data-sources]
responses = false  # they hold the time of day, so a seed would not repeat
"""


def findings(folder: Path, examples: int, seed: int, phases: str) -> str:
    """Empty if every answer was one that the API describes, and the service logged no fault."""
    records = simulated_records(2, faults=(CupFault(1.5),))
    with Service(folder, simulated_plan(folder, "t1")) as service:
        service.publish("wind/t1/segments", records[:200])
        upload = write_csv(folder / "rest.csv", records[200:]).read_bytes()
        service.http.post("/turbines/t1/imports?source=segments", content=upload).raise_for_status()
        period = {"from": records[10]["time"], "to": records[20]["time"]}
        entry = service.post("/turbines/t1/logbook", period | {"reason": "A mast visit", "author": "Operator"})
        (folder / "schemathesis.toml").write_text(_CONFIGURATION.format(entry=entry["id"]))
        service.calculated("t1", rows=len(records))
        document = f"{service.url}/openapi.json"
        service.http.get(document).raise_for_status()  # building it can take longer than schemathesis waits
        command = [sys.executable, "-m", "schemathesis.cli", "run", document, "--no-color"]
        command += ["--checks", _CHECKS, "--phases", phases, "--max-examples", str(examples), "--seed", str(seed)]
        command += ["--generation-database", "none", "--suppress-health-check", "all", "--request-timeout", "120"]
        variables = environment(NO_PROXY="127.0.0.1", PYTHONHASHSEED="0")
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
        service.calculated("t1")
    log = service.log.read_text()
    return (done.stdout + done.stderr if done.returncode else "") + (log if "Traceback" in log else "")


def main(examples: int = typer.Option(200, help="For each route."), seed: int = 1) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        found = findings(Path(scratch), examples, seed, "coverage,fuzzing")
    print(found or "No findings.")
    raise typer.Exit(bool(found))


if __name__ == "__main__":
    typer.run(main)
