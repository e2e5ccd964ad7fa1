"""Each thing that a user can do from the page, against the real service."""

import hashlib
import re
import zipfile

from playwright.sync_api import expect

from ingest.simulator import CupFault, Scenario, samples
from service.storage.database import Database
from service.storage.jobs import Job
from stream_calc.times import MINUTE_MS
from tests.support.logger import publish, send_history
from tests.support.simulated import START_MS, as_messages, simulated_records, write_csv
from tests.support.waiting import eventually

MARKUP = '<img src="x" onerror="alert(1)"><b>bold</b>'


def drag(tab, card, from_share, to_share):
    frame = tab.card(card).locator(".frame")
    frame.scroll_into_view_if_needed()
    box = frame.bounding_box()
    tab.page.mouse.move(box["x"] + from_share * box["width"], box["y"] + 0.6 * box["height"])
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + to_share * box["width"], box["y"] + 0.6 * box["height"], steps=2)
    tab.page.mouse.up()


def download(tab, name):
    with tab.page.expect_download() as started:
        tab.page.get_by_role("link", name=name, exact=True).click()
    return started.value.path()


def test_an_alert_is_silenced_and_acknowledged(tab, service):
    send_history(service, Scenario(turbine_id="alarming", faults=(CupFault(1),)), days=2)
    tab.open("turbines/alarming/alerts")
    alert = tab.card("Open alerts").get_by_role("listitem").filter(has_text="The anemometers disagree")

    tab.press("Silence…", alert)
    tab.submit("Silence", reason=MARKUP, author="Site crew")
    expect(alert).to_contain_text("Silenced")
    expect(tab.card("Silences")).to_contain_text(MARKUP)
    [silence] = service.get("/silences", turbine="alarming")["items"]
    assert (silence["kind"], silence["author"]) == ("anemometer_disagreement", "Site crew")

    tab.press("Acknowledge", alert)
    expect(alert).to_contain_text("acknowledged by Site crew")
    assert service.get("/alerts", turbine="alarming", state="acknowledged")["total"] == 1

    tab.press("End")
    expect(tab.card("Silences")).to_contain_text("Nothing is silenced.")
    expect(alert).not_to_contain_text("Silenced")


def test_an_alert_links_to_the_chart_of_its_own_channel(tab, service):
    rows = simulated_records(days=1)
    for row in rows[72:]:
        del row["air_pressure_hpa"]
    publish(service, "airless", "segments", rows)
    service.calculated("airless", len(rows))
    tab.open("turbines/airless/alerts")

    alert = tab.card("Open alerts").get_by_role("listitem").filter(has_text="Air pressure")
    alert.get_by_role("link", name="See the readings").press("Enter")

    expect(tab.card("Any channel").get_by_label("Channel", exact=True)).to_have_value("air_pressure_hpa")
    assert "from=2025-01-01T10:00:00Z" in tab.page.url


