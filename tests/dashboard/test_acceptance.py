"""The verdict leads the turbine's views and the Fleet, and a withheld TER shows nowhere."""

import pytest
from playwright.sync_api import expect

from tests.support import faults
from tests.support.browser import Tab
from tests.support.logger import publish
from tests.support.service import Service, write_plan
from tests.support.simulated import as_messages

PLAN = """rated_power_kw = 2000
cut_in_mps = 3
[acceptance]
min_ter = 0.95
min_availability_percent = 97
[reference]
power_curve = "curve.csv"
[rules]
min_hours = 24
"""
SHARES = {"sound": 0.98, "weak": 0.9, "slipped": 1.7}


@pytest.fixture(scope="module")
def judged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("acceptance")
    rows = (f"{speed},{power}\n" for speed, power in zip(faults.SPEEDS_MPS, faults.POWERS_KW, strict=True))
    (folder / "curve.csv").write_text("wind_speed_mps,power_kw\n" + "".join(rows))
    with Service(folder, *(write_plan(folder, name, PLAN) for name in SHARES)) as service:
        for name, share in SHARES.items():
            records = faults.healthy(days=8)
            records["power_kw"] = share * records["power_kw"]
            publish(service, name, "segments", as_messages(records.rows()))
            service.calculated(name, len(records.day))
        yield service


def test_the_verdict_leads_and_the_uncertainty_stands_beside_it(browser, judged):
    with Tab(browser, judged.url) as tab:
        tab.open("fleet")
        expect(tab.page.locator(".figure").first).to_contain_text("Accepted11 not accepted, 1 in progress")
        worst = tab.card("Turbines").locator("tbody tr").first
        expect(worst.get_by_role("link")).to_have_text("weak")
        expect(worst).to_contain_text("Not accepted")
        for view in ("live", "performance"):
            tab.open(f"turbines/weak/{view}")
            expect(tab.page.locator(".figure").first).to_contain_text("Not accepted")
            expect(tab.figure("Test Energy Ratio")).to_contain_text("at 95 %")
        expect(tab.page.locator(".figure").first).to_contain_text("TER of 0.95: not met. Availability of 97 %: met.")


def test_a_withheld_ter_is_not_in_the_fleet_the_chart_or_the_metrics(judged):
    listed = {each["id"]: (each["acceptance"], each["ter"]) for each in judged.get("/turbines")["items"]}
    assert (listed["slipped"], listed["sound"]) == (("in_progress", None), ("accepted", pytest.approx(0.98)))
    assert not any(judged.get("/turbines/slipped/charts/ter")["series"]["ter"]["mean"])
    metrics = judged.http.get(f"{judged.url}/metrics").text
    assert 'windwatch_ter{turbine="sound"}' in metrics
    assert 'windwatch_ter{turbine="slipped"}' not in metrics
    period = {"from": "2025-01-02T00:00Z", "to": "2025-01-03T00:00Z"}
    assert judged.post("/turbines/slipped/logbook/preview", period)["with_entry"]["ter"] is None
