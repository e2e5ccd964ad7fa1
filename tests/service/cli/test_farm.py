"""One plan and one file for a farm, by `analyse` and in the service."""

import csv
import json
from dataclasses import replace

import pytest

from ingest.plans import load_turbine_plans
from ingest.replay import encoded_rows
from ingest.simulator.farm import SERVICE, Change, Event, SimulatedFarm
from service.cli.farm_files import FarmFile, analyse_farm_files
from tests.support.command import analyse_json, windwatch_here
from tests.support.farms import plans_of, rows_of, write_long, write_wide
from tests.support.needs import ROOT, shared
from tests.support.results import assert_same_results
from tests.support.service import Service

FARM = SimulatedFarm(turbines=3, events={1: (Event(3, 4),), 2: (Event(5, 5.5, limit_kw=200),)})
ROWS = rows_of(FARM, 8)
COLUMNS = ("power_kw", "power_limit_kw", "wind_speed_1_mps", "wind_direction_deg", "air_density_kgm3")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("farm")
    return FARM.write_plan(folder), write_long(folder / "long.csv", ROWS)


@pytest.fixture(scope="module")
def expected(files):
    return analyse_json(*files)


def assert_same_farm(found, expected, ignoring=()):
    assert found["turbines"].keys() == expected["turbines"].keys()
    assert_same_results(found["farm"], expected["farm"])
    for name, results in expected["turbines"].items():
        assert_same_results(found["turbines"][name], results, ("as_of", *ignoring))


def refusal(*arguments):
    done = windwatch_here("analyse", *arguments)
    assert done.returncode != 0
    return " ".join(done.stderr.split())


def test_the_farms_totals_are_its_turbines(expected):
    farm = expected["farm"]
    assert (farm["id"], farm["turbines"]) == ("farm", list(ROWS))
    assert farm["actual_kwh"] == pytest.approx(sum(each.fields["power_kw"].sum() for each in ROWS.values()) / 6)
    stops = [(each["turbine"], each["from"]) for each in farm["events"] if each["category"] == "forced_outage"]
    assert stops == [("farm-1", "2025-01-04T00:00:00Z")]


def test_a_wide_file_and_a_file_for_each_give_what_the_long_one_does(files, expected, tmp_path):
    for name, rows in ROWS.items():
        write_long(tmp_path / f"{name}.csv", {name: rows})
    assert_same_farm(analyse_json(files[0], tmp_path / "{id}.csv"), expected)
    plan = FARM.write_plan(tmp_path, "[sources.channels]\n" + "".join(f'{c} = "{{id}}.{c}"\n' for c in COLUMNS))
    plan.write_text(plan.read_text().replace('where = { turbine = "{id}" }', "").replace('"status"', '"{id}.status"'))
    assert_same_farm(
        analyse_json(plan, write_wide(tmp_path / "wide.csv", ROWS)), expected, ["setup"]
    )  # it tells what is mapped


def test_status_codes_keep_their_category_under_a_decimal_comma(files, tmp_path):
    farm = SimulatedFarm(turbines=3, events={1: (Event(1, 1.5, SERVICE),)})
    data = write_long(tmp_path / "data.csv", rows_of(farm, 2))
    data.write_text(data.read_text().replace(",", ";").replace(".", ","))
    assert analyse_json(files[0], data)["farm"]["hours"]["scheduled_maintenance"] == 12


def test_an_override_reaches_its_turbine_and_what_its_neighbours_read_of_it(tmp_path):
    override = "[farm.overrides.FARM-2]\nturbine.cut_in_mps = 4\n"
    override += '[[farm.overrides.FARM-2.sources]]\nname = "scada"\nstamp = "end"\n'
    one, two, _ = plans_of(FARM, tmp_path, override)
    assert [(each.turbine.cut_in_mps, each.source().stamp) for each in (one, two)] == [(3, "start"), (4, "end")]
    assert two.source().where == {"turbine": "farm-2"}
    assert (one.farm.nearest[0].id, one.farm.nearest[0].plan.source().stamp) == ("farm-2", "end")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[farm.overrides.farm-9]\nsite.anemometers = 2", 'line 31: farm.turbines has no turbine "farm-9"'),
        ("[farm.overrides.farm-2.site]\nanemometer = 2", 'line 32: for farm-2, unknown key "anemometer"'),
        ("[farm.overrides.farm-2.rules]\nsegment_minutes = 5", "must have the same segments"),
        ("[farm.overrides.farm-2]\n[farm.overrides.FARM-2]", "farm-2 has overrides twice"),
        ('[[farm.overrides.farm-2.sources]]\nname = "scda"\nstamp = "end"', 'no source "scda"; did you mean "scada"'),
    ],
)
def test_a_mistake_in_an_override_is_named(files, tmp_path, more, message):
    assert message in refusal(FARM.write_plan(tmp_path, more), files[1])


