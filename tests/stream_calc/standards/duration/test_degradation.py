"""Monthly energy ratios, their verdict and their trend, from planted losses."""

import numpy as np
import pytest
from pytest import approx

from tests.support.planted import column, curve_kw, entry, plan_of, records, results

WIND_MPS = np.array([3.5, 6, 9, 15])


def months(gains, density_kgm3=None, counts=None, wind_mps=WIND_MPS):
    """A day of data in the middle of each month. A stall-regulated turbine's power follows the density."""
    for index, gain in enumerate(gains):
        density = 1.225 if density_kgm3 is None else density_kgm3[index]
        yield records(
            f"{2023 + index // 12}-{index % 12 + 1:02}-15T00:00Z",
            count=counts[index] if counts else 144,
            wind=wind_mps,
            power_kw=curve_kw(wind_mps) * gain * (density / 1.225 if density else 1),
            air_density_kgm3=density or None,
        )


def ageing(chunks, **more):
    return results(plan_of(turbine={"regulation": "stall"}), *chunks, **more)


@pytest.mark.parametrize(
    ("gains", "verdict"),
    [([1, 0.95, 0.9], "stable"), ([1, 0.945, 0.89], "degrading"), ([1, 1.055, 1.11], "rising")],
)
def test_the_verdict_compares_the_ends_of_the_line(gains, verdict):
    found = ageing(months(gains)).degradation
    assert (found.verdict, found.last_over_first) == (verdict, approx(gains[-1]))
    assert column(found.months, "normalised_ratio") == approx(np.array(gains) / np.mean(gains))


def test_a_month_needs_24_hours_to_count():
    found = ageing(months([1, 1, 0.5], counts=[144, 144, 143]))
    assert (found.degradation.verdict, found.degradation.last_over_first) == ("too_little_data", None)
    assert "3 months" in found.unavailable["degradation.last_over_first"]
    assert "a year of data" in found.unavailable["degradation.trend"]


def test_the_line_is_weighted_by_expected_energy():
    gains, counts = [1, 0.8, 0.95, 0.9], [144, 1440, 144, 720]
    line = np.poly1d(np.polyfit(range(4), gains, 1, w=np.sqrt(counts)))
    assert ageing(months(gains, counts=counts)).degradation.last_over_first == approx(line(3) / line(0))


def test_a_month_of_light_wind_weighs_little():
    chunks = [*months([1, 1, 1]), records("2023-04-15T00:00Z", count=144, wind=3.1, power_kw=5)]
    found = ageing([*chunks, records("2023-01-20T00:00Z", count=144, wind=3.1, power_kw=15)]).degradation
    assert found.months[-1].normalised_ratio == approx(0.5)
    assert (found.verdict, found.latest_over_first) == ("stable", approx(1))


def test_thin_summer_air_shows_in_the_measured_ratio_but_not_in_the_verdict():
    density_kgm3 = np.linspace(1.32, 1.14, 7)
    found = ageing(months([1] * 7, density_kgm3))
    assert (found.degradation.verdict, found.degradation.last_over_first) == ("stable", approx(1))
    assert column(found.degradation.months, "ratio") == approx(density_kgm3 / 1.23)
    assert column(found.duration.months, "energy_ratio_percent") == approx(100 * density_kgm3 / 1.23)


def test_without_any_density_the_measured_values_decide():
    found = ageing(months([1, 0.9, 0.8], [0] * 3))
    assert (found.degradation.basis, found.degradation.verdict) == ("measured", "degrading")
    assert found.degradation.months[0].normalised_ratio is None
    assert "density" in found.unavailable["iec"]


def test_a_drifting_bin_stops_a_pass_until_the_logbook_explains_it():
    gains = [np.array([1 - 2 * loss, 1 - loss, 1, 1]) for loss in (0, 0.1, 0.2)]
    found = ageing(months(gains))
    bins = {each.centre_mps: each for each in found.degradation.bins}
    assert found.degradation.verdict == "stable"
    assert {mps: each.verdict for mps, each in bins.items()} == {4: None, 6: "degrading", 9: "stable", 15: "stable"}
    assert column(bins[6].months, "power_kw") == approx([300, 270, 240])
    explained = ageing(months(gains), logbook=[entry("attest", "2023-03-20T00:00Z", subject="degradation")])
    met = [{each.name: each.met for each in test.duration.criteria}["degradation"] for test in (found, explained)]
    assert met == [False, True]


def test_within_a_year_the_trend_is_a_line_if_the_plan_rules_out_seasons():
    plan = plan_of(turbine={"regulation": "stall"}, duration={"season_percent": 0})
    trend = results(plan, *months(1 - 0.06 * np.arange(7) / 12)).degradation.trend
    assert (trend.method, trend.percent_a_year) == ("line", approx(-6, abs=0.1))


@pytest.mark.parametrize("count", [14, 30])
def test_year_on_year_the_seasons_cancel(count):
    years = np.arange(count) / 12
    trend = ageing(months(1 - 0.03 * years + 0.05 * np.sin(2 * np.pi * years))).degradation.trend
    assert (trend.method, trend.percent_a_year) == ("year_on_year", approx(-3, abs=0.05))
    assert trend.scatter_percent_a_year < 0.5
