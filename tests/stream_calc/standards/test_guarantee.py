"""The guaranteed mean power: the NASA report's sample case, and live channels."""

import math

import numpy as np
import pytest
from pytest import approx

from ingest.files.guarantee_table import read_medians
from ingest.plans import load_plan
from stream_calc.errors import InputError
from stream_calc.standards import guarantee as steps
from stream_calc.standards.guarantee import Line
from tests.support.needs import ROOT
from tests.support.planted import column, curve_kw, plan_of, printed, records, results

BINS, TABLE_V = printed("guaranteed-power/bins.csv"), printed("guaranteed-power/guarantee-printed.csv")


@pytest.fixture(scope="module")
def mod_oa():
    medians = read_medians(ROOT / "tests/data/printed/guaranteed-power/bins.csv", 1.101)
    return steps.guaranteed_power(medians, load_plan(ROOT / "examples/guarantee/plan.toml"))


def test_the_printed_deviations_give_the_printed_bound():
    bound = steps.lower_bound(BINS["printed_deviation_wm2"][BINS["used"] == 1], 0.999)
    assert (round(bound.mean_wm2, 1), round(bound.variance_w2m4, 1), round(bound.student_t, 3)) == (-0.7, 24.8, 4.144)
    assert (round(bound.bound_wm2), round(steps.at_standard_density(bound.bound_wm2, 1.101))) == (-7, -8)


def test_the_raw_columns_give_the_unrounded_bound(mod_oa):
    found = (mod_oa.mean_deviation_wm2, mod_oa.variance_w2m4, mod_oa.bound_wm2, mod_oa.standard_bound_wm2)
    assert found == approx((-0.47, 23.96, -6.59, -7.33), abs=0.01)
    assert (mod_oa.bins_used, mod_oa.no_trend, mod_oa.normal) == (11, True, True)


def test_the_steps_give_the_columns_of_table_ii(mod_oa):
    first = mod_oa.bins[:7]
    assert column(first, "wind_speed_mps") == approx([6.46, 6.99, 7.59, 8.26, 8.93, 9.59, 10.26], abs=0.005)
    assert column(first, "wind_power_wm2") == approx([148, 188, 241, 310, 393, 486, 595], abs=1.5)
    assert column(first, "tip_speed_ratio") == approx([12.3, 11.3, 10.5, 9.63, 8.93, 8.32, 7.77], abs=0.05)
    assert column(first, "measured_wm2") == approx([58, 65, 94, 124, 158, 176, 179], abs=1)
    assert column(first, "loss_wm2") == approx([-4, 0, -5, -8, -6, -7, -10], abs=1)
    assert column(mod_oa.bins, "deviation_wm2") == approx(BINS["printed_deviation_wm2"], abs=1, nan_ok=True)


def test_the_loss_line_is_eq_12_and_the_curve_lies_near_table_v(mod_oa):
    line = np.polyfit(column(mod_oa.bins, "measured_wm2"), column(mod_oa.bins, "loss_wm2"), 1)
    assert (round(mod_oa.losses.intercept), mod_oa.losses.slope) == (-10, approx(line[0]))
    assert mod_oa.losses.slope == approx(-0.05, abs=0.006)  # the report reads its slope off a graph
    assert column(mod_oa.curve, "wind_speed_mps")[:12] == approx(TABLE_V["wind_speed_mps"][:12])
    assert column(mod_oa.curve, "power_kw")[:12] == approx(TABLE_V["guaranteed_power_kw"][:12], abs=3.5)


def test_the_printed_bound_and_losses_give_table_v():
    theory_wm2 = TABLE_V["theoretical_efficiency"] * steps.wind_power_wm2(TABLE_V["wind_speed_mps"], 1.225)
    power_kw = steps.generator_power_wm2(theory_wm2 - 8, Line(intercept=-10, slope=-0.05)) * 1123 / 1000
    assert power_kw[:-1] == approx(TABLE_V["guaranteed_power_kw"][:-1], abs=1)  # the last is set to rated by hand


