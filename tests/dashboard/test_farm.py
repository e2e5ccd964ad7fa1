"""A farm in the browser: its totals, its rankings, and correcting a stop's category."""

from playwright.sync_api import expect

from ingest.simulator.farm import Event, SimulatedFarm
from stream_calc.plan.categories import CATEGORY_NAMES
from tests.support.browser import Tab
from tests.support.command import windwatch_here
from tests.support.farms import rows_of, write_long
from tests.support.service import Service

FARM = SimulatedFarm(turbines=3, events={2: (Event(5, 7),)})


def test_the_costliest_stop_is_found_from_the_fleet_and_corrected(browser, tmp_path):
    plan = FARM.write_plan(tmp_path, "[farm.overrides.farm-3]\nreference.own_period = [2024-01-01, 2025-01-01]")
    with Service(tmp_path, plan) as service, Tab(browser, service.url) as tab:
        windwatch_here("upload", "farm", write_long(tmp_path / "data.csv", rows_of(FARM, 10)), "--url", service.url)
        lost_mwh = service.get("/farms/farm")["lost_kwh"]["forced_outage"] / 1000
        tab.open("fleet?order=lost")
        expect(tab.figure("Lost energy")).to_contain_text(f"{lost_mwh:.1f}")
        expect(tab.card("Turbines")).to_contain_text("own earlier curve for farm-3.")
        first = tab.card("Turbines").locator("tbody tr").first
        expect(first).to_contain_text("farm-2")
        first.get_by_role("link", name=f"{lost_mwh:.1f}").click()
        tab.settle()
        assert tab.traces("From potential to actual energy")["Lost"]["y"][-1] == lost_mwh

        tab.press("Correct…", tab.card("The costliest events").locator("tbody tr").first)
        options = tab.page.locator('dialog select[name="category"] option')
        expect(options).to_have_count(len(CATEGORY_NAMES))
        assert options.evaluate_all("options => options.map((each) => each.value)") == CATEGORY_NAMES
        tab.submit("Propose", category="force_majeure", reason="Lightning", author="Owner")
        [entry] = service.get("/turbines/farm-2/logbook")["items"]
        assert (entry["from"], entry["category"]) == ("2025-01-06T00:00:00Z", "force_majeure")
        service.post(f"/turbines/farm-2/logbook/{entry['id']}/agree", {"author": "Owner"})
        expect(tab.card("The costliest events")).to_contain_text("Force majeure")
