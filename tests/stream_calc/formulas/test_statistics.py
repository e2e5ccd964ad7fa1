"""Our own few statistics, against SciPy's."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from stream_calc.formulas.statistics import fit_line, looks_normal, student_t


@pytest.mark.parametrize("freedom", [1.01, 1.3, 4.5, 142.7])
def test_students_quantile_for_the_broken_degrees_of_freedom_of_an_interval(freedom):
    assert student_t(0.975, freedom) == approx(stats.t.ppf(0.975, freedom), rel=1e-5)


@pytest.mark.parametrize("freedom", [1, 2, 10, 20_000])
@pytest.mark.parametrize("probability", [0.6, 0.975, 0.999, 0.9999])
def test_students_quantile(probability, freedom):
    assert student_t(probability, freedom) == approx(stats.t.ppf(probability, freedom), rel=1e-4)


def test_the_fitted_line():
    x, y = np.random.default_rng(1).normal(size=(2, 9))
    line, expected = fit_line(x, y), stats.linregress(x, y)
    assert (line.intercept, line.slope, line.slope_error) == approx(
        (expected.intercept, expected.slope, expected.stderr)
    )


def test_normal_samples_pass_19_times_in_20_and_skewed_ones_fail():
    random = np.random.default_rng(1)
    assert np.mean([looks_normal(random.normal(size=11)) for _ in range(1000)]) == approx(0.95, abs=0.02)
    assert looks_normal(random.exponential(size=60)) is False
    assert looks_normal(random.normal(size=7)) is None
