"""Take the tutorial's pictures again: `python -m docs.images.retake`, in the environment of the tests.

It runs the tutorial's commands, and stops to use the browser wherever the text has a picture.
"""

import tempfile
from itertools import takewhile
from pathlib import Path

from playwright.sync_api import expect

from tests.support.browser import Tab, chromium
from tests.support.tutorial import SERVE, STEPS, Terminal, fill_in_the_new_test, save_the_new_test

FOLDER = Path(__file__).parent


def save(element, name):
    element.screenshot(path=FOLDER / f"tutorial-{name}.png", animations="disabled")


def set_up(tab, service):
    fill_in_the_new_test(tab)
    tab.card("Columns").evaluate("card => scrollTo(0, card.offsetTop - 104)")
    save(tab.page, "columns")
    save(tab.card("Invalid sectors"), "sectors")
    save_the_new_test(tab, service)


def look_at_the_data(tab):
    tab.open("turbines/t1/performance")
    save(tab.card("Power curve"), "curve")
    tab.open("turbines/t1/alerts")
    expect(tab.card("Past alerts")).to_contain_text("A sensor is stuck")
    save(tab.card("Past alerts"), "alerts")


def draft_the_exclusion(tab):
    tab.open("turbines/t1/logbook")
    tab.press("New entry…")
    entry = {"from": "2026-03-04T08:00", "to": "2026-03-04T16:00", "reason": "Curtailed by the grid operator"}
    for name, value in (entry | {"author": "Maker"}).items():
        tab.dialog.locator(f"[name={name}]").fill(value)
    expect(tab.dialog).to_contain_text("0.9786")
    save(tab.dialog, "exclusion")
    tab.page.keyboard.press("Escape")


def issue_the_result(tab):
    tab.open("turbines/t1/record")
    tab.press("Issue a result…")
    tab.submit("Issue", author="Test manager", note="Acceptance test")
    expect(tab.card("Issued results")).to_contain_text("Acceptance test")
    save(tab.card("Issued results"), "issued")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Terminal(Path(folder)) as terminal:
        steps = iter(STEPS)
        for commands, _ in steps:
            terminal.run(commands)
            if commands == SERVE:
                break
        with chromium() as browser, Tab(browser, terminal.service.url, size=(1200, 900)) as tab:
            set_up(tab, terminal.service)
            look_at_the_data(tab)
            draft_the_exclusion(tab)
            for commands, _ in takewhile(lambda step: "/issued" not in step[0], steps):
                terminal.run(commands)
            issue_the_result(tab)
