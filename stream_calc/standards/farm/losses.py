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
from stream_calc.segments.categories import StopEdge
from stream_calc.segments.table import Segments
from stream_calc.standards.farm.potential import (
    BASES,
    Basis,
    is_calm,
    potential,
    potential_inputs,
    sum_for_potential,
    without_information_kwh,
)
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.times import HOUR_MS, to_datetime

NO_FARM = "Add a table [farm] to the plan. An empty one will do for a single turbine."
MOST_EVENTS = 200
_NO_VALUE = -1e9
"""Stands for NaN, which sums cannot hold."""
_EDGE_SHORTFALL = 0.15
"""The share of its potential power that a segment must lack, for a stop next to it to have reached into it."""
_LONGEST_LULL_MS = 6 * HOUR_MS
"""A power limit costs nothing in a lull, but the event goes on through it."""
_FULL = PRIORITY["full_performance"]
_PARTIAL = PRIORITY["partial_performance"]
_UNKNOWN = PRIORITY["information_unavailable"]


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
    """The availabilities that follow from these totals. The arrays have a value for each of the `CATEGORIES`."""
    technical = np.array([each.technical for each in CATEGORIES.values()])
    available, unavailable = technical == "available", technical == "unavailable"

    def percent(good: float, bad: float) -> float | None:
        return 100 * good / (good + bad) if good >= 0 and good + bad > 0 else None

    excused_kwh = float(lost_kwh[available].sum())
    return EnergyBalance(
        potential_kwh=actual_kwh + float(lost_kwh.sum()),
        actual_kwh=actual_kwh,
        lost_kwh={name: kwh for name, kwh in zip(CATEGORY_NAMES, lost_kwh.tolist(), strict=True) if kwh},
        hours={name: each for name, each in zip(CATEGORY_NAMES, hours.tolist(), strict=True) if each},
        production_availability_percent=percent(actual_kwh, float(lost_kwh.sum())),
        technical_production_availability_percent=percent(actual_kwh + excused_kwh, float(lost_kwh[unavailable].sum())),
        time_availability_percent=percent(float(hours[available].sum()), float(hours[unavailable].sum())),
        generating_percent=percent(float(hours[: _PARTIAL + 1].sum()), float(hours[_PARTIAL + 1 : _UNKNOWN].sum())),
    )


def _may_lose(inputs: Segments) -> Mask:
    """The segments that may have lost energy. A calm loses none, unless a status or the logbook states it."""
    is_inferred_calm = is_calm(inputs) & (inputs["stated"] == 0)
    is_held_back: Mask = ~np.isin(inputs["category"], (_FULL, _UNKNOWN)) & ~is_inferred_calm
    return is_held_back | (inputs["stop_edge"] > StopEdge.none)


def _loss_inputs(plan: Plan, segments: AssessedSegments) -> Segments:
    more = {"stated": segments["category_stated"], "curtailed": segments.has(Reason.curtailed).astype(np.float64)}
    return Segments.of(segments.length_ms, segments.start_ms, potential_inputs(plan, segments) | more)


class _Costs(NamedTuple):
    """What each segment has lost."""

    potential_kw: Floats
    basis: Ints
    category: Ints
    """The category that its loss belongs to. Full performance means that it has lost nothing."""
    lost_kwh: Floats
    hours: Floats
    """The time in that category. At a stop's edge, it is the share of the segment that its loss suggests."""


def _costs(plan: Plan, sums: Sums, inputs: Segments) -> _Costs:
    """The power that a standing turbine draws lowers its actual energy, and is no lost production."""
    potential_kw, basis = potential(plan, sums, inputs)
    lost_kw = np.nan_to_num(potential_kw - np.fmax(inputs["power_kw"], 0)).clip(min=0)
    category, share = np.where(_may_lose(inputs), inputs["category"], _FULL).astype(np.int64), np.ones(len(inputs))
    if len(kept := sums["losing_segments"]):
        edge = np.flatnonzero((inputs["stop_edge"] > StopEdge.none) & (lost_kw > 0))
        beside = _adjacent_category(kept, inputs.start_ms[edge], inputs.length_ms)
        share[edge] = lost_kw[edge] / potential_kw[edge]
        category[edge] = np.where((beside == _PARTIAL) | (share[edge] > _EDGE_SHORTFALL), beside, _FULL)
    hours = (category != _FULL) * inputs.hours_each
    return _Costs(potential_kw, basis, category, lost_kw * hours, share * hours)


def _adjacent_category(losing: KeyedSums, start_ms: Ints, length_ms: int) -> Floats:
    """For each start, the higher of the categories of the segment before it and the one after."""
    adjacent_ms = start_ms + np.array([[-1], [1]]) * length_ms
    at = losing.keys.searchsorted(adjacent_ms).clip(max=len(losing) - 1)
    return np.asarray(np.where(losing.keys[at] == adjacent_ms, losing["category"][at], _FULL).max(axis=0))


