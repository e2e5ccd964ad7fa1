"""Sessions on the server, and wrong secrets, with real services."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from service.access import logins
from service.access.logins import LOGIN_MS, Logins
from service.access.policy import Access, Caller
from service.clock import now_ms
from service.settings import Settings
from service.storage.backups import back_up, restore_backup
from service.storage.database import Database
from tests.support.mqtt import mosquitto_pub
from tests.support.service import Service, receive, write_plan
from tests.support.waiting import eventually

PROXY = {"Host": "localhost"}  # workers behind one name share the cookie's name


def ask(service, method, path, headers=(), **options):
    url = f"{service.url}/api/v1{path}"
    return httpx.request(
        method, url, headers=PROXY | dict(headers), trust_env=False, verify=False, timeout=60, **options
    )


def log_in(service, headers=()):
    answer = ask(service, "POST", "/session", headers, json={"token": "hunter2"})
    return {"Cookie": answer.headers["set-cookie"].partition(";")[0]}


def live(service, cookie):
    headers = {"Cookie": cookie["Cookie"].replace("windwatch=", f"windwatch{service.port}=")}
    return connect(f"ws://127.0.0.1:{service.port}/api/v1/live?turbine=t1", additional_headers=headers, proxy=None)


def test_a_log_out_at_one_worker_ends_that_session_alone_at_every_worker(tmp_path, postgres):
    def worker(name, turbine):
        folder = tmp_path / name
        return Service(folder, write_plan(folder, turbine), "--worker", name, db=db, token="hunter2")

    db = postgres.new_database()
    with worker("north", "t1") as north, worker("south", "t2") as south:
        assert north.get("/signer") == south.get("/signer")
        replaced, other = log_in(south), log_in(south)
        own = log_in(south, replaced)
        assert [ask(north, "GET", "/turbines", each).status_code for each in (replaced, own)] == [401, 200]
        assert ask(north, "GET", "/turbines", own).headers["cache-control"] == "no-store"
        with live(north, own) as ending, live(north, other) as lasting:
            receive(ending, "status")
            assert ask(south, "DELETE", "/session", own).status_code == 204
            assert [ask(north, "GET", "/turbines", each).status_code for each in (own, other)] == [401, 200]
            with pytest.raises(ConnectionClosed, match="1008"):
                receive(ending, "never")
            north.publish("wind/t1/samples", {"time": int(time.time()), "power_kw": 900})
            receive(lasting, "reading")
    assert "Traceback" not in north.log.read_text()


def test_a_session_outlasts_a_restart_but_neither_its_time_nor_a_restore(tmp_path, monkeypatch):
    def caller(url):
        with Database.open(url) as database:
            return asyncio.run(Logins(access, database).caller(cookie))

    access, url, restored = Access(Settings(token="a")), f"sqlite:///{tmp_path}/1.db", f"sqlite:///{tmp_path}/2.db"
    with Database.open(url) as database:
        cookie = Logins(access, database).start("a")
    back_up(url, tmp_path / "backup")
    restore_backup(tmp_path / "backup", restored)
    assert (caller(url), caller(restored)) == (Caller("operator"), None)
    monkeypatch.setattr(logins, "now_ms", lambda: now_ms() + LOGIN_MS)
    assert caller(url) is None


def test_right_secrets_are_let_in_while_wrong_ones_from_that_address_wait(tmp_path):
    def publish(password):
        return mosquitto_pub(service.mqtt_port, "t", "-u", "mast", "-P", password, "-m", "1", check=False).returncode

    def guess(number):
        if number % 2:
            return ask(service, "POST", "/session", json={"token": "guessed"}).status_code
        return ask(service, "GET", "/turbines", {"Authorization": "Bearer guessed"}).status_code

    service = Service(tmp_path, write_plan(tmp_path, "t1"), "--mqtt-password", "hunter3", token="hunter2")
    with service, ThreadPoolExecutor(14) as guessers:
        began_s = time.monotonic()
        tokens = [guessers.submit(guess, number) for number in range(6)]
        passwords = [guessers.submit(publish, "guessed") for _ in range(6)]
        eventually(lambda: service.log.read_text().count("came from 127.0.0.1 (6 so far)") == 2)
        assert (ask(service, "GET", "/turbines", log_in(service)).status_code, publish("hunter3")) == (200, 0)
        assert [each.result() for each in tokens + passwords] == [401] * 6 + [4] * 6
        assert time.monotonic() - began_s >= 4
    assert "guessed" not in service.log.read_text()
