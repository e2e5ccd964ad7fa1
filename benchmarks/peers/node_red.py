"""A Node-RED flow that parses the JSON and keeps ten-minute statistics in memory."""

import json
import subprocess
from collections.abc import Sequence
from pathlib import Path

_STATISTICS = """
if (msg.retain) { console.log("subscribed"); return null; }
const state = context.get("state"), row = msg.payload, start = Math.floor(Date.parse(row.time) / 600000);
let segment = state.open[msg.topic], closed = null;
if (!segment || segment.start !== start) {
    closed = segment && { topic: msg.topic, payload: segment };
    segment = state.open[msg.topic] = { start, channels: {} };
}
for (const name in row) {
    if (name === "time") continue;
    const value = row[name], sums = segment.channels[name] ??= { n: 0, sum: 0, squares: 0, min: value, max: value };
    sums.n++; sums.sum += value; sums.squares += value * value;
    if (value < sums.min) sums.min = value;
    if (value > sums.max) sums.max = value;
}
if (state.announced.includes(++state.count)) console.log(`counted ${state.count}.`);
return closed;
"""


def install(folder: Path) -> Path:
    """The program, fetched with npm unless it is in `folder` already."""
    program = folder / "node_modules/node-red/red.js"
    if not program.exists():
        subprocess.run(["npm", "install", "--silent", "--prefix", folder, "node-red@4"], check=True)
    return program


def command(program: Path, folder: Path, port: int, announced: Sequence[int]) -> list[str]:
    state = json.dumps({"open": {}, "count": 0, "announced": announced})
    source = {"topic": "wind/+/samples", "qos": "1", "datatype": "json", "broker": "broker", "wires": [["sums"]]}
    flow = [
        {"id": "tab", "type": "tab"},
        {"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": port},
        {"id": "in", "z": "tab", "type": "mqtt in", **source},
        {"id": "sums", "z": "tab", "type": "function", "func": _STATISTICS, "outputs": 1, "wires": [[]]}
        | {"initialize": f'context.set("state", {state});'},
    ]
    settings = {"httpAdminRoot": False, "httpNodeRoot": False, "telemetry": {"enabled": False}}  # no socket of its own
    (folder / "flows.json").write_text(json.dumps(flow))
    (folder / "settings.js").write_text(f"module.exports = {json.dumps(settings)};")
    return ["node", str(program), "--userDir", str(folder), "--settings", str(folder / "settings.js"), "flows.json"]
