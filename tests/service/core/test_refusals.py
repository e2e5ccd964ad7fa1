"""Errors, limits, metrics and the API's own description."""

import re

import pytest
from prometheus_client.parser import text_string_to_metric_families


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
        ("GET", "/nothing", 404, "Not Found"),
        ("DELETE", "/turbines/t1/results", 405, "Not Allowed"),
    ],
)
def test_an_error_is_a_problem_that_names_its_cause(core, method, path, status, cause):
    answer = core.http.request(method, path)
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")
    assert answer.json()["status"] == status
    assert cause in answer.json()["detail"]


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