def test_live_channels_give_back_the_planted_correlation_deviations_and_losses():
    area_m2, turbine_mps = math.pi * 20**2, np.arange(4.0, 10)
    free_mps, deviations_wm2 = 2 + 0.8 * turbine_mps, np.array([-3, 1, -4, 2, -2, 0])
    shaft_wm2 = 0.4 * 1.1 / 2 * free_mps**3 + deviations_wm2
    channels = {
        "wind": free_mps,
        "turbine_wind_speed_mps": turbine_mps,
        "shaft_torque_nm": shaft_wm2 * area_m2 / math.pi,
        "power_kw": (0.95 * shaft_wm2 - 10) * area_m2 / 1000,
    }
    scatter = {name: [0.99, 1, 1.02] if "turbine" in name else [0.5, 1, 1.1] for name in channels}  # medians ignore it
    data = records(
        rotor_speed_rpm=30, air_density_kgm3=1.1, **{n: np.outer(scatter[n], v).ravel() for n, v in channels.items()}
    )
    found = results(
        plan_of(turbine={"rotor_diameter_m": 40}, guarantee={"efficiency": [[1, 0.4], [20, 0.4]]}), data
    ).guarantee
    assert found.basis == "shaft"
    assert (found.correlation.intercept, found.correlation.slope) == approx((2, 0.8))
    assert column(found.bins, "deviation_wm2") == approx(deviations_wm2, abs=1e-6)
    assert (found.losses.intercept, found.losses.slope) == approx((-10, -0.05))
    bound_wm2 = (-1 - 5.893 * math.sqrt(5.6 / 6)) * 1.225 / 1.1  # Student's t for 0.999 and 5 degrees of freedom
    (at_8,) = [each for each in found.curve if each.wind_speed_mps == 8]
    assert at_8.power_kw == approx((0.95 * (0.4 * 1.225 / 2 * 512 + bound_wm2) - 10) * area_m2 / 1000, abs=0.001)


def test_without_torque_the_bound_is_on_electrical_power_below_rated():
    wind_mps = np.array([5, 6, 7, 8, 9, 15])
    data = records(count=18, wind=wind_mps, power_kw=curve_kw(wind_mps) + np.array([-10, -20, -30, -40, -50, 80]))
    found = results(plan_of(guarantee={"swept_area_m2": 1000}), data).guarantee
    assert (found.basis, found.bins_used, found.no_trend, found.losses) == ("electrical", 5, False, None)
    assert found.bound_wm2 == approx(-30 - 7.173 * math.sqrt(250 / 5), abs=0.01)
    curve = {each.wind_speed_mps: each.power_kw for each in found.curve}
    assert curve[8] == approx(500 + found.bound_wm2)


def test_air_beyond_the_reference_tables_columns_has_no_theory():
    curve = {"speeds_mps": [3, 13], "densities_kgm3": [1.2, 1.25], "power_kw": [[0, 0], [980, 1020]]}
    plan = plan_of(reference={"power_curve": curve}, guarantee={"swept_area_m2": 1000})
    partly = results(plan, records(count=12, wind=[5, 6, 7, 8], air_density_kgm3=[1.2, 1.2, 1.2, 1.0])).guarantee
    assert [each.used for each in partly.bins] == [True, True, True]
    thin = results(plan, records(count=12, wind=[5, 6, 7, 8], air_density_kgm3=1.0))
    assert "1.2 to 1.25 kg/m3. Extend the columns of reference.power_curve" in thin.unavailable["guarantee"]


def test_too_few_bins_give_no_guarantee():
    assert "rotor_diameter_m" in results(plan_of(), records(count=9, wind=[5, 6, 7])).unavailable["guarantee"]
    found = results(plan_of(turbine={"rotor_diameter_m": 40}), records(count=8, wind=[5, 6, 7]))
    assert "3 wind speed bins" in found.unavailable["guarantee"]


@pytest.mark.parametrize(
    ("text", "density_kgm3", "said"),
    [
        ("wind_speed_mps,power_kw\n5,10\n6,20\n", None, "--density"),
        ("wind_speed_mps,power_kw,air_density_kgm3\n5,10,1.1\n6,20,1.1\n", 1.1, "in one way"),
        ("wind_speed_mps,power_kw,air_density_kgm3\n5,10,1.1\n6,20,11\n", None, 'line 3, column "air_density_kgm3"'),
        ("wind_speed_mps,watts\n5,10\n6,20\n", 1.1, "generator_power_kw"),
        ("bin,power_kw\n5,10\n6,20\n", 1.1, "wind_speed_mps"),
        ("wind_speed_mps,power_kw,shaft_torque_nm\n5,10,1\n6,20,2\n", 1.1, "shaft_speed_rad_s"),
        ("wind_speed_mps,power_kw,used\n5,10,1\n6,20,2\n", 1.1, "neither 1 nor 0"),
        ("wind_speed_mps,power_kw,used\n5,10,1\n6,,1\n", 1.1, "a number is missing"),
    ],
)
def test_a_bad_table_is_refused_with_its_mend(tmp_path, text, density_kgm3, said):
    (path := tmp_path / "bins.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        read_medians(path, density_kgm3)