def test_one_file_serves_a_turbine_whose_stamps_differ(expected, tmp_path):
    plan = FARM.write_plan(tmp_path, '[farm.overrides.farm-2.sources]\nstamp = "end"')
    late = replace(ROWS["farm-2"], time_ms=ROWS["farm-2"].time_ms + 600_000)
    first, *others = (
        write_long(tmp_path / name, {name: each}).read_text() for name, each in (ROWS | {"farm-2": late}).items()
    )
    (tmp_path / "all.csv").write_text(first + "".join(each.partition("\n")[2] for each in others))
    done = windwatch_here("analyse", plan, tmp_path / "all.csv", "--json")
    assert_same_results(json.loads(done.stdout)["farm"], expected["farm"])
    assert "left out" not in done.stderr


def test_turbines_that_would_read_the_same_power_are_refused(files, tmp_path):
    plan = FARM.write_plan(tmp_path)
    plan.write_text(plan.read_text().replace('where = { turbine = "{id}" }', ""))
    assert 'farm-1 and farm-2 would both read "power_kw"' in refusal(plan, files[1])


def test_one_logbook_serves_the_farm_and_each_turbine_has_its_outputs(files, expected, tmp_path):
    logbook = tmp_path / "logbook.csv"
    text = "turbine,from,to,category,reason\nfarm-1,2025-01-04T00:00Z,2025-01-05T00:00Z,Force majeure,Lightning\n"
    logbook.write_text(text)
    outputs = "--segments", tmp_path / "s.csv", "--report", tmp_path / "{id}.html", "--tables", tmp_path / "{id}.xlsx"
    lost_kwh = analyse_json(*files, "--logbook", logbook, *outputs)["farm"]["lost_kwh"]
    assert lost_kwh["force_majeure"] == pytest.approx(expected["farm"]["lost_kwh"]["forced_outage"])
    segment = list(csv.DictReader((tmp_path / "s-farm-1.csv").read_text().splitlines()))[3 * 144]
    assert (segment["category"], segment["potential_from"]) == ("force_majeure", "neighbours")
    assert float(segment["potential_kw"]) == pytest.approx(FARM.records(1, 8).free_power_kw[3 * 144], rel=0.3)
    assert "Lost in force majeure" in (tmp_path / "farm-1.html").read_text()
    logbook.write_text(text.replace("farm-1", "farm-11"))
    assert 'no turbine "farm-11"' in refusal(*files, "--logbook", logbook)


def test_the_service_gives_the_same_from_one_topic_and_one_upload(files, expected, tmp_path):
    def served():
        farm = service.get("/farms/farm")
        return {"farm": farm, "turbines": {name: service.calculated(name) for name in ROWS}}

    with Service(tmp_path, files[0]) as service:
        source = plans_of(FARM, tmp_path)[0].source()
        latest = [each.take(slice(-20, None)) for each in ROWS.values()]
        service.publish("wind/farm/scada", *(payload for _, payload in encoded_rows(source, latest)))
        earlier = write_long(tmp_path / "earlier.csv", {name: each.take(slice(-20)) for name, each in ROWS.items()})
        done = windwatch_here("upload", "farm", earlier, "--url", service.url)
        assert done.stdout.count("Stored as import") == 3, done.stderr
        assert_same_farm(served(), expected)

        service.post("/turbines/farm-1/issued", {"author": "Owner"})
        (tmp_path / "bundle.zip").write_bytes(service.http.get("/turbines/farm-1/issued/1/bundle").content)
        done = windwatch_here("verify", tmp_path / "bundle.zip")
        assert done.returncode == 0, done.stdout + done.stderr

        for name in ("farm-2", "farm-3"):
            [entry] = service.get(f"/turbines/{name}/imports")["items"]
            service.post(f"/turbines/{name}/imports/{entry['id']}/withdraw")
        assert list(served()["turbines"]["farm-1"]["losses"]["potential_from"]) == ["own_curve"]
        assert json.loads(service.http.get("/farms/none").text)["status"] == 404


