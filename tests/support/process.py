"""A server that a test starts, stops, kills and starts again on the same loopback port."""

import signal
import socket
import subprocess

from tests.support.ports import free_port
from tests.support.waiting import eventually


class Server:
    """Subclasses give `command()`. The process's output goes to `log`."""

    stop_signal = signal.SIGTERM
    user = None

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.log = folder / "log"
        self.port = free_port()
        self.process = None

    def ready(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log, cwd=self.folder, user=self.user)
        eventually(lambda: self.process.poll() is not None or self.ready())
        assert self.process.poll() is None, self.log.read_text()
        return self

    def stop(self, with_signal=None):
        if self.process:
            self.process.send_signal(with_signal or self.stop_signal)
            self.process.wait(120)
            self.process = None

    def kill(self):
        self.stop(signal.SIGKILL)

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.stop()
