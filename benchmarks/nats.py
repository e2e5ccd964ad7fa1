"""A NATS JetStream cluster that speaks MQTT, on loopback."""

import shutil
from pathlib import Path

from tests.support.ports import free_port
from tests.support.process import Server

_CONFIGURATION = """\
server_name: node-{number}
listen: 127.0.0.1:{client_port}
jetstream {{ store_dir: "{folder}/store", max_memory_store: 256MB, max_file_store: 2GB }}
cluster {{ name: wind, listen: 127.0.0.1:{route_port}, routes: [{routes}] }}
mqtt {{ listen: 127.0.0.1:{port}, stream_replicas: 3, ack_wait: "5s" }}
"""


class Node(Server):
    def __init__(self, folder: Path, program: str, number: int, route_ports: list[int]) -> None:
        super().__init__(folder)
        self.url, self._program = f"mqtt://127.0.0.1:{self.port}", program
        routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in route_ports)
        ports = {"port": self.port, "client_port": free_port(), "route_port": route_ports[number]}
        (folder / "nats.conf").write_text(_CONFIGURATION.format(number=number, folder=folder, routes=routes, **ports))

    def command(self) -> list[str]:
        return [self._program, "--config", "nats.conf"]


def cluster(folder: Path, program: str) -> list[Node]:
    """Three nodes, not yet started."""
    found = shutil.which(program) or shutil.which(program, path="/usr/sbin")
    if found is None:
        raise SystemExit("This needs nats-server: apt install nats-server, or give its path with --nats-server.")
    route_ports = [free_port() for _ in range(3)]
    return [Node(folder / f"node-{number}", str(Path(found).resolve()), number, route_ports) for number in range(3)]
