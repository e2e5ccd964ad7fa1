"""The duration test: the NREL report's monthly table, the time classes and the criteria."""

from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from stream_calc.standards.duration.availability import operational_percent
from tests.support.planted import column, entry, plan_of, printed, records, results, samples

TABLE_2 = printed("duration-test/months-printed.csv")
HOURS = ("total_h", "non_operational_h", "unknown_h", "excluded_h")
CLASS = {"class_wind_speed_mps": 8.5}


@pytest.mark.parametrize("row", range(len(TABLE_2["month"])), ids=TABLE_2["month"].tolist())
def test_the_printed_hours_give_the_printed_fraction(row):
    found, expected = (
        operational_percent(**{name: TABLE_2[name][row] for name in HOURS}),
        TABLE_2["operational_time_percent"][row],
    )
    assert found is None if np.isnan(expected) else found == approx(expected, abs=0.1)


def test_segments_with_the_printed_hours_give_the_whole_table():
    months = {name: each[1:] for name, each in TABLE_2.items()}
    columns = {"turbine_available": [], "system_available": [], "power_kw": [], "wind": []}
    for row in range(len(months["month"])):
        total, stopped, unknown, excluded, producing, above_1_2, above_1_8 = (
            round(6 * np.nan_to_num(months[name][row]))
            for name in (*HOURS, "production_h", "production_above_1_2_vave_h", "production_above_1_8_vave_h")
        )
        idle = total - stopped - unknown - excluded - producing
        counts = [stopped, unknown, excluded, idle, producing - above_1_2, above_1_2 - above_1_8, above_1_8]
        power_kw = [0, 0, 0, 0, 9, 9, 9] if producing else [np.nan] * 7  # the transducer was down for two months
        kinds = ([0, np.nan, 1, 1, 1, 1, 1], [0, 1, 0, 1, 1, 1, 1], power_kw, [9, 9, 9, 2, 10.1, 10.2, 15.3])
        for name, values in zip(columns, kinds, strict=True):
            columns[name] += np.repeat(values, counts).tolist()
    plan = plan_of(duration=CLASS, site={"time_zone": "-07:00"})
    found = results(plan, records("1999-11-23T16:00-07:00", **columns))
    table = found.duration.months
    assert [table[0].month, table[-1].month] == ["1999-11", "2001-05"]
    for name in (*HOURS, "production_h"):
        assert column(table, name) == approx(months[name], abs=0.05, nan_ok=True), name
    assert column(table, "production_above_1_2_h") == approx(
        months["production_above_1_2_vave_h"], abs=0.005, nan_ok=True
    )
    assert column(table, "production_above_1_8_h") == approx(
        months["production_above_1_8_vave_h"], abs=0.005, nan_ok=True
    )
    assert column(table, "availability_percent") == approx(months["operational_time_percent"], abs=0.1, nan_ok=True)
    assert found.availability.percent == approx(90.48, abs=0.01)
    hours = (found.duration.production_h, found.duration.production_above_1_2_h, found.duration.production_above_1_8_h)
    assert hours == approx((1550.33, 382.67, 97.33), abs=0.005)
    time, production = found.duration.uncertainties[:2]
    assert 0.5 <= max(time.high - time.value, time.value - time.low) <= 1  # as section 9.0 of the report has them
    assert production.high - production.value == approx(617, abs=1)


def test_months_are_the_sites_and_time_before_the_first_reading_is_unknown():
    plan = plan_of(site={"time_zone": "Europe/Paris"}, test={"start": "2025-03-01"})
    march, april = results(plan, records("2025-03-31T20:00Z", count=18, wind=8)).duration.months
    assert (march.total_h, march.unknown_h, march.production_h) == (743, 741, 2)  # the clocks went forward
    assert (april.month, april.total_h) == ("2025-04", 1)


def test_no_known_time_gives_no_availability():
    found = results(plan_of(), records(count=12, wind=8, power_kw=None))
    assert (found.availability.percent, found.availability.unknown_h, found.duration.production_h) == (None, 2, None)
    assert "turbine_available" in found.unavailable["availability.percent"]


def test_without_a_cut_in_speed_a_stop_cannot_be_told_from_a_calm():
    plan = plan_of(turbine={"cut_in_mps": None}, reference={"power_curve": None})
    found = results(plan, records(wind=8, power_kw=[500, 0]))
    assert (found.availability.percent, found.duration.months[0].availability_percent) == (None, None)
    assert "cut_in_mps" in found.unavailable["availability.percent"]


def test_status_codes_take_the_classes_that_the_plan_gives_them():
    codes = {"column": "state", "operational": ["run", "calm"], "non_operational": ["fault"], "excluded": ["grid"]}
    plan = plan_of(sources=[{"name": "segments", "kind": "segments", "status_codes": codes}])
    states = np.repeat(["run", "CALM", "fault", "grid", "never heard of"], [12, 6, 6, 3, 9])
    found = results(plan, records(wind=8, state=states)).availability
    assert (found.non_operational_h, found.excluded_h, found.unknown_h, found.percent) == (1, 0.5, 1.5, 75)
    assert not found.inferred


def test_the_gust_is_the_highest_mean_of_three_seconds():
    wind_mps = np.full(1200, 10.0)
    wind_mps[100], wind_mps[700:703] = 40, (27, 30, 27)
    found = results(plan_of(), samples(wind=wind_mps)).duration
    assert (found.max_gust_mps, found.months[0].max_gust_mps) == approx((28, 28))
    assert f"{found.max_gust_time:%H:%M:%S}" in ("00:11:40", "00:11:41", "00:11:42")


