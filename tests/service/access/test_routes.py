"""A service with every guard on: tokens, device passwords and TLS."""

import asyncio
import json
import re
import ssl
from functools import cache
from types import SimpleNamespace

import httpx
import pytest
from starlette.routing import Mount
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from service.access.policy import Access
from service.api.app import ROUTERS, create_app
from service.settings import Settings
from service.storage.database import Database
from stream_calc.errors import InputError
from tests.support.certificates import make_certificates
from tests.support.mqtt import mosquitto_pub
from tests.support.ports import free_port
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

OPERATOR, VIEWER, BUYER, SHARED, MAST = (f"hunter2-{number}" for number in range(5))
ACCESS = f"""
[[tokens]]
name = "Buyer"
role = "operator"
token = "{BUYER}"

[[devices]]
username = "mast"
password = "{MAST}"
topics = ["wind/t1/#"]
"""
OPEN = {
    *(("GET", path) for path in ("/", "/favicon.ico", "/docs", "/docs/start.js", "/openapi.json", "/api/v1/health")),
    *(("GET", f"{folder}/x") for folder in ("/docs/files", "/static", "/static/plotly")),
    ("POST", "/api/v1/session"),
    ("DELETE", "/api/v1/session"),
}
ROW = '{"time": "2026-03-14T10:20:00Z", "power_kw": 941.5}'


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    files = make_certificates(folder)
    (folder / "access.toml").write_text(ACCESS)
    plans = [write_plan(folder, turbine_id) for turbine_id in ("t1", "t2")]
    options = ["--access", "access.toml", "--viewer-token", VIEWER, "--allow-host", "https://Wind.invalid:8443"]
    options += ["--tls-cert", files.server_cert, "--tls-key", files.server_key]
    service = Service(folder, *plans, *options, token=OPERATOR, WINDWATCH_MQTT_PASSWORD=SHARED)
    service.ca, service.tls = files.ca, ssl.create_default_context(cafile=files.ca)
    service.url = service.url.replace("http:", "https:")
    service.http = https_client(service, "/api/v1", headers=bearer(OPERATOR))
    with service:
        for plan in plans:
            service.calculated(plan.stem)
        yield service
    assert "hunter2" not in service.log.read_text()
    assert "Traceback" not in service.log.read_text()


def https_client(service, path="", **options):
    limits = httpx.Limits(max_keepalive_connections=0)
    return httpx.Client(
        base_url=service.url + path, verify=service.tls, timeout=120, trust_env=False, limits=limits, **options
    )


@pytest.fixture
def browser(guarded):
    with https_client(guarded) as client:
        yield client


def first_live_message(service, headers, path="/api/v1/live"):
    """Not by the threaded client: it shares its TLS socket between two threads, and now and then it stalls."""
    url = f"wss://127.0.0.1:{service.port}{path}?turbine=t1"

    async def first():
        async with connect(url, ssl=service.tls, additional_headers=headers, open_timeout=120, proxy=None) as socket:
            return json.loads(await asyncio.wait_for(socket.recv(), 120))["type"]

    try:
        return asyncio.run(first())
    except InvalidStatus as refusal:
        return refusal.response.status_code


@cache
def every_route():
    """Taken from the application, so that a new route is tried without anyone having to list it."""
    app = create_app(SimpleNamespace(access=Access(Settings()), logins=None))
    found = {(method.upper(), path) for path, item in app.openapi()["paths"].items() for method in item}
    for prefix, router in [("", app), *(("/api/v1", each) for each in ROUTERS)]:
        for route in router.routes:
            if isinstance(route, Mount):
                found.add(("GET", f"{route.path}/x"))
            elif hasattr(route, "path"):
                methods = getattr(route, "methods", {"WEBSOCKET"}) or {"GET"}
                found |= {(method, prefix + route.path) for method in methods - {"HEAD"}}
    return sorted(found)


def test_roles_hold_on_every_route(guarded, browser):
    routes = every_route()
    assert {*OPEN, ("GET", "/metrics"), ("WEBSOCKET", "/api/v1/live")} < set(routes)
    for number, (method, path) in enumerate(routes):
        url = re.sub(r"\{\w+\}", "1", path)  # there is no such turbine or alert, so nothing is changed
        wrong = bearer("wrong") | {"X-Forwarded-For": f"127.0.1.{number}"}  # as from a proxy, or it would be slowed
        callers = [{}, wrong, {"Authorization": OPERATOR}, bearer(VIEWER), bearer(OPERATOR)]
        if method == "WEBSOCKET":
            assert [first_live_message(guarded, each, url) for each in callers] == [403, 403, 403, "status", "status"]
            continue
        statuses = [browser.request(method, url, headers=each).status_code for each in callers]
        refusals = [status if status in (401, 403) else None for status in statuses]
        viewer = None if method == "GET" else 403
        assert refusals == ([None] * 5 if (method, path) in OPEN else [401, 401, 401, viewer, None]), (method, path)


@pytest.mark.parametrize(
    "path", ["/static/%2e%2e/api/v1/turbines", "/docs/..%2fapi/v1/turbines", "/static/..%2f..%2fpyproject.toml"]
)
def test_an_open_folder_leads_nowhere_else(browser, path):
    assert browser.get(path).status_code == 404


