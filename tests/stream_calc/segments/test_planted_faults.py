"""One thing goes wrong with a turbine that delivers its curve exactly. Each result takes only what it should."""

import numpy as np
import pytest
from pytest import approx

from stream_calc.segments import Reason, ResultGroup
from stream_calc.segments.rules import groups_in
from stream_calc.times import to_ms
from tests.support import faults
from tests.support.faults import CUPS, RATED_KW, analysed_both_ways, healthy, plan_of, results_both_ways
from tests.support.running import Running, assert_same_analysis

METER = {"energy": "meter"}


def case_the_curve_ends_at_10_mps():
    return plan_of(turbine={"cut_out_mps": None}, reference={"power_curve": faults.reference_curve(10)}), healthy(20)


def case_the_curve_ends_at_10_mps_with_a_cut_out():
    return plan_of(reference={"power_curve": faults.reference_curve(10)}), healthy(20)


def capped(days=212, from_day=150):
    """Held to half of rated power for the first half of each day. Returns the records and the limit."""
    records = healthy(days)
    limit_kw = np.where((records.day >= from_day) & (records.day % 1 < 0.5), RATED_KW / 2, RATED_KW)
    records["power_kw"] = np.minimum(records["power_kw"], limit_kw)
    return records, limit_kw


def case_capped_and_excluded_by_a_limit():
    records, limit_kw = capped()
    records["setpoint_kw"] = limit_kw
    rules = {"limits": [{"channel": "setpoint_kw", "min": RATED_KW}]}
    return plan_of(rules=rules, channels=[{"name": "setpoint_kw", "unit": "kW"}]), records


def case_capped_with_the_limit_sent():
    records, limit_kw = capped()
    records["power_limit_kw"] = limit_kw
    return plan_of(), records


def case_capped_with_no_signal():
    return plan_of(), capped()[0]


def case_a_limit_on_rain_that_is_never_sent():
    rules = {"limits": [{"channel": "rain_mm", "max": 0}]}
    return plan_of(rules=rules, channels=[{"name": "rain_mm", "unit": "mm"}]), healthy(20)


def case_iced_cups():
    records = healthy(20)
    iced = (records.day >= 8) & (records.day < 12)
    for cup in CUPS:
        records[cup][iced] *= 0.7
    records["wind_direction_deg"][iced] = 200
    records["air_temperature_c"][iced] = -3
    return plan_of(), records


def metered(days=20):
    records = healthy(days)
    records["system_energy_kwh"] = 51_234.5 + records["power_kw"].cumsum() / 6
    return records


def case_the_meter_freezes():
    records = metered()
    records["system_energy_kwh"][records.day >= 14] = records["system_energy_kwh"][14 * 144 - 1]
    return plan_of(rules=METER), records


def case_the_meter_counts_whole_mwh():
    records = metered()
    records["system_energy_kwh"] = records["system_energy_kwh"] // 1000 * 1000
    return plan_of(rules=METER), records


def case_the_adjustment_covers_half_of_the_directions():
    records, from_mps = healthy(20), np.arange(0, 25, 0.25)
    for cup in CUPS:
        records[cup] = records[cup] / 1.05
    table = {"from_speeds_mps": from_mps.tolist(), "sectors_deg": [[0, 180]]}
    table["adjustment_mps"] = (0.05 * (from_mps[:, None] + 0.125)).tolist()
    return plan_of(site={"wind_adjustment": table}), records


def kinds(results):
    return {alert.kind for alert in results.alerts}


def test_a_healthy_test_has_nothing_withheld():
    results, segments = analysed_both_ways(plan_of(), healthy(30))
    assert (results.ter.value, results.alerts, results.segments.suspect_h) == (approx(1), [], 0)
    assert set(results.segments.rejected) == {"not_online", "short_run"}
    assert segments.counts_in(ResultGroup.curves).all()


