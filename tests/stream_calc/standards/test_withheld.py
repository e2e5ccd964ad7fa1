"""Figures that the data cannot support are withheld, with the reason, and those that it can support are right."""

import numpy as np
import pytest
from pytest import approx

from stream_calc.analysis import analyse
from stream_calc.standards.ptc42.comparison import ComparisonSide, compare
from stream_calc.times import DAY_MS, Span
from tests.support import faults, planted

ENERGY = ("ter", "runs", "bins", "aer")


def analysed(plan, records):
    return analyse(plan, lambda: [records.rows()], [], int(records.time_ms[-1]) + faults.SEGMENT_MS)


def case_no_data_from_6_5_to_14_mps():
    records = faults.healthy(days=60)
    return faults.plan_of(), records.only((records.wind_mps < 6.5) | (records.wind_mps > 14))


def case_no_wind_above_7_mps():
    return faults.plan_of(), faults.healthy(days=60, scale_mps=5, highest_mps=7)


def case_power_never_passes_1800_kw():
    records = faults.healthy(days=60)
    records["power_kw"] = np.minimum(records["power_kw"], 1800)
    return faults.plan_of(), records


def case_power_is_1_7_times_the_curve():
    records = faults.healthy(days=20)
    records["power_kw"] = 1.7 * records["power_kw"]
    return faults.plan_of(), records


def test_a_gap_that_holds_most_of_the_years_energy_gives_no_aer():
    found = faults.results_both_ways(*case_no_data_from_6_5_to_14_mps())
    assert (found.aer, found.ter.value, found.iec.complete) == (None, approx(1), False)
    assert "6.5 to 14" in found.unavailable["aer"]
    assert (found.iec.annual_energy, found.iec.site.annual_energy) == (None, None)


def test_a_smaller_gap_follows_the_reference_and_counts_as_extrapolated():
    records = faults.healthy(days=60)
    aer = analysed(faults.plan_of(), records.only((records.wind_mps < 11) | (records.wind_mps > 14))).results.aer
    assert aer.value == approx(1, abs=0.008)  # chords of the cubic add 0.6 %; a line across the knee loses 2 %
    assert [row.wind_speed_mps for row in aer.table if row.extrapolated and 10 < row.wind_speed_mps < 15] == approx(
        np.arange(10.5, 14.5, 0.5)
    )


def test_light_wind_alone_gives_no_aer_and_no_guarantee_beyond_it():
    found = faults.results_both_ways(*case_no_wind_above_7_mps())
    assert (found.aer, found.iec.complete) == (None, False)
    assert "7 to 25 m/s" in found.unavailable["aer"]
    assert found.guarantee.curve[-1].wind_speed_mps == 7


def test_no_more_is_guaranteed_than_the_turbine_gave():
    found = faults.results_both_ways(*case_power_never_passes_1800_kw())
    assert max(point.power_kw for point in found.guarantee.curve) == approx(1800)
    assert max(row.test_power_kw for row in found.aer.table) == approx(1800)


@pytest.mark.parametrize(("factor", "level_kw", "highest_kw"), [(1, 1000, 1000), (1.1, np.inf, 2000)])
def test_the_curve_is_not_extrapolated_above_a_level_or_the_rating(factor, level_kw, highest_kw):
    records = faults.healthy(days=20, highest_mps=11)
    records["power_kw"] = np.minimum(factor * records["power_kw"], level_kw)
    plan = faults.plan_of(reference={"weibull_scale_mps": 6})
    assert max(row.test_power_kw for row in analysed(plan, records).results.aer.table) == approx(highest_kw, rel=0.005)


@pytest.mark.parametrize(("stopped_from_mps", "power_kw"), [(17, 0), (9, 2000)])
def test_a_cut_out_ends_the_curve_but_a_stop_through_the_only_storm_does_not(stopped_from_mps, power_kw):
    calm_mps, storm_mps = np.tile(np.linspace(3, 16.9, 60), 3), np.linspace(3, 22, 80)
    wind_mps = np.concatenate([calm_mps, storm_mps, np.linspace(17, 3, 120)])
    stopped = (np.arange(len(wind_mps)) >= len(calm_mps)) & (wind_mps >= stopped_from_mps)
    data = planted.records(wind=wind_mps, power_kw=faults.curve_kw(wind_mps) * ~stopped)
    table = planted.results(faults.plan_of(site={"anemometers": 1}), data).aer.table
    assert {row.wind_speed_mps: row.test_power_kw for row in table}[19] == approx(power_kw)


def test_power_far_over_the_rating_gives_no_energy_result():
    found = faults.results_both_ways(*case_power_is_1_7_times_the_curve())
    for name in (*ENERGY, "iec", "guarantee"):
        assert getattr(found, name) is None
        assert "turbine.rated_power_kw, and the `unit` of power_kw" in found.unavailable[name]
    assert found.availability.percent == 100


