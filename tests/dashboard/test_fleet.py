"""A fleet behind tokens: logging in, and finding the turbines that need attention."""

import pytest
from playwright.sync_api import expect

from ingest.simulator import CupFault, Scenario
from tests.support.browser import Tab
from tests.support.logger import send_history
from tests.support.service import Service, write_plan
from tests.support.simulated import simulated_plan

PLANTED = {"good": {}, "weak": {"energy_ratio": 0.8}, "worn": {"faults": (CupFault(1),)}}


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    plans = tmp_path_factory.mktemp("fleet") / "plans"
    for name in PLANTED:
        simulated_plan(plans, name)
    for number in range(1, 58):
        write_plan(plans, f"t{number}")
    with Service(plans.parent, plans, "--viewer-token", "only-looks", token="may-change") as service:
        for name, planted in PLANTED.items():
            send_history(service, Scenario(turbine_id=name, **planted), days=2)
        yield service


@pytest.fixture
def tab(browser, fleet):
    with Tab(browser, fleet.url) as opened:
        opened.tolerate("status of 401")
        yield opened


def log_in(tab, token):
    tab.dialog.get_by_label("Token").fill(token)
    tab.dialog.get_by_label("Token").press("Enter")


def test_the_worst_turbines_come_first_and_any_can_be_found(tab):
    tab.page.goto(tab.url)
    log_in(tab, "wrong")
    expect(tab.dialog).to_contain_text("That token is not known here.")
    log_in(tab, "may-change")

    names = tab.card("Turbines").locator("tbody a")
    expect(names).to_have_count(50)
    expect(names.nth(0)).to_have_text("worn")
    expect(names.nth(1)).to_have_text("weak")
    expect(names.nth(2)).to_have_text("good")
    tab.page.get_by_role("link", name="Next").click()
    expect(names).to_have_text([f"t{number}" for number in range(48, 58)])
    tab.page.get_by_label("Find a turbine").fill("WEA")
    expect(names).to_have_text(["weak"])
    assert "find=WEA" in tab.page.url

    tab.press("Log out operator")
    expect(tab.dialog.get_by_label("Token")).to_be_visible()


def test_a_viewer_sees_everything_and_is_offered_no_change(tab):
    tab.page.goto(f"{tab.url}/#/turbines/worn/alerts")
    log_in(tab, "only-looks")

    expect(tab.card("Open alerts")).to_contain_text("The anemometers disagree")
    expect(tab.page.locator("#link-state")).to_have_text("Connected")
    expect(tab.page.get_by_role("button", name="Acknowledge")).to_have_count(0)