def test_a_gust_that_began_in_the_month_before_still_counts_for_its_own():
    wind_mps = np.full(1200, 10.0)
    wind_mps[598:601] = 30
    data = samples("2025-01-31T23:50Z", wind=wind_mps)
    assert column(results(plan_of(), data).duration.months, "max_gust_mps") == approx([70 / 3, 30])
    assert results(plan_of(test={"start": "2025-02-01T00:00Z"}), data).duration.max_gust_mps == 30


def test_turbulence_is_that_at_15_mps_in_the_valid_sector():
    data = records(
        wind=[14.5, 15.4, 15.5, 14.4, 15],
        wind_speed_1_mps_sd=[1.45, 3.08, 9, 9, 9],
        wind_direction_deg=[200, 200, 200, 200, 20],
    )
    found = results(plan_of(site={"invalid_sectors_deg": [[0, 90]]}), data)
    assert (found.duration.turbulence_15_percent, found.duration.turbulence_15_count) == (approx(15), 2)
    assert "samples" in found.unavailable["duration.max_gust_mps"]


def half_a_year(*logbook, days=182, **tables):
    hourly = records(count=24 * days, wind=[5, 8, 11, 16, 9])
    hourly.time_ms[:] = hourly.time_ms[0] + 6 * (hourly.time_ms - hourly.time_ms[0])
    plan = plan_of(**{"duration": CLASS, "rules": {"segment_minutes": 60}} | tables)
    return results(plan, hourly, logbook=logbook).duration


ATTESTED = [entry("attest", "2025-06-30T00:00Z", subject=subject) for subject in ("wear", "dynamic_behaviour")]


def test_a_pass_takes_the_measured_criteria_and_then_the_attestations():
    early = half_a_year(days=180)
    assert early.verdict == "in_progress"
    assert [each.name for each in early.criteria if not each.met] == ["months", "wear", "dynamic_behaviour"]
    assert half_a_year(days=181).verdict == "measured_criteria_met"
    assert half_a_year(ATTESTED[0]).verdict == "measured_criteria_met"
    assert half_a_year(*ATTESTED).verdict == "passed"
    assert half_a_year(*ATTESTED, test={"end": "2025-06-01"}).verdict == "not_met"


def test_stops_that_the_logbook_assigns_to_the_turbine_count_against_it():
    stop = entry("time_class", "2025-02-01T00:00Z", "2025-02-21T00:00Z", time_class="non_operational")
    (failed,) = [each for each in half_a_year(stop, *ATTESTED).criteria if not each.met]
    assert (failed.name, failed.value) == ("availability", approx(100 * 162 / 182))


def test_a_major_failure_restarts_the_count_at_its_repair():
    failure = {"start": "2025-06-20T00:00Z", "end": "2025-07-01T12:00Z"}
    found = half_a_year(entry("major_failure", **failure), *ATTESTED)
    assert (found.verdict, found.major_failures, found.production_h) == ("in_progress", 1, 12)
    assert found.overall.production_h == 24 * 182
    assert not any(each.met for each in found.criteria if each.name == "wear")
    assert half_a_year(entry("major_failure", **failure, state="proposed"), *ATTESTED).verdict == "passed"
    assert half_a_year(entry("major_failure", "2025-06-20T00:00Z", "2025-09-01T00:00Z")).production_h == 0


def test_the_expected_end_waits_for_the_slowest_criterion():
    early = half_a_year(days=30)
    assert (early.expected_end_criterion, f"{early.expected_end:%Y-%m-%d}") == ("months", "2025-07-03")
    windy = half_a_year(days=30, duration=CLASS | {"min_production_above_1_8_h": 1440})  # it has 144 h
    assert (windy.expected_end_criterion, windy.expected_end - windy.counted_from) == (
        "production_above_1_8",
        timedelta(300),
    )
    stop = entry("time_class", "2025-02-01T00:00Z", "2025-02-21T00:00Z", time_class="non_operational")
    stopped = half_a_year(stop)  # 20 days are a tenth of 200
    assert (stopped.expected_end_criterion, stopped.expected_end - stopped.counted_from) == (
        "availability",
        timedelta(200),
    )
    assert half_a_year(days=6).expected_end is half_a_year().expected_end is None


@pytest.mark.parametrize(("gust_mps", "printed_mps"), [(40, 1.5), (43.3, 1.6)])
def test_the_gusts_uncertainty_is_as_printed(gust_mps, printed_mps):
    found = results(plan_of(), samples(count=600, wind=gust_mps)).duration.uncertainties
    gust = next(each for each in found if each.name == "max_gust")
    assert (gust.high - gust.value, gust.value - gust.low) == approx((printed_mps, printed_mps), abs=0.05)


def test_hours_are_uncertain_by_the_wind_and_by_starts_within_a_segment():
    data = records(count=24, wind=[8, 10, 10.4, 12], power_kw=500, power_kw_min=[-1, 400, 400, 400])
    found = {
        each.name: (each.low, each.value, each.high)
        for each in results(plan_of(duration=CLASS), data).duration.uncertainties
    }
    assert (found["production"], found["production_above_1_2"]) == (approx((3, 4, 4)), approx((1, 2, 3)))
