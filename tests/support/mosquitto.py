"""A real Mosquitto on a free loopback port."""

import getpass

import pytest

from tests.support.needs import program
from tests.support.process import Server


class Mosquitto(Server):
    """`settings` are more lines for its configuration. With `persistent`, sessions survive `stop` and `start`."""

    def __init__(self, folder, *settings, persistent=True, anonymous=True):
        super().__init__(folder)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        lines = [
            f"user {getpass.getuser()}",
            f"allow_anonymous {str(anonymous).lower()}",
            f"persistence {str(persistent).lower()}",
            f"persistence_location {folder}/",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            *settings,
        ]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def command(self):
        return [program("mosquitto", "mosquitto"), "-c", "mosquitto.conf"]


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker
