"""Lost energy and availability, in the categories of IEC 61400-26-1.

The usual ratios and the own curve are known only from the whole test. So the sums keep the inputs of each segment that
may have lost energy, and the loss is calculated when results are built.
"""

from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from stream_calc.arrays import Floats, Ints, Mask, starts_of_stretches
from stream_calc.errors import Unavailable
from stream_calc.formulas.sums import KeyedSums, Sums, pair_keys
from stream_calc.plan import Plan
from stream_calc.plan.categories import CATEGORIES, CATEGORY_NAMES, PRIORITY, CategoryName
from stream_calc.plan.derived import month_name, month_of, segment_h
from stream_calc.segments import AssessedSegments, Reason
from stream_calc.segments.categories import Edge
from stream_calc.segments.table import Segments
from stream_calc.standards.farm.potential import (
    BASES,
    Basis,
    potential,
    potential_inputs,
    sum_usual,
    without_information_kwh,
)
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.times import HOUR_MS, to_datetime

NO_FARM = "Add a table [farm] to the plan. An empty one will do for a single turbine."
MOST_EVENTS = 200
_NO_VALUE = -1e9
"""Sums cannot hold NaN."""
_CALM_BELOW_MPS = 10
_EDGE_SHORTFALL = 0.15
"""Of the potential power. Less is no sign that a stop reached into the segment."""
_LULL_MS = 6 * HOUR_MS
"""A limit takes nothing in a lull, but is still the same event."""
_FULL, _PARTIAL, _WEATHER, _UNKNOWN = (
    PRIORITY["full_performance"],
    PRIORITY["partial_performance"],
    PRIORITY["out_of_environmental_specification"],
    PRIORITY["information_unavailable"],
)


class LossEvent(ResultModel):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    from_: datetime = Field(validation_alias="from", serialization_alias="from")
    to: datetime
    kind: Literal["stop", "cap", "curtailment"]
    category: CategoryName
    hours: float
    lost_kwh: float
    potential_from: Basis = Field(description="What gave most of its cost.")


class EnergyBalance(ResultModel):
    """From potential to actual energy. Time without information is in neither."""

    potential_kwh: float
    actual_kwh: float
    lost_kwh: dict[CategoryName, float]
    hours: dict[CategoryName, float]
    production_availability_percent: float | None = Field(description="Actual over potential energy.")
    technical_production_availability_percent: float | None = Field(
        description="It counts only the losses of forced outages and corrective action against the turbine."
    )
    time_availability_percent: float | None = Field(
        description="Technical: calms, grid outages and requested stops count as available."
    )
    generating_percent: float | None = Field(description="The operational view of time: the share spent generating.")

    @property
    def total_lost_kwh(self) -> float:
        return sum(self.lost_kwh.values())


class LossMonth(EnergyBalance):
    month: str


class Losses(EnergyBalance):
    potential_from: dict[Basis, float] = Field(description="The lost kWh, by what gave the potential power.")
    unestimated_h: float = Field(description="Hours of stops and caps for which nothing gave a potential power.")
    without_information_kwh: float = Field(
        description="What it could have given, by its neighbours, in the time without information. No total has it."
    )
    event_count: int
    months: list[LossMonth]
    events: list[LossEvent] = Field(description=f"The {MOST_EVENTS} costliest, in that order.")

    def finding(self) -> str:
        lost = f"{self.total_lost_kwh / 1000:,.1f} of {self.potential_kwh / 1000:,.1f} MWh"
        lost += f", in {self.event_count:,} events"
        if (percent := self.production_availability_percent) is not None:
            lost += f"; production-based availability {percent:.2f} %"
        return lost + (f"; the cost of {self.unestimated_h:,.1f} hours is not known" if self.unestimated_h else "")


