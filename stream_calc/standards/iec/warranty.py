"""The power-curve warranty: the measured annual energy against the guaranteed, in the same bins and year of wind.

The criterion is contract practice, and no part of the IEC's standard.
"""

from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np
from pydantic import Field

from stream_calc.errors import given
from stream_calc.formulas.annual_energy import YearOfWind, annual_energy_kwh, category_b_kwh, rayleigh_year
from stream_calc.formulas.statistics import ratio
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_out_mps, required_reference, segment_h
from stream_calc.plan.iec import Quantity
from stream_calc.segments.rules import covered_up_to_mps
from stream_calc.standards.iec.bins import (
    AnnualEnergy,
    Bins,
    IecBin,
    annual_energy_rows,
    curve_of,
    energy_of,
    uncertainties_mwh,
    year_of_wind,
)
from stream_calc.standards.iec.data_base import shortfalls
from stream_calc.standards.iec.filters import FilterHours, filter_hours, pending_segments, possible_bins
from stream_calc.standards.iec.missing import Missing, missing_hours
from stream_calc.standards.iec.points import guaranteed_density_kgm3, guaranteed_kw
from stream_calc.standards.iec.uncertainty import UNITS, budget, category_b_kw, components_kw
from stream_calc.standards.mismatch import require_matching_inputs
from stream_calc.standards.model import Inputs, ResultModel

WarrantyVerdict: TypeAlias = Literal["incomplete", "passed", "failed"]
_MAX_UNCERTAINTY_ALLOWANCE = 0.5
"""As the measured energy nears 0 its relative uncertainty grows without bound, and would pass a dead turbine."""


class WarrantyBin(IecBin):
    guaranteed_kw: float | None = Field(description="At the bin's mean speed. Null beyond the guaranteed curve.")


class WarrantyEnergy(AnnualEnergy):
    guaranteed_mwh: float
    ratio: float | None


class BudgetLine(ResultModel):
    """A category B component: the sum of its three terms, over `divisor`."""

    name: str
    quantity: Quantity
    unit: str
    constant: float
    percent_of_reading: float
    percent_of_rated: float
    divisor: float
    source: str
    uncertainty_mwh: float | None = Field(description="That of the annual energy, if this were the only component.")


class WarrantyFigures(ResultModel):
    """All are null until two complete bins give energy."""

    measured_mwh: float | None = None
    guaranteed_mwh: float | None = Field(default=None, description="Over the bins that were measured.")
    ratio: float | None = None
    uncertainty_mwh: float | None = Field(default=None, description="A standard uncertainty, as are the next three.")
    uncertainty_percent: float | None = Field(default=None, description="Of the measured energy.")
    category_a_mwh: float | None = None
    category_b_mwh: float | None = None
    threshold: float | None = Field(default=None, description="The lowest ratio that passes.")


class Warranty(WarrantyFigures):
    verdict: WarrantyVerdict
    density_kgm3: float = Field(description="That of the guaranteed curve, to which the measured one is normalised.")
    hours: float
    pending_h: float = Field(description="The hours that count if the parties dismiss the doubt about a sensor.")
    shortfall: str | None = Field(description="Why the verdict is `incomplete`.")
    missing: list[Missing]
    expected: datetime | None = Field(description="When all that is missing should be there.")
    bins: list[WarrantyBin]
    annual_energy: list[WarrantyEnergy]
    budget: list[BudgetLine]
    filters: list[FilterHours]


def warranty(inputs: Inputs) -> Warranty:
    plan = inputs.plan
    given(plan.warranty, "Add a [warranty] table to the plan.")
    required_reference(plan)
    year = given(year_of_wind(plan), "Give warranty.mean_wind_speed_mps in the plan, or a year of wind in [reference].")
    require_matching_inputs(inputs)
    measured = Bins.of(inputs.sums["warranty"], plan)
    bins = _guaranteed_bins(measured, plan)
    compared = _compared_bins(measured, inputs)
    figures, shortfall = _figures(compared, year, plan), list(shortfalls(bins, plan))
    filters = filter_hours(inputs)
    if filters and not len(measured.keys):
        most = max(filters, key=lambda each: each.hours)
        shortfall = [f'No segment counts in the curve. Most are removed as "{most.label.lower()}".']
    if shortfall and len(bins.keys) < len(measured.keys):
        shortfall.append(f"The guaranteed curve ends at {covered_up_to_mps(plan):g} m/s, so no bin beyond that counts.")
    if not shortfall and figures.ratio is None:
        shortfall.append("The guaranteed curve gives no energy in the measured bins.")
    passes, pending_h = _passes(figures), pending_segments(inputs) * segment_h(plan)
    possible = (_figures(_compared_bins(each, inputs), year, plan) for each in possible_bins(inputs))
    if not shortfall and any(_passes(each) != passes for each in possible):
        shortfall.append(
            f"{pending_h:,.1f} pending hours could turn the verdict. Agree or dismiss the logbook's proposals."
        )
    missing = missing_hours(bins, year, inputs)
    dates = [each.expected for each in missing if each.expected]
    return Warranty(
        **dict(figures),
        verdict="incomplete" if shortfall else "passed" if passes else "failed",
        density_kgm3=guaranteed_density_kgm3(plan),
        hours=bins.segments.sum() * segment_h(plan),
        pending_h=pending_h,
        shortfall=" ".join(shortfall) or None,
        missing=missing,
        expected=max(dates) if missing and len(dates) == len(missing) else None,
        bins=_bin_rows(measured, plan),
        annual_energy=_energy_rows(compared, plan),
        budget=_budget_lines(compared, year, plan),
        filters=filters,
    )


