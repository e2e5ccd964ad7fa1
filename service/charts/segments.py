"""Charts of segments: the power curve's points, timelines, the wind rose and the anemometers' ratio."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import pairwise

import numpy as np
from pydantic import BaseModel, Field

from service.charts.time_series import SeriesChart, TimeChart, TimeSteps, Values, rounded_list
from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.formulas.bins import centred_bin
from stream_calc.plan import Plan
from stream_calc.plan.derived import reference_of
from stream_calc.segments import AssessedSegments, Reason, SegmentState, TimeClass
from stream_calc.standards.iec.filters import COUNTED, removing_reason
from stream_calc.standards.iec.points import agreed_points, at_density
from stream_calc.times import to_datetime

MOST_POINTS = 3000
"""The most points on the power curve, for all groups together."""
_FINEST_GRID = 400
COLUMNS = ("wind_direction_deg", "wind_speed_1_mps", "wind_speed_2_mps", "measured_wind_speed_mps", "reasons")
_ROSE_SECTORS = 16
_ROSE_EDGES_MPS = (0, 4, 8, 12, 16, None)
_RATIO_SECTORS = 72
_TURNING_MPS = 3
"""Below this a cup's friction sets the ratio."""


class PointGroup(BaseModel):
    name: str = Field(description="`valid`, `pending` or the first reason for rejection.")
    count: int = Field(description="Before thinning.")
    start: list[datetime]
    wind_speed_mps: Values
    power_kw: Values


class Scatter(BaseModel):
    groups: list[PointGroup]


class ReferenceCurve(BaseModel):
    density_kgm3: float
    wind_speed_mps: Values = []
    power_kw: Values = []


class TimelineRow(BaseModel):
    name: str
    hours: float
    share: Values = Field(description="Of each step.")


class Timeline(TimeChart):
    time_classes: list[TimelineRow]
    states: list[TimelineRow] = Field(description="`valid`, `pending`, and each first reason for rejection.")


def scatter(segments: AssessedSegments) -> Scatter:
    return _scatter(segments.start_ms, segments.test_wind_speed_mps, segments.mean_power_kw, _groups(segments))


def iec_scatter(batches: Iterable[AssessedSegments], plan: Plan, density_kgm3: float) -> Scatter:
    """The IEC curve's own points. `valid` are those that count in it."""
    parts = [
        (each.start_ms, *at_density(agreed_points(plan, each), each, density_kgm3, plan), removing_reason(each, plan))
        for each in batches
    ]
    if not parts:
        return Scatter(groups=[])
    start_ms, wind_mps, power_kw, reason = map(np.concatenate, zip(*parts, strict=True))
    groups = [("valid", reason == COUNTED), *((str(each.name), reason == each.value) for each in Reason)]
    return _scatter(start_ms, wind_mps, power_kw, groups)


def _scatter(start_ms: Ints, wind_mps: Floats, power_kw: Floats, named: Iterable[tuple[str, Mask]]) -> Scatter:
    known = np.isfinite(wind_mps + power_kw)
    groups = {name: np.flatnonzero(members & known) for name, members in named if (members & known).any()}
    kept = _thinned(groups, wind_mps, power_kw)
    return Scatter(
        groups=[
            PointGroup(
                name=name,
                count=len(groups[name]),
                start=[to_datetime(each) for each in start_ms[points].tolist()],
                wind_speed_mps=rounded_list(wind_mps[points]),
                power_kw=rounded_list(power_kw[points]),
            )
            for name, points in kept.items()
        ]
    )


def reference_curve(plan: Plan, density_kgm3: float | None = None) -> ReferenceCurve:
    curve, density_kgm3 = reference_of(plan), density_kgm3 or plan.reference.curve_density_kgm3
    if curve is None:
        return ReferenceCurve(density_kgm3=density_kgm3)
    wind_mps = np.linspace(0, curve.cut_out_mps, 251)
    power_kw = curve.power_kw(wind_mps, density_kgm3)
    return ReferenceCurve(
        density_kgm3=density_kgm3, wind_speed_mps=rounded_list(wind_mps), power_kw=rounded_list(power_kw)
    )


