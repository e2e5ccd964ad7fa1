"""The Data and Segments views agree with themselves, and say what is wrong in plain words."""

import re
import sqlite3
from contextlib import closing

import pytest
from playwright.sync_api import expect

from service.storage.database import Database
from service.storage.jobs import Job
from tests.support.logger import publish
from tests.support.parties import hour_of, stored, ter, write_agreement
from tests.support.service import Service, write_plan
from tests.support.simulated import write_csv

DAY = 24  # in the hours of `hour_of`
MAPPED = '[[sources]]\nname = "segments"\nkind = "segments"\n[sources.channels]\npower_kw = "power_kw"\n'
LIMITS = "[[rules.limits]]\nchannel = 'air_temperature_c'\nmin = -10\n[site]\ninvalid_sectors_deg = [[340, 100]]\n"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    alone = ("lists", "counted", "replaced", "failing", "rivals", "refusing", "timed")
    plans = [write_agreement(folder, name, parties=[]) for name in alone]
    plans += [
        write_agreement(folder, "shared"),
        write_agreement(folder, "reasons", parties=[], more=LIMITS),
        write_plan(folder, "berlin", '[site]\ntime_zone = "Europe/Berlin"'),
    ]
    with Service(folder, *plans) as started:
        yield started


def send(service, turbine, rows):
    publish(service, turbine, "segments", rows)
    service.calculated(turbine)


def upload(service, turbine, rows, **query):
    content = write_csv(service.folder / "upload.csv", rows).read_bytes()
    query = {"source": "segments", "name": "mast.csv"} | query
    answer = service.http.post(f"/turbines/{turbine}/imports", content=content, params=query)
    assert answer.is_success, answer.text
    return stored(service, turbine, answer.json()["id"])["id"]


def file_row(tab, number):
    return tab.card("Files").get_by_role("row").filter(has=tab.page.get_by_role("cell", name=f"{number}. "))


def expect_counts(tab, number, new, conflicting):
    cells = file_row(tab, number).get_by_role("cell")
    expect(cells.nth(5)).to_have_text(str(new))
    expect(cells.nth(6)).to_have_text(str(conflicting))


def choose(tab, tmp_path, rows):
    tab.dialog.get_by_label("File", exact=True).set_input_files(write_csv(tmp_path / "corrected.csv", rows))


def test_lists_cover_what_their_totals_count_and_gaps_come_in_pages(tab, service):
    hours = [row for number in (*range(0, 24, 2), 60 * DAY) for row in hour_of(number, 500)]
    send(service, "lists", hours + hour_of(0, 400)[:2])
    tab.open("turbines/lists/data")

    expect(tab.figure("Conflicts").locator(".value")).to_have_text("2")
    expect(tab.card("Conflicts").locator("tbody tr")).to_have_count(2)
    expect(tab.card("Gaps")).to_contain_text("1 to 10 of 12")
    tab.card("Gaps").get_by_role("link", name="Next").click()
    expect(tab.card("Gaps").locator("tbody tr")).to_have_count(2)
    expect(tab.card("Gaps")).to_contain_text("2026-03-15 11:00 to 2026-05-13 12:00")

    publish(service, "lists", "segments", hour_of(0, 400)[2:3])
    expect(tab.card("Conflicts").locator("tbody tr")).to_have_count(3, timeout=25_000)  # before the slow poll

    tab.open("turbines/lists/data?range=30d")
    expect(tab.card("Conflicts")).to_contain_text("3 conflicts outside this time range")


def test_counts_follow_a_change_of_mapping_and_a_withdrawal(tab, service):
    first = upload(service, "counted", hour_of(0, 600))
    other_vane = [row | {"wind_direction_deg": 250} for row in hour_of(0, 600)]
    second = upload(service, "counted", other_vane[:4] + hour_of(0, 400)[4:])
    tab.open("turbines/counted/data")
    expect_counts(tab, second, new=0, conflicting=6)

    write_agreement(service.folder, "counted", parties=[], more=MAPPED)
    expect_counts(tab, second, new=0, conflicting=2)
    expect(tab.figure("Conflicts").locator(".value")).to_have_text("2")
    expect(tab.figure("Repeats").locator(".value")).to_have_text("4")
    expect(tab.card("Conflicts").locator("tbody tr")).to_have_count(2)

    service.post(f"/turbines/counted/imports/{first}/withdraw")
    expect_counts(tab, second, new=6, conflicting=0)
    expect_counts(tab, first, new="–", conflicting="–")  # noqa: RUF001
    expect(tab.figure("Conflicts").locator(".value")).to_have_text("0")
    expect(tab.card("Conflicts")).to_contain_text("No reading came with two values.")


