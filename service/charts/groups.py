"""Segments by what became of them: the power curve's points, and the timelines."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field

from service.charts.steps import Steps, TimeChart, Values, listed
from stream_calc.segments import Assessed, Reason, State, TimeClass
from stream_calc.standards.binning import Floats, Ints, Mask
from stream_calc.times import to_datetime

MOST_POINTS = 3000
"""On the power curve, for all groups together."""
_FINEST_GRID = 400


class PointGroup(BaseModel):
    name: str = Field(description="`valid`, `pending` or the first reason for rejection.")
    count: int = Field(description="Before thinning.")
    start: list[datetime]
    wind_speed_mps: Values
    power_kw: Values


class Scatter(BaseModel):
    groups: list[PointGroup]


class Lane(BaseModel):
    name: str
    hours: float
    share: Values = Field(description="Of each step.")


class Timeline(TimeChart):
    time_classes: list[Lane]
    states: list[Lane] = Field(description="`valid`, `pending`, and each first reason for rejection.")


def scatter(segments: Assessed) -> Scatter:
    wind_mps, power_kw = segments.test_wind_speed_mps, segments.mean_power_kw
    known = np.isfinite(wind_mps + power_kw)
    groups = {name: np.flatnonzero(members & known) for name, members in _groups(segments) if (members & known).any()}
    kept = _thinned(groups, wind_mps, power_kw)
    return Scatter(
        groups=[
            PointGroup(
                name=name,
                count=len(groups[name]),
                start=[to_datetime(each) for each in segments.start_ms[points].tolist()],
                wind_speed_mps=listed(wind_mps[points]),
                power_kw=listed(power_kw[points]),
            )
            for name, points in kept.items()
        ]
    )


def timeline(segments: Assessed, steps: Steps) -> Timeline:
    def lane(name: str, members: Mask) -> Lane:
        count = steps.count(segments.start_ms[members])
        share = count.astype(np.float64) * segments.length_ms / steps.step_ms
        return Lane(name=name, hours=count.sum() * segments.hours_each, share=listed(share, 6))

    classes = [(each.name, segments.in_test & (segments.time_class == each.value)) for each in TimeClass]
    return Timeline(
        **dict(steps.axis),
        time_classes=[lane(name, members) for name, members in classes if members.any()],
        states=[lane(name, members) for name, members in _groups(segments) if members.any()],
    )


def _groups(segments: Assessed) -> Iterator[tuple[str, Mask]]:
    state = segments.state
    yield "valid", state == State.valid.value
    yield "pending", state == State.pending.value
    first = np.where(state == State.rejected.value, segments.reasons & -segments.reasons, 0)
    for reason in Reason:
        yield str(reason.name), first == reason.value


def _thinned(groups: dict[str, Ints], x: Floats, y: Floats) -> dict[str, Ints]:
    """One point of each group for each cell of a grid. A crowd thins, and a point that stands alone stays."""
    if not groups:
        return groups
    drawn = np.concatenate(list(groups.values()))
    x, y = ((each - each[drawn].min()) / (np.ptp(each[drawn]) or 1) for each in (x, y))
    cells = _FINEST_GRID
    while sum(map(len, groups.values())) > MOST_POINTS:
        cell = np.floor(x * cells) * (cells + 1) + np.floor(y * cells)
        groups = {name: each[np.unique(cell[each], return_index=True)[1]] for name, each in groups.items()}
        cells = cells * 3 // 4
    return groups
