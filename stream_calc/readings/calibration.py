"""Look up the calibration of the instrument that measured a channel at a given time (PTC 42 3.17)."""

from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.plan import Instrument, Plan
from stream_calc.plan.derived import instruments_by_date, per_plan


class Calibrations(NamedTuple):
    """One channel's calibrations, each with the time from which it applies."""

    from_ms: list[int]
    corrections: list[tuple[float, float]]
    """Slopes and offsets. There is one more than there are dates: the first applies before any instrument."""

    def at(self, time_ms: Ints) -> tuple[Floats, Floats]:
        """The slope and the offset in force at each time."""
        slopes, offsets = np.array(self.corrections, dtype=np.float64).T
        index = np.searchsorted(self.from_ms, time_ms, side="right")
        return slopes[index], offsets[index]

    def at_one(self, time_ms: int) -> tuple[float, float]:
        return self.corrections[bisect_right(self.from_ms, time_ms)]


@per_plan
def calibrations(plan: Plan) -> dict[str, Calibrations]:
    """The calibrations of every channel whose readings an instrument corrects."""
    found = {}
    for channel, dated in _by_channel(plan).items():
        corrections = [(1.0, 0.0), *(instrument.correction for _, instrument in dated)]
        if len(set(corrections)) > 1:
            found[channel] = Calibrations([from_ms for from_ms, _ in dated], corrections)
    return found


@per_plan
def swap_times_ms(plan: Plan) -> list[int]:
    """The times at which one instrument replaced another. Recalibrating the same serial number is no swap."""
    return [
        from_ms
        for dated in _by_channel(plan).values()
        for (_, old), (from_ms, new) in pairwise(dated)
        if new.serial is None or new.serial != old.serial
    ]


def _by_channel(plan: Plan) -> dict[str, list[tuple[int, Instrument]]]:
    return {channel: instruments_by_date(plan, channel) for channel in {each.channel for each in plan.instruments}}
