"""The Python API gives what the command and the service give, and PTC 42's printed ratio."""

import json
import re
import shutil
import subprocess
import sys
from datetime import UTC, datetime

import pandas as pd
import pytest

import windwatch
from ingest.simulator.farm import Event, SimulatedFarm
from tests.support.command import environment, windwatch_here
from tests.support.farms import rows_of, write_long
from tests.support.needs import ROOT
from tests.support.service import Service

PLAN, DATA = ROOT / "examples/ptc42/plan.toml", ROOT / "examples/ptc42/run-1.csv"
TOKEN = "an-operators-token-of-some-length"


@pytest.fixture(scope="module")
def analysed():
    return windwatch.analyse(str(PLAN), str(DATA))


def test_it_gives_what_the_command_gives(tmp_path):
    as_of = datetime(1982, 7, 2, tzinfo=UTC)
    outputs = "--json", "--segments", tmp_path / "segments.csv", "--as-of", as_of.isoformat()
    printed = json.loads(windwatch_here("analyse", PLAN, DATA, *outputs).stdout)
    test = windwatch.analyse(PLAN, DATA, as_of=as_of)
    assert test.results.model_dump(mode="json") == printed
    written = pd.read_csv(tmp_path / "segments.csv")
    assert test.segments["measured_kwh"].tolist() == pytest.approx(written["measured_kwh"].tolist(), nan_ok=True)
    assert test.segments.index[0] == pd.Timestamp(written["start"][0])


def test_the_valid_segments_sum_to_the_ratio(analysed, tmp_path):
    valid = analysed.segments.query("state == 'valid' and reasons == ''")
    assert valid["measured_kwh"].sum() / valid["predicted_kwh"].sum() == pytest.approx(analysed.results.ter.value)
    assert analysed.results.ter.value == pytest.approx(1.076, abs=0.001)
    assert "1.076" in analysed.report(tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "shape",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("time"),
        lambda frame: frame.set_index("time", drop=False),
        lambda frame: frame.set_index("time").rename_axis(None).tz_convert("Asia/Kolkata"),
        lambda frame: frame.assign(time=frame["time"].dt.tz_localize(None)).convert_dtypes(),
        lambda frame: {"table-5-4": [frame[:7], frame[7:]]},
    ],
)
def test_a_data_frame_is_read_as_its_file(analysed, shape):
    test = windwatch.analyse(PLAN, shape(pd.read_csv(DATA, parse_dates=["time"])))
    assert test.results.ter == analysed.results.ter
    pd.testing.assert_frame_equal(test.segments, analysed.segments)


def test_one_turbine_of_a_farm(tmp_path):
    folder = shutil.copytree(ROOT / "tests/ingest/field_cases/files/farm-from-midnight", tmp_path / "farm")
    plan = folder / "plan.toml"
    plan.write_text(plan.read_text().replace('"7003"', '"{id}"') + "\n[farm]\nturbines = [7001, 7002, 7003]\n")
    for turbine, ratio in (("7002", 1), ("7003", 0.9)):
        assert windwatch.analyse(plan, folder / "farm.csv", turbine=turbine).results.ter.value == pytest.approx(ratio)
    with pytest.raises(windwatch.InputError, match="Choose a turbine"):
        windwatch.analyse(plan, folder / "farm.csv")


def test_a_whole_farm_from_a_data_frame_and_from_a_service(tmp_path):
    simulated = SimulatedFarm(turbines=3, events={2: (Event(1, 1.5),)})
    plan, data = simulated.write_plan(tmp_path), write_long(tmp_path / "data.csv", rows_of(simulated, 2))
    farm = windwatch.analyse_farm(plan, pd.read_csv(data, index_col="time", parse_dates=True))
    stop = farm.turbines["farm-2"].segments.query("category == 'forced_outage'")
    true_kwh = simulated.records(2, 2).free_power_kw[144:216].sum() / 6
    assert farm.totals.total_lost_kwh == pytest.approx(true_kwh, rel=0.05)
    assert (len(stop), stop["lost_kwh"].sum()) == (72, pytest.approx(true_kwh, rel=0.05))
    with Service(tmp_path, plan) as service:
        windwatch_here("upload", "farm", data, "--url", service.url)
        served = windwatch.connect(service.url).farm("farm")
        assert served.totals.lost_kwh == pytest.approx(farm.totals.lost_kwh)
        pd.testing.assert_frame_equal(served.turbines["farm-2"].segments, farm.turbines["farm-2"].segments)


def test_a_logbook_counts(analysed, tmp_path):
    (tmp_path / "log.csv").write_text("from,to,reason\n1982-07-01T17:00Z,1982-07-01T17:20Z,Crane\n")
    test = windwatch.analyse(PLAN, DATA, logbook=tmp_path / "log.csv")
    assert test.segments["logbook"].tolist().count("reject: Crane") == 2


@pytest.mark.parametrize(
    ("data", "words"),
    [([], "no data"), (["absent.csv"], "no such file"), ([{"mast": DATA}], "mast"), ([pd.DataFrame()], "data frame 1")],
)
def test_bad_input_names_its_cause(data, words):
    with pytest.raises(windwatch.InputError, match=words):
        windwatch.analyse(PLAN, *data)


def test_a_report_never_overwrites_an_input(tmp_path):
    data = shutil.copy(DATA, tmp_path)
    with pytest.raises(windwatch.InputError, match="overwritten"):
        windwatch.analyse(PLAN, data).report(data)


def test_the_manuals_first_example_needs_pandas_only_for_segments():
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/guides/python.md").read_text("utf-8"), re.DOTALL)[1]
    program = f"import sys\nsys.modules['pandas'] = None\n{example}"
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, env=environment(), capture_output=True, text=True)
    assert done.stdout.startswith("1.076") and "windwatch[pandas]" in done.stderr


def test_a_service_gives_the_same(analysed, tmp_path):
    with Service(tmp_path, PLAN, token=TOKEN) as service:
        turbine_id = analysed.results.turbine
        test = windwatch.connect(service.url, token=TOKEN).turbine(turbine_id)
        assert test.results.ter is None and test.segments.empty
        assert windwatch_here("upload", turbine_id, DATA, "--url", service.url, "--token", TOKEN).returncode == 0
        service.calculated(turbine_id)
        assert test.results.ter.value == pytest.approx(analysed.results.ter.value, rel=1e-12)
        pd.testing.assert_frame_equal(test.segments, analysed.segments)
        assert "1.076" in test.report(tmp_path / "report.html").read_text("utf-8")
        for token, name, status in ((None, turbine_id, 401), (TOKEN, "other", 404)):
            with pytest.raises(windwatch.ServiceError) as caught:
                windwatch.connect(service.url, token).turbine(name)
            assert caught.value.status == status
    with pytest.raises(windwatch.ServiceError, match="cannot reach"):
        test.report(tmp_path / "report.html")
