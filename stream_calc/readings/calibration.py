"""Which instrument served a channel at a time, and its correction (PTC 42 3.17)."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints
from stream_calc.plan import Instrument, Plan
from stream_calc.plan.derived import per_plan, serving


class Calibrations(NamedTuple):
    """One channel's corrections by date. Before its first instrument there is none."""

    from_ms: Ints
    slopes: Floats
    offsets: Floats

    def at(self, time_ms: Ints) -> tuple[Floats, Floats]:
        place = self.from_ms.searchsorted(time_ms, side="right")
        return self.slopes[place], self.offsets[place]


@per_plan
def calibrations(plan: Plan) -> dict[str, Calibrations]:
    """For the channels whose readings some instrument corrects."""
    found = {}
    for channel, dated in _by_channel(plan).items():
        corrections = [(1.0, 0.0), *(instrument.correction for _, instrument in dated)]
        if len(set(corrections)) > 1:
            slopes, offsets = np.array(corrections, dtype=np.float64).T
            found[channel] = Calibrations(np.array([from_ms for from_ms, _ in dated]), slopes, offsets)
    return found


@per_plan
def swap_times_ms(plan: Plan) -> list[int]:
    """When one instrument took another's place. A new calibration of the same serial is no swap."""
    return [
        from_ms
        for dated in _by_channel(plan).values()
        for (_, old), (from_ms, new) in pairwise(dated)
        if new.serial is None or new.serial != old.serial
    ]


def _by_channel(plan: Plan) -> dict[str, list[tuple[int, Instrument]]]:
    return {channel: serving(plan, channel) for channel in {each.channel for each in plan.instruments}}
