"""The wakes that a plan's layout casts on the turbine and the mast, and the sectors that are therefore invalid."""

from typing import Literal, NamedTuple

from stream_calc.formulas.sectors import DisturbedSector, joined_arcs, position_at
from stream_calc.plan import Plan
from stream_calc.plan.agreement import Arc
from stream_calc.plan.derived import per_plan
from stream_calc.plan.layout import Structure


class Wake(NamedTuple):
    structure: Structure
    seen_from: Literal["turbine", "mast"]
    sector: DisturbedSector


@per_plan
def wakes(plan: Plan) -> list[Wake]:
    """Every wake of the layout that reaches the turbine or the mast. The turbine's own reaches its mast."""
    site = plan.site
    if site.layout is None:
        return []
    turbine, neighbours = plan.turbine.among(site.layout)
    found = [Wake(each, "turbine", sector) for each in neighbours if (sector := each.disturbs(turbine.position))]
    if site.mast_distance_m is not None and site.mast_bearing_deg is not None:
        mast = position_at(turbine.position, distance_m=site.mast_distance_m, bearing_deg=site.mast_bearing_deg)
        found += [Wake(each, "mast", sector) for each in (turbine, *neighbours) if (sector := each.disturbs(mast))]
    return found


@per_plan
def invalid_sectors_deg(plan: Plan) -> tuple[Arc, ...]:
    """The arcs that the plan lists. With a layout, they are joined with those of its wakes."""
    listed = plan.site.invalid_sectors_deg
    return tuple(joined_arcs([*listed, *(each.sector.arc_deg for each in wakes(plan))])) if wakes(plan) else listed