@pytest.mark.parametrize(
    ("factor", "turbine", "slip"),
    [(1000, {}, "W read as kW"), (1000, {"rated_power_kw": None}, "W read as kW"), (0.001, {}, "MW read as kW")],
)
def test_a_slip_of_a_thousand_is_named(factor, turbine, slip):
    records = faults.healthy(days=4)
    records["power_kw"] = factor * records["power_kw"]
    assert slip in analysed(faults.plan_of(turbine=turbine), records).results.unavailable["ter"]


def test_an_anemometer_that_reads_low_leaves_availability_and_degradation():
    records = faults.healthy(days=90)
    for cup in faults.CUPS:
        records[cup] = 0.75 * records[cup]
    found = analysed(faults.plan_of(), records).results
    assert all(getattr(found, name) is None and "nacelle" in found.unavailable[name] for name in ENERGY)
    assert (found.availability.percent, found.degradation.verdict, found.iec.complete) == (100, "stable", False)


def untidy(days):
    """With scatter, a stop of a tenth of the time, and lost records."""
    records, random = faults.healthy(days), np.random.default_rng(3)
    records["power_kw"] = faults.curve_kw(records.wind_mps + random.normal(0, 0.2, len(records.day)))
    records["power_kw"][(records.day > 0.4 * days) & (records.day < 0.5 * days)] = 0
    return records, random.random(len(records.day)) > 0.005


@pytest.mark.parametrize(
    ("days", "late_segments", "said"),
    [(3, 6, "1 h later"), (30, -42, "7 h earlier"), (30, 33, "5 h 30 min later"), (120, 1, "10 min later")],
)
def test_a_shift_in_time_is_found_and_named(days, late_segments, said):
    records, kept = untidy(days)
    records["power_kw"] = np.roll(records["power_kw"], late_segments)
    found = analysed(faults.plan_of(), records.only(kept)).results
    assert all(getattr(found, name) is None and said in found.unavailable[name] for name in ENERGY)
    assert ("`stamp`" if late_segments == 1 else "`time_zone`") in found.unavailable["ter"]
    assert f"clock_shift of {-600 * late_segments:+} s" in found.unavailable["ter"]


@pytest.mark.parametrize("days", [1, 3, 30])
def test_untidy_data_is_not_withheld(days):
    records, kept = untidy(days)
    assert analysed(faults.plan_of(), records.only(kept)).results.mismatches == []


def test_a_comparison_is_withheld_with_its_side():
    plan, records = faults.plan_of(), faults.healthy(days=10)
    records["power_kw"][records.day >= 5] *= 1.7
    segments, middle_ms = analysed(plan, records).segments, faults.START_MS + 5 * DAY_MS
    spans = Span(faults.START_MS, middle_ms), Span(middle_ms, middle_ms + 5 * DAY_MS)
    found = compare(*(ComparisonSide.of(plan, [segments.within(span)]) for span in spans))
    assert (found.difference, found.first.ter, found.second.ter) == (None, approx(1), None)
    assert "second side" in found.unavailable["difference"]


@pytest.mark.parametrize(
    ("regulation", "density_kgm3", "power_kw", "corrected_kw"),
    [("pitch", 1.0, 1000, 1000), ("pitch", 1.0, 900, 1000), ("pitch", 1.35, 1000, 1000), ("stall", 1.0, 900, 1102.5)],
)
def test_astm_holds_a_pitch_turbine_at_its_rating(regulation, density_kgm3, power_kw, corrected_kw):
    data = planted.samples(count=1200, wind=14, power_kw=power_kw, air_density_kgm3=density_kgm3)
    (only,) = planted.results(planted.plan_of(turbine={"regulation": regulation}), data).astm.bins
    assert only.power_kw == approx(corrected_kw)


def test_a_clock_that_keeps_summer_time_is_found():
    records = faults.healthy(days=40)
    records["power_kw"] = np.where(records.day < 22, records["power_kw"], np.roll(records["power_kw"], 6))
    assert (
        "summer time, power is stamped 1 h later"
        in faults.results_both_ways(faults.plan_of(), records).unavailable["ter"]
    )


def test_a_shift_is_found_in_data_with_many_gaps():
    records = faults.healthy(days=40)
    records["power_kw"] = np.roll(records["power_kw"], -6)
    kept = np.random.default_rng(1).random(40 * 12).repeat(12) < 0.5
    assert "1 h earlier" in analysed(faults.plan_of(), records.only(kept)).results.unavailable["ter"]


def test_a_loss_in_proportion_to_power_is_not_guaranteed_away():
    records = faults.healthy(days=20)
    records["power_kw"] = 0.9 * records["power_kw"]
    found = analysed(faults.plan_of(guarantee={"confidence": 0.9}), records).results.guarantee
    assert not found.no_trend
    assert all(each.power_kw <= 0.9 * faults.curve_kw(each.wind_speed_mps) + 10 for each in found.curve)


def test_a_curve_that_starts_above_cut_in_judges_only_the_wind_that_it_covers():
    curve = {name: rows[8:] for name, rows in faults.reference_curve().items()}  # from 7 m/s
    found = analysed(faults.plan_of(reference={"power_curve": curve}), faults.healthy(days=10)).results
    assert found.ter.value == approx(1)
