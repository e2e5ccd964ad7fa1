"""The two sketches of PTC 42 6.2.5: where the instruments are, and the site from above."""

from dataclasses import dataclass
from math import cos, radians, sin

from stream_calc.plan import Plan
from stream_calc.segments import Segments

RADIUS = 150
"""Of the site's compass, in the drawing's units."""
_MAST_RADIUS = 112


@dataclass(frozen=True)
class SiteSketch:
    """The turbine stands at the origin, and north is up."""

    plan: Plan

    @staticmethod
    def at(bearing_deg: float, radius: float = RADIUS) -> tuple[float, float]:
        return round(radius * sin(radians(bearing_deg)), 1), round(-radius * cos(radians(bearing_deg)), 1)

    @property
    def wedges(self) -> list[str]:
        """An SVG path for each invalid sector, in two halves so that a whole circle can be drawn too."""
        paths = []
        for start_deg, end_deg in self.plan.site.invalid_sectors_deg:
            width_deg = (end_deg - start_deg) % 360 or 360
            first, *others = ("{} {}".format(*self.at(start_deg + share * width_deg)) for share in (0, 0.5, 1))
            paths.append(f"M0 0L{first}" + "".join(f"A{RADIUS} {RADIUS} 0 0 1 {each}" for each in others) + "Z")
        return paths

    @property
    def mast(self) -> tuple[float, float] | None:
        bearing_deg = self.plan.site.mast_bearing_deg
        return None if bearing_deg is None else self.at(bearing_deg, _MAST_RADIUS)

    @property
    def diameters(self) -> float | None:
        """How many rotor diameters away the mast is."""
        distance_m, diameter_m = self.plan.site.mast_distance_m, self.plan.turbine.rotor_diameter_m
        return distance_m / diameter_m if distance_m and diameter_m else None

    @property
    def rotor_radius(self) -> float:
        return min(_MAST_RADIUS / (self.diameters or 4) / 2, RADIUS)


@dataclass(frozen=True)
class EquipmentSketch:
    """It shows the instruments that gave data."""

    segments: Segments
