"""Buyer and maker, each in a browser of their own with their own token."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.browser import Tab
from tests.support.parties import edit_plan, serve_parties, ter, token_of


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with serve_parties(tmp_path_factory.mktemp("parties"), "t1", "t2") as started:
        yield started


@pytest.fixture(scope="module")
def tabs(service, browser):
    with ExitStack() as opened:
        both = [opened.enter_context(Tab(browser, service.url)) for _ in range(2)]
        for tab, name in zip(both, ("buyer", "maker"), strict=True):
            tab.tolerate("status of 409")
            tab.context.request.post(f"{service.url}/api/v1/session", data={"token": token_of(name)})
        yield both


def item(tab, card, text):
    return tab.card(card).get_by_role("listitem").filter(has_text=text)


def agree(tab, text, **fields):
    tab.press("Agree…", item(tab, "Waiting for you", text))
    look(tab, f"agree {text}")
    tab.submit("Agree", **fields)


def look(tab, name):
    """Set SCREENSHOTS to a folder to keep what the parties see."""
    if folder := os.environ.get("SCREENSHOTS"):
        tab.settle()
        tab.page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def test_two_parties_propose_consent_withdraw_and_issue(tabs, service):
    buyer, maker = tabs
    for tab in tabs:
        tab.open("turbines/t1/logbook?range=all")
        expect(tab.page.get_by_text("The plan is not agreed")).to_be_visible()
    for tab in tabs:
        agree(tab, "Version 1 of the plan")
    expect(buyer.page.get_by_text("The plan is not agreed")).to_be_hidden()

    maker.press("New entry…")
    maker.submit("Propose", reason="A crane stood upwind", **{"from": "2026-03-14T13:00", "to": "2026-03-14T14:00"})
    agree(maker, "1. Exclude the period")
    expect(item(buyer, "Waiting for you", "1. Exclude")).to_contain_text("agreed by Maker · waits for Buyer")
    assert ter(service, "t1") == pytest.approx(1)
    agree(buyer, "1. Exclude the period", reason="Seen on the site's camera")
    expect(item(maker, "Agreed and withdrawn", "1. Exclude")).to_contain_text("Seen on the site's camera")
    assert ter(service, "t1") == pytest.approx(1.2)

    buyer.press("Withdraw…")
    expect(buyer.dialog.get_by_role("row", name="Test Energy Ratio")).to_contain_text("1.20001.0000")
    buyer.submit("Withdraw", reason="It stood downwind")
    expect(item(maker, "Waiting for you", "Withdrawing entry 1")).to_contain_text("It stood downwind")
    look(maker, "logbook")
    assert ter(service, "t1") == pytest.approx(1.2)

    buyer.open("turbines/t1/record")
    buyer.press("Issue a result…")
    expect(buyer.dialog).to_contain_text("1.2000")
    agree(maker, "Withdrawing entry 1")
    expect(item(maker, "Agreed and withdrawn", "1. Exclude")).to_contain_text("withdrawn by Buyer and Maker")
    buyer.dialog.get_by_label("Note").fill("Acceptance")
    buyer.press("Issue", buyer.dialog)
    expect(buyer.dialog.get_by_role("alert")).to_contain_text("no longer those that were shown")
    expect(buyer.dialog).to_contain_text("1.0000")
    look(buyer, "issue refused")
    assert service.get("/turbines/t1/issued")["total"] == 0
    buyer.submit("Issue")
    expect(item(buyer, "Issued results", "Acceptance")).to_contain_text("TER 1.0000")

    edit_plan(service, "t1", curve_kw=1100, slope=1.02)
    for tab in (maker, buyer):
        tab.open("turbines/t1/logbook?range=all")
        agree(tab, "slope of A-1041: 1 to 1.02")
    buyer.open("turbines/t1/record")
    expect(item(buyer, "Issued results", "Acceptance")).to_contain_text("Overtaken")
    expect(buyer.card("History")).to_contain_text("buyer issued result 1.")
    drawn = buyer.traces("Plan versions")
    assert (drawn["Before"]["y"], drawn["After"]["y"]) == ([0, 1000, 1000], [0, 1100, 1100])
    look(buyer, "record")
    for label, name in (("Report", "t1-result-1-report.html"), ("Results, JSON", "t1-results.json")):
        with buyer.page.expect_download() as started:
            buyer.page.get_by_role("link", name=label, exact=True).click()
        assert started.value.suggested_filename == name
    buyer.press("Changes since…")
    expect(buyer.dialog).to_contain_text("TER, predicted (kWh)")
    look(buyer, "changes")
    buyer.press("Close", buyer.dialog)


def test_a_file_is_previewed_and_an_entry_outlives_a_lost_answer_and_a_log_in(tabs, service, tmp_path):
    buyer = tabs[0]
    buyer.tolerate("net::ERR_FAILED", "status of 401", "WebSocket connection")
    buyer.open("turbines/t2/logbook?range=all")
    (tmp_path / "log.csv").write_text("Date,From,To,Action,Reason,By\n14.03.2026,13:00,14:00,Exclude,Crane,maker\n")
    buyer.press("Import a file…")
    buyer.dialog.get_by_label("File", exact=True).set_input_files(tmp_path / "log.csv")
    expect(buyer.dialog.get_by_role("row", name="Crane")).to_contain_text("2026-03-14 13:00 to 14:00")
    expect(buyer.dialog.get_by_role("row", name="Test Energy Ratio")).to_contain_text("1.00001.2000")
    look(buyer, "import")
    assert service.get("/turbines/t2/logbook")["total"] == 0
    buyer.submit("Import")
    expect(item(buyer, "Waiting for you", "Crane")).to_contain_text("Imported by buyer")

    buyer.press("New entry…")
    buyer.dialog.get_by_label("Entry", exact=True).select_option("clock_shift")
    buyer.dialog.get_by_label("Source").select_option("segments")
    buyer.dialog.get_by_label("Seconds to add").fill("-1800")
    expect(buyer.dialog.get_by_role("row", name="Valid hours")).to_contain_text("2.01.5")
    buyer.dialog.get_by_label("Entry", exact=True).select_option("major_failure")
    expect(buyer.dialog.get_by_role("row", name="Hours of the duration test")).to_contain_text("2.00.0")
    buyer.dialog.get_by_label("Reason").fill("The gearbox failed")
    buyer.page.route("**/t2/logbook", lambda route: (route.fetch(), route.abort()), times=1)
    buyer.press("Propose", buyer.dialog)
    expect(buyer.dialog.get_by_role("alert")).to_have_text("The service cannot be reached.")

    buyer.context.clear_cookies()
    buyer.press("Propose", buyer.dialog)
    expect(buyer.dialog.get_by_role("heading")).to_have_text("Log in")
    buyer.submit("Log in", token=token_of("buyer"))
    expect(buyer.dialog.get_by_label("Reason")).to_have_value("The gearbox failed")
    buyer.submit("Propose")
    assert [each["reason"] for each in service.get("/turbines/t2/logbook")["items"]] == ["Crane", "The gearbox failed"]