def test_a_list_of_names_does_for_a_table(files, expected, tmp_path):
    plan = FARM.write_plan(tmp_path)
    plan.write_text(plan.read_text().replace('"farm-turbines.csv"', json.dumps(list(ROWS))))
    assert analyse_json(plan, files[1])["farm"]["lost_kwh"] == pytest.approx(expected["farm"]["lost_kwh"], rel=0.05)


def test_a_period_of_its_own_is_the_reference_and_is_labelled(tmp_path):
    farm = SimulatedFarm(turbines=2, changes={1: Change(step_day=20, step_percent=-10)})
    rows, plan = rows_of(farm, 30), farm.write_plan(tmp_path)
    for number, each in enumerate(rows.values(), 1):
        each.fields["wind_speed_1_mps"][:] = (
            SimulatedFarm(turbines=2).records(number, 30).rows.fields["wind_speed_1_mps"]
        )
    data, period = write_long(tmp_path / "data.csv", rows), ("--from", "2025-01-01", "--to", "2025-01-21")
    done = windwatch_here("baseline", plan, data, *period, "--out", tmp_path / "own-{id}.csv")
    lines = done.stdout.partition("[reference]\n")[2]
    plan.write_text(plan.read_text().replace('power_curve = "farm-curve.csv"\n', lines) + "[test]\nstart = 2025-01-21")
    one, two = analyse_json(plan, data)["turbines"].values()
    assert (one["ter"]["value"], two["ter"]["value"]) == pytest.approx((0.9, 1), abs=0.015)
    assert "own curve from 2025-01-01 to 2025-01-21" in one["own_reference"]
    done = windwatch_here("baseline", plan, data, *period[:3], "2025-01-03", "--out", tmp_path / "short-{id}.csv")
    assert "It takes 180 hours" in done.stderr


def test_la_haute_borne_loses_what_the_mean_of_its_running_turbines_gives(tmp_path):
    """By the guide's plan. Charging that mean to each stop in 4 m/s or more gives 301.5 MWh."""
    data, guide = shared("iec/farm/scada.csv.gz"), (ROOT / "docs/guides/farm.md").read_text(encoding="utf-8")
    plan = tmp_path / "farm.toml"
    plan.write_text(guide.split("```toml")[1].split("```")[0].replace("assets.csv", str(data.with_name("assets.csv"))))
    lost_kwh = 0
    for _, found in analyse_farm_files(load_turbine_plans(plan), [FarmFile(None, data)], None, None):
        segments = found.segments
        stands = (segments["power_kw"] <= 0) & (segments["wind_speed_1_mps"] >= 4)
        lost_kwh += segments["lost_kwh"][stands & (segments["potential_from"] == 0)].sum()
    assert lost_kwh == pytest.approx(301_500, rel=0.03)


@pytest.mark.parametrize(("write", "tables"), [(write_long, []), (write_wide, []), (write_wide, ["farm-turbines.csv"])])
def test_init_drafts_a_plan_that_reads_every_turbine(files, expected, tmp_path, write, tables):
    data = write(tmp_path / "data.csv", ROWS)
    draft = windwatch_here("init", data, *(files[0].with_name(each) for each in tables)).stdout
    (tmp_path / "draft.toml").write_text(draft)
    farm = analyse_json(tmp_path / "draft.toml", data)["farm"]
    assert (len(farm["turbines"]), farm["actual_kwh"]) == (3, pytest.approx(expected["farm"]["actual_kwh"]))


def test_a_list_of_events_gives_its_categories(files, expected, tmp_path):
    plan = FARM.write_plan(tmp_path, '[[sources]]\nname = "events"\nkind = "segments"\nwhere = { Turbine = "{id}" }')
    events = tmp_path / "events.csv"
    events.write_text(
        "Turbine,Timestamp start,Timestamp end,Status,IEC category\n"
        "farm-1,2025-01-04 00:00:00,2025-01-05 00:00:00,Stop,Force Majeure\n"
    )
    lost_kwh = analyse_json(plan, files[1], f"events={events}")["farm"]["lost_kwh"]
    assert lost_kwh["force_majeure"] == pytest.approx(expected["farm"]["lost_kwh"]["forced_outage"])
