"""Logging in and out, in two tabs of one browser."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import Tab
from tests.support.mast import CUP_1, CUP_2, record_messages
from tests.support.receivers import WebReceiver
from tests.support.service import Service, write_plan


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    with (
        WebReceiver(status=410) as hook,
        Service(folder, write_plan(folder, "t1"), "--webhook", hook.url, token="hunter2") as service,
    ):
        service.publish("wind/t1/segments", *record_messages(0, 3, **{CUP_1: 8, CUP_2: 7}))
        yield service


@pytest.fixture
def tab(guarded, browser):
    with Tab(browser, guarded.url) as opened:
        opened.tolerate("401", "WebSocket connection")
        opened.page.goto(f"{guarded.url}/#/turbines/t1/alerts")
        expect(opened.page.locator("main .empty")).to_have_text("Log in to go on.")
        with opened.page.expect_navigation():
            log_in(opened.page)
        opened.settle()
        yield opened


def log_in(page):
    page.get_by_label("Token").fill("hunter2")
    page.get_by_label("Token").press("Enter")


def alerts(page):
    return page.get_by_role("region", name="Open alerts")


def status_with(service, cookies):
    headers = {"Authorization": "", "Cookie": "; ".join(f"{each['name']}={each['value']}" for each in cookies)}
    return service.http.get("/turbines", headers=headers).status_code


def test_a_log_out_clears_every_tab_and_a_copied_cookie_is_void(tab, guarded):
    second = tab.context.new_page()
    second.goto(f"{guarded.url}/#/alerts")
    expect(alerts(second)).to_contain_text("webhook 1 refused a notice, which is not tried again: it answered 410")
    copied = tab.context.cookies()
    assert status_with(guarded, copied) == 200
    tab.press("Log out operator")
    for page in (tab.page, second):
        expect(page.get_by_role("dialog", name="Log in")).to_be_visible()
        assert "anemometer" not in page.content().lower()
    assert status_with(guarded, copied) == 401
    log_in(second)
    expect(alerts(tab.page)).to_be_visible()


def test_a_log_out_that_fails_says_so(tab, guarded):
    tab.tolerate("ERR_FAILED")
    tab.page.route("**/session", lambda route: route.abort(), times=1)
    tab.press("Log out operator")
    expect(tab.dialog).to_contain_text("You are still logged in. The service cannot be reached.")
    copied = tab.context.cookies()
    assert status_with(guarded, copied) == 200
    tab.press("Try again")
    expect(tab.page.get_by_role("dialog", name="Log in")).to_be_visible()
    assert status_with(guarded, copied) == 401


def test_a_session_that_ends_elsewhere_hides_the_figures_and_keeps_what_was_typed(tab, guarded):
    tab.press("Silence the turbine…")
    tab.dialog.locator("[name=reason]").fill("Mast visit")
    (cookie,) = tab.context.cookies()
    guarded.http.delete("/session", headers={"Cookie": f"{cookie['name']}={cookie['value']}"})
    expect(tab.page.get_by_role("dialog", name="Log in")).to_be_visible()
    expect(tab.page.locator("main")).to_be_hidden()
    log_in(tab.page)
    expect(tab.page.locator("main")).to_be_visible()
    expect(tab.page.locator("#link-state")).not_to_contain_text("Stale")
    expect(tab.dialog.locator("[name=reason]")).to_have_value("Mast visit")