@pytest.mark.parametrize("case", [case_the_curve_ends_at_10_mps, case_the_curve_ends_at_10_mps_with_a_cut_out])
def test_wind_beyond_a_short_curve_is_kept_from_the_ter_alone(case):
    plan, records = case()
    results, segments = analysed_both_ways(plan, records)
    assert results.ter.value == approx(1)
    assert results.segments.rejected["outside_reference"] == np.count_nonzero(records.wind_mps > 10)
    beyond = set(segments.groups[records.wind_mps > 10].tolist())
    assert [groups_in(bits) for bits in beyond] == [["curves", "astm", "degradation", "wind"]]


def test_a_curve_that_has_levelled_off_holds_up_to_the_cut_out():
    found = results_both_ways(plan_of(reference={"power_curve": faults.reference_curve(14)}), healthy(20))
    assert (found.ter.value, "outside_reference" in found.segments.rejected) == (approx(1), False)


@pytest.mark.parametrize(
    ("case", "reason"),
    [(case_capped_and_excluded_by_a_limit, "outside_limits"), (case_capped_with_the_limit_sent, "curtailed")],
)
def test_an_explained_cap_reaches_no_result(case, reason):
    found = results_both_ways(*case())
    assert (found.ter.value, found.degradation.verdict, found.alerts) == (approx(1), "stable", [])
    assert found.degradation.last_over_first == approx(1, abs=0.005)
    assert found.segments.rejected[reason] > 1000
    at_rated = [each.power_kw for each in found.iec.bins if each.wind_speed_mps > 12.5]
    assert at_rated == approx([RATED_KW] * len(at_rated))


def test_an_unexplained_cap_counts_in_the_ter_but_is_no_degradation():
    plan, records = case_capped_with_no_signal()
    found = results_both_ways(plan, records)
    delivered = records["power_kw"].sum() / faults.curve_kw(records.wind_mps).sum()
    assert found.ter.value == approx(delivered, abs=0.001)
    assert (found.degradation.verdict, found.degradation.last_over_first) == ("stable", approx(1, abs=0.015))
    assert (kinds(found), found.segments.suspect_h) == ({"power_capped"}, 0)
    assert {entry.state for entry in found.logbook} == {"proposed"}


def test_a_cap_is_excused_by_agreement_and_never_at_once():
    plan, records = plan_of(alerts={"reject_at_once": True}), capped(12, from_day=6)[0]
    before = results_both_ways(plan, records)
    after = results_both_ways(plan, records, [each.model_copy(update={"state": "agreed"}) for each in before.logbook])
    assert (before.ter.value < 0.95, after.ter.value) == (True, approx(1, abs=0.003))
    assert after.alerts == before.alerts


def test_a_cap_early_in_the_test_is_found_once_the_turbine_has_shown_more():
    records = healthy(12)
    records["power_kw"][records.day < 6] = np.minimum(records["power_kw"][records.day < 6], 1000)
    assert kinds(results_both_ways(plan_of(), records.only(records.day < 6))) == set()
    assert kinds(results_both_ways(plan_of(), records)) == {"power_capped"}


def test_a_turbine_that_loses_a_fifth_at_every_speed_is_degrading_and_not_capped():
    records = healthy(120)
    records["power_kw"][records.day >= 59] *= 0.8
    results, segments = analysed_both_ways(plan_of(), records)
    ratios = [month.ratio for month in results.degradation.months]
    assert ratios[-1] / ratios[0] == approx(0.8, abs=0.01)
    assert not segments.has(Reason.power_capped)[records.day > 62].any()


def test_a_power_signal_that_stays_up_when_the_wind_drops_is_stuck():
    records = healthy(12)
    records["power_kw"][(records.day >= 4) & (records.day < 8)] = 700
    found = results_both_ways(plan_of(), records)
    assert (found.ter.value, found.segments.suspect_h) == (approx(1, abs=0.001), approx(96, abs=0.5))


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"reference": {"power_curve": {"speeds_mps": [20, 25], "power_kw": [[RATED_KW], [RATED_KW]]}}},
            "The wind is outside the reference curve's 20 to 25 m/s.",
        ),
        ({"site": {"calibration": {"sectors": [{"sector_deg": 0, "slope": 1}]}}}, "that site.calibration lacks"),
    ],
)
def test_a_table_that_covers_no_segment_is_named(tables, cause):
    records = healthy(0.25)
    records["wind_direction_deg"] = 180 + np.arange(len(records.time_ms)) % 7
    assert records.wind_mps.max() < 20
    assert cause in results_both_ways(plan_of(**tables), records).unavailable["ter"]


