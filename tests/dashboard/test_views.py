"""Every view: what it shows, with data and without, and that anyone can use it."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.browser import DESKTOP, PHONE, Tab
from tests.support.logger import publish
from tests.support.waiting import eventually

VIEWS = (
    "live",
    "performance",
    "warranty",
    "availability",
    "sensors",
    "segments",
    "data",
    "alerts",
    "logbook",
    "record",
)
NEVER_SHOWN = ("undefined", "NaN", "null", "[object", "Loading…", "Invalid Date", "out of date")
AXE_RUN = "axe.run({ exclude: ['.plot'] }, { resultTypes: ['violations'] }).then((found) => found.violations)"


def serious_findings(tab):
    """A chart is one labelled image, so the thousands of marks inside it are left out."""
    if not tab.page.evaluate("'axe' in window"):
        tab.page.evaluate(Axe().axe_script)
    found = tab.page.evaluate(AXE_RUN)
    serious = [each for each in found if each["impact"] in ("serious", "critical")]
    return [(each["id"], node["html"], node["failureSummary"]) for each in serious for node in each["nodes"]]


def assert_readable(tab):
    text = tab.page.locator("main").inner_text()
    assert not [word for word in NEVER_SHOWN if word in text], text
    assert tab.page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize(("size", "scheme"), [(DESKTOP, "light"), (PHONE, "dark")], ids=["desktop", "dark phone"])
def test_every_view_fits_and_passes_axe(browser, service, history, size, scheme):
    with Tab(browser, service.url, size, color_scheme=scheme) as tab:
        for address in ("fleet", "alerts", *(f"turbines/history/{view}" for view in VIEWS)):
            tab.open(address)
            assert_readable(tab)
            assert not serious_findings(tab), address

        tab.open("turbines/history/logbook?segment=2025-01-05T12:00:00Z")
        expect(tab.dialog).to_contain_text("its values are the logger's own")
        expect(tab.dialog).to_contain_text("Counts in: ")
        tab.press("Exclude…")
        expect(tab.dialog).to_contain_text("Without it")
        assert not serious_findings(tab)


def test_the_views_show_the_results(tab, history):
    ter, availability = history["ter"], history["availability"]
    tab.open("turbines/history/performance")
    expect(tab.figure("Test Energy Ratio")).to_contain_text(f"{ter['value']:.4f}")
    expect(tab.figure("Annual Energy Ratio")).to_contain_text(f"{history['aer']['value']:.4f}")
    curve = tab.traces("Power curve")
    assert curve["Test bins"]["y"] == [each["power_kw"] for each in history["bins"]]
    assert f"Invalid sector ({history['segments']['rejected']['invalid_sector']:,})" in curve
    running = tab.traces("Running TER")
    band = running["95 % uncertainty band"]
    ends = [y for x, y in zip(band["x"], band["y"], strict=True) if x == running["TER so far"]["x"][-1]]
    margin = ter["value"] * ter["uncertainty"]["total_percent"] / 100
    assert ends == pytest.approx([ter["value"] + margin, ter["value"] - margin], abs=1e-6)
    expect(tab.card("IEC power curve")).to_be_visible()
    expect(tab.card("Guaranteed mean power")).to_be_visible()
    assert len({tab.card(title).bounding_box()["y"] for title in ("IEC power curve", "Guaranteed mean power")}) == 1

    tab.open("turbines/history/availability")
    expect(tab.figure("Availability")).to_contain_text(f"{availability['percent']:.2f}")
    expect(tab.figure("Degradation")).to_contain_text("Too early to tell")
    expect(tab.figure("Degradation")).to_contain_text("criterion: within it")
    expect(tab.figure("Duration test")).to_contain_text("Expected end")
    expect(tab.card("Uncertainties")).to_contain_text("Monthly energy ratio")
    expect(tab.card("Time classes")).to_contain_text(f"{availability['non_operational_h']:.1f}")
    expect(tab.card("Month by month").locator("tbody tr")).to_have_count(1 + 4)

    tab.open("turbines/history/sensors")
    assert max(filter(None, tab.traces("Anemometer ratio over time")["Ratio"]["y"])) == pytest.approx(1.25, abs=0.02)


def test_a_legend_stays_above_its_chart_when_the_window_widens(tab, history):
    tab.open("turbines/history/sensors?range=24h")
    plot = tab.card("Difference against the limit").locator(".plot")
    place = plot.locator(".legend").get_attribute("transform")

    for width, height in (PHONE, DESKTOP):
        tab.page.set_viewport_size({"width": width, "height": height})
        eventually(lambda: plot.evaluate("node => node.layout.width === node.clientWidth"))

    expect(plot.locator(".legend")).to_have_attribute("transform", place)


def test_without_data_every_empty_figure_says_why(tab):
    for view in VIEWS:
        tab.open(f"turbines/empty/{view}")
        assert_readable(tab)
        unknown = tab.page.locator(".figure", has=tab.page.locator(".value:text-is('\N{EN DASH}')"))
        assert unknown.locator(".note").count() == unknown.count(), view
        assert "No data yet." not in tab.page.locator("main").inner_text(), view
    tab.open("turbines/empty/performance")
    expect(tab.figure("Test Energy Ratio")).to_contain_text("reference.power_curve")


def test_a_mast_alone_is_shown_in_its_own_time_zone_with_what_arrives(tab, service):
    tab.open("turbines/mast/data")
    expect(tab.card("Commissioning")).to_contain_text("wind/mast/segments")

    cups = {"wind_speed_1_mps": 7.5, "wind_speed_2_mps": 7.6, "wind_direction_deg": 200, "<b>extra</b>": 1}
    publish(service, "mast", "segments", [cups | {"time": f"2025-03-30T{at}:00Z"} for at in ("00:50", "01:00")])
    publish(service, "mast", "segments", [{"time": "<i>soon</i>"}])

    expect(tab.card("Commissioning")).to_contain_text("7.60")
    expect(tab.card("Commissioning")).to_contain_text("<b>extra</b>")
    expect(tab.card("Refused messages")).to_contain_text("<i>soon</i>")
    service.calculated("mast", 2)
    for view in VIEWS:
        tab.open(f"turbines/mast/{view}")
        assert_readable(tab)
    tab.open("turbines/mast/segments")
    expect(tab.page.get_by_text("Times in Europe/Berlin")).to_be_visible()
    expect(tab.card("Segments").locator("tbody a")).to_have_text(["2025-03-30 03:00", "2025-03-30 01:50"])
    tab.open("turbines/mast/segments?from=2025-03-30T00:00:00Z&to=2025-03-30T02:00:00Z")
    expect(tab.card("What counted, and when")).to_contain_text("UTC+02:00 throughout")


def test_the_keyboard_sets_the_range_and_theme_and_the_address_keeps_them(tab, history):
    tab.page.goto("about:blank")
    tab.open("turbines/history/segments")
    tab.page.keyboard.press("Tab")
    expect(tab.page.get_by_role("button", name="Skip to the content")).to_be_focused()
    week = tab.page.get_by_role("link", name="7 d")
    week.press("Enter")
    expect(tab.card("Segments")).to_contain_text("of 1,00")
    expect(week).to_be_focused()

    tab.press("Period…")
    tab.submit("Show", **{"from": "2025-02-01T00:00", "to": "2025-02-01T02:00"})
    tab.page.get_by_role("button", name="Dark theme").press("Enter")
    tab.page.reload()

    expect(tab.card("Segments").locator("tbody tr")).to_have_count(12)
    expect(tab.page.locator("html")).to_have_attribute("data-theme", "dark")
    tab.page.go_back()
    expect(week).to_have_attribute("aria-current", "true")


def test_a_wrong_address_says_what_is_wrong(tab):
    tab.tolerate("/api/v1/turbines/nobody/")
    for address, complaint in (("turbines/nobody/live", 'no turbine "nobody"'), ("turbines/empty/x", "no such view")):
        tab.page.goto(f"{tab.url}/#/{address}")
        eventually(lambda complaint=complaint: complaint in tab.page.locator("main").inner_text())