def test_a_drag_proposes_an_exclusion_whose_effect_comes_true_once_both_parties_agree(tab, service):
    before = send_history(service, Scenario(turbine_id="excluding"), days=4)["ter"]
    tab.open("turbines/excluding/segments?range=all")

    drag(tab, "What counted, and when", 0.3, 0.5)
    hours = tab.dialog.get_by_role("row", name="Valid hours").get_by_role("cell")
    expect(hours.nth(1)).to_have_text(f"{before['hours']:.1f}")
    promised_hours = hours.nth(2).text_content()
    tab.submit("Propose", reason=MARKUP, author="Site crew")

    [entry] = service.get("/turbines/excluding/logbook")["items"]
    assert (entry["from"][:10], entry["to"][:10], entry["state"]) == ("2025-01-02", "2025-01-02", "proposed")
    expect(tab.card("What counted, and when").locator(".proposed")).to_be_visible()
    tab.open("turbines/excluding/logbook")
    waiting = tab.card("Waiting for agreement")
    expect(waiting).to_contain_text(MARKUP)
    expect(waiting).to_contain_text("If it is agreed: TER")
    entry = waiting.get_by_role("listitem").filter(has_text="Exclude the period")
    tab.press("Agree…", entry)
    tab.submit("Agree", party="Buyer", author="Site crew")
    expect(entry).to_contain_text("waits for Maker")
    assert service.calculated("excluding")["ter"] == before

    tab.press("Agree…", entry)
    tab.submit("Agree", party="Maker")
    expect(tab.card("Agreed and withdrawn")).to_contain_text("agreed by Buyer and Maker")
    after = service.calculated("excluding")["ter"]
    assert f"{after['hours']:.1f}" == promised_hours
    assert after["hours"] < before["hours"]

    tab.press("Withdraw…")
    regained = before["hours"] - after["hours"]
    expect(hours).to_have_text(["Valid hours", promised_hours, f"{before['hours']:.1f}", f"+{regained:.1f}"])
    tab.submit("Withdraw", party="Maker")
    tab.press("Agree…", waiting.get_by_role("listitem").filter(has_text="Withdrawing entry 1"))
    tab.submit("Agree", party="Buyer")
    expect(tab.card("Agreed and withdrawn").locator(".badge")).to_have_text(["Withdrawn"])
    expect(tab.card("Agreed and withdrawn")).not_to_contain_text("valid hours")
    assert service.calculated("excluding")["ter"]["hours"] == before["hours"]


def test_an_entry_is_made_by_keyboard_and_a_wrong_period_keeps_what_was_typed(tab, service):
    send_history(service, Scenario(turbine_id="noting"), days=1)
    tab.open("turbines/noting/logbook")
    tab.page.get_by_role("button", name="New entry…").press("Enter")
    tab.page.keyboard.type("Grid work")
    tab.page.keyboard.press("Tab")
    tab.page.keyboard.press("ControlOrMeta+A")
    tab.page.keyboard.type("Site crew")
    tab.dialog.get_by_label("Entry", exact=True).select_option("note")
    expect(tab.dialog).to_contain_text("An entry of this kind changes neither")
    tab.dialog.get_by_label("From (UTC)").fill("2025-01-03T00:00")
    tab.dialog.get_by_label("Reason").press("Enter")
    expect(tab.dialog.get_by_role("alert")).to_have_text("The period must end after it starts.")

    tab.submit("Propose", action="time_class", time_class="excluded", **{"from": "2025-01-01T22:00"})

    [entry] = service.get("/turbines/noting/logbook")["items"]
    assert (entry["from"], entry["to"]) == ("2025-01-01T22:00:00Z", "2025-01-02T00:00:00Z")
    assert (entry["time_class"], entry["reason"], entry["author"]) == ("excluded", "Grid work", "Site crew")


def test_a_drag_can_zoom_instead(tab, history):
    tab.open("turbines/history/availability")
    drag(tab, "Time classes", 0.5, 0.6)
    tab.press("Zoom to this period")
    tab.page.wait_for_url("**/availability?from=2025-02-*&to=2025-0*")


def test_a_segment_opens_with_its_raw_samples_and_why_it_did_not_count(tab, service):
    rows = as_messages(samples(Scenario(), START_MS, START_MS + 20 * MINUTE_MS))
    for row in rows:
        row["wind_direction_deg"] = 65
    rows[90]["wind_speed_1_mps"] = 33.3
    publish(service, "sampled", "samples", rows)
    service.calculated("sampled", len(rows))
    tab.open("turbines/sampled/segments")

    tab.page.get_by_role("link", name="2025-01-01 00:00").click()

    expect(tab.dialog).to_contain_text("The mean wind direction lies in a sector that the plan excludes.")
    drawn = eventually(lambda: tab.dialog.locator(".plot").evaluate("node => node.data?.[0].y"))
    assert drawn == [row["wind_speed_1_mps"] for row in rows[:600]]
    tab.dialog.get_by_text("The rows as they were sent").click()
    expect(tab.dialog.locator("tr", has_text="00:01:30")).to_contain_text("33.3")

    tab.dialog.get_by_role("link", name="Later").click()
    expect(tab.dialog.get_by_role("heading").first).to_have_text("Segment 2025-01-01 00:10 to 00:20 UTC")
    tab.page.keyboard.press("Escape")
    tab.page.wait_for_url("**/sampled/segments")

    drag(tab, "What counted, and when", 0.98, 0.98)
    tab.page.wait_for_url("**/segments?segment=2025-01-01T00:*")