def energy_balance(actual_kwh: float, lost_kwh: Floats, hours: Floats) -> EnergyBalance:
    """The arrays have a value for each category."""
    technical = np.array([each.technical for each in CATEGORIES.values()])
    unavailable = technical == "unavailable"

    def percent(good: float, bad: float) -> float | None:
        return 100 * good / (good + bad) if good >= 0 and good + bad > 0 else None

    excused_kwh = float(lost_kwh[technical == "available"].sum())
    return EnergyBalance(
        potential_kwh=actual_kwh + float(lost_kwh.sum()),
        actual_kwh=actual_kwh,
        lost_kwh={name: kwh for name, kwh in zip(CATEGORY_NAMES, lost_kwh.tolist(), strict=True) if kwh},
        hours={name: each for name, each in zip(CATEGORY_NAMES, hours.tolist(), strict=True) if each},
        production_availability_percent=percent(actual_kwh, float(lost_kwh.sum())),
        technical_production_availability_percent=percent(actual_kwh + excused_kwh, float(lost_kwh[unavailable].sum())),
        time_availability_percent=percent(
            float(hours[technical == "available"].sum()), float(hours[unavailable].sum())
        ),
        generating_percent=percent(float(hours[: _PARTIAL + 1].sum()), float(hours[_PARTIAL + 1 : _UNKNOWN].sum())),
    )


def _may_lose(inputs: Segments) -> Mask:
    """A calm loses nothing."""
    category = inputs["category"]
    is_calm: Mask = (category == _WEATHER) & (inputs["stated"] == 0) & ~(inputs["wind_mps"] > _CALM_BELOW_MPS)
    return (~np.isin(category, (_FULL, _UNKNOWN)) & ~is_calm) | (inputs["edge"] > Edge.none)


def _loss_inputs(plan: Plan, segments: AssessedSegments) -> Segments:
    more = {"stated": segments["category_stated"], "curtailed": segments.has(Reason.curtailed).astype(np.float64)}
    return Segments.of(segments.length_ms, segments.start_ms, potential_inputs(plan, segments) | more)


class _Costs(NamedTuple):
    """For each segment."""

    potential_kw: Floats
    basis: Ints
    category: Ints
    """The one that its loss belongs to. Full performance means that it has none."""
    lost_kwh: Floats
    hours: Floats
    """Of that category. At a stop's edge, they are the share of the segment that its loss suggests."""


def _costs(plan: Plan, sums: Sums, inputs: Segments) -> _Costs:
    """What a standing turbine draws is in its actual energy, and no lost production."""
    potential_kw, basis = potential(plan, sums, inputs)
    lost_kw = np.nan_to_num(potential_kw - np.fmax(inputs["power_kw"], 0)).clip(min=0)
    category, share = np.where(_may_lose(inputs), inputs["category"], _FULL).astype(np.int64), np.ones(len(inputs))
    if len(kept := sums["losing_segments"]):
        edge = np.flatnonzero((inputs["edge"] > Edge.none) & (lost_kw > 0))
        beside_ms = inputs.start_ms[edge] + np.array([[-1], [1]]) * inputs.length_ms
        at = kept.keys.searchsorted(beside_ms).clip(max=len(kept) - 1)
        beside = np.where(kept.keys[at] == beside_ms, kept["category"][at], _FULL).max(axis=0)
        share[edge] = lost_kw[edge] / potential_kw[edge]
        category[edge] = np.where((beside == _PARTIAL) | (share[edge] > _EDGE_SHORTFALL), beside, _FULL)
    hours = (category != _FULL) * inputs.hours_each
    return _Costs(potential_kw, basis, category, lost_kw * hours, share * hours)


