"""The site from above, to scale, as geometry that the report and the dashboard both draw in SVG.

The turbine stands at the origin and north is up. A ring around the map shows the invalid directions.
"""

from math import cos, floor, log10, radians, sin
from typing import NamedTuple

from pydantic import BaseModel

from stream_calc.formulas.sectors import distance_and_bearing
from stream_calc.plan import Plan
from stream_calc.plan.agreement import Arc
from stream_calc.plan.sectors import invalid_sectors_deg, wakes

_RING_RADIUS, _MAP_RADIUS = 150, 122
"""In the drawing's units."""
_LEAST_MARK_RADIUS = 3
_LONGEST_LABEL = 14


class Mark(BaseModel):
    label: str
    kind: str
    """`test_turbine`, `turbine`, `obstacle` or `mast`."""
    x: float
    y: float
    radius: float


class SiteMap(BaseModel):
    marks: list[Mark]
    wakes: list[str]
    """An SVG path for each: a wedge from the turbine or the mast, out to what disturbs it."""
    invalid: list[str]
    """An SVG path for each invalid sector, along the ring."""
    scale_m: float | None
    scale_length: float


class _Placed(NamedTuple):
    """Something on the map, as seen from the turbine."""

    name: str
    kind: str
    distance_m: float
    bearing_deg: float
    diameter_m: float


def site_map(plan: Plan) -> SiteMap:
    """It reaches as far as the furthest structure that disturbs a sector."""
    site, diameter_m = plan.site, plan.turbine.rotor_diameter_m or 0
    placed = [_Placed(plan.turbine.id, "test_turbine", 0.0, 0.0, diameter_m)]
    mast = None
    if site.mast_distance_m is not None and site.mast_bearing_deg is not None:
        mast = _Placed("Mast", "mast", site.mast_distance_m, site.mast_bearing_deg, 0)
        placed.append(mast)
    around, disturbing = _structures(plan), {each.structure.name for each in wakes(plan)}
    reach_m = max([site.mast_distance_m or 0, *(each.distance_m for each in around if each.name in disturbing)])
    placed += [each for each in around if each.distance_m <= reach_m]
    units_per_m = _MAP_RADIUS / max(reach_m, 2 * diameter_m, 1)
    origins = {
        "turbine": (0.0, 0.0),
        "mast": point_at(mast.bearing_deg, mast.distance_m * units_per_m) if mast else (0.0, 0.0),
    }
    scale_m = 10.0 ** floor(log10(_MAP_RADIUS / units_per_m))
    return SiteMap(
        marks=[_mark(each, units_per_m) for each in placed],
        wakes=[
            wedge(origins[each.seen_from], each.sector.arc_deg, each.sector.distance_m * units_per_m)
            for each in wakes(plan)
        ],
        invalid=[f"M{_along((0, 0), arc_deg, _RING_RADIUS)}" for arc_deg in invalid_sectors_deg(plan)],
        scale_m=scale_m if reach_m else None,
        scale_length=round(scale_m * units_per_m, 1),
    )


def _structures(plan: Plan) -> list[_Placed]:
    """The layout's other turbines, and its obstacles."""
    if not plan.site.layout:
        return []
    turbine, others = plan.turbine.among(plan.site.layout)
    return [
        _Placed(each.name, each.kind, *distance_and_bearing(turbine.position, each.position), each.diameter_m)
        for each in others
        if each.kind != "mast"
    ]


def _mark(placed: _Placed, units_per_m: float) -> Mark:
    label = placed.name if len(placed.name) <= _LONGEST_LABEL else placed.name[: _LONGEST_LABEL - 1] + "…"
    x, y = point_at(placed.bearing_deg, placed.distance_m * units_per_m)
    radius = max(placed.diameter_m * units_per_m / 2, _LEAST_MARK_RADIUS)
    return Mark(label=label, kind=placed.kind, x=x, y=y, radius=round(radius, 1))


def point_at(bearing_deg: float, radius: float, origin: tuple[float, float] = (0, 0)) -> tuple[float, float]:
    x, y = origin[0] + radius * sin(radians(bearing_deg)), origin[1] - radius * cos(radians(bearing_deg))
    return round(x, 1), round(y, 1)


def _along(origin: tuple[float, float], arc_deg: Arc, radius: float) -> str:
    """An arc's first point and its path, in two halves so that a whole circle can be drawn too."""
    width_deg = (arc_deg[1] - arc_deg[0]) % 360 or 360
    first, *others = (
        "{} {}".format(*point_at(arc_deg[0] + share * width_deg, radius, origin)) for share in (0, 0.5, 1)
    )
    return first + "".join(f"A{radius:.1f} {radius:.1f} 0 0 1 {each}" for each in others)


def wedge(origin: tuple[float, float], arc_deg: Arc, radius: float) -> str:
    return f"M{origin[0]} {origin[1]}L{_along(origin, arc_deg, radius)}Z"
