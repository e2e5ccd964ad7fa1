"""Split a series of daily ratios into a steady trend, abrupt steps and the seasons, with 95 % intervals.

The model is a line, plus steps, plus a yearly and a half-yearly wave, fitted by weighted least squares. The waves are
held to a likely size. Years of data measure them; a shorter series cannot, and its trend's interval then includes what
they could do to it.

Errors last for days or weeks. The scatter is therefore taken from the means of fortnights, and widened for the
correlation of one fortnight with the next.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.formulas.statistics import student_t

YEAR_DAYS = 365.25
_Z_95 = 1.96
_MIN_BLOCKS = 12
"""A short series is cut into shorter blocks, so that it has this many."""
_MAX_CORRELATION = 0.8
_FEWEST_INDEPENDENT_BLOCKS = 5
_MIN_SCATTER = 1e-6
_MIN_LEVEL_DAYS = 7
"""A level must last for this many days with data, or it is an event and no step."""
_NEARBY_DAYS = 30
_MAX_STEPS = 6
_JUMP_DAYS = 10
_JUMP_PROBABILITY = 1 - 1e-5


class ErrorModel(NamedTuple):
    """What is assumed about the errors of one kind of series."""

    block_days: float
    """About how long its errors last."""
    step_probability: float
    """The quantile of Student's t that a step must exceed. It is strict, because a step is looked for on every day."""
    likely_percent_a_year: float = math.inf
    """The deviation of likely trends. While steps are sought, it keeps a steep line from standing in for one."""
    spell_days: float = 0
    """A level that lasts less may be a spell of unusual weather, so its steps must be twice as clear."""


AGAINST_WIND = ErrorModel(14, 1 - 1e-4)
AGAINST_NEIGHBOURS = ErrorModel(5, 1 - 1e-4, likely_percent_a_year=2, spell_days=28)
"""Neighbours share their weather, which takes out most of the slow errors."""


class FittedStep(NamedTuple):
    day: float
    """The first day at the new level."""
    percent: float
    """The step's size, in percent of the level just before it."""
    margin_percent: float


class Change(NamedTuple):
    """The steps, and the trend without them, in percent of the first day's level. Margins are at 95 %."""

    percent_a_year: float
    margin_percent_a_year: float
    steps: list[FittedStep]


def fit_change(
    days: Floats,
    ratios: Floats,
    weights: Floats,
    *,
    season_percent: float,
    min_step_percent: float,
    errors: ErrorModel = AGAINST_WIND,
) -> Change | None:
    """None for fewer than three days, or a series that starts from no output.

    `days` rise, and may have gaps. `weights` are positive, such as each day's expected energy. `season_percent` is the
    yearly wave's amplitude that 19 sites in 20 stay under.
    """
    if len(days) < 3 or (mean := float(np.average(ratios, weights=weights))) <= 0:
        return None
    series = _Series(days - days[0], ratios / mean, weights / weights.mean(), season_percent / 100, errors)
    fit = _with_steps(series, min_step_percent / 100)
    if series.slope_weight:
        series.slope_weight = 0
        fit = _Fit(series, fit.steps, fit.variance)
    if (first := float(fit.coefficients[0])) <= 0:
        return None
    factor = 100 * student_t(0.975, fit.degrees_of_freedom)
    steps = [
        FittedStep(float(days[index]), 100 * size / level, factor * error / level)
        for index, size, error, level in zip(fit.steps, fit.sizes, fit.size_errors, fit.levels_before, strict=True)
        if level > 0
    ]
    margin = math.hypot(fit.slope_margin, _slope_margin_for_missed_step(fit))
    return Change(100 * float(fit.coefficients[1]) / first, 100 * margin / first, steps)


