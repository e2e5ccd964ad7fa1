"""The normalised power curve of real turbines, against other programs' bins."""

import numpy as np
from pytest import approx

from ingest.files import read_rows
from ingest.plans import load_plan
from stream_calc.segments import TimeClass
from tests.support.needs import shared
from tests.support.planted import analysed


def analysed_with_bins(name, table):
    folder = shared(f"real-data/{name}")
    plan = load_plan(folder / "plan.toml")
    found = analysed(plan, *read_rows(folder / "data.dat.gz", plan.source()))
    bins = {each.centre_mps: each for each in found.results.iec.bins}
    return found.segments, bins, np.loadtxt(folder / table, delimiter=",", skiprows=1)


def test_pcwg_1_matches_openoa_in_the_37_bins_without_a_stop():
    segments, bins, theirs = analysed_with_bins("pcwg-1", "openoa-bins.csv")
    stopped = segments.take((segments.time_class == TimeClass.non_operational) & (segments["wind_speed_1_mps"] >= 4))
    with_a_stop = set(np.round(2 * stopped["wind_speed_1_mps"] * np.cbrt(stopped["air_density_kgm3"] / 1.225)) / 2)
    expected_kw = {centre_mps: power_kw for centre_mps, power_kw in theirs if centre_mps not in with_a_stop}
    assert len(expected_kw) == 37
    assert {centre_mps: bins[centre_mps].power_kw for centre_mps in expected_kw} == approx(expected_kw, abs=1e-6)


def test_pcwg_4_gives_its_15_published_bins():
    _, bins, theirs = analysed_with_bins("pcwg-4", "published-bins.csv")
    ours = [(each.centre_mps, each.wind_speed_mps, each.power_kw) for each in bins.values() if each.count >= 6]
    assert len(theirs) == 15
    assert np.array(ours) == approx(theirs, abs=0.00005)
