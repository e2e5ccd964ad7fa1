"""From an empty folder to a result, and later edits of the plan, with no TOML typed."""

import csv
import gzip
import json
import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.test_views import assert_readable, serious_findings
from tests.support import forms
from tests.support.browser import PHONE, Tab
from tests.support.command import windwatch
from tests.support.logger import publish
from tests.support.needs import ROOT, shared
from tests.support.service import Service, write_plan

PCWG_TURBINE = {"Cut-in (m/s)": 3, "Cut-out (m/s)": 25, "Rotor diameter (m)": 90, "Hub height (m)": 96}
TUTORIAL = ROOT / "examples/tutorial"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("empty")) as started:
        yield started


@pytest.fixture(scope="module")
def pcwg():
    return shared("real-data/pcwg-1")


@pytest.fixture(scope="module")
def pcwg_ter(pcwg):
    """By the data set's own plan, on the command line."""
    return json.loads(windwatch("analyse", pcwg / "plan.toml", pcwg / "data.dat.gz", "--json").stdout)["ter"]["value"]


def save_and_check(tab, service, turbine, ter):
    expect(forms.result(tab).locator('[data-figure="Test Energy Ratio"]')).to_contain_text(f"{ter:.4f}")
    assert not list(service.folder.glob(f"{turbine}*"))
    expect(tab.page.get_by_role("button", name="Save the test")).to_be_disabled()
    forms.confirm_columns(tab)
    forms.save(tab)
    tab.page.wait_for_url(f"**/turbines/{turbine}/performance")
    expect(tab.figure("Test Energy Ratio")).to_contain_text(f"{ter:.3f}"[:-1])
    assert service.calculated(turbine, rows=10_652)["ter"]["value"] == pytest.approx(ter, abs=1e-9)


def test_a_file_and_its_curve_give_the_ter_of_the_data_sets_own_plan(tab, service, pcwg, pcwg_ter):
    tab.page.goto(service.url)
    expect(tab.page.get_by_role("heading", level=1)).to_have_text("New test")
    forms.drop(tab, pcwg / "data.dat.gz", pcwg / "reference-curve.csv")
    expect(forms.field(tab, "Rated power (kW)")).to_have_value("2000")
    forms.fill(tab, {"Column of Wind speed 1": "Turbine Wind Speed Mean", "Turbine name": "from-file"} | PCWG_TURBINE)

    power = tab.page.get_by_role("group", name="Power", exact=True)
    expect(power).to_contain_text(re.compile(r"to 2,0\d\d\skW"))
    forms.fill(tab, {"Unit of Power": "W"})
    expect(power).to_contain_text(re.compile(r"to 2\.0\d\d\skW"))
    forms.fill(tab, {"Unit of Power": ""})

    forms.drag_on_rose(tab, 120, 150, 260, radius=80)
    forms.drag_on_rose(tab, 120, 100, 90)
    expect(forms.field(tab, "Sector 1, from (°)")).to_have_value("90")
    expect(forms.field(tab, "Sector 1, to (°)")).to_have_value("260")
    save_and_check(tab, service, "from-file", pcwg_ter)


def test_so_does_a_live_topic(tab, service, pcwg, pcwg_ter):
    with gzip.open(pcwg / "data.dat.gz", "rt") as file:
        rows = [
            {name: cell if name == "TimeStamp" else float(cell) for name, cell in row.items() if "LiDAR" not in name}
            for row in csv.DictReader(file, delimiter="\t")
        ]
    tab.open("new")
    publish(service, "mast", "ten-minutes", rows)
    tab.press("Use wind/mast/ten-minutes")
    forms.field(tab, "Power curve").set_input_files(pcwg / "reference-curve.csv")
    expect(forms.field(tab, "Rated power (kW)")).to_have_value("2000")
    forms.fill(tab, {"Column of Wind speed 1": "Turbine Wind Speed Mean", "Turbine name": "from-topic"} | PCWG_TURBINE)

    tab.press("Add a sector")  # from 40 to 80 degrees, with the focus on its first edge
    for key in [*["PageUp"] * 5, "Tab", *["Shift+ArrowRight"] * 18, "ArrowRight", "ArrowLeft"]:
        tab.page.keyboard.press(key)
    expect(tab.page.get_by_role("slider", name="Sector 1, to")).to_have_attribute("aria-valuenow", "260")
    save_and_check(tab, service, "from-topic", pcwg_ter)

    publish(service, "mast", "ten-minutes", [rows[0] | {"TimeStamp": "01/03/2013 00:00"}])
    service.calculated("from-topic", rows=len(rows) + 1)


