"""A real `windwatch serve` on free loopback ports.

with Service(tmp_path, write_plan(tmp_path, "t1")) as service:
    service.publish("wind/t1/samples", row, [row, row], b"raw bytes")
    assert service.calculated("t1", rows=3)["ter"] is None
"""

import json
from contextlib import suppress

import httpx
from websockets.sync.client import connect

from ingest.mqtt.publisher import publish_all
from tests.support.command import start
from tests.support.ports import free_port
from tests.support.process import Server
from tests.support.waiting import eventually


def write_plan(folder, turbine_id, more=""):
    """The smallest plan. `more` follows the id: further keys of [turbine], then other tables."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{turbine_id}.toml"
    draft = path.with_suffix(".draft")
    draft.write_text(f'[turbine]\nid = "{turbine_id}"\n{more}\n')
    return draft.replace(path)  # a running service never sees half a file


class Service(Server):
    """`arguments` are plans and options of `serve`; `variables` go into its environment.

    `start` returns once health is 200; with `healthy=False`, once it answers at all.
    `fresh=True` starts a new interpreter in place of a fork.
    """

    def __init__(self, folder, *arguments, db=None, broker=None, token=None, healthy=True, **variables):
        super().__init__(folder)
        self.mqtt_port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.mqtt_url = broker or f"mqtt://127.0.0.1:{self.mqtt_port}"
        self.db = db or f"sqlite:///{folder / 'windwatch.db'}"
        self.arguments = [*arguments, "--port", self.port, "--mqtt-port", self.mqtt_port, "--db", self.db]
        self.arguments += [*(["--broker", broker] if broker else []), *(["--token", token] if token else [])]
        self.variables = variables
        self.healthy = healthy
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(
            base_url=f"{self.url}/api/v1",
            headers=self.headers,
            timeout=120,
            trust_env=False,
            verify=False,  # plain HTTP: it saves loading the system's certificates
            limits=httpx.Limits(max_keepalive_connections=0),  # a kept connection may be closed just as it is used
        )

    def start(self):
        self.process = start(
            "serve", *self.arguments, stdout=self.log, stderr=self.log, cwd=self.folder, **self.variables
        )
        try:
            eventually(lambda: self.process.poll() is not None or self.ready())
            assert self.process.poll() is None, "it has ended"
        except AssertionError as error:
            self.kill()
            raise AssertionError(f"The service did not start:\n{self.log.read_text()}") from error
        return self

    def ready(self):
        with suppress(httpx.TransportError):
            return self.http.get("/health").status_code == 200 or not self.healthy
        return False

    def restart(self):
        self.stop()
        return self.start()

    def publish(self, topic, *payloads):
        """One message for each payload (bytes, or anything that JSON can hold). It waits for their acknowledgement."""
        encoded = (each if isinstance(each, bytes) else json.dumps(each).encode() for each in payloads)
        publish_all(self.mqtt_url, [(topic, each) for each in encoded])

    def get(self, path, **query):
        """The JSON of a route under /api/v1, which must answer 200."""
        return _json(self.http.get(path, params=query or None))

    def post(self, path, body=None):
        return _json(self.http.post(path, json=body))

    def status(self, turbine_id):
        return self.get(f"/turbines/{turbine_id}/status")

    def calculated(self, turbine_id, rows=None):
        """Wait until `rows` rows are stored and the calculation has caught up, and give the results.

        Through a broker, always name `rows`: its acknowledgement does not mean that the service has them.
        """

        def caught_up():
            status = self.status(turbine_id)
            assert rows in (None, status["ingest"]["rows"]), status["ingest"]
            assert status["calculation"]["caught_up"], status["calculation"]
            return True

        def results():
            """A status counts rows that came while it was made, so the results must say for themselves."""
            answer = self.http.get(f"/turbines/{turbine_id}/results")
            found = _json(answer)
            assert answer.headers["Windwatch-Caught-Up"] == "true"
            return found

        eventually(caught_up, timeout_s=180)
        return eventually(results)

    def live(self, turbine_id):
        """A WebSocket client, as a context manager. See `receive`."""
        url = f"ws://127.0.0.1:{self.port}/api/v1/live?turbine={turbine_id}"
        return connect(url, additional_headers=self.headers, open_timeout=120, proxy=None, max_queue=None)


def receive(socket, kind, wanted=lambda data: True):
    """The data of the next live message of that type that is `wanted`."""
    for _ in range(100_000):
        message = json.loads(socket.recv(timeout=120))
        if message["type"] == kind and wanted(message["data"]):
            return message["data"]
    raise AssertionError(f"no such {kind} came")


def _json(response):
    assert response.is_success, f"{response.status_code} {response.text}"
    return response.json()