class _Series:
    """The values with their weights, the model's terms other than steps, and the blocks for the scatter."""

    def __init__(self, days: Floats, values: Floats, weights: Floats, season: float, errors: ErrorModel) -> None:
        self.errors, self.slope_weight = errors, (100 / errors.likely_percent_a_year) ** 2
        self.values, self.weights, self.years, self.season = values, weights, days / YEAR_DAYS, season
        angle = 2 * np.pi * self.years
        # An amplitude has Rayleigh's distribution, which passes 2.45 deviations once in 20.
        waves = [np.sin(angle), np.cos(angle), np.sin(2 * angle) / 2, np.cos(2 * angle) / 2]
        self.terms = np.column_stack([np.ones(len(days)), self.years, *(each * season / 2.45 for each in waves)])
        block_days = min(errors.block_days, (days[-1] + 1) / _MIN_BLOCKS)
        self.blocks: Ints = np.unique(days // block_days, return_inverse=True)[1]
        self.block_weights = np.bincount(self.blocks, weights)

    def scatter(self, residuals: Floats, parameters: float) -> tuple[float, int, float]:
        """The variance that independent errors would need to move a long mean as much.

        With it come its degrees of freedom, and the factor by which autocorrelation has widened it.
        """
        means = np.bincount(self.blocks, self.weights * residuals) / np.sqrt(self.block_weights)
        squares, degrees_of_freedom = float(means @ means) + _MIN_SCATTER**2, max(len(means) - parameters, 1)
        correlation = float(means[1:] @ means[:-1]) / squares
        correlation += (1 + max(correlation, 0)) * parameters / len(means)  # what the fit has taken from it
        correlation = min(max(correlation, 0), _MAX_CORRELATION)
        widening = (1 + correlation) / (1 - correlation)
        return squares / degrees_of_freedom * widening, round(degrees_of_freedom), widening


class _Fit:
    """The model with steps at these indices. Its coefficients are the level, the slope, four waves and the steps."""

    def __init__(self, series: _Series, steps: list[int], variance: float) -> None:
        self.series, self.steps = series, sorted(steps)
        self._terms = np.column_stack([series.terms, np.arange(len(series.values))[:, None] >= np.array(self.steps)])
        self._weighted = self._terms * series.weights[:, None]
        normal, moments = self._weighted.T @ self._terms, self._weighted.T @ series.values
        prior_weights = np.zeros(len(normal))
        prior_weights[1], prior_weights[2:6] = series.slope_weight, 1
        for _ in range(10):  # the scatter decides how far the data can overrule the waves' likely size
            self._inverse = np.linalg.pinv(normal + np.diag(prior_weights * variance), hermitian=True)
            self.coefficients = self._inverse @ moments
            self.residuals = series.values - self._terms @ self.coefficients
            self.variance = variance
            parameters = float(np.sum(self._inverse * normal)) + len(self.steps)  # each date is fitted too
            variance, self.degrees_of_freedom, self.widening = series.scatter(self.residuals, parameters)
            if math.isclose(variance, self.variance, rel_tol=0.1):
                break
        self.sizes: list[float] = self.coefficients[6:].tolist()
        self.size_errors: list[float] = np.sqrt(self.variance * self._inverse.diagonal()[6:]).tolist()

    @property
    def slope_margin(self) -> float:
        """At 95 %. The part that comes from the waves' likely size is not estimated, and so needs no Student's t."""
        from_waves = float(np.sum((self.variance * self._inverse[1, 2:6]) ** 2))
        from_scatter = max(self.variance * float(self._inverse[1, 1]) - from_waves, 0)
        degrees_of_freedom = max(
            round(self.degrees_of_freedom / self.widening), min(self.degrees_of_freedom, _FEWEST_INDEPENDENT_BLOCKS)
        )
        return math.sqrt(_Z_95**2 * from_waves + student_t(0.975, degrees_of_freedom) ** 2 * from_scatter)

    @property
    def levels_before(self) -> list[float]:
        level, slope = self.coefficients[:2].tolist()
        return [level + slope * self.series.years[at] + sum(self.sizes[:i]) for i, at in enumerate(self.steps)]

    def best_further_step(self) -> int | None:
        """The index at which one more step would remove the most scatter."""
        weights, count = self.series.weights, len(self.residuals)
        index = np.arange(count)
        allowed = np.abs(index[:, None] - np.array([0, *self.steps, count])).min(axis=1) >= _MIN_LEVEL_DAYS
        if not allowed.any():
            return None
        overlap = _tail_sums(self._weighted)
        unexplained = _tail_sums(weights) - np.sum(overlap @ self._inverse * overlap, axis=1)
        gain = _tail_sums(weights * self.residuals) ** 2 / np.maximum(unexplained, 1e-9)
        return int(np.where(allowed, gain, -1).argmax())

    def evidence(self, number: int, min_size: float) -> float:
        """A score for the step with that number: over 1 if it is large enough, beyond chance, and abrupt."""
        at, size = self.steps[number], self.sizes[number]
        edges = [0, *self.steps, len(self.residuals)]
        before = self.residuals[max(at - _NEARBY_DAYS, edges[number]) : at]
        after = self.residuals[at : min(at + _NEARBY_DAYS, edges[number + 2])]
        # The usual day must show it too: a few bad days, or a slow bend, move the means but not the nearby medians.
        abruptness = 2 * (1 + float(np.median(after) - np.median(before)) / size) if size else 0
        starts = np.append(self.series.years, self.series.years[-1])[edges[number : number + 3]]
        is_brief = np.diff(starts).min() * YEAR_DAYS < self.series.errors.spell_days
        return min(self.significance(number) / (1 + is_brief), abruptness, abs(size) / min_size)

    def significance(self, number: int) -> float:
        """Over 1 if chance is ruled out, either by the whole fit or by the days around the step.

        The first sees a small step in quick scatter. The second sees a step in a series that wanders slowly, if it is
        larger than the seasons' swing: a change of weather can be abrupt too.
        """
        at, size = self.steps[number], self.sizes[number]
        by_fit = abs(size) / (
            self.size_errors[number] * student_t(self.series.errors.step_probability, self.degrees_of_freedom)
        )
        jumps, scales = self._jumps
        usual = math.sqrt(float(np.mean((jumps * scales) ** 2))) + _MIN_SCATTER
        limit = student_t(_JUMP_PROBABILITY, max(len(jumps) // _MIN_LEVEL_DAYS, 1))
        jump = abs(size + float(jumps[at - 1]))
        return by_fit if jump < self.series.season else max(by_fit, jump * float(scales[at - 1]) / (usual * limit))

    @cached_property
    def _jumps(self) -> tuple[Floats, Floats]:
        """For each day but the first: how far the mean residual jumps there, and the root of that jump's weight."""
        weights, at = self.series.weights, np.arange(1, len(self.residuals))
        edges = np.maximum(at - _JUMP_DAYS, 0), at, np.minimum(at + _JUMP_DAYS, len(weights))
        (weight_before, weight_after), (before, after) = (
            np.diff(np.concatenate(([0], each.cumsum()))[np.array(edges)], axis=0)
            for each in (weights, weights * self.residuals)
        )
        return after / weight_after - before / weight_before, (1 / weight_before + 1 / weight_after) ** -0.5


def _tail_sums(values: Floats) -> Floats:
    """For each row, the sum of it and all later rows."""
    return values[::-1].cumsum(axis=0)[::-1]


def _slope_margin_for_missed_step(fit: _Fit) -> float:
    """How far the likeliest further step would move the slope, scaled by how nearly the data shows that step."""
    if (index := fit.best_further_step()) is None:
        return 0
    other = _Fit(fit.series, [*fit.steps, index], fit.variance)
    moved = abs(float(other.coefficients[1] - fit.coefficients[1]))
    return moved * min(other.significance(other.steps.index(index)), 1)


def _with_steps(series: _Series, min_size: float) -> _Fit:
    """Add steps generously, as one may hide another. Then drop the weakest until all have enough evidence."""
    fit = _Fit(series, [], series.scatter(series.values - 1, 1)[0])
    while len(fit.steps) < _MAX_STEPS and (index := fit.best_further_step()) is not None:
        fit = _Fit(series, [*fit.steps, index], fit.variance)
        if abs(fit.sizes[fit.steps.index(index)]) < min_size / 2:
            break
    while fit.steps:
        evidence = [fit.evidence(number, min_size) for number in range(len(fit.steps))]
        if min(evidence) >= 1:
            break
        weakest = fit.steps[evidence.index(min(evidence))]
        fit = _Fit(series, [each for each in fit.steps if each != weakest], fit.variance)
    for index in list(fit.steps):  # each was dated before the later ones were known
        others = _Fit(series, [each for each in fit.steps if each != index], fit.variance)
        fit = _Fit(series, [*others.steps, others.best_further_step() or index], fit.variance)
    return fit