def test_a_masts_file_and_a_turbines_get_a_source_each_and_outlast_a_reload(tab, service, tmp_path):
    """The turbine makes 950 kW where its curve has 1000. Its own anemometer reads low, and must not be used."""
    times = [f"2025-03-14T{minute // 60:02}:{minute % 60:02}:00Z" for minute in range(0, 120, 10)]
    winds = list(zip(times, [7.9, 8.1] * 6, strict=True))
    files = {
        "scada.csv": [
            "time,Power,WindSpeed",
            *(f"{at},{0.95 * 125 * wind},{wind - 1}" for at, wind in winds),
        ],
        "mast.csv": [
            "time,WS80,Air density",
            *(f"{at},{wind},1.225" for at, wind in winds),
        ],
        "line.csv": ["wind_speed_mps,power_kw", "0,0", "16,2000", "25,2000"],
    }
    for name, lines in files.items():
        (tmp_path / name).write_text("\n".join(lines))
    tab.open("new")
    forms.drop(tab, *(tmp_path / name for name in files))
    expect(tab.figure("Test Energy Ratio")).to_contain_text("0.9500")
    forms.confirm_columns(tab)
    forms.fill(tab, {"Turbine name": "reloaded", "Slope of Power": 1.1})
    expect(forms.field(tab, "Confirm Power")).not_to_be_checked()
    forms.field(tab, "Confirm Power").check()

    (tmp_path / "scada.csv").unlink()
    tab.page.reload()
    expect(tab.figure("Test Energy Ratio")).to_contain_text("1.0450")
    forms.save(tab)
    tab.page.wait_for_url("**/turbines/reloaded/performance")
    assert service.calculated("reloaded", rows=24)["ter"]["value"] == pytest.approx(0.95 * 1.1)


def test_wrong_files_are_refused_plainly_and_a_farms_file_asks_which_turbine(tab, service, tmp_path):
    """Turbine A makes what its curve says, and B makes 80 % of that."""
    rows = [
        f"2025-03-14T{step // 6:02}:{step % 6}0:00Z,{name},{wind},{share * 125 * wind},1.225"
        for step, wind in enumerate([7.9, 8.1] * 6)
        for name, share in (("A", 1), ("B", 0.8))
    ]
    files = {
        "empty.csv": [],
        "plan.toml": ["[turbine]"],
        "farm.csv": ["time,Turbine,WindSpeed,Power,Air density", *rows],
        "line.csv": ["wind_speed_mps,power_kw", "0,0", "16,2000", "25,2000"],
    }
    for name, lines in files.items():
        (tmp_path / name).write_text("\n".join(lines))
    tab.tolerate("422")
    tab.open("new")
    forms.drop(tab, *(tmp_path / name for name in files))
    expect(tab.card("Data").locator(".notice.bad")).to_contain_text(["empty.csv is empty.", "plan.toml is a plan."])
    expect(tab.card("Columns")).to_contain_text("The file has rows for A, B. This test reads only the one named here.")
    expect(forms.result(tab)).to_contain_text("whose rows are read")
    expect(tab.figure("Test Energy Ratio")).to_contain_text("1.0000")
    tab.card("Columns").get_by_label("Turbine", exact=True).fill("B")
    expect(tab.figure("Test Energy Ratio")).to_contain_text("0.8000")
    tab.press("Start again")
    tab.page.reload()
    expect(tab.card("From a file")).to_be_visible()


