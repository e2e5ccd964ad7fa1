"""The Test Energy Ratio as it has built up, with the uncertainty that it had at the time."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from service.charts.steps import Series, Steps, listed
from stream_calc.plan import Plan
from stream_calc.segments import Assessed
from stream_calc.standards.binning import Floats, Ints
from stream_calc.standards.ptc42.ter import energy_ratio, tally_runs
from stream_calc.standards.section import Reasons, Unavailable
from stream_calc.standards.tallies import Sums

_CHECKS = 16


def running_ter(batches: Iterable[Assessed], plan: Plan, steps: Steps) -> Series:
    """`batches` run from the test's start to the last step. `low` and `high` are the ends of the 95 % interval."""
    checks = _checked_steps(steps.size)
    measured_kwh, predicted_kwh, count = np.zeros((3, steps.size))
    parts = [Sums() for _ in checks]
    for batch in batches if plan.reference.power_curve else ():
        valid = batch.take(batch.valid)
        step = steps.of(valid.start_ms).clip(min=0)
        measured_kwh += np.bincount(step, valid.measured_kwh, steps.size)
        predicted_kwh += np.bincount(step, valid.predicted_kwh, steps.size)
        count += np.bincount(step, minlength=steps.size)
        part = checks.searchsorted(step)
        for each in np.unique(part):
            parts[each] += Sums(tally_runs(valid.take(part == each), plan))
    predicted_kwh = predicted_kwh.cumsum()
    ter = measured_kwh.cumsum() / np.where(predicted_kwh > 0, predicted_kwh, np.nan)
    count = count.cumsum()
    margin = np.abs(ter) * _between(count, count[checks], _percents(parts, plan)) / 100
    low, high = listed(ter - margin, 6), listed(ter + margin, 6)
    return Series(mean=listed(ter, 6), low=low, high=high, count=count.astype(int).tolist())


def _checked_steps(size: int) -> Ints:
    """Where the uncertainty is worked out in full: evenly, and more often at first, when it changes fastest."""
    ends = np.concatenate([np.linspace(1, size, _CHECKS), np.geomspace(1, size, _CHECKS)])
    return np.unique(ends.round().astype(np.int64)) - 1


def _percents(parts: list[Sums], plan: Plan) -> Floats:
    percents, sums = np.full(len(parts), np.nan), Sums()
    for place, part in enumerate(parts):
        sums += part
        with suppress(Unavailable):
            percents[place] = energy_ratio(sums, plan, Reasons()).uncertainty.total_percent
    return percents


def _between(count: Floats, checked_count: Floats, percents: Floats) -> Floats:
    """By the number of valid segments, so that the band stands still through a gap."""
    known = np.isfinite(percents)
    return np.interp(count, checked_count[known], percents[known], left=np.nan) if known.any() else count * np.nan
