"""Planted profiles, and PCWG's zero-turbulence curve. PCWG's rows are tested through `analyse`."""

import json

import numpy as np
import pytest

from stream_calc.formulas.rotor import Profile, rews_ratio, shear_exponent, slice_weights, veer_deg
from stream_calc.formulas.turbulence import ZeroTurbulenceCurve, mean_power_kw
from tests.support.needs import shared

HEIGHTS_M = np.array([60.0, 100, 140])
ROTOR = {"hub_m": 100, "diameter_m": 120}


def profile(*values):
    return Profile(HEIGHTS_M, np.array(values, dtype=float)[:, None])


def test_a_power_law_gives_its_exponent():
    assert shear_exponent(profile(*8 * (HEIGHTS_M / 100) ** 0.23)) == pytest.approx([0.23])


@pytest.mark.parametrize("speeds", [(7, np.nan, 9), (0, 8, 9)])
def test_a_missing_or_still_height_gives_no_shear(speeds):
    assert np.isnan(shear_exponent(profile(*speeds))).all()


def test_veer_takes_the_short_way_across_north():
    assert (veer_deg(profile(355, 2, 8)), veer_deg(profile(8, 2, 355))) == ([13], [-13])


def test_slices_are_segments_of_the_disc():
    angle = 2 * np.arccos(20 / 60)  # of the chord 20 m from the centre
    cap = (angle - np.sin(angle)) / (2 * np.pi)
    assert slice_weights(HEIGHTS_M, **ROTOR) == pytest.approx([cap, 1 - 2 * cap, cap])


def test_veer_across_north_lowers_the_equivalent_speed_as_it_does_elsewhere():
    even = profile(8, 8, 8)
    assert rews_ratio(even, None, **ROTOR) == pytest.approx([1])
    across, elsewhere = (rews_ratio(even, profile(*each), **ROTOR) for each in ((350, 0, 10), (80, 90, 100)))
    assert across == pytest.approx(elsewhere)
    assert np.cos(np.radians(10)) < across[0] < 1


def test_the_zero_turbulence_curve_is_pcwgs():
    expected = json.loads(shared("iec/rotor/deltas.json").read_text())["zero_turbulence_curve"]
    table = np.loadtxt(shared("real-data/pcwg-1/reference-curve.csv"), delimiter=",", skiprows=1)
    curve = ZeroTurbulenceCurve(*table.T, turbulence=0.1, density_kgm3=1.225, area_m2=np.pi * 45**2)
    assert curve.ideal == pytest.approx([expected[name] for name in ("rated_kw", "cut_in_mps", "cp")], abs=1e-4)
    assert curve.power_kw == pytest.approx(expected["power_kw_at_3_to_25_mps"], abs=1e-4)


def test_a_cubic_curve_gains_three_times_the_squared_intensity():
    cubic = (np.arange(1000) / 10) ** 3
    wind_mps, turbulence = np.array([10, 10, 0, np.nan, 10]), np.array([0.2, 0, np.nan, 0.1, np.nan])
    expected = [1000 * (1 + 3 * 0.2**2), 1000, 0, np.nan, np.nan]
    assert mean_power_kw(cubic, wind_mps, turbulence) == pytest.approx(expected, rel=1e-6, nan_ok=True)
