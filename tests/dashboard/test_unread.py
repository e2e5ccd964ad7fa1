"""The Data view says which messages were not read, and why."""

from playwright.sync_api import expect

from tests.support.browser import Tab
from tests.support.logger import publish
from tests.support.service import Service, write_plan

SOURCE = '[[sources]]\nname = "scada"\nwhere = { unit = "%s" }'


def test_a_topic_that_no_where_matches_is_shown_as_not_read_until_the_plan_is_mended(browser, tmp_path):
    with Service(tmp_path, write_plan(tmp_path, "t1", SOURCE % "wtg1")) as service, Tab(browser, service.url) as tab:
        publish(service, "t1", "scada", [{"time": "2026-03-14T10:20:00Z", "unit": "WTG1", "power_kw": 941.5}])
        tab.open("turbines/t1/data")
        expect(tab.card("Topics heard")).to_contain_text("Not read")
        expect(tab.card("Topics heard")).to_contain_text("a row has unit = 'WTG1'")
        write_plan(tmp_path, "t1", SOURCE % "WTG1")
        expect(tab.card("Commissioning")).to_contain_text("941.5")
        expect(tab.card("Topics heard")).not_to_contain_text("Not read")
