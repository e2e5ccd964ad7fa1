"""A site's layout: its turbines, obstacles and masts, with their positions and sizes."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from stream_calc.formulas.sectors import DisturbedSector, Position, disturbed_sector, equivalent_diameter_m
from stream_calc.plan.table import PlanTable, Positive

Latitude: TypeAlias = Annotated[float, Field(ge=-90, le=90)]
Longitude: TypeAlias = Annotated[float, Field(ge=-180, le=180)]
MAX_STRUCTURES = 2000


class Structure(PlanTable):
    """A row of a layout. A turbine has a rotor diameter, and an obstacle a height and a width. A mast has no wake."""

    name: str = Field(min_length=1)
    kind: Literal["turbine", "obstacle", "mast"] = "turbine"
    latitude_deg: Latitude
    longitude_deg: Longitude
    rotor_diameter_m: Positive | None = None
    hub_height_m: Positive | None = None
    rated_power_kw: Positive | None = None
    elevation_m: float | None = None
    height_m: Positive | None = None
    width_m: Positive | None = None

    @property
    def position(self) -> Position:
        return Position(self.latitude_deg, self.longitude_deg)

    @property
    def diameter_m(self) -> float:
        """The rotor's, or an obstacle's equivalent. 0 for a mast."""
        if self.kind == "obstacle":
            return equivalent_diameter_m(height_m=self.height_m or 0, width_m=self.width_m or 0)
        return 0 if self.kind == "mast" else self.rotor_diameter_m or 0

    def disturbs(self, position: Position) -> DisturbedSector | None:
        """The directions from which the wind reaches that position in this structure's wake."""
        return disturbed_sector(position, self.position, self.diameter_m) if self.diameter_m else None

    @model_validator(mode="after")
    def _has_a_size(self) -> Self:
        if self.kind == "turbine" and self.rotor_diameter_m is None:
            raise ValueError("a turbine needs rotor_diameter_m, and an obstacle height_m and width_m")
        if self.kind == "obstacle" and None in (self.height_m, self.width_m):
            raise ValueError("an obstacle needs height_m and width_m")
        return self


class Layout(PlanTable):
    structures: tuple[Structure, ...] = Field(min_length=1, max_length=MAX_STRUCTURES)

    def named(self, name: str) -> Structure | None:
        return next((each for each in self.structures if each.name.casefold() == name.casefold()), None)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        seen = set()
        for each in self.structures:
            if each.name.casefold() in seen:
                raise ValueError(f'two rows are named "{each.name}"')
            seen.add(each.name.casefold())
        return self
