"""The page follows the service by itself."""

import pytest
from playwright.sync_api import expect

from ingest.simulator import Scenario, records
from service.clock import now_ms
from stream_calc.times import DAY_MS
from tests.support.browser import Tab
from tests.support.logger import publish, send_history
from tests.support.service import Service
from tests.support.simulated import as_messages, simulated_plan
from tests.support.waiting import eventually

SAMPLE = {"wind_speed_1_mps": 8.21, "wind_speed_2_mps": 8.26, "wind_direction_deg": 65, "power_kw": 941.5}


def drawn(tab, card, name):
    return tab.traces(card).get(name, {"y": []})["y"]


def test_a_published_message_changes_the_page_without_a_reload(tab, service):
    tab.open("turbines/live/live")
    expect(tab.figure("Data now")).to_contain_text("None yet")
    expect(tab.page.locator("#link-state")).to_have_text("Connected")
    tab.page.evaluate("window.neverReloaded = true")

    publish(service, "live", "samples", [SAMPLE | {"time": now_ms(), "reactive_power_kvar": -112}])

    expect(tab.figure("Wind speed 1")).to_contain_text("8.21")
    expect(tab.figure("Wind speed 2")).to_contain_text("8.26")
    expect(tab.figure("Power")).to_contain_text("941.5")
    expect(tab.figure("Reactive power")).to_contain_text("112.0")
    expect(tab.card("Wind direction")).to_contain_text("Invalid sector")
    expect(tab.card("This segment")).to_contain_text("Would be rejected")
    expect(tab.card("This segment")).to_contain_text("Invalid sector")
    expect(tab.card("This segment")).to_contain_text("0.05, limit 0.50")
    eventually(lambda: 8.21 in drawn(tab, "Wind speed", "Wind speed 1"))

    publish(service, "live", "samples", [SAMPLE | {"time": now_ms() + 1000, "wind_speed_1_mps": 12.5}])

    expect(tab.figure("Wind speed 1")).to_contain_text("12.50")
    eventually(lambda: 12.5 in drawn(tab, "Wind speed", "Wind speed 1"))
    assert tab.page.evaluate("window.neverReloaded")


def test_new_segments_move_the_results_and_their_charts(tab, service):
    tab.open("turbines/growing/performance")
    expect(tab.figure("Test Energy Ratio")).to_contain_text("No segment is valid yet")

    results = send_history(service, Scenario(turbine_id="growing", energy_ratio=0.9), days=3)

    assert results["ter"]["value"] == pytest.approx(0.9, abs=0.01)
    expect(tab.figure("Test Energy Ratio")).to_contain_text(f"{results['ter']['value']:.4f}")
    eventually(lambda: f"Valid ({results['segments']['valid']})" in tab.traces("Power curve"))


def test_a_changed_plan_shows_with_what_it_moved(tab, service):
    before = send_history(service, Scenario(turbine_id="replanned"), days=3)
    tab.open("turbines/replanned/record")
    plan = service.folder / "replanned.toml"
    draft = plan.with_suffix(".draft")

    draft.write_text(plan.read_text() + "[rules]\nmin_run_minutes = 600\n")
    draft.replace(plan)

    versions = tab.card("Plan versions")
    expect(versions).to_contain_text("min run minutes (rules): 60 to 600")
    expect(versions.get_by_role("row", name="Valid hours")).to_contain_text(f"{before['ter']['hours']:.1f}")


def test_a_stale_page_says_so_reconnects_and_catches_up(browser, tmp_path):
    scenario = Scenario(turbine_id="t1", loss_percent_a_year=900)
    with Service(tmp_path, simulated_plan(tmp_path, "t1")) as service, Tab(browser, service.url) as tab:
        tab.tolerate("WebSocket connection to", "net::ERR_", "status of 503")
        first = send_history(service, scenario, days=1)
        tab.open("")
        expect(tab.figure("Test Energy Ratio")).to_contain_text(f"{first['ter']['value']:.4f}")

        service.kill()
        expect(tab.page.get_by_role("alert")).to_contain_text("This page is stale")

        # The page is kept from the service while the rows arrive, so no live message tells it of them.
        tab.context.set_offline(True)
        service.start()
        rows = records(scenario, scenario.start_ms + DAY_MS, scenario.start_ms + 3 * DAY_MS)
        publish(service, "t1", "segments", as_messages(rows))
        ter = service.calculated("t1", 3 * 144)["ter"]["value"]
        tab.context.set_offline(False)

        assert ter != pytest.approx(first["ter"]["value"], abs=0.001)
        expect(tab.page.locator("#stale")).to_be_hidden()
        expect(tab.figure("Test Energy Ratio")).to_contain_text(f"{ter:.4f}")
        eventually(lambda: drawn(tab, "Running TER", "TER so far")[-1:] == pytest.approx([ter], abs=1e-6))
