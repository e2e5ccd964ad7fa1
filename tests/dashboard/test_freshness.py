"""The screen never shows old data as current."""

import signal
from random import Random

import pytest
from playwright.sync_api import expect

from service.clock import now_ms
from stream_calc.times import HOUR_MS, MINUTE_MS
from tests.support.browser import PHONE, Tab
from tests.support.logger import publish
from tests.support.mosquitto import Mosquitto
from tests.support.receivers import WebReceiver
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

LONG_NAME = "north-ridge-turbine-number-17"
SEGMENT_MS = 10 * MINUTE_MS
CUP_1, CUP_2, VANE = "wind_speed_1_mps", "wind_speed_2_mps", "wind_direction_deg"
AIR = {"air_temperature_c": 10, "air_pressure_hpa": 1000}


def sample(time_ms, **changed):
    gust = Random(time_ms // 1000 % 3607).gauss(0, 0.8)
    values = {CUP_1: 8 + gust, CUP_2: 8.05 + gust, VANE: 200 + 9 * gust, "power_kw": 905 + gust, "online": 1}
    return {"time": time_ms} | values | AIR | changed


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    plans = tmp_path_factory.mktemp("freshness") / "plans"
    for name in ("hanging", "ahead", "stopped", "null", "dead-cup", "vanishing", LONG_NAME):
        write_plan(plans, name)
    write_plan(plans, "silent", "[alerts]\nsilence_minutes = 0.02")
    with (
        Mosquitto(plans.parent / "broker") as broker,
        WebReceiver() as webhook,
        Service(plans.parent, plans, "--webhook", webhook.url, broker=broker.url, token="may-change") as service,
    ):
        yield service, broker, webhook


@pytest.fixture(scope="module")
def service(parts):
    return parts[0]


def logged_in(browser, service, **options):
    tab = Tab(browser, service.url, **options)
    tab.context.request.post(f"{service.url}/api/v1/session", data={"token": "may-change"})
    return tab


@pytest.fixture(scope="module")
def _open_tab(browser, service):
    with logged_in(browser, service) as opened:
        yield opened


def send(service, turbine, rows):
    before = service.status(turbine)["ingest"]["rows"]
    publish(service, turbine, "samples", rows)
    service.calculated(turbine, before + len(rows))


def row_of(tab, turbine):
    return tab.card("Turbines").get_by_role("row").filter(has=tab.page.get_by_role("link", name=turbine, exact=True))


@pytest.mark.parametrize("address", ["fleet", "alerts", "turbines/hanging/live", "turbines/hanging/logbook"])
def test_every_view_is_stale_within_15_seconds_of_the_service_hanging(browser, service, address):
    send(service, "hanging", [sample(now_ms())])
    with logged_in(browser, service) as tab:
        tab.tolerate("WebSocket connection to")
        tab.page.clock.install()
        tab.open(address)
        state = tab.page.locator("#link-state")
        expect(state).to_have_text("Connected")
        service.process.send_signal(signal.SIGSTOP)
        try:
            tab.page.clock.pause_at(tab.page.evaluate("Date.now()") / 1000 + 14)  # so that waiting cannot pass it
            tab.page.clock.run_for(1000)
            assert (state.inner_text(), tab.page.locator("#stale").is_visible()) == ("Stale", True)
            tab.page.clock.fast_forward(80_000)
            tab.page.clock.run_for(2000)
            if address == "fleet":
                expect(row_of(tab, "hanging")).to_contain_text("Not arriving")
                expect(row_of(tab, "hanging")).to_contain_text("2\xa0min")
            elif address.endswith("live"):
                expect(tab.figure("Data now")).to_contain_text("Unknown")
        finally:
            service.process.send_signal(signal.SIGCONT)
        tab.page.clock.resume()
        expect(state).to_have_text("Connected")


def test_a_stamp_from_the_future_is_not_current_data(tab, service):
    send(service, "ahead", [sample(now_ms() + 3 * HOUR_MS)])
    tab.open("fleet")
    expect(row_of(tab, "ahead")).to_contain_text("Clock ahead")
    expect(row_of(tab, "ahead")).to_contain_text("3.0\xa0h ahead")
    tab.open("turbines/ahead/live")
    expect(tab.figure("Data now")).to_contain_text("Clock ahead")
    expect(tab.card("Wind direction")).to_contain_text("No vane reading")


def test_a_logger_that_stopped_at_a_segments_end_is_not_good(tab, service):
    end_ms = (now_ms() - 150_000) // SEGMENT_MS * SEGMENT_MS
    send(service, "stopped", [sample(time_ms) for time_ms in range(end_ms - SEGMENT_MS, end_ms, 1000)])
    assert service.status("stopped")["open_segment"] is None
    tab.open("turbines/stopped/live")
    expect(tab.figure("Data now")).to_contain_text("Not arriving")
    expect(tab.figure("Power").locator(".value")).not_to_contain_text("90")
    expect(tab.card("This segment")).to_contain_text("which ended")
    tab.open("fleet")
    expect(row_of(tab, "stopped")).to_contain_text("Not arriving")


def test_a_cup_and_a_vane_that_send_null_lose_their_values(tab, service):
    tab.open("turbines/null/live")
    first_ms, nulls = now_ms(), {CUP_2: None, VANE: None}
    send(service, "null", [sample(first_ms, **{CUP_2: 8.26})])
    expect(tab.card("Wind direction")).to_contain_text("Valid sector")

    def assert_they_have_no_value():
        expect(tab.card("Wind direction")).to_contain_text("No vane reading")
        expect(tab.card("Wind direction")).not_to_contain_text("Valid sector")
        expect(tab.figure("Wind speed 2").locator(".value")).not_to_contain_text("8.26")
        expect(tab.figure("Wind speed 2")).to_contain_text("Last 8.26")
        expect(tab.figure("Data now")).to_contain_text("No valueWind speed 2, Wind direction")
        expect(tab.figure("Power").locator(".value")).to_contain_text("90")

    send(service, "null", [sample(first_ms + 1000, **nulls)])
    assert_they_have_no_value()
    send(service, "null", [sample(first_ms + 6000, **nulls)])
    tab.page.reload()
    assert_they_have_no_value()
    send(service, "null", [sample(first_ms + 7000)])
    expect(tab.card("Wind direction")).to_contain_text("Valid sector")


def test_fleet_names_alerts_and_counts_as_silent_those_that_have_that_alert(tab, service):
    send(service, "silent", [sample(now_ms())])
    tab.open("fleet")
    expect(row_of(tab, "silent")).to_contain_text("A device is silent")
    alerts = service.get("/alerts", kind="silence", state="open")["items"]
    expect(tab.figure("Silent").locator(".value")).to_have_text(str(len({each["turbine"] for each in alerts})))


def test_one_dead_cup_is_one_incident_with_one_notice_and_one_silence(tab, service, parts):
    end_ms = now_ms() // 1000 * 1000
    send(service, "dead-cup", [sample(each, **{CUP_2: 0}) for each in range(end_ms - 45 * MINUTE_MS, end_ms, 1000)])
    eventually(lambda: len(service.status("dead-cup")["open_alerts"]) == 2)
    tab.open("fleet")
    expect(row_of(tab, "dead-cup").locator(".badge.bad")).to_have_count(1)
    expect(row_of(tab, "dead-cup")).to_contain_text("(Wind speed 2)")

    tab.open("turbines/dead-cup/alerts")
    incident = tab.card("Open alerts").get_by_role("listitem")
    expect(incident).to_have_count(1)
    expect(incident).to_contain_text("A sensor is stuck")
    expect(incident).to_contain_text("The anemometers disagree")
    eventually(lambda: parts[2].notices("dead-cup"))
    tab.press("Silence…", incident)
    tab.submit("Silence", reason="Cup on order", author="Site crew")
    assert [each["silenced"] for each in service.status("dead-cup")["open_alerts"]] == [True, True]
    assert service.get("/notices", turbine="dead-cup")["total"] == 1


def test_a_turbine_whose_plan_has_vanished_is_listed_until_it_is_retired(tab, service):
    tab.tolerate("WebSocket connection to")
    (service.folder / "plans/vanishing.toml").unlink()
    (service.folder / "plans/new.toml").write_text("[turbine")
    tab.open("fleet")
    expect(row_of(tab, "vanishing")).to_contain_text("The turbine's plan is missing")
    expect(tab.page.locator(".notice")).to_contain_text("new.toml")
    (service.folder / "plans/new.toml").unlink()
    tab.open("turbines/vanishing/alerts")
    tab.press("Retire…")
    tab.submit("Retire")
    expect(row_of(tab, "silent")).to_be_visible()
    expect(row_of(tab, "vanishing")).to_have_count(0)


def test_on_a_phone_the_header_and_the_data_age_fit(browser, service):
    send(service, LONG_NAME, [sample(now_ms() + 3 * HOUR_MS)])
    with logged_in(browser, service, size=PHONE) as tab:
        tab.open("fleet")
        age = row_of(tab, LONG_NAME).get_by_role("cell", name="h ahead").bounding_box()
        table = tab.page.get_by_role("group", name="All turbines").bounding_box()
        assert age["x"] + age["width"] <= table["x"] + table["width"]

        tab.open(f"turbines/{LONG_NAME}/alerts")
        parts = tab.page.locator(".brand, .trail > :visible, #link-state, #account, #theme").all()
        edges = [
            edge for box in (each.bounding_box() for each in parts) for edge in (box["x"], box["x"] + box["width"])
        ]
        assert [*edges, PHONE[0]] == sorted([*edges, PHONE[0]])
        assert tab.page.locator(".trail strong").bounding_box()["width"] > 80


def test_a_lost_broker_shows_on_the_fleet_and_on_a_turbines_views(tab, service, parts):
    tab.open("fleet")
    parts[1].stop()
    expect(row_of(tab, "hanging")).to_contain_text("Not receiving")
    for address in ("fleet", "turbines/hanging/logbook"):
        tab.open(address)
        expect(tab.page.locator("#link-state")).to_have_text("Not receiving")
        expect(tab.page.locator(".notice.bad")).to_contain_text("broker")