def test_a_log_in_gives_a_cookie_that_stands_for_the_token(guarded, browser):
    assert browser.post("/api/v1/session", json={"token": "wrong"}).status_code == 401
    response = browser.post("/api/v1/session", json={"token": VIEWER})
    assert response.json() == {"role": "viewer", "name": None, "login_required": True}
    cookie, *flags = response.headers["set-cookie"].split("; ")
    assert {"HttpOnly", "Secure", "SameSite=lax"} <= set(flags)
    assert VIEWER not in cookie
    assert browser.get("/api/v1/turbines").status_code == 200
    assert browser.post("/api/v1/turbines/t1/logbook").status_code == 403
    assert first_live_message(guarded, {"Cookie": cookie}) == "status"
    assert browser.delete("/api/v1/session").status_code == 204
    assert browser.get("/api/v1/turbines").status_code == 401


def test_a_stranger_cannot_send_a_large_body(browser):
    assert browser.post("/api/v1/session", json={"token": "x" * 5000}).status_code == 413


def test_the_logbook_records_the_name_of_the_token_whatever_is_claimed(browser):
    entry = {
        "from": "2026-03-14T10:00Z",
        "to": "2026-03-14T11:00Z",
        "action": "reject",
        "reason": "Ice",
        "author": "Maker",
    }
    assert browser.post("/api/v1/turbines/t2/logbook", json=entry, headers=bearer(BUYER)).json()["author"] == "Buyer"


@pytest.mark.parametrize(
    ("headers", "is_let_in"),
    [
        ({"Origin": "https://other.invalid"}, False),
        ({"Origin": "null"}, False),
        ({"Origin": "https://127.0.0.1:1"}, False),
        ({"Origin": "https://wind.invalid.other.invalid"}, False),
        ({"Origin": "https://wind.invalid:8443"}, True),
        ({"Origin": "{url}"}, True),
    ],
)
def test_a_page_from_another_site_is_refused_even_with_a_token(guarded, browser, headers, is_let_in):
    headers = {name: value.format(url=guarded.url) for name, value in headers.items()} | bearer(OPERATOR)
    assert browser.get("/api/v1/turbines", headers=headers).status_code == (200 if is_let_in else 403)
    assert browser.post("/api/v1/session", json={"token": VIEWER}, headers=headers).is_success == is_let_in
    assert first_live_message(guarded, headers) == ("status" if is_let_in else 403)


@pytest.mark.parametrize(("host", "status"), [("rebound.invalid", 403), ("wind.invalid", 200), ("localhost:1", 200)])
def test_only_known_host_names_are_answered(browser, host, status):
    assert browser.get("/api/v1/health", headers={"Host": host}).status_code == status


@pytest.mark.parametrize("path", ["/", "/docs", "/api/v1/health", "/api/v1/turbines"])
def test_answers_carry_a_content_security_policy(browser, path):
    headers = browser.get(path).headers
    directives = dict(each.split(" ", 1) for each in headers["content-security-policy"].split("; "))
    assert (directives["default-src"], directives["frame-ancestors"]) == ("'self'", "'none'")
    assert "script-src" not in directives
    assert headers["x-content-type-options"] == "nosniff"


def test_the_api_document_says_that_a_token_is_needed(browser):
    assert browser.get("/openapi.json").json()["components"]["securitySchemes"]["token"]["scheme"] == "bearer"


def test_plain_http_gets_no_answer(guarded):
    with pytest.raises(httpx.TransportError):
        httpx.get(f"http://127.0.0.1:{guarded.port}/api/v1/health", trust_env=False, verify=guarded.tls)


def test_a_device_publishes_over_tls_with_its_password_to_its_own_topics(guarded):
    def send(turbine_id, *options):
        topic = f"wind/{turbine_id}/samples"
        return mosquitto_pub(
            guarded.mqtt_port, topic, "--cafile", guarded.ca, "-q", 1, "-m", ROW, *options, check=False
        )

    assert b"bad user name or password" in send("t2").stderr
    assert b"bad user name or password" in send("t2", "-u", "mast", "-P", SHARED).stderr
    assert send("t2", "-u", "mast", "-P", MAST).returncode
    assert b"Not authorized" in send("t2", "-u", "mast", "-P", MAST, "-V", "mqttv5").stderr
    assert send("t1", "-u", "mast", "-P", MAST).returncode == 0
    assert send("t1", "-u", "anyone", "-P", SHARED).returncode == 0
    eventually(lambda: guarded.status("t1")["ingest"]["duplicates"] == 1)
    assert [guarded.status(each)["ingest"]["rows"] for each in ("t1", "t2")] == [1, 0]


def test_no_answer_holds_a_secret(browser):
    for method, path in every_route():
        if method == "GET":
            url = re.sub(r"\{\w+\}", "1", path.replace("/turbines/{id}", "/turbines/t1"))
            response = browser.get(url, headers=bearer(BUYER))
            assert response.status_code < 500, url
            assert "hunter2" not in response.text + str(response.headers), url
    assert "hunter2" not in browser.post("/api/v1/session", json={"token": [OPERATOR]}).text


def test_the_password_of_an_absent_broker_is_in_no_log_and_no_answer(tmp_path):
    broker = f"mqtt://site:hunter2@127.0.0.1:{free_port()}"
    with Service(tmp_path, write_plan(tmp_path, "t1"), broker=broker, healthy=False) as service:
        eventually(lambda: "not connected to the broker" in service.http.get("/health").text)
        for path in ("/health", "/turbines", "/turbines/t1/status", "/turbines/t1/report", f"{service.url}/metrics"):
            assert "hunter2" not in service.http.get(path).text
    assert "hunter2" not in service.log.read_text()


@pytest.mark.parametrize("db", ["postgresql://site:hunter2@127.0.0.1:{port}/db", "postgresql:/site:hunter2@127.0.0.1"])
def test_the_password_of_a_wrong_database_is_not_in_the_error(tmp_path, monkeypatch, db):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError) as caught, Database.open(db.format(port=free_port())):
        pass
    assert "hunter2" not in str(caught.value)
