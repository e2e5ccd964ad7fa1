"""ASTM E1240, from samples."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from tests.support.planted import MPH, column, curve_kw, entry, plan_of, records, results, samples


def period(start="00:00:00", minutes=20, step_s=1, **columns):
    usual = {"wind": 13 * MPH, "power_kw": 0.9} | (
        {} if "air_temperature_c" in columns else {"air_density_kgm3": 1.1025}
    )
    return samples(f"2025-01-01T{start}Z", round(minutes * 60 / step_s), step_s, **usual | columns)


def astm(*chunks, **tables):
    return results(plan_of(**tables), *chunks).astm


def test_900_watts_in_thin_air_are_1000_in_the_13_mph_bin():
    (only,) = astm(period()).bins
    assert (only.centre_mph, only.count, only.minutes, only.power_kw) == (13, 1200, approx(20), approx(1))


@pytest.mark.parametrize("start", ["02:00:00", "00:23:00", "00:22:31"])
def test_a_further_period_of_ten_minutes_changes_nothing(start):
    first = period(minutes=22)
    found = astm(first, period(start, minutes=10, power_kw=5))
    assert (found.bins, found.periods, found.dropped_periods) == (astm(first).bins, 1, 1)


def test_a_period_counts_from_15_minutes_wherever_it_starts():
    assert astm(period("00:07:13", minutes=15)).bins[0].count == 900
    assert "15 unbroken minutes" in results(plan_of(), period("00:07:13", minutes=14.99)).unavailable["astm"]


def test_short_bursts_inside_one_segment_are_dropped():
    bursts = [period(f"00:2{minute}:00", minutes=1, power_kw=5) for minute in (2, 4, 6, 8)]
    found = astm(period(), *bursts)
    assert (found.bins[0].count, found.dropped_periods) == (1200, 4)


def test_one_sample_in_30_seconds_is_the_least():
    assert astm(period(step_s=30)).bins[0].minutes == approx(20)
    assert astm(period(minutes=60, step_s=40)) is None


def test_a_period_ends_when_the_density_has_moved_and_each_is_corrected_alone():
    found = astm(period(), period("00:20:00", power_kw=1, air_density_kgm3=1.225))
    assert (found.periods, found.bins[0].power_kw) == (2, approx(1))
    joined = astm(period(), period("00:20:00", power_kw=1, air_density_kgm3=1.2))
    assert (joined.periods, joined.bins[0].power_kw) == (1, approx(0.95 * 1.225 / 1.15125))


def test_temperature_and_pressure_are_rounded_to_whole_units():
    found = astm(period(air_temperature_c=[26.2, 27], air_pressure_hpa=950.4))
    assert found.bins[0].power_kw == approx(0.9 * 1.225 / (0.3485 * 950 / 300))


def test_bins_are_centred_on_whole_mph_and_take_no_wind_adjustment():
    table = {"from_speeds_mps": [0], "sectors_deg": [[0, 360]], "adjustment_mps": [[2]]}
    found = astm(period(wind=np.array([12.49, 12.5, 13.49, 13.5]) * MPH), site={"wind_adjustment": table})
    assert [(each.centre_mph, each.count) for each in found.bins] == [(12, 300), (13, 600), (14, 300)]


def test_samples_in_the_wake_are_left_out_one_by_one():
    data = period(wind_direction_deg=[300, 350, 9.9, 10], power_kw=[0.9, 5, 5, 0.9])
    (only,) = astm(data, site={"invalid_sectors_deg": [[350, 10]]}).bins
    assert (only.count, only.power_kw) == (600, approx(1))


def test_devices_that_stamp_apart_are_paired_within_a_second():
    wind = period(wind=np.array([13, 20]) * MPH, power_kw=None)
    vane = period(step_s=20, wind=None, power_kw=None, air_density_kgm3=None, wind_direction_deg=200)
    power = period("00:00:00.400", wind=None, power_kw=[0.9, 1.8], air_density_kgm3=None)
    bins = astm(wind, vane, power, site={"invalid_sectors_deg": [[0, 90]]}).bins
    assert [(each.centre_mph, each.count, each.power_kw) for each in bins] == [
        (13, 600, approx(1)),
        (20, 600, approx(2)),
    ]
    assert astm(period(step_s=10, power_kw=None), period("00:00:05", step_s=10, wind=None)) is None


def test_a_stop_in_a_periods_last_minutes_is_left_out():
    found = astm(period(turbine_available=1), period("00:20:00", minutes=4, power_kw=0, turbine_available=0))
    assert found.bins[0].power_kw == approx(1)


def test_a_stop_and_a_rejected_time_are_left_out():
    chunks = period(), period("01:00:00", power_kw=0), period("02:00:00", power_kw=5)
    found = results(plan_of(), *chunks, logbook=[entry("reject", "2025-01-01T02:00Z", "2025-01-01T03:00Z")]).astm
    assert (found.periods, found.bins[0].power_kw) == (1, approx(1))


def test_a_planted_curve_comes_back_from_turbulent_samples():
    wind_mps = np.random.default_rng(1).normal(7, 2, 6 * 3600).clip(0.5)
    data = samples(wind=wind_mps, power_kw=0.01 * wind_mps**3 * 1.1 / 1.225, air_density_kgm3=1.1)
    bins = [each for each in astm(data).bins if each.complete]
    assert len(bins) >= 12
    # Ten-minute means would be 24 % high. Within a bin, the samples lean a little towards the mean wind.
    assert column(bins, "power_kw") == approx(0.01 * (column(bins, "centre_mph") * MPH) ** 3, rel=0.02)


def swept(mph, gain=1):
    wind_mps = np.array(mph) * MPH
    return samples(count=20 * len(mph), step_s=30, wind=wind_mps, power_kw=gain * curve_kw(wind_mps))


def test_annual_energy_is_the_rayleigh_integral_of_the_curve():
    years = astm(swept(range(5, 41))).annual_energy

    def integral_kwh(mean_mph, to_mps):
        wind = stats.rayleigh(scale=mean_mph * MPH * math.sqrt(2 / math.pi))
        return 8760 * integrate.quad(lambda mps: curve_kw(mps) * wind.pdf(mps), 3, to_mps, points=[13])[0]

    means_mph = [10, 12, 14, 16, 18]
    assert column(years, "mean_wind_speed_mph") == approx(means_mph)
    assert column(years, "measured_kwh") == approx([integral_kwh(mean, 40 * MPH) for mean in means_mph], rel=0.007)
    assert column(years, "extrapolated_kwh") == approx([integral_kwh(mean, 25) for mean in means_mph], rel=0.007)


@pytest.mark.parametrize(
    ("at_mph", "gain", "due"), [(12, 0.89, True), (35, 0.89, True), (20, 0.9, False), (11, 0.5, False)]
)
def test_a_fall_of_over_a_tenth_from_12_to_35_mph_calls_for_a_retest(at_mph, gain, due):
    mph = np.arange(10, 38)
    assert astm(swept(mph, np.where(mph == at_mph, gain, 1))).retest.due is due


def test_a_retest_is_not_ruled_out_while_speeds_are_unmeasured():
    retest = astm(swept(range(10, 34))).retest
    assert (retest.due, retest.unmeasured_mph) == (None, [34, 35])


POSITIONS = ("sound_level_dba", "side_dba", "downwind_dba")
NOISE = {"channels": [{"name": name} for name in POSITIONS[1:]]}
LEVELS_DBA = {
    "sound_level_dba": [[40, 41, 42, 43, 44], [50] * 5, [70] * 5],
    "side_dba": [[41] * 5, [55] * 5, [60] * 5],
    "downwind_dba": [[39] * 5] * 3,
}


@pytest.mark.parametrize("make", [samples, records])
def test_the_noise_rating_weighs_the_loudest_position_at_each_speed(make):
    mph = [8, 9, 10, 11, 12, 18, 19, 20, 21, 22, 28, 29, 30, 31, 32, 12.1, 25]
    data = make(wind=np.array(mph) * MPH, **{name: [*np.ravel(each), 99, 99] for name, each in LEVELS_DBA.items()})
    found = results(plan_of(astm={"noise_channels": POSITIONS, "noise_weights": [2, 1, 1]}, **NOISE), data).noise
    assert column(found.levels, "level_dba") == approx([42, 55, 70])
    assert found.rating_dba == approx((84 + 55 + 70) / 4)
    unweighted = results(plan_of(astm={"noise_channels": POSITIONS}, **NOISE), data)
    assert (unweighted.noise.rating_dba, "noise_weights" in unweighted.unavailable["noise.rating_dba"]) == (None, True)


def test_four_readings_at_one_position_give_no_level():
    data = samples(wind=10 * MPH, sound_level_dba=40, side_dba=41, downwind_dba=[39, 39, 39, 39, np.nan])
    found = results(plan_of(astm={"noise_channels": POSITIONS, "noise_weights": [1, 1, 1]}, **NOISE), data)
    assert [each.readings for each in found.noise.levels[0].positions] == [5, 5, 4]
    assert (found.noise.levels[0].level_dba, found.noise.rating_dba) == (None, None)
    assert "five readings" in found.unavailable["noise.rating_dba"]


def test_no_annual_energy_is_drawn_across_the_rise_of_the_curve():
    found = results(plan_of(), swept([*range(5, 15), *range(31, 41)]))
    assert found.astm.annual_energy is None
    assert "between 6.3 and 13.9 m/s" in found.unavailable["astm.annual_energy"]
