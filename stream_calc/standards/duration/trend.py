"""The change in output, in percent a year, from the months' energy ratios."""

import math

import numpy as np

from stream_calc.standards.binning import Floats, Ints
from stream_calc.standards.duration.results import Trend
from stream_calc.standards.section import Unavailable
from stream_calc.standards.statistics import fit_line, student_t

MIN_MONTHS = 3
_MIN_FREEDOM = 4


def yearly_trend(months: Ints, age_years: Floats, ratios: Floats, hours: Floats) -> Trend:
    """Relative to the output in the first month. `months` counts calendar months; ages are their data's means."""
    if len(months) < MIN_MONTHS:
        raise Unavailable(f"It takes {MIN_MONTHS} months with enough hours; there are {len(months)}. Supply more data.")
    repeats, age_years = len(months) - len(np.unique(months % 12)), age_years - age_years[0]
    if repeats and len(months) > 4:
        slope, error, freedom = _year_on_year(months % 12, age_years, ratios, hours)
    else:
        line, repeats = fit_line(age_years, ratios, hours), 0
        slope, error, freedom = line.slope, line.slope_error or 0, len(months) - 2
    first = float(np.average(ratios - slope * age_years, weights=hours))
    if first <= 0:
        raise Unavailable("The turbine gave no energy in the first months. Move test.start to when it began to run.")
    margin = student_t(0.975, freedom) * error
    return Trend(
        percent_a_year=100 * slope / first,
        low_percent_a_year=100 * (slope - margin) / first,
        high_percent_a_year=100 * (slope + margin) / first,
        method="year_on_year" if repeats else "line",
    )


def _year_on_year(season: Ints, age_years: Floats, ratios: Floats, hours: Floats) -> tuple[float, float, int]:
    """Each month against the same month of other years: the slope, its standard error and its degrees of freedom."""
    season_hours = np.bincount(season, hours)[season]
    age, ratio = (each - np.bincount(season, hours * each)[season] / season_hours for each in (age_years, ratios))
    spread = float(hours @ age**2)
    slope = float(hours @ (age * ratio)) / spread
    scatter, freedom = float(hours @ (ratio - slope * age) ** 2), len(season) - len(np.unique(season)) - 1
    if freedom < _MIN_FREEDOM:
        scatter, freedom = _scatter_about_seasons(age_years, ratios, hours)
    return slope, math.sqrt(scatter / freedom / spread), freedom


def _scatter_about_seasons(age_years: Floats, ratios: Floats, hours: Floats) -> tuple[float, int]:
    """A few pairs cannot show their own scatter, so it is taken from all months, about a line and a yearly wave."""
    angle, root = 2 * np.pi * age_years, np.sqrt(hours)
    terms = np.column_stack([np.ones(len(angle)), age_years, np.sin(angle), np.cos(angle)]) * root[:, None]
    residuals = ratios * root - terms @ np.linalg.lstsq(terms, ratios * root)[0]
    return float(residuals @ residuals), len(angle) - 4
