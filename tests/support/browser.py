"""The system's Chromium, and a tab that remembers every console error and every request to another site."""

import os
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import expect, sync_playwright

from tests.support.needs import program

PATIENCE_MS = 90_000
DESKTOP, PHONE = (1440, 900), (390, 844)
_QUICK = (
    "--disable-software-rasterizer",
    # A page lives for seconds, too short for the optimising compilers and a thrifty collector to pay.
    "--js-flags=--max-opt=1 --single-threaded-gc --min-semi-space-size=64",
)


@contextmanager
def chromium(quick=True):
    """While it is open, Playwright's event loop occupies this thread: `asyncio.run` needs another.

    `quick` takes the same engine without the browser around it, if that is installed. A benchmark wants the whole.
    """
    shell = quick and shutil.which("chromium-headless-shell")
    path = os.environ.get("CHROMIUM") or shell or program("chromium", "chromium")
    flags = ["--disable-gpu", "--disable-quic", *(_QUICK if quick else ())]
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        yield browser
        browser.close()


class Tab:
    """A browser profile of its own, on one service. Its clock is in a zone that no plan uses."""

    def __init__(self, browser, url, size=DESKTOP, **options):
        self.url = url
        self.problems = []
        self.tolerated = []
        self.context = browser.new_context(
            viewport={"width": size[0], "height": size[1]}, timezone_id="Pacific/Chatham", locale="en-GB", **options
        )
        self.context.set_default_timeout(PATIENCE_MS)
        self.page = self.context.new_page()
        self.page.on("console", self._hear)
        self.page.on("pageerror", lambda error: self.problems.append(f"uncaught: {error.stack or error}"))
        self.page.on("request", lambda request: self._check_site(request.url))
        self.page.on("websocket", lambda socket: self._check_site(socket.url))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.context.close()
        self.check()

    def check(self):
        found, self.problems = self.problems, []
        problems = [each for each in found if not any(text in each for text in self.tolerated)]
        assert not problems, "\n".join(problems)

    def tolerate(self, *texts):
        """Chromium itself logs each refused request. A test that provokes one names it here."""
        self.tolerated += texts

    def open(self, address):
        """Go to `#/address`, and wait until the view has all its figures."""
        self.page.goto(f"{self.url}/#/{address}")
        self.settle()

    def settle(self):
        self.page.wait_for_function(
            "() => document.querySelector('main').dataset.address === location.hash"
            " && !document.querySelector('[aria-busy=true]:not([hidden] *)')"
        )

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def figure(self, label):
        return self.page.locator(f'[data-figure="{label}"]')

    @property
    def dialog(self):
        return self.page.get_by_role("dialog").last

    def press(self, label, within=None):
        (within or self.page).get_by_role("button", name=label, exact=True).click()

    def submit(self, label, **fields):
        """Fill the open dialog's fields, by their names, and send it."""
        dialog = self.dialog.element_handle()
        for name, value in fields.items():
            field = self.dialog.locator(f"[name={name}]")
            field.select_option(value) if field.evaluate("node => node.tagName") == "SELECT" else field.fill(value)
        expect(self.dialog.locator("[aria-busy=true]")).to_have_count(0)  # an answer could move the button mid-click
        self.press(label, self.dialog)
        dialog.wait_for_element_state("hidden")

    def traces(self, title):
        """What a card's chart has drawn, by the names in its legend. It is nothing while a view is rebuilt."""
        script = "node => (node.data ?? []).map(({ name, x, y, fill }) => ({ name, x, y, fill }))"
        traces = self.card(title).locator(".plot").evaluate(script)
        return {trace["name"] + (" band" if trace["fill"] else ""): trace for trace in traces[::-1] if trace["name"]}

    def _hear(self, message):
        if message.type == "error":
            self.problems.append(f"console: {message.text} {message.location['url']}")

    def _check_site(self, url):
        if not url.startswith(("data:", "blob:")) and urlsplit(url).netloc != urlsplit(self.url).netloc:
            self.problems.append(f"outside request: {url}")
