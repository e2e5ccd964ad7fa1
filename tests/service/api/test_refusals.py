"""Errors, limits, metrics and the API's own description."""

import re

import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import InvalidStatus


@pytest.mark.parametrize(
    ("method", "path", "status", "cause"),
    [
        ("GET", "/turbines/nobody/status", 404, 'no turbine "nobody"'),
        ("GET", "/turbines/%00/results", 404, "no turbine"),
        ("GET", "/turbines/t1/segments?from=yesterday", 422, "from: "),
        ("GET", "/turbines/t1/segments?from=2025-02-01&to=2025-01-01", 422, "swap them"),
        ("GET", "/turbines/t1/segments?limit=10001", 422, "limit: "),
        ("GET", "/turbines/t1/segments/1999-01-01T00:00:00Z", 404, "No closed segment"),
        ("GET", "/turbines/t1/plan/versions/2", 404, "no version 2"),
        ("GET", "/turbines/t1/results?from=2025-01-01", 422, 'no query parameter "from". It takes none.'),
        ("GET", "/turbines/t1/segments?form=2025-01-01", 422, "It takes from, limit, offset, "),
        ("GET", "/nothing", 404, "Nothing is at /api/v1/nothing"),
        ("DELETE", "/turbines/t1/results", 405, "takes GET, not DELETE"),
        ("GET", "/turbines/t1/segments?to=soon", 422, "like 2026-03-14T10:20:00Z"),
        ("GET", "/turbines/t1/segments.csv?from=2026", 422, "from: 2026 could be a date"),
        ("GET", "/turbines/t1/segments?to=20260401", 422, "to: 20260401 could be a date"),
        ("GET", "/turbines/t1/comparison?other_from=202604011020", 422, "other_from: 202604011020 could be a date"),
    ],
)
def test_an_error_is_a_problem_that_names_its_cause(core, method, path, status, cause):
    answer = core.http.request(method, path)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")
    assert answer.json()["status"] == status
    assert cause in answer.json()["detail"]


def test_an_upload_with_an_unknown_parameter_is_not_stored(core):
    answer = core.http.post("/turbines/empty/imports?dry_run=true", content="time,power_kw\n1700000400,7\n")
    assert (answer.status_code, answer.json()["code"]) == (422, "unknown_parameter")
    assert core.get("/turbines/empty/imports")["total"] == 0


def test_every_route_refuses_an_unknown_parameter(core):
    for path, methods in core.http.get(f"{core.url}/openapi.json").json()["paths"].items():
        for method in methods:
            answer = core.http.request(method, core.url + re.sub(r"{\w+}", "1", path), params={"nonsense": 1})
            assert answer.json()["code"] == "unknown_parameter", (method, path)
    with pytest.raises(InvalidStatus, match="422"):
        core.live("t1&nonsense=1")


def test_a_wrong_method_is_told_all_that_the_route_takes(core):
    assert core.http.put("/turbines/t1/logbook").headers["allow"] == "GET, POST"


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b'{"to": ', 422, "body: this is not valid JSON at character 7"),
        ('{"reason": "Böe"}'.encode("cp1252"), 400, "JSON in UTF-8"),
        (b'{"turbine": "t1", "from": 20260314, "to": "2199-01-01", "reason": "x"}', 422, "20260314 could be a date"),
    ],
)
def test_a_body_that_cannot_be_read_is_told_why(core, body, status, cause):
    answer = core.http.post("/silences", content=body, headers={"Content-Type": "application/json"})
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text


@pytest.mark.parametrize(("from_", "to"), [(0, 2_000_000_000), (1_000_000_000_000, 2_000_000_000_000)])
def test_a_period_may_be_in_unix_time(core, history, from_, to):
    assert core.get("/turbines/t1/segments", limit=1, **{"from": from_, "to": to})["total"] == len(history)


def test_the_widest_range_costs_only_what_is_stored(core, history):
    period = {"from": "0001-01-01T00:00:00Z", "to": "9999-12-31T00:00:00Z"}
    assert core.get("/turbines/t1/segments", limit=1, **period)["total"] == len(history)


def test_metrics_give_each_turbines_counts_and_figures(core, history):
    ter = core.calculated("t1")["ter"]["value"]
    families = text_string_to_metric_families(core.http.get(f"{core.url}/metrics").text)
    values = {(each.name, each.labels.get("turbine")): each.value for family in families for each in family.samples}
    assert values["windwatch_up", None] == 1
    assert values["windwatch_rows", "t1"] == len(history)
    assert values["windwatch_received_rows_total", None] >= len(history)
    assert values["windwatch_ter", "t1"] == pytest.approx(ter)
    assert ("windwatch_ter", "empty") not in values


def test_health_answers_a_load_balancers_head(core):
    assert core.http.head("/health").status_code == 200


def test_the_docs_need_nothing_from_outside(core):
    page = core.http.get(f"{core.url}/docs").text
    links = [link for link in re.findall(r'(?:src|href)="([^"]+)"', page) if not link.startswith("data:")]
    assert len(links) == 3
    assert "/api/v1/turbines/{id}/results" in core.http.get(f"{core.url}/openapi.json").json()["paths"]
    assert all("//" not in link and core.http.get(f"{core.url}/{link}").status_code == 200 for link in links)


def test_the_routes_keep_the_tags_that_generated_clients_are_named_after(core):
    paths = core.http.get(f"{core.url}/openapi.json").json()["paths"]
    tags = {tag for methods in paths.values() for route in methods.values() for tag in route["tags"]}
    assert tags == {
        "access",
        "alerts",
        "back-fill",
        "commissioning",
        "logbook",
        "decisions",
        "farms",
        "plan",
        "Record",
        "results",
        "segments",
        "service",
    }
