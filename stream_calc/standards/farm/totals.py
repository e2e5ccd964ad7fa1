"""A farm's totals, from its turbines' losses."""

from collections.abc import Iterable, Mapping

import numpy as np
from pydantic import Field

from stream_calc.plan.categories import CATEGORIES
from stream_calc.standards.farm.losses import EnergyBalance, Losses, LossEvent, LossMonth, energy_balance

_MOST_EVENTS = 20


class FarmEvent(LossEvent):
    turbine: str


class FarmTotals(EnergyBalance):
    id: str
    turbines: list[str]
    without_data: list[str] = Field(description="The turbines that are not in these totals.")
    unestimated_h: float
    without_information_kwh: float
    months: list[LossMonth]
    events: list[FarmEvent] = Field(description=f"The {_MOST_EVENTS} costliest, in that order.")


def farm_totals(name: str, by_turbine: Mapping[str, Losses | None]) -> FarmTotals:
    with_data = {turbine: losses for turbine, losses in sorted(by_turbine.items()) if losses}
    months: dict[str, list[EnergyBalance]] = {}
    events: list[FarmEvent] = []
    for turbine, losses in with_data.items():
        for balance in losses.months:
            months.setdefault(balance.month, []).append(balance)
        events += [FarmEvent(**dict(event), turbine=turbine) for event in losses.events[:_MOST_EVENTS]]
    return FarmTotals(
        **dict(_added(with_data.values())),
        id=name,
        turbines=sorted(by_turbine),
        without_data=sorted(turbine for turbine, losses in by_turbine.items() if losses is None),
        unestimated_h=sum(each.unestimated_h for each in with_data.values()),
        without_information_kwh=sum(each.without_information_kwh for each in with_data.values()),
        months=[LossMonth(**dict(_added(months[month])), month=month) for month in sorted(months)],
        events=sorted(events, key=lambda each: -each.lost_kwh)[:_MOST_EVENTS],
    )


def _added(balances: Iterable[EnergyBalance]) -> EnergyBalance:
    actual_kwh, (lost_kwh, hours) = 0.0, np.zeros((2, len(CATEGORIES)))
    for each in balances:
        actual_kwh += each.actual_kwh
        lost_kwh += [each.lost_kwh.get(name, 0) for name in CATEGORIES]
        hours += [each.hours.get(name, 0) for name in CATEGORIES]
    return energy_balance(actual_kwh, lost_kwh, hours)