def test_a_limit_that_cannot_be_judged_withholds_the_results_and_names_its_channel():
    found = results_both_ways(*case_a_limit_on_rain_that_is_never_sent())
    for name in ("ter", "aer", "iec", "degradation"):
        assert getattr(found, name) is None
        assert "limit on rain_mm, which has no value in 2,880 of 2,880 segments" in found.unavailable[name]


def test_iced_days_wait_for_the_parties_even_after_the_tests_end():
    plan, records = case_iced_cups()
    for ended in (plan, plan_of(test={"end": "2025-01-20T00:00:00Z"})):
        found = results_both_ways(ended, records)
        assert (found.ter.value, found.segments.suspect_h) == (approx(1, abs=0.001), approx(96, rel=0.15))
        assert found.segments.pending_h >= found.segments.suspect_h
        assert "logbook" not in found.segments.rejected


@pytest.mark.parametrize("state", ["agreed", "withdrawn", "proposed"])
def test_a_decision_ends_the_wait_and_one_partys_consent_does_not(state):
    plan, records = case_iced_cups()
    as_of_ms, running = int(records.time_ms[-1]) + faults.SEGMENT_MS, Running(plan)
    running.add(records.rows(), as_of_ms=as_of_ms)
    waiting = running.view.results(as_of_ms)
    running.logbook = [each.model_copy(update={"state": state}) for each in waiting.logbook]
    running.step(as_of_ms)
    analysis = analysed_both_ways(plan, records, running.logbook)
    assert_same_analysis(running, analysis, as_of_ms)
    found = analysis.results
    assert found.segments.suspect_h == (waiting.segments.suspect_h if state == "proposed" else 0)
    assert ("logbook" in found.segments.rejected, found.ter.value > 1.05) == (state == "agreed", state == "withdrawn")


def test_reject_at_once_leaves_nothing_waiting():
    found = results_both_ways(plan_of(alerts={"reject_at_once": True}), case_iced_cups()[1])
    assert (found.ter.value, found.segments.suspect_h) == (approx(1, abs=0.001), 0)
    assert found.segments.rejected["logbook"] == approx(4 * 144, rel=0.05)


@pytest.mark.parametrize(("sectors", "waits"), [([], False), ([[10, 20]], True)])
def test_a_stuck_vane_matters_only_to_a_plan_that_needs_it(sectors, waits):
    records = healthy(6)
    records["wind_direction_deg"][records.day >= 3] = 200
    found = results_both_ways(plan_of(site={"invalid_sectors_deg": sectors}), records)
    assert (kinds(found), found.segments.suspect_h > 24) == ({"stuck_sensor"}, waits)


@pytest.mark.parametrize("seed", range(3))
def test_faults_in_any_order_of_arrival_give_the_same_segments(seed):
    random, (plan, records) = np.random.default_rng(seed), case_iced_cups()
    records["power_kw"] = np.minimum(records["power_kw"], np.where(records.day % 5 < 1, 900, RATED_KW))
    records, as_of_ms = records.only(records.day < 14), int(records.time_ms[-1])
    rows, running = records.rows(), Running(plan)
    parts = np.split(np.arange(len(rows)), np.sort(random.choice(np.arange(1, len(rows)), 25, replace=False)))
    for place in random.permutation(len(parts)):
        running.add(rows.take(parts[place]), as_of_ms=as_of_ms)
    expected = analysed_both_ways(plan, records, as_of_ms=as_of_ms)
    assert {"icing", "power_capped"} <= kinds(expected.results)
    assert_same_analysis(running, expected, as_of_ms)


