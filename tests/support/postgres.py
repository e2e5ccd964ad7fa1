"""A real PostgreSQL on a free loopback port."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

from tests.support.needs import program
from tests.support.process import Server


class Postgres(Server):
    """`stop` is a fast shutdown and `kill` a crash. Unless `durable`, commits are not synced to the disk."""

    stop_signal = signal.SIGINT

    def __init__(self, durable=False):
        initdb = program("initdb", "postgresql")
        super().__init__(Path(tempfile.mkdtemp(prefix="windwatch-postgres-")))
        self._durable = durable
        self._numbers = itertools.count(1)
        if os.geteuid() == 0:  # it refuses to run as root
            self.user = "nobody"
            shutil.chown(self.folder, self.user)
        subprocess.run(
            [initdb, "--no-sync", "--auth=trust", "--username=windwatch", "--encoding=UTF8", "--locale=C", "data"],
            cwd=self.folder,
            user=self.user,
            check=True,
            stdout=subprocess.DEVNULL,
        )

    def command(self):
        settings = {
            "listen_addresses": "127.0.0.1",
            "port": self.port,
            "unix_socket_directories": "",
            "dynamic_shared_memory_type": "mmap",
            "fsync": "on" if self._durable else "off",
        }
        return [
            program("postgres", "postgresql"),
            "-D",
            "data",
            *(f"--{key}={value}" for key, value in settings.items()),
        ]

    def connect(self, database="postgres"):
        return psycopg.connect(host="127.0.0.1", port=self.port, user="windwatch", dbname=database, autocommit=True)

    def ready(self):
        try:
            self.connect().close()
        except psycopg.OperationalError:
            return False
        return True

    def kill(self):
        self.stop(signal.SIGQUIT)  # SIGKILL would leave its children running

    def new_database(self):
        """The URL of an empty database."""
        name = f"test_{next(self._numbers)}"
        with self.connect() as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"postgresql+psycopg://windwatch@127.0.0.1:{self.port}/{name}"

    def __exit__(self, *error):
        self.stop()
        shutil.rmtree(self.folder)


@pytest.fixture(scope="session")
def postgres():
    """Shared by many tests. One that stops or kills the server makes its own: `with Postgres() as server`."""
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'windwatch.db'}"
    return request.getfixturevalue("postgres").new_database()
