"""The sample test of PTC 42. Each tolerance covers the rounding of the print."""

import numpy as np
import pytest
from pytest import approx

from ingest.files import read_rows
from ingest.plans import load_plan
from stream_calc.plan.derived import reference_of
from stream_calc.standards.ptc42.curve import Bin, annual_energy_ratio
from stream_calc.standards.ptc42.wind import three_point_energy_ratio
from tests.support.needs import ROOT
from tests.support.planted import analysed, column, plan_of, printed, ptc_plan, records, results

EXAMPLE = ROOT / "examples/ptc42"
NO_MAST_EFFECTS = {"wind_adjustment": None, "invalid_sectors_deg": []}


@pytest.fixture(scope="module")
def run_1():
    plan = load_plan(EXAMPLE / "plan.toml")
    return analysed(plan, *read_rows(EXAMPLE / "run-1.csv", plan.source()))


def test_run_1_gives_the_segments_of_tables_5_4_and_5_5(run_1):
    valid, table = run_1.segments.take(run_1.segments.valid), printed("ptc42/run-1-printed.csv")
    assert len(valid) == 18
    assert valid.measured_kwh == approx(table["measured_energy_kwh"], abs=1.2)
    assert valid.test_density_kgm3 == approx(table["air_density_kgm3"], abs=0.008)
    by_table_5_2 = table["test_wind_speed_mps"].copy()
    by_table_5_2[[11, 15, 16, 17]] = 7.3, 7.1, 7.1, 7.1  # Table 5.5 misprints 7.2 for each
    assert valid.test_wind_speed_mps == approx(by_table_5_2)


def test_run_1_gives_its_energies_and_ratio(run_1):
    ter, (run,) = run_1.results.ter, run_1.results.runs
    assert (ter.measured_kwh, ter.predicted_kwh) == approx((1130, 1050.1), abs=0.1)
    assert ter.value == approx(1.0761, abs=0.00005)
    assert (run.hours, run.system_kwh, run.auxiliary_kwh, run.measured_kwh) == approx((3, 1109, 21, 1130))
    assert (f"{run.start:%H%M}", f"{run.end:%H%M}") == ("1610", "1910")


def test_the_reference_table_gives_the_powers_of_table_5_5():
    table = printed("ptc42/run-1-printed.csv")
    power_kw = reference_of(ptc_plan()).power_kw(table["test_wind_speed_mps"], table["air_density_kgm3"])
    assert power_kw == approx(table["reference_power_kw"], abs=0.6)


def test_the_runs_of_table_5_6_give_its_ratio():
    table, chunks = printed("ptc42/runs-printed.csv"), []
    for index, hours in enumerate(table["hours"]):
        count = round(6 * hours)
        meters = {
            f"{name}_energy_kwh": np.linspace(0, table[f"{name}_energy_kwh"][index], count + 1)
            for name in ("system", "auxiliary")
        }
        wind_mps = table["predicted_energy_kwh"][index] / (count / 6) / 200
        columns = meters | {"wind": [np.nan] + [wind_mps] * count, "power_kw": 200 * wind_mps}
        chunks.append(records(f"2025-01-0{index + 1}T00:00Z", **columns))
    linear = {"speeds_mps": [0, 25], "power_kw": [[0], [5000]]}
    plan = plan_of(turbine={"rated_power_kw": 2500}, reference={"power_curve": linear}, rules={"energy": "meter"})
    found = results(plan, *chunks)
    assert found.ter.value == approx(0.995, abs=0.0005)
    assert (found.ter.hours, found.ter.predicted_kwh, found.ter.measured_kwh) == approx(
        (22.33, 35122, 34931), abs=0.005
    )
    assert column(found.runs, "measured_kwh") == approx(table["measured_energy_kwh"])
    assert column(found.runs, "auxiliary_kwh") == approx(table["auxiliary_energy_kwh"])


