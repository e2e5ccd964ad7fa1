"""The tables that a plan names as files, held in the plan itself."""

from itertools import pairwise
from typing import Annotated, Self, TypeAlias

from pydantic import Field, model_validator

from stream_calc.plan.table import Density, NotNegative, PlanTable

Bearing: TypeAlias = Annotated[float, Field(ge=0, le=360)]
Arc: TypeAlias = tuple[Bearing, Bearing]
"""[from, to), clockwise. It may cross north."""


def _check_rising(values: tuple[float, ...], what: str) -> None:
    for before, after in pairwise(values):
        if after <= before:
            raise ValueError(f"{what} must rise, but {after:g} follows {before:g}")


def _check_shape(rows: tuple[tuple[float, ...], ...], speeds_mps: tuple[float, ...], columns: int) -> None:
    _check_rising(speeds_mps, "wind speeds")
    if len(rows) != len(speeds_mps) or any(len(row) != columns for row in rows):
        raise ValueError(f"each wind speed needs a row of {columns} value(s)")


class PowerCurve(PlanTable):
    """One row of powers for each speed. With no densities there is one column, at `curve_density_kgm3`."""

    speeds_mps: tuple[NotNegative, ...] = Field(min_length=2)
    densities_kgm3: tuple[Density, ...] = ()
    power_kw: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        _check_rising(self.densities_kgm3, "densities")
        _check_shape(self.power_kw, self.speeds_mps, len(self.densities_kgm3) or 1)
        return self


class WindAdjustment(PlanTable):
    """PTC 42 Table 5.2: one row for each speed from which it holds, one column for each sector."""

    from_speeds_mps: tuple[NotNegative, ...] = Field(min_length=1)
    sectors_deg: tuple[Arc, ...] = Field(min_length=1)
    adjustment_mps: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        _check_shape(self.adjustment_mps, self.from_speeds_mps, len(self.sectors_deg))
        return self


class WindHistogram(PlanTable):
    """A measured year of wind: the hours around each speed (PTC 42 5.8)."""

    speeds_mps: tuple[NotNegative, ...] = Field(min_length=1)
    hours: tuple[NotNegative, ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        _check_shape(tuple((each,) for each in self.hours), self.speeds_mps, 1)
        return self