def sum_losses(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    plan = context.plan
    if plan.farm is None:
        return {}
    inputs = _loss_inputs(plan, segments)
    category, losing = inputs["category"].astype(np.int64), inputs.take(_may_lose(inputs))
    counted = (category != _UNKNOWN) & ~segments.has(Reason.impossible_power)
    actual_kwh = np.where(counted, np.nan_to_num(inputs["power_kw"]), 0) * segments.hours_each
    kept = {name: np.nan_to_num(each, nan=_NO_VALUE) for name, each in losing.columns().items()}
    return sum_usual(plan, inputs) | {
        "categories": KeyedSums.of(pair_keys(month_of(segments.start_ms, plan), category), actual_kwh=actual_kwh),
        "losing_segments": KeyedSums.of(losing.start_ms, **kept),
    }


def with_potential(plan: Plan, sums: Sums, segments: AssessedSegments) -> AssessedSegments:
    """Add the columns that depend on the whole test: `potential_kw`, `potential_from` and `lost_kwh`."""
    if plan.farm is None or not len(segments):
        return segments
    found = _costs(plan, sums, _loss_inputs(plan, segments))
    lost_kwh = np.where(segments.in_test, found.lost_kwh, 0)
    added = {"potential_kw": found.potential_kw, "potential_from": found.basis, "lost_kwh": lost_kwh}
    return AssessedSegments.of(segments.length_ms, segments.start_ms, segments.columns() | added)


def losses(inputs: Inputs) -> Losses:
    plan, cells, kept = inputs.plan, inputs.sums["categories"], inputs.sums["losing_segments"]
    if plan.farm is None:
        raise Unavailable(NO_FARM)
    if cells["count"][cells.minor != _UNKNOWN].sum() == np.count_nonzero(kept["power_kw"] == _NO_VALUE):
        raise Unavailable("Supply readings of power_kw.")
    columns = {name: np.where(kept[name] == _NO_VALUE, np.nan, kept[name]) for name in kept.names}
    losing = Segments.of(plan.segment_ms, kept.keys, columns)
    found = _costs(plan, inputs.sums, losing)
    loses = found.category != _FULL
    losing, found = losing.take(loses), _Costs(*(each[loses] for each in found))

    months, month = np.unique(cells.major, return_inverse=True)
    hours, monthly_lost_kwh = np.zeros((2, len(months), len(CATEGORIES)))
    hours[month, cells.minor] = cells["count"] * segment_h(plan)
    if len(losing):
        lost_in, edge_h = (
            months.searchsorted(month_of(losing.start_ms, plan)),
            found.hours * (losing["edge"] > Edge.none),
        )
        np.add.at(monthly_lost_kwh, (lost_in, found.category), found.lost_kwh)
        np.add.at(hours, (lost_in, found.category), edge_h)
        hours[:, _FULL] -= np.bincount(lost_in, edge_h, len(months))
    actual_kwh = np.bincount(month, cells["actual_kwh"]).tolist()
    by_basis = np.bincount(found.basis, found.lost_kwh, len(BASES)).tolist()
    event_count, events = _events(losing, found)
    return Losses(
        **dict(energy_balance(cells.total("actual_kwh"), monthly_lost_kwh.sum(axis=0), hours.sum(axis=0))),
        potential_from={basis: kwh for basis, kwh in zip(BASES, by_basis, strict=True) if kwh},
        unestimated_h=np.count_nonzero(np.isnan(found.potential_kw)) * segment_h(plan),
        without_information_kwh=without_information_kwh(plan, inputs.sums),
        event_count=event_count,
        months=[
            LossMonth(**dict(energy_balance(actual_kwh[at], monthly_lost_kwh[at], hours[at])), month=month_name(each))
            for at, each in enumerate(months.tolist())
        ],
        events=events,
    )


def _events(losing: Segments, found: _Costs) -> tuple[int, list[LossEvent]]:
    """Their number, and the costliest. An event is a stretch of one category."""
    if not len(losing):
        return 0, []
    category, lost_kwh, gap_ms = found.category, found.lost_kwh, losing.start_ms[1:] - losing.end_ms[:-1]
    firsts = starts_of_stretches((category[1:] != category[:-1]) | (gap_ms > _LULL_MS * (category[1:] == _PARTIAL)))
    ends, costs_kwh = np.append(firsts[1:], len(losing)), np.add.reduceat(lost_kwh, firsts)
    events = []
    for number in np.argsort(-costs_kwh, kind="stable")[:MOST_EVENTS].tolist():
        first, end = int(firsts[number]), int(ends[number])
        is_signalled = losing["curtailed"][first:end].any() or losing["stated"][first:end].any()
        weights = lost_kwh[first:end] if costs_kwh[number] else None
        events.append(
            LossEvent(
                from_=to_datetime(int(losing.start_ms[first])),
                to=to_datetime(int(losing.end_ms[end - 1])),
                kind="stop" if category[first] != _PARTIAL else "curtailment" if is_signalled else "cap",
                category=CATEGORY_NAMES[category[first]],
                hours=found.hours[first:end].sum(),
                lost_kwh=costs_kwh[number],
                potential_from=BASES[np.bincount(found.basis[first:end], weights).argmax()],
            )
        )
    return len(firsts), events
