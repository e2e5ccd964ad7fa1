"""Runs the Node-RED recipe's flow, kills the service and then Node-RED, and counts the rows that are lost.

python -m benchmarks.node_red node_modules/node-red/red.js
"""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import typer

from tests.support.needs import ROOT
from tests.support.service import Service
from tests.support.waiting import eventually

RECIPE = ROOT / "examples/recipes/node-red"


def flow_for(mqtt_port: int) -> list[dict]:
    """The recipe's flow, with one more node that notes each row which the sensor gave."""
    nodes = {node["id"]: node for node in json.loads((RECIPE / "flow.json").read_text())}
    nodes["windwatch-server"]["port"] = mqtt_port
    nodes["windwatch-stamp"]["wires"][0].append("witness")
    witness = {"id": "witness", "type": "file", "z": "windwatch-tab", "filename": "given.jsonl", "appendNewline": True}
    return [*nodes.values(), witness | {"overwriteFile": "false", "wires": []}]


def main(red_js: Path, outage_s: float = 20) -> None:
    with tempfile.TemporaryDirectory() as name, Service(folder := Path(name), RECIPE / "plan.toml") as service:
        (folder / "flows.json").write_text(json.dumps(flow_for(service.mqtt_port)))
        (folder / "settings.js").write_text("module.exports = { httpAdminRoot: false, httpNodeRoot: false };")
        command = ["node", red_js.resolve(), "--userDir", folder, "--settings", folder / "settings.js", "flows.json"]

        def stored_rows() -> int:
            return service.status("node-red")["ingest"]["rows"]

        node_red = subprocess.Popen(command, cwd=folder)
        try:
            eventually(lambda: stored_rows() >= 3)
            service.kill()
            time.sleep(outage_s)
            node_red.kill()
            node_red.wait()
            node_red = subprocess.Popen(command, cwd=folder)
            time.sleep(outage_s)
            service.start()
            given = len((folder / "given.jsonl").read_text().splitlines())
            eventually(lambda: stored_rows() > given)
            eventually(lambda: len(list(folder.glob("windwatch-queue/*"))) <= 1)
        finally:
            node_red.kill()
        stamps = [json.loads(line)["ts"] for line in (folder / "given.jsonl").read_text().splitlines()[:given]]
        stored = service.http.get("/turbines/node-red/readings.csv").text
        lost = [each for each in stamps if time.strftime("%FT%T", time.gmtime(each // 1000)) not in stored]
        print(f"{len(stamps)} rows were given, and {len(lost)} of them are lost.")


if __name__ == "__main__":
    typer.run(main)