def test_bin_4_is_adjusted_as_in_table_5_7():
    table = printed("ptc42/bin-4-printed.csv")
    wind_mps, density_kgm3, measured_kwh, adjusted_kwh = table.values()
    plan = ptc_plan(site=NO_MAST_EFFECTS, rules={"energy": "power"})
    assert measured_kwh * reference_of(plan).density_factor(wind_mps, density_kgm3, 1.15) == approx(adjusted_kwh, abs=1)
    (found,) = results(plan, records(wind=wind_mps, air_density_kgm3=density_kgm3, power_kw=6 * measured_kwh)).bins
    assert (found.from_mps, found.to_mps) == (10, 11)
    assert (found.measured_kwh, found.adjusted_kwh) == approx((3742, 3865), abs=1)
    assert (found.hours, found.wind_speed_mps) == approx((2.83, 10.4), abs=0.05)
    assert found.power_kw == approx(1366 * 2.83 / (17 / 6), abs=0.5)  # the print divides by 2.83 h, not by 17/6


def test_the_bins_of_table_5_8_give_its_powers():
    table = printed("ptc42/bins-printed.csv")
    table["adjusted_energy_kwh"][0] = 1750  # printed as 1790, against its own power and total
    counts = np.round(6 * table["hours"]).astype(int)
    wind_mps, power_kw = (
        each.repeat(counts) for each in (table["wind_speed_mps"], 6 * table["adjusted_energy_kwh"] / counts)
    )
    plan = ptc_plan(site=NO_MAST_EFFECTS, rules={"energy": "power"}, alerts={"off": ["stuck_sensor"]})
    bins = results(plan, records(wind=wind_mps, air_density_kgm3=1.15, power_kw=power_kw)).bins
    assert column(bins, "wind_speed_mps") == approx(table["wind_speed_mps"])
    assert column(bins, "power_kw") == approx(table["power_kw"], rel=0.0045)  # the print divides by 0.83 h, not 5/6


@pytest.fixture(scope="module")
def annual():
    """The AER of a test whose curve is that of Table 5.9."""
    table, unused = printed("ptc42/annual-printed.csv"), dict.fromkeys(Bin.model_fields, 0)
    points = zip(
        [6, *table["wind_speed_mps"]], [0, *table["test_power_kw"]], [0, *table["reference_power_kw"]], strict=True
    )
    bins = [Bin(**unused | {"wind_speed_mps": v, "power_kw": p, "reference_power_kw": r}) for v, p, r in points]
    return annual_energy_ratio(bins, 1.15, ptc_plan())


def test_the_weibull_year_has_the_hours_of_table_5_3(annual):
    table = printed("ptc42/annual-printed.csv")
    rows = [row for row in annual.table if row.wind_speed_mps >= 6.5]
    assert column(rows, "wind_speed_mps") == approx(table["wind_speed_mps"])
    assert column(rows, "hours") == approx(table["hours_per_year"], abs=0.5)
    assert column(rows, "reference_power_kw") == approx(table["reference_power_kw"])


def test_each_density_has_the_annual_energy_of_table_5_3(annual):
    printed_mwh = [7920, 8064, 8205, 8346, 8487, 8628, 8765, 8898, 9030, 9159]  # the last column is cut off
    assert column(annual.reference_by_density, "reference_mwh")[:10] == approx(printed_mwh, abs=1.5)


def test_the_curve_of_table_5_9_gives_its_ratio(annual):
    assert (annual.test_mwh, annual.reference_mwh) == approx((8628, 8765), abs=1.5)
    assert annual.value == approx(0.984, abs=0.0005)
    assert column(annual.table, "test_mwh").sum() == approx(annual.test_mwh)


@pytest.mark.parametrize(("exponent", "low", "high"), [(0.1, 0.986, 0.995), (0.14, 0.984, 0.994), (0.2, 0.984, 0.994)])
def test_three_anemometers_give_the_ratios_of_table_a_1(exponent, low, high):
    assert three_point_energy_ratio(exponent, upper=1.43, lower=0.57) == approx(low, abs=0.001)
    assert three_point_energy_ratio(exponent, upper=1.27, lower=0.73) == approx(high, abs=0.001)
