"""Consent in a farm, where each turbine is decided by itself but reads its neighbours' rows."""

from dataclasses import replace

import pytest
from sqlalchemy import NullPool, create_engine

from ingest.simulator.farm import Event, SimulatedFarm
from service.clock import now_ms
from service.storage.tables import imports
from tests.support.command import analyse_json, windwatch_here
from tests.support.farms import rows_of, write_long
from tests.support.results import assert_same_results
from tests.support.service import Service
from tests.support.waiting import eventually

FARM = SimulatedFarm(turbines=3, events={1: (Event(3, 4),), 3: (Event(5, 6),)})
ROWS = rows_of(FARM, 8)
FIRST_TWO = {name: ROWS[name] for name in ("farm-1", "farm-2")}
PARTIES = ("Buyer", "Maker")
TERMS = '[test]\nparties = ["Buyer", "Maker"]\n[warranty]\nlevel_percent = 100\n'
STOP = {"from": "2025-01-04T00:00Z", "to": "2025-01-05T00:00Z", "reason": "Lightning", "author": "Maker"}


def waiting(service, turbine, kind):
    items = service.get(f"/turbines/{turbine}/decisions")["items"]
    return next((f"/turbines/{turbine}/decisions/{kind}/{each['id']}" for each in items if each["kind"] == kind), None)


def agree(service, turbine, kind):
    route = eventually(lambda: waiting(service, turbine, kind))
    for party in PARTIES:
        service.post(f"{route}/agree", {"party": party})
    eventually(lambda: all(each["state"] != "storing" for each in service.get(f"/turbines/{turbine}/imports")["items"]))


def upload(service, target, rows):
    done = windwatch_here("upload", target, write_long(service.folder / "rows.csv", rows), "--url", service.url)
    assert done.returncode == 0, done.stderr
    return done.stdout


def serving(folder, database_url=None):
    return Service(folder, replace(FARM, turbines=2).write_plan(folder, TERMS), db=database_url)


@pytest.fixture
def service(tmp_path):
    """Two turbines, with their rows and an agreed plan."""
    with serving(tmp_path) as service:
        upload(service, "farm", FIRST_TWO)
        for name in FIRST_TWO:
            agree(service, name, "plan")
        yield service


def test_a_turbine_that_joins_follows_its_neighbours_rows_while_their_plans_wait(tmp_path, database_url):
    with serving(tmp_path, database_url) as service:
        for name in FIRST_TWO:
            agree(service, name, "plan")
        plan = FARM.write_plan(tmp_path, TERMS)
        joining = service.get(eventually(lambda: waiting(service, "farm-1", "plan")))
        assert joining["details"][0] == 'neighbours: "farm-2" to "farm-2", "farm-3"'
        assert all(len(line) < 200 for line in joining["details"])
        eventually(lambda: len(service.get("/farms/farm/turbines")) == 3)
        upload(service, "farm-3", {"farm-3": ROWS["farm-3"]})
        service.calculated("farm-3")
        assert upload(service, "farm", FIRST_TWO).count("It waits for the consent of Buyer, Maker.") == 2
        for name in FIRST_TWO:
            agree(service, name, "import")
        expected = analyse_json(plan, write_long(tmp_path / "all.csv", ROWS))["turbines"]["farm-3"]["losses"]
        assert "neighbours" in expected["potential_from"]
        assert_same_results(service.calculated("farm-3")["losses"], expected)


def test_an_edit_shows_what_it_does_to_the_warranty_and_to_a_neighbour(service):
    more = '[[farm.overrides.farm-2.instruments]]\nchannel = "power_kw"\nserial = "P-7"\nslope = 1.01\n'
    replace(FARM, turbines=2).write_plan(service.folder, TERMS.replace("100", "95") + more)
    decision = service.get(eventually(lambda: waiting(service, "farm-1", "plan")))
    before, after = (decision["effect"][side]["warranty_threshold"] for side in ("before", "after"))
    assert before - after == pytest.approx(0.05)
    assert f"the ratio that passes {before:.4f} → {after:.4f}" in decision["effect"]["lines"]
    assert decision["details"][-1].startswith("neighbour farm-2, P-7 added")


def test_a_corrected_category_shows_its_effect_and_is_exported_for_its_turbine_alone(service):
    service.post("/turbines/farm-1/logbook", STOP | {"action": "time_class", "category": "scheduled_maintenance"})
    effect = service.get(waiting(service, "farm-1", "entry"))["effect"]
    assert effect["before"]["technical_production_availability_percent"] < 100
    assert effect["after"]["technical_production_availability_percent"] == pytest.approx(100, abs=0.1)
    assert any(line.startswith("technical availability by production") for line in effect["lines"])
    agree(service, "farm-1", "entry")
    logbook = service.folder / "logbook.csv"
    logbook.write_bytes(service.http.get("/turbines/farm-1/logbook.csv").content)
    farm = analyse_json(service.folder / "farm.toml", service.folder / "rows.csv", "--logbook", logbook)["farm"]
    assert farm["hours"]["scheduled_maintenance"] == pytest.approx(24, abs=0.4)
    assert_same_results(service.get("/farms/farm"), farm)


def test_an_issued_result_says_that_a_neighbours_decision_overtook_it(service):
    service.post("/turbines/farm-1/issued", {"author": "Lab"})
    for party in PARTIES:
        service.post("/turbines/farm-2/imports/2/withdraw", {"party": party})
    service.calculated("farm-1")
    assert "its neighbour farm-2" in service.get("/turbines/farm-1/issued/1")["overtaken"]


def test_a_corrected_category_overtakes_an_issued_result(service):
    service.post("/turbines/farm-1/issued", {"author": "Lab"})
    service.post("/turbines/farm-1/logbook", STOP | {"action": "time_class", "category": "scheduled_maintenance"})
    agree(service, "farm-1", "entry")
    service.calculated("farm-1")
    assert service.get("/turbines/farm-1/issued/1")["overtaken"]


def test_nothing_is_issued_while_a_neighbours_upload_is_half_stored(service):
    engine = create_engine(service.db, poolclass=NullPool)
    with engine.begin() as connection:
        connection.execute(imports.update().filter_by(turbine="farm-2").values(state="storing", touched_ms=now_ms()))
    assert service.http.post("/turbines/farm-1/issued", json={"author": "Lab"}).status_code == 503
