"""The bins, the fitted curve and the Annual Energy Ratio."""

import numpy as np
import pytest
from pytest import approx

from tests.support.planted import column, curve_kw, plan_of, records, results

WEIBULL = {"weibull_scale_mps": 8, "weibull_shape": 2, "density_kgm3": 1.225}
ANY_SHARE = {"max_extrapolated_percent": 100}


def annual_kw(found):
    return {row.wind_speed_mps: row.test_power_kw for row in found.aer.table}


def test_an_empty_bin_is_bridged_by_the_line_and_never_filled():
    found = results(
        plan_of(reference=WEIBULL, curve=ANY_SHARE), records(count=6, wind=[5.5, 7.5, 12.5], power_kw=[100, 300, 1000])
    )
    assert [(each.from_mps, each.to_mps) for each in found.bins] == [(5, 6), (7, 8), (12, 13)]
    assert annual_kw(found)[6.5] == approx(200)


def test_a_speed_on_an_edge_falls_into_the_upper_bin():
    table = {"from_speeds_mps": [0], "sectors_deg": [[0, 360]], "adjustment_mps": [[0.1]]}
    (only,) = results(plan_of(site={"wind_adjustment": table}), records(count=6, wind=6.9)).bins
    assert only.from_mps == 7


def test_a_thin_bin_joins_the_next_higher_and_the_top_one_the_one_below():
    data = records(wind=[4.5, 5.5, 6.5, 8.5, 9.5, 15.5], power_kw=[60, 120, 480, 600, 600, 300])
    bins = results(plan_of(rules={"min_bin_energy_kwh": 100}), data).bins
    assert [(each.from_mps, each.to_mps) for each in bins] == [(4, 7), (8, 9), (9, 16)]
    assert column(bins, "measured_kwh") == approx([110, 100, 150])
    assert column(bins, "wind_speed_mps") == approx([5.5, 8.5, 12.5])


def test_the_reference_density_is_the_rounded_mean_and_only_bins_are_adjusted_to_it():
    data = records(count=6, wind=8.5, air_density_kgm3=[1.1, 1.206], power_kw=600)
    found = results(plan_of(turbine={"regulation": "stall"}), data)
    assert found.reference_density_kgm3 == 1.15
    assert found.ter.measured_kwh == approx(600)
    assert found.bins[0].power_kw == approx(600 * (1.15 / 1.1 + 1.15 / 1.206) / 2)


def test_beyond_its_points_the_curve_follows_the_reference_and_says_how_much():
    year = {"speeds_mps": [5, 8, 12, 26], "hours": [4000, 3000, 1000, 760]}
    found = results(
        plan_of(reference={"wind_histogram": year, "density_kgm3": 1.225}, curve=ANY_SHARE),
        records(count=6, wind=[7, 8, 9], power_kw=[360, 510, 660]),
    )
    assert annual_kw(found) == approx({5: 0.9 * 200, 8: 510, 12: 1.1 * 900})
    assert (found.aer.test_mwh, found.aer.reference_mwh) == approx((720 + 1530 + 990, 800 + 1500 + 900))
    assert found.aer.extrapolated_percent == approx(100 * (720 + 990) / 3240)
    assert found.aer.distribution == "measured"


def test_a_polynomial_finds_a_planted_cubic():
    wind_mps = np.arange(4.25, 11)
    plan = plan_of(reference=WEIBULL, curve={"fit": "polynomial", "degree": 3})
    assert annual_kw(results(plan, records(wind=wind_mps, power_kw=0.7 * wind_mps**3)))[7] == approx(0.7 * 343)


def test_a_monotone_cubic_bends_without_overshooting():
    plan = plan_of(reference=WEIBULL, curve={"fit": "monotone_cubic"}, rules={"bin_width_mps": 4})
    curve = annual_kw(results(plan, records(count=8, wind=[6, 10, 14, 18], power_kw=[200, 800, 1000, 1000])))
    assert curve[12] > 900 + 10  # the straight line gives 900
    assert [curve[speed] for speed in (10, 14, 15, 17)] == approx([800, 1000, 1000, 1000])


@pytest.mark.parametrize(
    ("tables", "name", "mend"),
    [
        ({"reference": {"power_curve": None}}, "ter", "reference.power_curve"),
        ({"reference": {"power_curve": None}}, "bins", "reference.power_curve"),
        ({"reference": {"power_curve": None} | WEIBULL}, "aer", "reference.power_curve"),
        ({}, "aer", "weibull_scale_mps"),
        ({"reference": WEIBULL, "curve": {"fit": "polynomial"}}, "aer", "curve.degree"),
    ],
)
def test_a_result_that_lacks_an_input_says_which(tables, name, mend):
    found = results(plan_of(**tables), records(count=6, wind=8))
    assert getattr(found, name) is None
    assert mend in found.unavailable[name]
    assert found.iec.bins[0].power_kw == approx(curve_kw(8))


def test_no_predicted_energy_gives_no_ratio():
    found = results(plan_of(reference=WEIBULL), records(count=6, wind=2, power_kw=5))
    assert (found.ter, found.aer) == (None, None)
    assert "stronger wind" in found.unavailable["ter"]