def test_a_corrected_file_replaces_its_import_as_the_preview_says(tab, service, tmp_path):
    wrong = upload(service, "replaced", hour_of(0, 600) + hour_of(1, 600))
    tab.open("turbines/replaced/data")
    tab.press("Replace…")
    choose(tab, tmp_path, hour_of(0, 400))

    expect(tab.dialog.get_by_role("row", name="Test Energy Ratio")).to_contain_text("1.20000.8000")
    expect(tab.dialog.locator("dt:text-is('New') + dd")).to_have_text("6")
    expect(tab.dialog).to_contain_text(f"This file lacks 6 rows of file {wrong}")
    tab.dialog.get_by_label("Replaces").select_option("")
    expect(tab.dialog).to_contain_text("In 6 rows, this file's values will not count")
    tab.dialog.get_by_label("Replaces").select_option(label=f"{wrong}. mast.csv")
    tab.submit("Import")

    expect(file_row(tab, wrong)).to_contain_text("Withdrawn")
    expect(file_row(tab, wrong + 1)).to_contain_text("Done")
    expect_counts(tab, wrong + 1, new=6, conflicting=0)
    assert ter(service, "replaced") == pytest.approx(0.8)


def test_replacing_anothers_file_is_one_decision_that_waits_for_each_party(tab, service):
    wrong = upload(service, "shared", hour_of(0, 600), author="Maker")
    right = upload(service, "shared", hour_of(0, 400), author="Buyer", replaces=wrong)
    text = "time,power_kw\n2026-01-01T00:00Z,1"
    rival = service.http.post("/turbines/shared/imports", params={"replaces": wrong}, content=text)
    assert rival.status_code == 409
    tab.open("turbines/shared/data")

    for party in ("Buyer", "Maker"):
        assert ter(service, "shared") == pytest.approx(1.2)
        tab.press("Agree…", file_row(tab, right))
        expect(tab.dialog).to_contain_text(f"Import {right} in place of import {wrong}")
        expect(tab.dialog.get_by_role("row", name="Test Energy Ratio")).to_contain_text("1.20000.8000")
        tab.submit("Agree", party=party, author=party)

    expect(file_row(tab, right)).to_contain_text("Done")
    expect(file_row(tab, wrong)).to_contain_text("Withdrawn")
    assert ter(service, "shared") == pytest.approx(0.8)
    assert service.status("shared")["ingest"]["conflicts"] == 0


def test_a_failed_import_can_be_withdrawn(tab, service):
    crashed = upload(service, "failing", hour_of(0, 500))
    with closing(sqlite3.connect(service.folder / "windwatch.db", timeout=60)) as database, database:
        database.execute("update imports set state = 'storing', touched_ms = 0 where id = ?", (crashed,))
    tab.open("turbines/failing/data")
    expect(file_row(tab, crashed)).to_contain_text("Failed")

    tab.press("Withdraw…")
    tab.submit("Withdraw", author="Site crew")

    expect(file_row(tab, crashed)).to_contain_text("Withdrawn")
    expect(tab.figure("Rows stored").locator(".value")).to_have_text("0")


def test_segments_are_filtered_by_reason_and_each_gives_its_values_against_the_limit(tab, service):
    rows = hour_of(0, 500, air_temperature_c=5)
    rows[1] |= {"wind_speed_1_mps": 8, "wind_speed_2_mps": 7.2, "wind_direction_deg": 12.5, "air_temperature_c": -12}
    rows[4]["wind_direction_deg"] = 350
    send(service, "reasons", rows)
    tab.open("turbines/reasons/segments")
    listed = tab.card("Segments").locator("tbody tr")

    tab.page.get_by_label("Segments to list").select_option(label="Invalid sector")
    expect(listed).to_have_count(2)
    csv = tab.page.get_by_role("link", name="Download as CSV").get_attribute("href")
    assert len(service.http.get(csv).text.splitlines()) == 1 + 2
    tab.page.get_by_label("Segments to list").select_option(label="Anemometers disagree")
    expect(listed).to_have_count(1)
    listed.get_by_role("link").click()

    expect(tab.dialog).to_contain_text("The wind came from 12.5°, within the excluded sector from 340° to 100°.")
    expect(tab.dialog).to_contain_text("They read 8.00 and 7.20 m/s. That is 0.80 m/s apart, and the limit is 0.5 m/s.")
    expect(tab.dialog).to_contain_text("The air temperature was -12.000 deg C, and its lower limit is -10 deg C.")
    second = service.get("/turbines/reasons/segments", state="valid", offset=1, limit=2)
    assert (second["total"], [each["start"][11:16] for each in second["items"]]) == (4, ["12:20", "12:30"])


