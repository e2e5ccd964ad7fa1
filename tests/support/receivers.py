"""Real receivers of notices on loopback ports: a web server and a mail server."""

import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from aiosmtpd.controller import Controller

from tests.support.ports import free_port


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    body: bytes
    status: int


class WebReceiver:
    """It answers with `status` and `headers`. While `gate` is cleared, it takes requests but holds its answers back."""

    def __init__(self, status=200):
        self.status, self.requests, self.gate = status, [], threading.Event()
        self.headers = {}
        self.gate.set()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body, status = self.rfile.read(int(self.headers.get("content-length", 0))), receiver.status
                headers = {name.lower(): value for name, value in self.headers.items()}
                receiver.requests.append(Request(self.command, self.path, headers, body, status))
                receiver.gate.wait()
                self.send_response(status)
                for name, value in receiver.headers.items():
                    self.send_header(name, value)
                self.end_headers()

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # a killed sender leaves a broken pipe
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def notices(self, turbine=None):
        """The JSON of those that it accepted."""
        taken = [json.loads(each.body) for each in self.requests if each.method == "POST" and each.status == 200]
        return [each for each in taken if turbine is None or each["alert"]["turbine"] == turbine]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.gate.set()
        self._server.shutdown()
        self._server.server_close()


class MailReceiver:
    """It refuses the addresses in `unknown`. `options` are those of aiosmtpd's Controller."""

    def __init__(self, unknown=(), **options):
        self.messages, self.unknown, self.port = [], unknown, free_port()
        self.url = f"smtp://127.0.0.1:{self.port}"
        self._controller = Controller(self, "127.0.0.1", self.port, server_hostname="test", ready_timeout=90, **options)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.unknown:
            return "550 No such mailbox"
        if address.startswith("greylisted"):
            return "450 Try again later"
        self.greeting = session.host_name
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()