def test_a_file_is_previewed_imported_and_withdrawn(tab, service, tmp_path):
    tab.tolerate("name=notes.csv")
    rows = simulated_records(days=2)
    publish(service, "uploading", "segments", rows[:10])
    service.calculated("uploading", 10)
    (tmp_path / "notes.csv").write_text("nothing,of,use\n1,2,3\n")
    tab.open("turbines/uploading/data")
    tab.press("Upload a file…")
    tab.dialog.get_by_label("Source").select_option("segments")

    tab.dialog.get_by_label("File").set_input_files(tmp_path / "notes.csv")
    expect(tab.dialog.locator(".notice.bad")).to_contain_text("notes.csv")
    expect(tab.dialog.get_by_role("button", name="Import")).to_be_disabled()

    tab.dialog.get_by_label("File").set_input_files(write_csv(tmp_path / "logger.csv", rows[:100] + rows[112:]))
    expect(tab.dialog.locator("dt:text-is('New') + dd")).to_have_text("266")
    expect(tab.dialog.locator("dt:text-is('Already stored') + dd")).to_have_text("10")
    assert service.status("uploading")["ingest"]["rows"] == 10
    tab.submit("Import")

    expect(tab.card("Files")).to_contain_text("Done")
    expect(tab.figure("Rows stored")).to_contain_text("276")
    expect(tab.card("Gaps")).to_contain_text("2025-01-01 16:40 to 18:40")

    tab.press("Withdraw…")
    tab.submit("Withdraw", author="Site crew")
    expect(tab.card("Files")).to_contain_text("Withdrawn")
    expect(tab.figure("Rows stored").locator(".value")).to_have_text("10")


def test_the_report_and_exports_download_and_a_result_is_issued(tab, service):
    ter = send_history(service, Scenario(turbine_id="issuing"), days=2)["ter"]["value"]
    tab.open("turbines/issuing/record")

    assert f"{ter:.3f}"[:4] in download(tab, "Report, HTML").read_text()
    expect(tab.card("Set-up checks").locator(".badge").first).to_have_text("Not met")
    assert zipfile.is_zipfile(download(tab, "Tables, Excel"))
    assert '"ter"' in download(tab, "Results, JSON").read_text()
    assert len(download(tab, "Segments, CSV").read_text().splitlines()) == 1 + 288
    assert len(download(tab, "Raw rows of segments, CSV").read_text().splitlines()) == 1 + 288

    period = {"from": "2025-01-01T06:00:00Z", "to": "2025-01-02T18:00:00Z"}
    service.post("/turbines/issuing/logbook", period | {"reason": "Birds", "author": "Site crew", "state": "proposed"})
    service.calculated("issuing")
    tab.press("Issue a result…")
    with Database(service.db) as database, Job(database, "issuing", "issuing") as job:
        with database.writing() as connection:
            job.note(connection, "Calculating", 0.4)
        expect(tab.dialog).to_contain_text(re.compile(r"Calculating, 40\s%"))
    expect(tab.dialog).to_contain_text("The logbook has 1 proposal not yet agreed")
    tab.submit("Issue", note=MARKUP, author="Test manager")

    issued = tab.card("Issued results")
    expect(issued).to_contain_text(f"TER {ter:.4f}")
    expect(issued).to_contain_text(MARKUP)
    expect(issued).to_contain_text(hashlib.sha256(download(tab, "Bundle").read_bytes()).hexdigest())

    service.post("/turbines/issuing/logbook", period | {"reason": "Crane", "author": "Site crew", "state": "agreed"})
    service.calculated("issuing")
    tab.press("Changes since…")
    expect(tab.dialog).to_contain_text("Days within it have been revised since: 2025-01-01 to 2025-01-02 (UTC)")