def test_the_list_has_the_segments_of_the_timeline(tab, service):
    send(service, "timed", hour_of(0, 500) + hour_of(1, 500))
    tab.open("turbines/timed/segments?from=2026-03-14T12:05:00Z&to=2026-03-14T13:00:00Z")

    expect(tab.card("What counted, and when")).to_contain_text("1.0 h")
    expect(tab.card("Segments").locator("tbody tr")).to_have_count(6)


def test_a_segment_shows_its_unmapped_rows_and_which_of_two_rows_counts(tab, service):
    rows = hour_of(0, 600)
    send(service, "rivals", [rows[0], {"time": rows[1]["time"], "WS_80m": 7.31}, rows[2]])
    number = upload(service, "rivals", hour_of(0, 400)[:1])

    tab.open("turbines/rivals/segments?segment=2026-03-14T12:00:00Z")
    cells = tab.dialog.get_by_role("group", name="The segment's conflicts").get_by_role("cell")
    expect(cells).to_contain_text(["12:00", "Power: 575 kW counts, not 375 kW", "Message", f"File {number}"])

    tab.dialog.get_by_role("link", name="Later").click()
    expect(tab.dialog).to_contain_text("It has 1 row, from which the plan takes no value.")
    tab.dialog.get_by_text("The rows as they were sent").click()
    expect(tab.dialog.get_by_role("group", name="Raw rows")).to_contain_text("No channel7.31")


def test_the_repeated_hour_of_a_clock_change_bears_its_offset(tab, service):
    stamps = ("2025-10-25T23:50:00Z", "2025-10-26T02:00:00Z")
    send(service, "berlin", [{"time": each, "power_kw": 1} for each in stamps])
    tab.open("turbines/berlin/segments")

    times = [each.removeprefix("2025-10-26 ") for each in tab.card("Segments").locator("td a").all_text_contents()]
    repeated = [f"02:{tens}0 UTC+0{hours}:00" for hours in (2, 1) for tens in range(6)]
    assert times[::-1] == ["01:50", *repeated, "03:00"]


def test_refusals_are_in_plain_words(tab, service, tmp_path):
    tab.tolerate("422", "404", "ERR_UPLOAD_FILE_CHANGED", "ERR_FILE_NOT_FOUND", "ERR_ACCESS_DENIED")
    tab.open("turbines/refusing/logbook")
    tab.press("New entry…")
    for name, text in (("Reason", "  "), ("Your name", "Site crew")):
        tab.dialog.get_by_label(name).fill(text)
    tab.dialog.get_by_label("Reason").press("Enter")
    expect(tab.dialog.get_by_role("alert")).to_have_text("Reason: it must not be empty")

    tab.open("turbines/refusing/data")
    tab.press("Upload a file…")
    (tmp_path / "empty.csv").touch()
    tab.dialog.get_by_label("File").set_input_files(tmp_path / "empty.csv")
    expect(tab.dialog.locator(".notice.bad")).to_have_text("empty.csv is empty.")
    choose(tab, tmp_path, hour_of(0, 500))
    expect(tab.dialog.locator("dt:text-is('New') + dd")).to_have_text("6")
    (tmp_path / "corrected.csv").unlink()
    tab.press("Import", tab.dialog)
    expect(tab.dialog.get_by_role("alert")).to_contain_text("corrected.csv has changed or moved since it was chosen.")

    tab.page.goto(f"{service.url}/#/turbines/nobody/live")
    expect(tab.page.locator("main")).to_contain_text('There is no turbine "nobody".Go to')


def test_a_long_calculation_shows_its_progress_until_it_ends(tab, service):
    tab.open("turbines/berlin/data")
    with Database(service.db) as database, Job(database, "berlin", "calculation") as job:
        with database.writing() as connection:
            job.note(connection, "Reading the rows", 0.4)
        expect(tab.card("Files")).to_contain_text(re.compile(r"Calculating.*Reading the rows, 40\s%"))
    expect(tab.card("Files").get_by_role("progressbar")).to_have_count(0)