def test_a_segment_during_a_long_fault_rewrites_only_the_newest_day():
    plan, records = case_iced_cups()
    rows, running, last = records.rows(), Running(plan), 11 * 144 + 72
    running.add(rows.take(slice(last)), as_of_ms=int(rows.time_ms[last]))
    step = running.add(rows.take(slice(last, last + 1)), as_of_ms=int(rows.time_ms[last + 1]))
    (icing,) = [each for each in running.view.alerts if each.kind == "icing"]
    assert (icing.state, rows.time_ms[last] - to_ms(icing.since) > 3 * 144 * faults.SEGMENT_MS) == ("open", True)
    assert step.segments.has(Reason.suspect).all()
    assert len({key for key in running.keys_read if key.startswith("segments/")}) <= 3


def test_a_frozen_meter_is_a_fault_of_the_energy_results_alone():
    plan, records = case_the_meter_freezes()
    results, segments = analysed_both_ways(plan, records)
    assert results.ter.value == approx(1, abs=0.001)
    assert results.segments.rejected["meter_fault"] > 600
    assert segments.counts_in(ResultGroup.curves).all()


@pytest.mark.parametrize("every", [1, 6])
def test_a_meter_of_whole_mwh_asks_for_its_resolution(every):
    plan, records = case_the_meter_counts_whole_mwh()
    records["system_energy_kwh"][np.arange(len(records.day)) % every > 0] = np.nan
    found = results_both_ways(plan, records)
    assert found.ter is None
    assert "rules.meter_resolution_kwh" in found.unavailable["ter"]
    told = results_both_ways(plan_of(rules=METER | {"meter_resolution_kwh": 1000}), records)
    assert told.ter.value == approx(1, abs=0.02)


@pytest.mark.parametrize("scale", [0.001, 0, -1])
def test_a_meter_that_never_follows_the_power_gives_no_ratio(scale):
    records = metered(10)
    records["system_energy_kwh"] = scale * records["system_energy_kwh"]
    assert "does not follow the power" in results_both_ways(plan_of(rules=METER), records).unavailable["ter"]


def test_an_auxiliary_meter_that_only_falls_is_named_and_a_slope_mends_it():
    records = metered(5)
    records["auxiliary_energy_kwh"] = 9000 - 24 * records.day * 5
    found = results_both_ways(plan_of(rules=METER), records)
    assert (found.ter, "has the wrong sign" in found.unavailable["ter"]) == (None, True)
    mended = plan_of(rules=METER, instruments=[{"channel": "auxiliary_energy_kwh", "slope": -1}])
    ter = results_both_ways(mended, records).ter
    assert ter.measured_kwh - ter.predicted_kwh == approx(5 * ter.hours)


def test_only_directions_with_an_adjustment_count():
    plan, records = case_the_adjustment_covers_half_of_the_directions()
    results, segments = analysed_both_ways(plan, records)
    assert results.ter.value == approx(1, abs=0.002)
    assert (segments.has(Reason.no_adjustment) == (records["wind_direction_deg"] >= 180)).all()
    assert segments.counts_in(ResultGroup.wind).all()


@pytest.mark.parametrize(("channel", "code"), [("air_temperature_c", 85), ("air_pressure_hpa", 500)])
def test_error_codes_within_a_mean_of_the_air_do_not_reach_the_ter(channel, code):
    records = healthy(days=10)
    del records.columns["air_density_kgm3"]
    records["air_pressure_hpa"] = 1.225 * (records["air_temperature_c"] + 273) / 0.3485
    spoilt, true = (records.day >= 3) & (records.day < 7), records[channel]
    read = np.where(spoilt, code, true)
    records[f"{channel}_min"], records[f"{channel}_max"] = np.minimum(true, read), np.maximum(true, read)
    records[channel] = np.where(spoilt, true + np.sign(code - true) * 14, true)  # too little to show as a jump
    results = results_both_ways(plan_of(), records)
    assert results.ter.value == pytest.approx(1, abs=1e-6)
    assert results.segments.rejected["no_density"] > 400
    assert ("spikes", channel) in [(each.kind, each.channel) for each in results.alerts]