def test_an_edit_shows_its_effect_keeps_a_hand_edit_and_waits_for_consent(tab, service):
    path = service.folder / "plan.toml"
    (service.folder / "curve.csv").write_bytes((TUTORIAL / "curve.csv").read_bytes())
    path.write_text(written := (TUTORIAL / "plan.toml").read_text())
    service.calculated("t1")
    service.http.post("/turbines/t1/imports", content=(TUTORIAL / "logger.dat").read_bytes())
    before = service.calculated("t1", rows=1008)["ter"]["value"]
    for party in ("Buyer", "Maker"):
        service.post("/turbines/t1/plan/agree", {"author": party})

    tab.open("turbines/t1/plan")
    forms.fill(tab, {"Cut-in (m/s)": "3,5"})
    expect(forms.result(tab)).to_contain_text('Cut-in (m/s) must be a number, like 1234.5, not "3,5".')
    expect(forms.field(tab, "Cut-in (m/s)")).to_have_attribute("aria-invalid", "true")
    forms.fill(tab, {"Cut-in (m/s)": 3, "Sector 2, from (°)": 250})
    expect(forms.result(tab)).to_contain_text("only once Buyer and Maker consent")
    _, in_force, as_edited, _ = forms.result(tab).get_by_role("row", name="Test Energy Ratio").inner_text().split("\t")

    path.write_text(written := written.replace("min_hours = 100", "min_hours = 50  # by telephone"))
    tab.tolerate("409")
    forms.save(tab, "Save the changes")
    expect(tab.card("Result")).to_contain_text("plan.toml has been edited meanwhile")
    expect(forms.result(tab)).to_contain_text("100 to 50")
    expect(forms.field(tab, "Minimum hours")).to_have_value("50")
    forms.save(tab, "Save the changes")
    tab.page.wait_for_url("**/logbook")
    assert path.read_text() == written.replace("[305, 345]", "[250, 345]")
    assert service.calculated("t1")["ter"]["value"] == before
    version = service.status("t1")["plan"]["proposed_version"]
    said = f"Test engineer saved the plan in the dashboard, and version {version} of the plan waits for consent."
    assert service.get("/turbines/t1/history")["items"][-1]["text"] == said
    for party in ("Buyer", "Maker"):
        service.post("/turbines/t1/plan/agree", {"author": party, "version": version})
    assert in_force == f"{before:.4f}" != as_edited
    tab.open("turbines/t1/plan")
    expect(tab.figure("Test Energy Ratio")).to_contain_text(as_edited)


def test_an_open_form_takes_in_what_somebody_else_saves(tab, service):
    path = write_plan(service.folder, "shared", "cut_in_mps = 3\ncut_out_mps = 25")
    service.calculated("shared")
    tab.open("turbines/shared/plan")
    forms.fill(tab, {"Cut-in (m/s)": 4})
    other = service.post("/drafts", {"turbine": "shared"})
    other["tables"]["turbine"]["cut_out_mps"] = 20
    service.post(f"/drafts/{other['id']}/save", {"tables": other["tables"], "author": "Site crew"})

    expect(forms.field(tab, "Cut-out (m/s)")).to_have_value("20")
    tab.page.reload()
    expect(forms.field(tab, "Cut-in (m/s)")).to_have_value("4")
    forms.save(tab, "Save the changes")
    for name, version in (("Site crew", 2), ("Test engineer", 3)):
        expect(tab.card("History")).to_contain_text(f"{name} saved the plan in the dashboard, and version {version}")
    assert "cut_in_mps = 4\ncut_out_mps = 20" in path.read_text()


def test_the_forms_fit_a_phone_and_pass_axe(browser, service):
    with Tab(browser, service.url, size=PHONE, has_touch=True) as tab:
        publish(service, "north-ridge-17", "samples", [{"power_kw": 900}])
        tab.open("new")
        use = tab.page.get_by_role("button", name="Use wind/north-ridge").bounding_box()
        assert use["x"] + use["width"] < PHONE[0] - 20
        assert not serious_findings(tab)
        forms.drop(tab, TUTORIAL / "logger.dat", TUTORIAL / "curve.csv")
        expect(tab.figure("Test Energy Ratio")).to_contain_text("0.")
        tab.press("Add a sector")
        forms.drag_on_rose(tab, 80, 100, 135, by_touch=True)
        expect(forms.field(tab, "Sector 1, to (°)")).to_have_value("135")
        forms.drag_on_rose(tab, 40, 10, 350, by_touch=True)
        expect(forms.field(tab, "Sector 1, from (°)")).to_have_value("350")
        tab.page.keyboard.press("PageUp")
        tab.page.keyboard.press("ArrowRight")
        expect(forms.field(tab, "Sector 1, from (°)")).to_have_value("1")
        tab.page.evaluate("document.querySelectorAll('details').forEach((each) => { each.open = true; })")
        forms.result(tab)
        assert not serious_findings(tab)
        assert_readable(tab)
