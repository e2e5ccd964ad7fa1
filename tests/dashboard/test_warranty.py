"""The warranty test over MQTT: the same verdict as from a file, on a view and a report of its own."""

import csv
import shutil

import pytest
from playwright.sync_api import expect

from tests.dashboard.test_views import assert_readable, serious_findings
from tests.support.browser import Tab
from tests.support.command import analyse_json
from tests.support.logger import publish
from tests.support.needs import ROOT
from tests.support.results import assert_same_results
from tests.support.service import Service

SHARES = {"T1": 1, "short": 0.85}
"""Of the guarantee. The example's own turbine makes 97 % of it."""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The service, and each turbine's results from it."""
    folder = shutil.copytree(ROOT / "examples/warranty", tmp_path_factory.mktemp("warranty") / "example")
    (folder / "layout.csv").write_text((folder / "layout.csv").read_text().replace("Barn", "<b>Barn</b>"))
    with (folder / "mast.csv").open() as file:
        written = list(csv.DictReader(file))
    rows = {}
    for name, share in SHARES.items():
        turbine = f'id = "{name}"\nlatitude_deg = 54\nlongitude_deg = 9'
        (folder / f"{name}.toml").write_text((folder / "plan.toml").read_text().replace('id = "T1"', turbine))
        rows[name] = [row | {"Power": round(float(row["Power"]) * share / 0.97, 1)} for row in written]
        lines = (written[0], *(map(str, row.values()) for row in rows[name]))
        (folder / f"{name}.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    with Service(folder, *(folder / f"{name}.toml" for name in SHARES)) as service:
        for name in SHARES:
            publish(service, name, "mast", rows[name][::-1])
        yield service, {name: service.calculated(name, len(written)) for name in SHARES}


@pytest.mark.parametrize(("name", "verdict"), [("T1", "passed"), ("short", "failed")])
def test_the_verdict_is_the_same_over_mqtt_as_from_a_file(served, name, verdict):
    service, results = served
    found = results[name]
    assert (found["warranty"]["verdict"], found["warranty"]["ratio"]) == (
        verdict,
        pytest.approx(SHARES[name], abs=0.003),
    )
    from_file = analyse_json(service.folder / f"{name}.toml", service.folder / f"{name}.csv")
    names = ("warranty", "iec", "corrections", "sectors", "standards")
    assert_same_results(*({each: side[each] for each in names} for side in (found, from_file)))
    assert {each["id"]: each["warranty"] for each in service.get("/turbines")["items"]}[name] == verdict
    report = service.http.get(f"/turbines/{name}/warranty-report").text
    assert f"Warranty: {verdict}." in report
    assert "<b>Barn" not in report


def test_the_view_shows_the_results_and_only_the_plans_standards(browser, served):
    service, results = served
    warranty = results["short"]["warranty"]
    with Tab(browser, service.url) as tab:
        tab.open("turbines/short/warranty")
        expect(tab.figure("Warranty")).to_contain_text(f"Failed{warranty['ratio']:.4f} of guaranteed")
        assert tab.traces("Measured power curve")["Bins"]["y"] == [each["power_kw"] for each in warranty["bins"]]
        assert f"Valid ({round(6 * warranty['hours']):,})" in tab.traces("Measured power curve")
        assert set(tab.traces("Corrections")) == {"With", "Without"}
        expect(tab.card("Site map")).to_contain_text("<b>Barn</b>")
        expect(tab.card("Uncertainty budget")).to_contain_text("Certificate of A-1042")
        expect(tab.card("Hours removed")).to_contain_text("Invalid sector22.5")
        assert_readable(tab)
        assert not serious_findings(tab)
        expect(tab.page.locator("#tabs")).not_to_contain_text("Performance")

        tab.open("turbines/short/live")
        expect(tab.figure("Warranty")).to_contain_text("Failed")
        expect(tab.figure("Test Energy Ratio")).to_have_count(0)
        expect(tab.card("Wind direction")).to_contain_text("115.5° to 196.5°")