def sum_losses(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    plan = context.plan
    if plan.farm is None:
        return {}
    inputs = _loss_inputs(plan, segments)
    category, losing = inputs["category"].astype(np.int64), inputs.take(_may_lose(inputs))
    counted = (category != _UNKNOWN) & ~segments.has(Reason.impossible_power)
    actual_kwh = np.where(counted, np.nan_to_num(inputs["power_kw"]), 0) * segments.hours_each
    kept = {name: np.nan_to_num(each, nan=_NO_VALUE) for name, each in losing.columns().items()}
    return sum_for_potential(plan, inputs) | {
        "categories": KeyedSums.of(pair_keys(month_of(segments.start_ms, plan), category), actual_kwh=actual_kwh),
        "losing_segments": KeyedSums.of(losing.start_ms, **kept),
    }


def with_potential(plan: Plan, sums: Sums, segments: AssessedSegments) -> AssessedSegments:
    """Add the columns that depend on the whole test: `potential_kw`, `potential_from` and `lost_kwh`."""
    if plan.farm is None or not len(segments):
        return segments
    costs = _costs(plan, sums, _loss_inputs(plan, segments))
    lost_kwh = np.where(segments.in_test, costs.lost_kwh, 0)
    added = {"potential_kw": costs.potential_kw, "potential_from": costs.basis, "lost_kwh": lost_kwh}
    return AssessedSegments.of(segments.length_ms, segments.start_ms, segments.columns() | added)


def losses(inputs: Inputs) -> Losses:
    plan, totals, kept = inputs.plan, inputs.sums["categories"], inputs.sums["losing_segments"]
    if plan.farm is None:
        raise Unavailable(NO_FARM)
    with_information = totals["count"][totals.minor != _UNKNOWN].sum()
    if with_information == np.count_nonzero(kept["power_kw"] == _NO_VALUE):
        raise Unavailable("Supply readings of power_kw.")
    columns = {name: np.where(kept[name] == _NO_VALUE, np.nan, kept[name]) for name in kept.names}
    losing = Segments.of(plan.segment_ms, kept.keys, columns)
    costs = _costs(plan, inputs.sums, losing)
    loses = costs.category != _FULL
    losing, costs = losing.take(loses), _Costs(*(each[loses] for each in costs))
    months, actual_kwh, lost_kwh, hours = _by_month(plan, totals, losing, costs)
    by_basis = np.bincount(costs.basis, costs.lost_kwh, len(BASES)).tolist()
    event_count, events = _events(losing, costs)
    return Losses(
        **dict(energy_balance(totals.total("actual_kwh"), lost_kwh.sum(axis=0), hours.sum(axis=0))),
        potential_from={basis: kwh for basis, kwh in zip(BASES, by_basis, strict=True) if kwh},
        unestimated_h=np.count_nonzero(np.isnan(costs.potential_kw)) * segment_h(plan),
        without_information_kwh=without_information_kwh(plan, inputs.sums),
        event_count=event_count,
        months=[
            LossMonth(**dict(energy_balance(actual_kwh[at], lost_kwh[at], hours[at])), month=month_name(each))
            for at, each in enumerate(months.tolist())
        ],
        events=events,
    )


def _by_month(
    plan: Plan, totals: KeyedSums, losing: Segments, costs: _Costs
) -> tuple[Ints, list[float], Floats, Floats]:
    """The months and their actual kWh; then the lost kWh and the hours, by month and category."""
    months, month = np.unique(totals.major, return_inverse=True)
    hours, lost_kwh = np.zeros((2, len(months), len(CATEGORIES)))
    hours[month, totals.minor] = totals["count"] * segment_h(plan)
    if len(losing):
        lost_in = months.searchsorted(month_of(losing.start_ms, plan))
        np.add.at(lost_kwh, (lost_in, costs.category), costs.lost_kwh)
        # The time that a stop takes of the segments at its edges moves from full performance to its category.
        edge_h = costs.hours * (losing["stop_edge"] > StopEdge.none)
        np.add.at(hours, (lost_in, costs.category), edge_h)
        hours[:, _FULL] -= np.bincount(lost_in, edge_h, len(months))
    return months, np.bincount(month, totals["actual_kwh"]).tolist(), lost_kwh, hours


def _events(losing: Segments, costs: _Costs) -> tuple[int, list[LossEvent]]:
    """The number of events, and the costliest ones. An event is a stretch of one category."""
    if not len(losing):
        return 0, []
    category, lost_kwh, gap_ms = costs.category, costs.lost_kwh, losing.start_ms[1:] - losing.end_ms[:-1]
    longest_gap_ms = np.where(category[1:] == _PARTIAL, _LONGEST_LULL_MS, 0)
    firsts = starts_of_stretches((category[1:] != category[:-1]) | (gap_ms > longest_gap_ms))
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
                hours=costs.hours[first:end].sum(),
                lost_kwh=costs_kwh[number],
                potential_from=BASES[np.bincount(costs.basis[first:end], weights).argmax()],
            )
        )
    return len(firsts), events
