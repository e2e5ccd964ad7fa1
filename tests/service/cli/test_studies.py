"""`correlate`, `compare` and `guarantee`, as a user runs them."""

import json
import shutil

import numpy as np
import pytest
from pytest import approx

from ingest.plans import load_plan
from service.cli.studies import correlate
from stream_calc.errors import InputError
from tests.support.command import windwatch
from tests.support.needs import ROOT
from tests.support.planted import analysed, records
from tests.support.simulated import as_messages, simulated_plan, simulated_records, write_csv

MAST = '[turbine]\nid = "t"\n[site]\nanemometers = 1\n'


def test_correlate_writes_a_table_that_brings_the_mast_to_the_turbines_wind(tmp_path):
    random = np.random.default_rng(1)
    mast_mps, direction_deg = random.uniform(3, 15, 3000), random.uniform(0, 300, 3000)
    true_mps = mast_mps * np.where(direction_deg < 180, 1.04, 0.98)
    data = records(wind=mast_mps, wind_direction_deg=direction_deg, turbine_wind_speed_mps=true_mps, power_kw=None)
    write_csv(tmp_path / "masts.csv", as_messages(data))
    (plan := tmp_path / "plan.toml").write_text(MAST + "invalid_sectors_deg = [[330, 360]]\n")
    done = windwatch("correlate", plan, "masts.csv", "--source", "segments", "--out", "table.csv", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "1.0400" in done.stdout
    assert "no column for [300, 330]. " in done.stderr
    plan.write_text(MAST + 'wind_adjustment = "table.csv"\n')
    assert analysed(load_plan(plan), data).segments.test_wind_speed_mps == approx(true_mps, abs=0.03)


def test_correlate_without_the_turbines_wind_writes_nothing(tmp_path):
    example = ROOT / "examples/ptc42"
    done = windwatch("correlate", example / "plan.toml", example / "run-1.csv", "--out", tmp_path / "table.csv")
    assert (done.returncode, "turbine_wind_speed_mps" in done.stderr) == (1, True)
    assert not (tmp_path / "table.csv").exists()


def test_correlate_does_not_write_over_the_plans_reference_curve(tmp_path):
    example = shutil.copytree(ROOT / "examples/ptc42", tmp_path / "example")
    with pytest.raises(InputError, match="would be overwritten"):
        correlate(example / "plan.toml", [str(example / "run-1.csv")], example / "reference-curve.csv")


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    """Turbine a gains 4 % on 21 January. Turbine b stays as it was."""
    folder = tmp_path_factory.mktemp("compare")
    before, after = simulated_records(40), simulated_records(40, energy_ratio=1.04)
    write_csv(folder / "a.csv", before[: 20 * 144] + after[20 * 144 :])
    write_csv(folder / "b.csv", before)
    for turbine_id in "ab":
        simulated_plan(folder, turbine_id)
    return lambda *more: windwatch("compare", "a.toml", "a.csv", "--source", "segments", *more, cwd=folder)


def test_compare_finds_an_upgrade_between_two_periods(upgraded):
    found = json.loads(upgraded("--to", "2025-01-21", "--other-from", "2025-01-21", "--json").stdout)["difference"]
    assert 2.5 < found["low_percent"] < 4 < found["high_percent"] < 5.5


def test_compare_tells_of_two_turbines_and_their_instruments(upgraded):
    done = upgraded("--from", "2025-01-21", "--other", "b.toml", "--other-file", "b.csv", "--other-from", "2025-01-21")
    assert "the second makes -3.85 % energy" in done.stdout  # 1 / 1.04
    assert "different instruments" in done.stdout


@pytest.mark.parametrize(
    ("options", "status", "said"),
    [
        ((), 2, "second side"),
        (("--other-from", "soon"), 2, "--other-from"),
        (("--other-to", "2025-01-21"), 1, "overlap"),
    ],
)
def test_compare_refuses_a_call_that_makes_no_sense(upgraded, options, status, said):
    done = upgraded(*options)
    assert (done.returncode, said in done.stderr) == (status, True), done.stderr


def test_guarantee_prints_the_reports_sample_case(tmp_path):
    plan, table = ROOT / "examples/guarantee/plan.toml", ROOT / "examples/guarantee/bins.csv"
    assert "-6.59 W/m2 at 1.101 kg/m3, -7.33 at 1.225" in windwatch("guarantee", plan, table, "--density", 1.101).stdout
    found = json.loads(windwatch("guarantee", plan, table, "--density", 1.101, "--json").stdout)
    assert found["variance_w2m4"] == approx(23.96, abs=0.01)
    (bare := tmp_path / "plan.toml").write_text(MAST)
    done = windwatch("guarantee", bare, table, "--density", 1.101)
    assert (done.returncode, "rotor_diameter_m" in done.stderr) == (1, True)
