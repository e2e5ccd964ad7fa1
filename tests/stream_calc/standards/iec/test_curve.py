"""The density-normalised power curve."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

from tests.support.planted import column, curve_kw, entry, plan_of, records, results

THIN = 1.225 * 0.9**3
"""In this air, 10 m/s is worth 9."""
POWER_AND_WIND_KW = math.hypot(
    math.hypot(0.0075 * 500, 0.005 * 500, 0.0075 * 1000) / 3**0.5,
    0.0015 * 1000,
    100 * math.hypot(0.05, 0.05, 1.2 * (0.05 + 0.005 * 8) / 3**0.5, 0.01 * 8, 0.03, 0.02 * 8),
)
"""The default budget at 8 m/s and 500 of 1000 kW, where the curve rises by 100 kW for each m/s."""


def points(curve):
    return np.array([(each.wind_speed_mps, each.power_kw) for each in curve.bins])


@pytest.mark.parametrize(
    ("tables", "name", "expected"),
    [
        ({}, "wind_speed", [(9, 600), (13.5, 700)]),
        ({"turbine": {"regulation": "stall"}}, "power", [(10, 600 / 0.729), (15, 700 / 0.729)]),
        ({"iec": {"normalisation": "handbook"}}, "handbook", [(10, 600 / 0.729), (13.5, 700)]),
    ],
)
def test_each_normalisation_moves_what_it_should(tables, name, expected):
    found = results(plan_of(**tables), records(wind=[10, 15], power_kw=[600, 700], air_density_kgm3=THIN)).iec
    assert (found.normalisation, found.density_kgm3) == (name, 1.225)
    assert points(found) == approx(np.array(expected))


def test_the_second_curve_is_at_the_sites_density_rounded_to_a_twentieth():
    data = records(wind=10, power_kw=600, air_density_kgm3=[1.06, 1.18])
    site = results(plan_of(turbine={"regulation": "stall"}), data).iec.site
    assert (site.density_kgm3, site.bins[0].power_kw) == (1.1, approx(300 * (1.1 / 1.06 + 1.1 / 1.18)))


@pytest.mark.parametrize(("density_kgm3", "power_kw"), [(1.175, 500), (1.174, 500 * 1.225 / 1.174)])
def test_the_handbook_corrects_nothing_near_standard_density(density_kgm3, power_kw):
    found = results(plan_of(iec={"normalisation": "handbook"}), records(wind=8, air_density_kgm3=density_kgm3)).iec
    assert found.bins[0].power_kw == approx(power_kw)


@pytest.mark.parametrize(("humidity", "air", "density_kgm3"), [(False, "dry", 1.165), (True, "humid", 1.150)])
def test_humidity_changes_the_curve_on_request_and_never_the_ter(humidity, air, density_kgm3):
    data = records(count=6, wind=8, air_temperature_c=30, air_pressure_hpa=1013.25, relative_humidity_percent=80)
    found = results(plan_of(iec={"humidity": humidity}), data)
    assert (found.iec.air, found.iec.mean_density_kgm3) == (air, approx(density_kgm3, abs=0.0005))
    assert found.ter.mean_density_kgm3 == approx(1.165, abs=0.0005)


def test_the_sites_density_is_that_of_moist_air_too():
    data = records(count=6, wind=8, air_temperature_c=30, air_pressure_hpa=1028, relative_humidity_percent=80)
    dry, humid = (results(plan_of(iec={"humidity": each}), data).iec.site.density_kgm3 for each in (False, True))
    assert (dry, humid) == (1.2, 1.15)  # 1.182 and 1.167


def test_air_is_not_taken_as_dry_when_the_humidity_is_missing():
    found = results(plan_of(iec={"humidity": True}), records(wind=8, air_temperature_c=30, air_pressure_hpa=1000))
    assert "relative_humidity_percent" in found.unavailable["iec"]


def test_idling_counts_but_stops_the_wake_and_rejected_time_do_not():
    data = records(wind=[2, 8, 9, 10, 7.75], power_kw=[-5, 0, 1, 1, 475], wind_direction_deg=[200, 200, 20, 200, 200])
    logbook = [entry("reject", "2025-01-01T00:30Z", "2025-01-01T00:40Z")]
    bins = results(plan_of(site={"invalid_sectors_deg": [[0, 90]]}), data, logbook=logbook).iec.bins
    assert [(each.centre_mps, each.count, each.power_kw) for each in bins] == [(2, 1, -5), (8, 1, 475)]


def test_a_bin_has_its_power_coefficient_and_uncertainties():
    plan = plan_of(turbine={"rotor_diameter_m": 80})
    found = results(plan, records(wind=[8, 8, 8, 9], power_kw=[470, 500, 530, 600])).iec
    full, single = found.bins
    assert full.cp == approx(500_000 / (0.5 * 1.225 * math.pi * 40**2 * 8**3))
    assert full.uncertainty_kw == approx(stats.sem([470, 500, 530]))
    instruments_kw = math.hypot(POWER_AND_WIND_KW, 100 * 8 / 3 * 0.6 / 288.15, 100 * 8 / 3 * 2 / 1013)
    assert full.combined_uncertainty_kw == approx(math.hypot(full.uncertainty_kw, instruments_kw))
    assert (full.complete, single.complete, single.uncertainty_kw) == (True, False, None)
    assert found.incomplete_bins_mps == [8.5, 9]


def test_a_density_channels_certificate_replaces_the_thermometers_and_barometers():
    plan = plan_of(instruments=[{"channel": "air_density_kgm3", "accuracy": 0.049}])
    found = results(plan, records(wind=[8, 8, 9])).iec.bins[0]
    assert found.combined_uncertainty_kw == approx(math.hypot(POWER_AND_WIND_KW, 100 * 8 / 3 * 0.04 / 2))


def every_bin(from_mps=2, to_mps=17.5, without=()):
    """The planted curve gives 85 % of rated power at 11.5 m/s, so its range is from 2 to 17.25 m/s."""
    return np.setdiff1d(np.arange(from_mps, to_mps + 0.1, 0.5), without)


def test_the_data_base_is_complete_at_180_hours():
    found = [results(plan_of(), records(count=count, wind=every_bin())).iec for count in (1079, 1080)]
    assert [(each.complete, each.shortfall) for each in found] == [(False, "It has 179.8 of 180 hours."), (True, None)]


@pytest.mark.parametrize(
    ("wind_mps", "scale_mps", "lacking"),
    [
        (every_bin(without=[9]), 10, None),
        (every_bin(without=[9, 9.5]), 10, "that of 9 m/s"),
        (every_bin(from_mps=2.5), 10, "that of 2 m/s"),
        (every_bin(to_mps=15), 10, "to 17.2 m/s, and first lacks that of 15.5 m/s"),
        (every_bin(to_mps=15), 6, None),  # at such a site, the wind above holds under 1 % of the energy
    ],
)
def test_the_data_base_needs_its_range_of_wind_too(wind_mps, scale_mps, lacking):
    plan = plan_of(reference={"weibull_scale_mps": scale_mps, "weibull_shape": 2})
    found = results(plan, records(count=1080, wind=wind_mps)).iec
    assert found.complete == (lacking is None)
    assert lacking is None or lacking in found.shortfall


def test_a_bin_under_1_mps_has_no_power_coefficient():
    found = results(plan_of(turbine={"rotor_diameter_m": 80}), records(wind=[0.4, 2], power_kw=-5)).iec
    assert [each.cp is None for each in found.bins] == [True, False]


def test_annual_energy_is_the_rayleigh_integral_of_the_curve():
    years = results(plan_of(), records(wind=np.repeat(np.arange(3, 16.1, 0.5), 3))).iec.annual_energy

    def integral_mwh(mean_mps, to_mps):
        wind = stats.rayleigh(scale=mean_mps * math.sqrt(2 / math.pi))
        return 8.76 * integrate.quad(lambda mps: curve_kw(mps) * wind.pdf(mps), 3, to_mps, points=[13])[0]

    means_mps = range(4, 12)
    assert column(years, "mean_wind_speed_mps") == approx(means_mps)
    assert column(years, "measured_mwh") == approx([integral_mwh(mean, 16) for mean in means_mps], rel=0.005)
    assert column(years, "extrapolated_mwh") == approx([integral_mwh(mean, 25) for mean in means_mps], rel=0.005)
    assert [each.complete for each in years] == [integral_mwh(m, 16) >= 0.95 * integral_mwh(m, 25) for m in means_mps]
