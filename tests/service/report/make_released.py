"""Write a release's bundle for `test_released.py`: run this file with that release installed, and name the zip file.

The data is made up: six hours of light wind, from which 0.1.0 extrapolated an AER.
"""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.request import ProxyHandler, Request, build_opener

PLAN = """
[turbine]
id = "t1"
rated_power_kw = 1000
cut_in_mps = 3
[site]
anemometers = 1
[reference]
power_curve = "curve.csv"
weibull_scale_mps = 8
weibull_shape = 2
[[sources]]
name = "records"
kind = "segments"
stamp = "start"
"""
CURVE = "wind_speed_mps,power_kw\n3,0\n13,1000\n25,1000\n"


def records():
    yield "time,wind_speed_1_mps,power_kw,air_density_kgm3\n"
    for number in range(36):
        wind_mps = 4 + number * 7 % 25 / 10
        yield f"2025-01-01T{number // 6:02}:{number % 6}0:00Z,{wind_mps:.1f},{95 * (wind_mps - 3):.1f},1.225\n"


def main(bundle):
    with TemporaryDirectory() as name, socket.socket() as web, socket.socket() as mqtt:
        folder, ports = Path(name), []
        for each in (web, mqtt):
            each.bind(("127.0.0.1", 0))
            ports.append(str(each.getsockname()[1]))
            each.close()
        for file, text in {"plan.toml": PLAN, "curve.csv": CURVE}.items():
            (folder / file).write_text(text)
        command = [sys.executable, "-m", "service", "serve", "plan.toml", "--port", ports[0], "--mqtt-port", ports[1]]

        def call(path, body=None, kind="application/json"):
            request = Request(f"http://127.0.0.1:{ports[0]}/api/v1/turbines/t1{path}", body, {"Content-Type": kind})
            return build_opener(ProxyHandler({})).open(request).read()

        with subprocess.Popen(command, cwd=folder) as service:
            try:
                time.sleep(15)
                call("/imports?name=records.csv", "".join(records()).encode(), "text/csv")
                time.sleep(5)  # the rows are stored after the answer
                call("/issued", json.dumps({"author": "Test lab"}).encode())
                Path(bundle).write_bytes(call("/issued/1/bundle"))
            finally:
                service.terminate()


if __name__ == "__main__":
    main(sys.argv[1])