def _guaranteed_bins(bins: Bins, plan: Plan) -> Bins:
    """The bins that the guaranteed curve covers."""
    return bins.take(bins.wind_mps <= covered_up_to_mps(plan))


def _compared_bins(bins: Bins, inputs: Inputs) -> Bins:
    """The bins that the measured and the guaranteed annual energy are summed over.

    Normalising the wind moves the measured cut-out, but not the guaranteed one. Between the two, a sound turbine
    would seem to stand still in thin air, and to give more than is due in dense air.
    """
    plan, air, compared = inputs.plan, inputs.sums["air"], _guaranteed_bins(bins, inputs.plan).in_annual_energy()
    cut_out, width_mps = cut_out_mps(plan), plan.rules.iec_bin_width_mps
    if not (cut_out and len(air)) or plan.turbine.regulation == "stall":
        return compared
    moved_mps = cut_out * np.cbrt(air.total("kgm3") / air.total("count") / guaranteed_density_kgm3(plan))
    if abs(moved_mps - cut_out) < width_mps / 2:
        return compared
    return compared.take((compared.keys + 1) * width_mps <= min(moved_mps, cut_out))


def _passes(figures: WarrantyFigures) -> bool:
    return round((figures.ratio or 0) - (figures.threshold or 0), 9) >= 0


def _energies_mwh(compared: Bins, year: YearOfWind, plan: Plan) -> tuple[float, float]:
    """The measured and the guaranteed annual energy."""
    energy = energy_of(compared.wind_mps, compared.power_kw, year, plan)
    return energy.measured_mwh, annual_energy_kwh(energy.hours, guaranteed_kw(plan, compared.wind_mps)) / 1000


def _figures(compared: Bins, year: YearOfWind, plan: Plan) -> WarrantyFigures:
    if len(compared.keys) < 2 or plan.warranty is None:
        return WarrantyFigures()
    measured_mwh, guaranteed_mwh = _energies_mwh(compared, year, plan)
    if guaranteed_mwh <= 0:
        return WarrantyFigures()
    hours = energy_of(compared.wind_mps, compared.power_kw, year, plan).hours
    a_mwh, b_mwh = uncertainties_mwh(
        hours, compared.scatter_kw, category_b_kw(compared.wind_mps, compared.power_kw, plan)
    )
    share = ratio(float(np.hypot(a_mwh, b_mwh)), measured_mwh)
    return WarrantyFigures(
        measured_mwh=measured_mwh,
        guaranteed_mwh=guaranteed_mwh,
        ratio=measured_mwh / guaranteed_mwh,
        uncertainty_mwh=np.hypot(a_mwh, b_mwh),
        uncertainty_percent=None if share is None else 100 * share,
        category_a_mwh=a_mwh,
        category_b_mwh=b_mwh,
        threshold=plan.warranty.level_percent / 100
        - (min(share or 0, _MAX_UNCERTAINTY_ALLOWANCE) if plan.warranty.less_uncertainty else 0),
    )


def _bin_rows(bins: Bins, plan: Plan) -> list[WarrantyBin]:
    rows = curve_of(bins, guaranteed_density_kgm3(plan), plan).bins if len(bins.keys) else []
    return [
        WarrantyBin(**dict(row), guaranteed_kw=power_kw if row.wind_speed_mps <= covered_up_to_mps(plan) else None)
        for row, power_kw in zip(rows, guaranteed_kw(plan, bins.wind_mps), strict=True)
    ]


def _energy_rows(compared: Bins, plan: Plan) -> list[WarrantyEnergy]:
    rows = []
    for row in annual_energy_rows(compared, plan) or ():
        measured_mwh, guaranteed_mwh = _energies_mwh(compared, rayleigh_year(row.mean_wind_speed_mps), plan)
        rows.append(
            WarrantyEnergy(**dict(row), guaranteed_mwh=guaranteed_mwh, ratio=ratio(measured_mwh, guaranteed_mwh))
        )
    return rows


def _budget_lines(compared: Bins, year: YearOfWind, plan: Plan) -> list[BudgetLine]:
    alone_mwh: list[float | None] = [None] * len(budget(plan))
    if len(compared.keys) > 1:
        hours = energy_of(compared.wind_mps, compared.power_kw, year, plan).hours
        alone_mwh = [
            category_b_kwh(hours, row) / 1000 for row in components_kw(compared.wind_mps, compared.power_kw, plan)
        ]
    return [
        BudgetLine(**dict(each), unit=UNITS[str(each.quantity)], uncertainty_mwh=mwh)
        for each, mwh in zip(budget(plan), alone_mwh, strict=True)
    ]