def timeline(segments: AssessedSegments, steps: TimeSteps) -> Timeline:
    def row(name: str, members: Mask) -> TimelineRow:
        count = steps.count(segments.start_ms[members])
        share = count.astype(np.float64) * segments.length_ms / steps.step_ms
        return TimelineRow(name=name, hours=count.sum() * segments.hours_each, share=rounded_list(share, 6))

    classes = [(each.name, segments.in_test & (segments.time_class == each.value)) for each in TimeClass]
    return Timeline(
        **dict(steps.axis),
        time_classes=[row(name, members) for name, members in classes if members.any()],
        states=[row(name, members) for name, members in _groups(segments) if members.any()],
    )


def _groups(segments: AssessedSegments) -> Iterator[tuple[str, Mask]]:
    state = segments.state
    yield "valid", state == SegmentState.valid.value
    yield "pending", state == SegmentState.pending.value
    first = np.where(state == SegmentState.rejected.value, segments.reasons & -segments.reasons, 0)
    for reason in Reason:
        yield str(reason.name), first == reason.value


def _thinned(groups: dict[str, Ints], x: Floats, y: Floats) -> dict[str, Ints]:
    """Keep one point of each group in each cell of a grid, so that dense areas thin out and outliers stay."""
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


class Petals(BaseModel):
    """One wind speed band of the wind rose."""

    from_mps: float
    to_mps: float | None
    percent: Values = Field(description="Of all the time, for each sector clockwise from north.")


class RatioByDirection(BaseModel):
    direction_deg: Values
    median: Values
    low: Values = Field(description="The 10th percentile.")
    high: Values = Field(description="The 90th percentile.")


class Wind(BaseModel):
    rose: list[Petals]
    ratio_by_direction: RatioByDirection
    cups: SeriesChart = Field(description="`ratio`, `difference_mps` and `limit_mps`, in the valid sector.")


def wind(segments: AssessedSegments, plan: Plan, steps: TimeSteps) -> Wind:
    direction_deg, first, second = (segments[name] for name in COLUMNS[:3])
    if plan.site.anemometers == 1:
        second = np.full(len(segments), np.nan)
    higher = np.maximum(first, second)
    ratio = first / np.where(np.minimum(first, second) >= _TURNING_MPS, second, np.nan)
    limit_mps = np.maximum(higher * plan.rules.anemometer_limit_percent / 100, plan.rules.anemometer_limit_mps)
    in_sector = ~segments.has(Reason.invalid_sector)
    columns = {"ratio": ratio, "difference_mps": first - second, "limit_mps": limit_mps}
    series = {name: steps.thinned(segments.start_ms[in_sector], values[in_sector]) for name, values in columns.items()}
    return Wind(
        rose=rose(segments.measured_wind_speed_mps, direction_deg),
        ratio_by_direction=_by_direction(ratio, direction_deg),
        cups=SeriesChart(**dict(steps.axis), series=series),
    )


def _sector(direction_deg: Floats, sectors: int) -> Ints:
    return centred_bin(direction_deg, 360 / sectors) % sectors


def rose(wind_mps: Floats, direction_deg: Floats) -> list[Petals]:
    known = np.isfinite(wind_mps + direction_deg)
    wind_mps, sector = wind_mps[known], _sector(direction_deg[known], _ROSE_SECTORS)

    def speed_band(from_mps: float, to_mps: float | None) -> Petals:
        count = np.bincount(sector[(wind_mps >= from_mps) & (wind_mps < (to_mps or np.inf))], minlength=_ROSE_SECTORS)
        return Petals(
            from_mps=from_mps, to_mps=to_mps, percent=rounded_list(count.astype(np.float64) * 100 / len(sector))
        )

    return [speed_band(low or 0, high) for low, high in pairwise(_ROSE_EDGES_MPS)] if known.any() else []


def _by_direction(ratio: Floats, direction_deg: Floats) -> RatioByDirection:
    known = np.isfinite(ratio + direction_deg)
    ratio, sector = ratio[known], _sector(direction_deg[known], _RATIO_SECTORS)
    found = np.full((3, _RATIO_SECTORS), np.nan)
    for each in np.unique(sector):
        found[:, each] = np.percentile(ratio[sector == each], [10, 50, 90])
    low, median, high = map(rounded_list, found)
    centres = np.linspace(0, 360, _RATIO_SECTORS, endpoint=False)
    return RatioByDirection(direction_deg=rounded_list(centres), median=median, low=low, high=high)
