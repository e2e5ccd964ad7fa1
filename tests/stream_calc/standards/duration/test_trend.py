"""The trend's interval, from planted drifts of the cups, and on turbines that have only their nacelle's wind."""

import csv
import gzip
from datetime import datetime
from math import hypot

import numpy as np
import pytest
from pytest import approx

from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.times import to_ms
from tests.support import faults
from tests.support.needs import shared
from tests.support.planted import results


def trend_of(drifts=(0, 0), days=400, season=0, **tables):
    """Of every third day of a healthy turbine whose cups drift by so many percent a year."""
    records = faults.healthy(days)
    records["power_kw"] *= 1 + season * np.sin(2 * np.pi * records.day / 365 + 1) * (1 + np.sin(records.day) / 2)
    for cup, percent in zip(faults.CUPS, drifts, strict=True):
        records[cup] *= 1 + percent / 100 * records.day / 365.25
    found = results(faults.plan_of(**tables), records.only(records.day % 3 < 1).rows())
    return found.degradation.trend or found.unavailable["degradation.trend"]


def test_the_sensitivity_is_that_of_the_curve_in_the_tests_wind():
    records = faults.healthy(400)
    wind_mps = records.wind_mps[records.day % 3 < 1]
    percent = 100 * (faults.curve_kw(1.01 * wind_mps).sum() / faults.curve_kw(wind_mps).sum() - 1)
    assert trend_of().wind_sensitivity == approx(percent, abs=0.1)


@pytest.mark.parametrize(
    ("drifts", "tables", "drift", "basis"),
    [
        ((1, 1), {"site": {"anemometers": 1}}, 2, "assumed"),
        ((0, -2), {}, hypot(0.75, 1), "assumed"),
        ((0, 0), {"duration": {"drift_percent_a_year": 0.3}}, 0.3, "plan"),
    ],
)
def test_a_drifting_cup_is_no_change_of_the_turbine(drifts, tables, drift, basis):
    trend = trend_of(drifts, **tables)
    assert (trend.finding, trend.drift_percent_a_year, trend.drift_basis) == (
        "none_shown",
        approx(drift, abs=0.02),
        basis,
    )
    margin = hypot(trend.scatter_percent_a_year, drift * trend.wind_sensitivity)
    assert trend.high_percent_a_year - trend.percent_a_year == approx(margin, rel=0.02)


@pytest.mark.parametrize("use", ["pre", "post"])
def test_a_post_test_calibration_takes_out_a_drift_that_twins_share(use):
    post_test = {"slope": 1 / (1 - 0.02 * 400 / 365.25), "use": use}
    trend = trend_of((-2, -2), instruments=[{"channel": cup, "post_test": post_test} for cup in faults.CUPS])
    assert (trend.finding, trend.percent_a_year, trend.drift_basis) == ("none_shown", approx(0, abs=0.3), "post_test")


def test_half_a_year_cannot_tell_a_trend_from_the_season():
    assert "a year of data" in trend_of(days=183, season=0.04)


@pytest.fixture(scope="module")
def farm():
    with gzip.open(shared("iec/farm/scada.csv.gz"), "rt") as file:
        names, *lines = csv.reader(file)
    return dict(zip(names, zip(*lines, strict=True), strict=True))


@pytest.mark.parametrize("turbine", ["R80711", "R80721", "R80736", "R80790"])
def test_la_haute_bornes_nacelle_anemometers_show_no_change(farm, turbine):
    columns = {"wind_speed_1_mps": f"{turbine}_Ws_avg", "power_kw": f"{turbine}_P_avg"}
    fields = {name: np.array([each or "nan" for each in farm[column]], dtype=float) for name, column in columns.items()}
    time_ms = np.array([to_ms(datetime.fromisoformat(each)) for each in farm["Date_time"]])
    plan = Plan(turbine={"id": turbine, "cut_in_mps": 3.5, "cut_out_mps": 25}, site={"anemometers": 1})
    found = results(plan, Rows("segments", time_ms, fields)).degradation
    assert (found.trend.finding, found.steps, found.verdict) == ("none_shown", [], "stable")
